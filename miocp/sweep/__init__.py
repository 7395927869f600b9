"""A grid of cases, solved in parallel and gathered in one table."""

from miocp.sweep.running import SweepInterrupted, sweep

__all__ = ["SweepInterrupted", "sweep"]
