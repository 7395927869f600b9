"""SDPs in the second moments of the inputs: per period, the paper's (9), or all at once, its (10).

The paper lifts all inputs to U ⪰ uuᵀ. The entries of U for real inputs are bound by nothing else,
so they are minimised out here: the Schur complement S of the cost on the binaries z remains, and
zᵀSz becomes tr(SZ) with Z ⪰ zzᵀ and diag(Z) = z. The bound is the same and the cones are smaller.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.hybrid.relaxations.noise import Noise, grouped_noise
from miocp.lazy import sparse
from miocp.solvers.clarabel import solve_semidefinite
from miocp.solvers.program import Program, Result
from miocp.validation import Array


def lift_inputs(
    program: Program, inputs: int, centre: Array, budget: Budget
) -> tuple[Result, Noise | None]:
    """Lift each run of so many consecutive inputs. All runs must have the same cost.

    Args:
        centre: The solution of the QP relaxation. Real variables are measured from it, because
            Clarabel takes a solution far from the origin for a sign of infeasibility.
    """
    hessian: Any = program.hessian
    schur = _schur_complement(hessian[:inputs, :inputs].toarray(), program.integer[:inputs])
    origin = np.where(program.integer, 0.0, centre)
    program = replace(
        program,
        cost=program.cost + hessian @ origin,
        row_lower=program.row_lower - program.matrix @ origin,
        row_upper=program.row_upper - program.matrix @ origin,
        lower=program.lower - origin,
        upper=program.upper - origin,
        offset=program.objective(origin),
    )
    groups = np.flatnonzero(program.integer).reshape(-1, len(schur))
    lifted, moments = _lift(program, groups, schur)
    bordered = np.pad(moments, ((0, 0), (0, 1), (0, 1)))
    bordered[:, -1, :-1] = bordered[:, :-1, -1] = groups
    result = solve_semidefinite(lifted, list(bordered), budget)
    if result.x is None:
        return result, None
    w = result.x
    covariances = w[moments] - w[groups][:, :, None] * w[groups][:, None, :]
    return replace(result, x=origin + w[: len(origin)]), grouped_noise(covariances)


def _schur_complement(cost: Array, binary: Array) -> Array:
    """The curvature in the binaries that no move of the real variables can cancel."""
    scale = np.sqrt(np.where(cost.diagonal() > 0, cost.diagonal(), 1.0))
    real = ~binary
    coupling = cost[real][:, binary] / scale[real, None]
    among_reals = (cost / np.outer(scale, scale))[real][:, real]
    return cost[binary][:, binary] - coupling.T @ np.linalg.lstsq(among_reals, coupling)[0]


def _lift(program: Program, groups: Array, schur: Array) -> tuple[Program, Array]:
    """The program with tr(SZ) in place of zᵀSz, and the variable behind each entry of each Z."""
    row, column = np.tril_indices(len(schur), -1)
    lifted = program.with_variables(np.tile(schur[row, column], len(groups)), -np.inf, np.inf)
    added = np.arange(len(program.cost), len(lifted.cost)).reshape(len(groups), -1)
    moments = groups[:, :, None] * np.eye(len(schur), dtype=int)
    moments[:, row, column] = moments[:, column, row] = added

    picking = sparse.eye_array(len(lifted.cost), format="csr")[groups.ravel()]
    moved = picking.T @ sparse.kron(sparse.eye_array(len(groups)), schur) @ picking
    # The cones imply 0 <= z <= 1, and stating it twice would make the dual degenerate.
    implied = lifted.integer & (lifted.lower < lifted.upper)
    return replace(
        lifted,
        hessian=lifted.hessian - moved,
        cost=lifted.cost + moved.diagonal() / 2,
        lower=np.where(implied, -np.inf, lifted.lower),
        upper=np.where(implied, np.inf, lifted.upper),
    ), moments
