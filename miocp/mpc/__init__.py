"""Model predictive control: the problem solved again and again on a moving window."""

from miocp.mpc.closed_loop import ClosedLoop
from miocp.mpc.controller import MPC
from miocp.mpc.values import Controls

__all__ = ["MPC", "ClosedLoop", "Controls"]
