"""A linear or quadratic program, perhaps with integers, and what a back end says of it."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from miocp.lazy import sparse
from miocp.switching.inequalities import Inequalities
from miocp.validation import Array

# A bound of this size or more, such as the customary 1e20, is none.
INFINITE = 1e19
_ZERO_COST = 1e-9

Style: TypeAlias = Literal["full", "proving", "lean"]


class Status(enum.Enum):
    """Why a solver stopped. At a limit, the result may still hold a feasible point."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit reached"
    WORK_LIMIT = "work limit reached"
    FAILED = "numerical failure"


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `x @ hessian @ x / 2 + cost @ x + offset` within bounds on x and on `matrix @ x`.

    Attributes:
        scale: The typical size of each variable, with NaN where it is unknown; or None.
    """

    cost: Array
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    hessian: sparse.csr_array | None = None
    offset: float = 0.0
    scale: Array | None = None

    @property
    def is_finite(self) -> bool:
        """Whether all coefficients are finite, and each limit is a number or stands for none."""
        curvature = [] if self.hessian is None else self.hessian.data
        numbers = np.concatenate([self.cost, self.matrix.data, curvature, [self.offset]])
        limits = np.concatenate([self.lower, self.row_lower, -self.upper, -self.row_upper])
        return bool(np.isfinite(numbers).all() and (limits < np.inf).all())

    def objective(self, x: Array) -> float:
        curvature = 0.0 if self.hessian is None else x @ (self.hessian @ x) / 2
        return float(curvature + self.cost @ x + self.offset)

    def violation(self, x: Array) -> float:
        rows = self.matrix @ x
        gaps = (self.row_lower - rows, rows - self.row_upper, self.lower - x, x - self.upper)
        return float(max(gap.max(initial=0.0) for gap in gaps))

    def with_variables(
        self, cost: Array, lower: float, upper: float, scale: Array | float = math.nan
    ) -> Program:
        """A copy with further continuous variables, which no row uses yet."""
        added, size = len(cost), len(self.cost) + len(cost)
        matrix = sparse.csr_array(self.matrix, copy=True)
        matrix.resize((matrix.shape[0], size))
        hessian = None
        if self.hessian is not None:
            hessian = sparse.csr_array(self.hessian, copy=True)
            hessian.resize((size, size))
        known = np.full(len(self.cost), math.nan) if self.scale is None else self.scale
        sizes = np.append(known, np.broadcast_to(scale, added))
        return replace(
            self,
            cost=np.append(self.cost, cost),
            matrix=matrix,
            lower=np.append(self.lower, np.full(added, lower)),
            upper=np.append(self.upper, np.full(added, upper)),
            integer=np.append(self.integer, np.zeros(added, dtype=bool)),
            hessian=hessian,
            scale=None if np.isnan(sizes).all() else sizes,
        )

    def with_rows(
        self, matrix: sparse.csr_array, lower: Array | float, upper: Array | float
    ) -> Program:
        added = matrix.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, added)),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, added)),
        )

    def with_rules(self, rules: Inequalities, columns: Array) -> Program:
        """A copy with these rows and costs on the variables at `columns`; extra ones come last."""
        rules = rules.placed(columns, len(self.cost))
        program = self.with_variables(np.zeros(rules.extra), 0.0, 1.0, scale=1.0)
        program = replace(
            program, cost=program.cost + rules.cost, offset=self.offset + rules.offset
        )
        return program.with_rows(rules.matrix, -np.inf, rules.upper)

    def without(self, fixed: Array, x: Array) -> Program:
        """The program in the other variables, with the marked ones held at their values in x."""
        held, free = np.where(fixed, x, 0.0), np.flatnonzero(~fixed)
        shift = self.matrix @ held
        cost, hessian = self.cost, self.hessian
        if hessian is not None:
            cost, hessian = cost + hessian @ held, hessian[free][:, free]
        return Program(
            cost=cost[free],
            matrix=self.matrix[:, free],
            row_lower=self.row_lower - shift,
            row_upper=self.row_upper - shift,
            lower=self.lower[free],
            upper=self.upper[free],
            integer=self.integer[free],
            hessian=hessian,
            offset=self.objective(held),
            scale=None if self.scale is None else self.scale[free],
        )


@dataclass(frozen=True, eq=False)
class Result:
    """A back end's answer.

    Attributes:
        x: The best feasible point, or None.
        bound: No feasible point has a lower objective.
        duals: Row multipliers y of a continuous program, with gradient + matrix.T @ y = 0 in the
            variables that are not at a bound.
        pool: The best integer-feasible points found, best first.
    """

    status: Status
    x: Array | None = None
    objective: float = math.inf
    bound: float = -math.inf
    duals: Array | None = None
    nodes: int = 0
    pool: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class Settle:
    """Once `nodes` of counted work are spent, a relative `gap` is good enough."""

    nodes: int
    gap: float


@dataclass(frozen=True)
class Stopping:
    """When a search ends, apart from the clock. See `solve_mixed_integer`."""

    gap: float = 1e-6
    max_nodes: int | None = None
    settle: Settle | None = None
    style: Style = "full"

    def settles(self, nodes: float, objective: float, bound: float) -> bool:
        """For a back end, whose objective is measured from the constant already."""
        if self.settle is None or nodes < self.settle.nodes:
            return False
        return gap_is_closed(objective, bound, self.settle.gap, CostScale())


def relative_gap(objective: float, bound: float) -> float:
    if not math.isfinite(objective - bound):
        return math.inf
    return max(0.0, objective - bound) / max(abs(objective), 1e-10)


@dataclass(frozen=True)
class CostScale:
    """What a gap is measured against. `scaling.cost_scale` reads it from a program.

    Attributes:
        unit: The typical size of one term of the cost. Where the optimum is zero, a gap below a
            billionth of this is closed.
        constants: Parts of the cost that no choice can change. A gap is relative to the least of
            the cost and its distances from these, so adding a constant never widens it.
    """

    unit: float = 0.0
    constants: tuple[float, ...] = ()

    def nearest_constant(self, objective: float) -> float:
        return min((0.0, *self.constants), key=lambda constant: abs(objective - constant))

    def allowance(self, objective: float, gap: float) -> float:
        """How far a bound may lie below a finite objective with the relative `gap` closed."""
        if gap == math.inf:
            return math.inf
        varying = abs(objective - self.nearest_constant(objective))
        return max(gap * varying, _ZERO_COST * self.unit, 4 * math.ulp(objective))


def gap_is_closed(objective: float, bound: float, gap: float, scale: CostScale) -> bool:
    """Whether `bound` proves `objective` optimal within the relative `gap`, in any units."""
    return math.isfinite(objective) and objective - bound <= scale.allowance(objective, gap)
