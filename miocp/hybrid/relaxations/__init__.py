"""Bounds, heuristic plans and optima for linear systems with real and binary inputs.

After Axehill, Vandenberghe and Hansson, "Convex relaxations for mixed integer predictive control".
"""

from miocp.hybrid.relaxations.bounds import RELAXATIONS, Relaxation, relax
from miocp.hybrid.relaxations.exact import solve
from miocp.hybrid.relaxations.plan import Plan
from miocp.hybrid.relaxations.problem import MixedInputProblem
from miocp.hybrid.relaxations.rounding import round_randomly

__all__ = [
    "RELAXATIONS",
    "MixedInputProblem",
    "Plan",
    "Relaxation",
    "relax",
    "round_randomly",
    "solve",
]
