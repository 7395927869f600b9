"""Linear hybrid model predictive control, solved to proved optimality."""

from miocp.hybrid.api import bound, solve
from miocp.hybrid.problem import HybridProblem
from miocp.hybrid.solution import HybridSolution

__all__ = ["HybridProblem", "HybridSolution", "bound", "solve"]
