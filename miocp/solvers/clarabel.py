"""Second-order and semidefinite cones on Clarabel.

It is called directly: CVXPY takes far longer to state many small cones than Clarabel to solve them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.lazy import sparse
from miocp.solvers.program import Program, Result, Status
from miocp.validation import Array, optional_module

INSTALL_HINT = 'It is in the extra "hybrid": run `pip install ".[hybrid]"` in a clone of miocp.'
_STATUS = {"Solved": Status.OPTIMAL, "AlmostSolved": Status.OPTIMAL, "MaxTime": Status.TIME_LIMIT}
# Tried in turn. Clarabel's own 1e-8 breaks down near a solution of low rank.
_REGULARISATIONS = (1e-7, 1e-6, 1e-5)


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
    from miocp.solvers.highs import rows_are_infeasible

    clarabel = require_clarabel()
    identity = sparse.eye_array(len(program.cost), format="csr")
    # w s >= |v|^2 is |(w - s, 2 v)| <= w + s.
    w, s, each = identity[cones.epigraph], identity[cones.scale], np.arange(len(cones.scale))
    order = np.argsort(np.concatenate([each, each, cones.owner]), kind="stable")
    conic = sparse.vstack([w + s, w - s, 2 * cones.matrix], format="csr")[order]
    orders = np.bincount(cones.owner, minlength=len(each)) + 2
    data = _stated(program, conic, np.zeros(len(order)), map(clarabel.SecondOrderConeT, orders))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    # On hulls of well-scaled problems, equilibration costs iterations and makes them stall.
    for equilibrate in (False, True):
        settings.equilibrate_enable, settings.time_limit = equilibrate, budget.remaining
        answer = clarabel.DefaultSolver(*data, settings).solve()
        if str(answer.status) == "Solved" or _proves_its_bound(answer):
            return _solved(program, answer)
        if budget.expired:
            return Result(Status.TIME_LIMIT)
        # An interior-point verdict is a heuristic, and a large epigraph satisfies any cone.
        suspect = equilibrate or "PrimalInfeasible" in str(answer.status)
        if suspect and rows_are_infeasible(program, budget):
            return Result(Status.INFEASIBLE)
    return Result(Status.FAILED)


def solve_semidefinite(program: Program, matrices: list[Array], budget: Budget) -> Result:
    """Solve the program without integrality, keeping some symmetric matrices semidefinite.

    Args:
        matrices: For each, the variable behind every entry. The last corner is the constant 1.
    """
    clarabel = require_clarabel()
    kinds = (clarabel.PSDTriangleConeT(len(matrix)) for matrix in matrices)
    data = _stated(program, *_packed(matrices, len(program.cost)), kinds)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False  # the matrices are dense
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-6
    for regularisation in _REGULARISATIONS:
        settings.static_regularization_constant = regularisation
        settings.time_limit = budget.remaining
        answer = clarabel.DefaultSolver(*data, settings).solve()
        status = _STATUS.get(str(answer.status), Status.FAILED)
        if status is not Status.FAILED:
            break
    return _solved(program, answer) if status is Status.OPTIMAL else Result(status)


def _stated(
    program: Program, conic: sparse.csr_array, constants: Array, kinds: Iterable[Any]
) -> tuple[Any, ...]:
    """Clarabel's arguments for the program, with `conic @ x + constants` in these cones."""
    clarabel, size = require_clarabel(), len(program.cost)
    rows = program.with_rows(sparse.eye_array(size), program.lower, program.upper)
    lower, upper = rows.row_lower, rows.row_upper
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    blocks = [rows.matrix[equal], rows.matrix[below], -rows.matrix[above], -conic]
    limits = np.concatenate([upper[equal], upper[below], -lower[above], constants])
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
        *kinds,
    ]
    hessian = (size, size) if program.hessian is None else sparse.triu(program.hessian)
    matrix = sparse.csc_matrix(sparse.vstack(blocks))
    return sparse.csc_matrix(hessian), program.cost, matrix, limits, cones


def _solved(program: Program, answer: Any) -> Result:
    objective, dual = answer.obj_val + program.offset, answer.obj_val_dual + program.offset
    return Result(Status.OPTIMAL, np.array(answer.x), objective, min(objective, dual))


def _packed(matrices: list[Array], size: int) -> tuple[sparse.csr_array, Array]:
    """M and c such that Mw + c holds the triangles as Clarabel wants them."""
    triangles = {order: np.tril_indices(order) for order in set(map(len, matrices))}
    variables, weights = [], []
    for matrix in matrices:
        row, column = triangles[len(matrix)]
        variables.append(np.append(matrix[row[:-1], column[:-1]], size))
        weights.append(np.where(row == column, 1.0, np.sqrt(2)))
    columns = np.concatenate(variables)
    entries = sparse.csr_array((np.concatenate(weights), (np.arange(len(columns)), columns)))
    return entries[:, :size], (columns == size).astype(float)


def _proves_its_bound(answer: Any) -> bool:
    """Where flows vanish the primal residual stalls, but a bound rests on the dual one alone."""
    gap = abs(answer.obj_val - answer.obj_val_dual)
    return bool(answer.r_dual <= 1e-7 and gap <= 1e-6 * max(abs(answer.obj_val), 1.0))
