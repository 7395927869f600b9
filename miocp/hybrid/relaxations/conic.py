"""Semidefinite programs on Clarabel.

It is called directly: CVXPY takes far longer to state many small cones than Clarabel to solve them.
"""

import numpy as np
from scipy import sparse

from miocp.budget import Budget
from miocp.errors import ModelError
from miocp.hybrid.extras import INSTALL_HINT
from miocp.solvers.program import Program, Result, Status
from miocp.validation import Array, optional_module

_STATUS = {"Solved": Status.OPTIMAL, "AlmostSolved": Status.OPTIMAL, "MaxTime": Status.TIME_LIMIT}
# Each cone puts a dense block into the solver's matrix. This many entries take about 2 GB.
_MOST_ENTRIES = 30_000_000
# Tried in turn. Clarabel's own 1e-8 breaks down near a solution of low rank.
_REGULARISATIONS = (1e-7, 1e-6, 1e-5)


def check_size(cones: int, order: int, remedy: str) -> None:
    if cones * (order * (order + 1) // 2) ** 2 > _MOST_ENTRIES:
        raise ModelError(
            f"With {cones} cone{'s' * (cones > 1)} of order {order}, this relaxation is past the "
            f"limit on its memory. {remedy}"
        )


def solve_semidefinite(program: Program, matrices: list[Array], budget: Budget) -> Result:
    """Solve the program without integrality, keeping some symmetric matrices semidefinite.

    Args:
        matrices: For each, the variable behind every entry. The last corner is the constant 1.
    """
    clarabel = optional_module("clarabel", INSTALL_HINT)
    rows = program.with_rows(sparse.eye_array(len(program.cost)), program.lower, program.upper)
    equal = rows.row_lower == rows.row_upper
    top, bottom = (~equal & np.isfinite(own) for own in (rows.row_upper, rows.row_lower))
    packing, constants = _packed(matrices, len(program.cost))
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(top.sum() + bottom.sum())]
    cones += [clarabel.PSDTriangleConeT(len(matrix)) for matrix in matrices]
    blocks = [rows.matrix[equal], rows.matrix[top], -rows.matrix[bottom], -packing]
    limits = [rows.row_upper[equal], rows.row_upper[top], -rows.row_lower[bottom], constants]
    hessian = (len(program.cost),) * 2 if program.hessian is None else sparse.triu(program.hessian)

    matrix = sparse.csc_matrix(sparse.vstack(blocks))
    data = sparse.csc_matrix(hessian), program.cost, matrix, np.concatenate(limits), cones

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
    if status is not Status.OPTIMAL:
        return Result(status)
    objective, bound = answer.obj_val + program.offset, answer.obj_val_dual + program.offset
    return Result(status, np.array(answer.x), objective, min(objective, bound))


def symmetric_indices(order: int) -> Array:
    """Numbers the entries of a symmetric matrix, row by row of its lower triangle."""
    row, column = np.tril_indices(order)
    indices = np.empty((order, order), dtype=int)
    indices[row, column] = indices[column, row] = np.arange(len(row))
    return indices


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
