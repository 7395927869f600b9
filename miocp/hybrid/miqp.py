"""The plain formulation: an MIQP in the original variables."""

from __future__ import annotations

import numpy as np

from miocp.hybrid.periods import Periods
from miocp.lazy import sparse
from miocp.solvers.program import Program
from miocp.validation import Array


def plain_program(stages: Periods) -> Program:
    n, dx, dy, dz = stages.shape
    x, y, z = stages.positions
    size = int(x[-1, -1]) + 1
    local = np.hstack([x[:-1], y, z, x[1:]])

    # Each period's rows: dynamics, lower and upper bounds on y, at most one mode.
    blocks = np.zeros((n, dx + 2 * dy + 1, local.shape[1]))
    on_y, on_z = slice(dx, dx + dy), slice(dx + dy, dx + dy + dz)
    dynamics, above, below = blocks[:, :dx], blocks[:, on_y], blocks[:, dx + dy : -1]
    dynamics[:, :, :dx], dynamics[:, :, on_y] = stages.A, stages.B
    dynamics[:, :, on_z], dynamics[:, :, -dx:] = _beyond_idle(stages.drift), -np.eye(dx)
    above[:, :, on_y] = below[:, :, on_y] = np.eye(dy)
    above[:, :, on_z] = -_beyond_idle(stages.y_lower)
    below[:, :, on_z] = -_beyond_idle(stages.y_upper)
    blocks[:, -1, on_z] = 1.0
    endless, idle = np.full((n, dy), np.inf), stages.allowed[:, :1]
    least_on, most_on = np.where(idle, -np.inf, 1.0), np.ones((n, 1))
    row_lower = np.hstack([-stages.drift[:, 0], stages.y_lower[:, 0], -endless, least_on])
    row_upper = np.hstack([-stages.drift[:, 0], endless, stages.y_upper[:, 0], most_on])
    needed = np.ones(row_lower.shape, dtype=bool)
    needed[:, -1] = (dz > 1) | ~stages.allowed.any(axis=1)

    cost, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
    cost[x], cost[y], cost[z] = stages.q, stages.r, stages.mode_cost[:, 1:]
    lower[x], upper[x] = stages.lower, stages.upper
    upper[z] = stages.allowed[:, 1:]
    lower[z] = stages.allowed[:, 1:] & (stages.allowed.sum(axis=1, keepdims=True) == 1)
    integer = np.zeros(size, dtype=bool)
    integer[z] = True
    curvature = np.zeros((n + 1, dx + dy + dz, dx + dy + dz))
    curvature[:, :dx, :dx], curvature[:-1, on_y, on_y] = 2 * stages.Q, 2 * stages.R
    every = np.arange(curvature[:, 0].size).reshape(n + 1, -1)
    periods = np.nonzero(needed)[0]
    return Program(
        cost,
        rows_at(blocks[needed], local[periods], size),
        row_lower[needed],
        row_upper[needed],
        lower,
        upper,
        integer,
        rows_at(curvature.reshape(every.size, -1)[:size], every.repeat(every.shape[1], 0), size),
        stages.constant,
    )


def with_rows_on_binaries(program: Program, matrix: sparse.csr_array, upper: Array) -> Program:
    placing = sparse.eye_array(len(program.cost), format="csr")[program.integer]
    return program.with_rows(matrix @ placing, -np.inf, upper)


def rows_at(values: Array, columns: Array, width: int) -> sparse.csr_array:
    """The matrix whose row i has `values[i]` in the places `columns[i]`."""
    i, j = np.nonzero(values)
    pointers = np.searchsorted(i, np.arange(len(values) + 1))
    return sparse.csr_array((values[i, j], columns[i, j], pointers), shape=(len(values), width))


def _beyond_idle(by_mode: Array) -> Array:
    return (by_mode[:, 1:] - by_mode[:, :1]).transpose(0, 2, 1)
