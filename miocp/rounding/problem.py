"""The rounding problem and its answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from miocp.lazy import sparse
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.switching.checker import switch_cost
from miocp.switching.structure import Switching
from miocp.validation import Array

# Each norm is the largest of these sums of the accumulated differences (grid points x columns).
NORMS = {"max": (), "column_sum": (1,), "row_sum": (0,)}


@dataclass(frozen=True, eq=False)
class Rounding:
    """A binary schedule.

    Attributes:
        schedule: Zeros and ones, in the shape of the relaxed values.
        deviation: The largest accumulated difference from them, in units of time.
        bound: No schedule that keeps the rules has a lower `objective`.
        status: "optimal" with a proof, to a relative gap of at most 1e-6; else "feasible".
        objective: What CIA minimises: the deviation in the chosen norm, plus the switch costs.
        reason: Why the search ended.
    """

    schedule: Array
    deviation: float
    bound: float
    status: str
    objective: float
    reason: str


@dataclass(frozen=True, eq=False)
class RoundingProblem:
    """Relaxed columns, and what their rounding has to keep.

    Attributes:
        coupling: Linear rows over the flattened schedule, with their lower and upper limits.
        gap: The label search may stop at a deviation that is this share above its bound.
    """

    switching: Switching
    relaxed: Array
    coupling: tuple[sparse.csr_array, Array, Array] | None = None
    norm: str = "max"
    gap: float = 0.0

    def differences(self, schedule: Array) -> Array:
        """The integral of relaxed minus binary up to the end of each interval."""
        steps = np.diff(self.switching.grid)[:, None]
        return np.cumsum((self.relaxed - schedule) * steps, axis=0)

    def deviation(self, schedule: Array, norm: str = "max") -> float:
        return float(np.abs(self.differences(schedule)).sum(axis=NORMS[norm]).max(initial=0.0))

    def objective(self, schedule: Array) -> float:
        return self.deviation(schedule, self.norm) + switch_cost(self.switching, schedule)

    def keeps_coupling(self, schedule: Array) -> bool:
        if self.coupling is None:
            return True
        matrix, lower, upper = self.coupling
        rows = matrix @ schedule.ravel()
        return bool(np.maximum(lower - rows, rows - upper).max(initial=0) <= FEASIBILITY_TOLERANCE)

    def answer(self, schedule: Array, bound: float, limit: str, tolerance: float = 0.0) -> Rounding:
        """It is optimal if no `limit` ended the search, or if it meets the bound all the same."""
        deviation, objective = self.deviation(schedule), self.objective(schedule)
        bound = objective if objective <= bound + tolerance else max(float(bound), 0.0)
        if limit and bound < objective:
            return Rounding(schedule, deviation, bound, "feasible", objective, limit)
        return Rounding(schedule, deviation, bound, "optimal", objective, "no schedule does better")
