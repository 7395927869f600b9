"""Programs with rotated second-order cones, and their continuous relaxation on Clarabel."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from miocp.budget import Budget
from miocp.solvers.program import Program, Result, Status
from miocp.solvers.qp import rows_are_infeasible
from miocp.validation import Array, optional_module

INSTALL_HINT = 'It is in the extra "hybrid": run `pip install ".[hybrid]"` in a clone of miocp.'


@dataclass(frozen=True, eq=False)
class Cones:
    """For each k, `x[epigraph[k]] * x[scale[k]]` is at least the sum of squares of its rows.

    Both variables are nonnegative, and where the scale is 0 the program's rows make these 0 too.

    Attributes:
        owner: For each row of `matrix`, its cone; ascending.
    """

    epigraph: Array
    scale: Array
    matrix: sparse.csr_array
    owner: Array

    def each(self) -> Iterator[tuple[int, int, sparse.csr_array]]:
        """The epigraph variable, the scale variable and the rows of one cone after the other."""
        starts = np.searchsorted(self.owner, np.arange(len(self.scale) + 1))
        for k, (epigraph, scale) in enumerate(zip(self.epigraph.tolist(), self.scale.tolist())):
            yield epigraph, scale, self.matrix[starts[k] : starts[k + 1]]


def require_clarabel() -> ModuleType:
    return optional_module("clarabel", INSTALL_HINT)


def solve_relaxation(program: Program, cones: Cones, budget: Budget) -> Result:
    """Solve with the integers relaxed."""
    clarabel, size = require_clarabel(), len(program.cost)
    identity = sparse.eye_array(size, format="csr")
    rows = sparse.vstack([program.matrix, identity], format="csr")
    lower = np.append(program.row_lower, program.lower)
    upper = np.append(program.row_upper, program.upper)
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)

    # w s >= |v|^2 is |(w - s, 2 v)| <= w + s.
    w, s, each = identity[cones.epigraph], identity[cones.scale], np.arange(len(cones.scale))
    order = np.argsort(np.concatenate([each, each, cones.owner]), kind="stable")
    conic = sparse.vstack([w + s, w - s, 2 * cones.matrix], format="csr")[order]
    matrix = sparse.vstack([rows[equal], rows[below], -rows[above], -conic], format="csc")
    limits = np.concatenate([upper[equal], upper[below], -lower[above], np.zeros(len(order))])
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
        *map(clarabel.SecondOrderConeT, np.bincount(cones.owner, minlength=len(each)) + 2),
    ]
    hessian = sparse.csc_array((size, size) if program.hessian is None else program.hessian)
    data = (sparse.triu(hessian, format="csc"), program.cost, matrix, limits, kinds)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    # On hulls of well-scaled problems, equilibration costs iterations and makes them stall.
    for equilibrate in (False, True):
        settings.equilibrate_enable, settings.time_limit = equilibrate, budget.remaining
        answer = clarabel.DefaultSolver(*data, settings).solve()
        if str(answer.status) == "Solved" or _proves_its_bound(answer):
            objective, dual = answer.obj_val + program.offset, answer.obj_val_dual + program.offset
            return Result(Status.OPTIMAL, np.array(answer.x), objective, min(objective, dual))
        if budget.expired:
            return Result(Status.TIME_LIMIT)
        # An interior-point verdict is a heuristic, and a large epigraph satisfies any cone.
        suspect = equilibrate or "PrimalInfeasible" in str(answer.status)
        if suspect and rows_are_infeasible(program, budget):
            return Result(Status.INFEASIBLE)
    return Result(Status.FAILED)


def _proves_its_bound(answer: Any) -> bool:
    """Where flows vanish the primal residual stalls, but a bound rests on the dual one alone."""
    gap = abs(answer.obj_val - answer.obj_val_dual)
    return bool(answer.r_dual <= 1e-7 and gap <= 1e-6 * max(abs(answer.obj_val), 1.0))
