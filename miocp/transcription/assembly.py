"""The NLP and its derivatives, assembled from mapped pieces in time linear in N.

Derivatives are taken once, of the small pieces, and scattered by constant sparse matrices.
CasADi's own differentiation of the whole program would colour its Jacobian and Hessian anew.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from miocp.lazy import sparse
from miocp.modeling.declarations import Expression
from miocp.solvers.ipopt import NlpSolver
from miocp.transcription.layout import Layout
from miocp.transcription.stages import Piece, Stages
from miocp.validation import Array


def build_nlp(
    stages: Stages,
    layout: Layout,
    scale: Array,
    options: Mapping[str, Any],
    linear: tuple[sparse.csr_array, Array] | None = None,
) -> NlpSolver:
    """The program in the variables w / scale; its parameter is `Instance.parameters`.

    Args:
        linear: Further rows and a further cost, over the variables and any that follow them.
    """
    size, height = layout.size, layout.height
    if linear is not None:
        size, height = len(linear[1]), height + linear[0].shape[0]
    widths = [
        piece.function.numel_in(1) * len(use) for piece, use in zip(stages.pieces, layout.local)
    ]
    w, p = ca.MX.sym("w", size), ca.MX.sym("p", sum(widths) + 1)
    weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", height)
    cost, gradient, jacobian, hessian = (
        _Sum(1, 1),
        _Sum(size, 1),
        _Sum(height, size),
        _Sum(size, size),
    )
    values, cost_again, values_again = _Sum(height, 1), _Sum(1, 1), _Sum(height, 1)

    *all_data, per_cost = ca.vertsplit(p, np.cumsum([0, *widths, 1]).tolist())
    row_indices = (np.hstack([layout.defects, layout.rows[0]]), *layout.rows[1:])
    for piece, index, rows, data in zip(stages.pieces, layout.local, row_indices, all_data):
        if not rows.size and piece.function(*piece.symbols())[0].is_zero():
            continue
        uses = len(index)
        inputs = [_gather(w, index), ca.reshape(data, -1, uses)]
        f, g, f_gradient, g_jacobian, lagrangian = _derivatives(piece, scale[index[0]])
        zero = np.zeros((uses, 1), dtype=int)
        cost.add(f.map(uses)(*inputs), f.sparsity_out(0), zero, zero)
        values.add(g.map(uses)(*inputs), g.sparsity_out(0), rows, zero)
        own_cost, own_gradient = f_gradient.map(uses)(*inputs)
        cost_again.add(own_cost, f_gradient.sparsity_out(0), zero, zero)
        gradient.add(own_gradient, f_gradient.sparsity_out(1), index, zero)
        own_values, own_jacobian = g_jacobian.map(uses)(*inputs)
        values_again.add(own_values, g_jacobian.sparsity_out(0), rows, zero)
        jacobian.add(own_jacobian, g_jacobian.sparsity_out(1), rows, index)
        # Local variables are in the global order, so upper triangles stay upper.
        own_hessian = lagrangian.map(uses)(*inputs, per_cost * weight, _gather(duals, rows))
        hessian.add(own_hessian, lagrangian.sparsity_out(0), index, index)

    f, f_again, slope = cost.dense(), cost_again.dense(), gradient.dense()
    g, g_again, matrix = values.dense(), values_again.dense(), jacobian.matrix()
    if linear is not None:
        extra_rows, extra_cost = linear
        padded = sparse.vstack([sparse.csr_array((layout.height, size)), extra_rows])
        rows_matrix, prices = ca.DM(sparse.csc_matrix(padded)), ca.DM(extra_cost)
        f, f_again, slope = f + ca.dot(prices, w), f_again + ca.dot(prices, w), slope + prices
        g, g_again = g + ca.mtimes(rows_matrix, w), g_again + ca.mtimes(rows_matrix, w)
        matrix = matrix + rows_matrix
    f, f_again, slope = per_cost * f, per_cost * f_again, per_cost * slope
    derivatives = {
        "grad_f": ca.Function("grad_f", [w, p], [f_again, slope]),
        "jac_g": ca.Function("jac_g", [w, p], [g_again, matrix]),
        "hess_lag": ca.Function("hess_lag", [w, p, weight, duals], [hessian.matrix()]),
    }
    return NlpSolver({"x": w, "p": p, "f": f, "g": g}, derivatives, options, plateaus=True)


def _derivatives(piece: Piece, scale: Array) -> list[ca.Function]:
    local, data = piece.symbols()
    cost, _, defects, rows, _ = piece.function(local * ca.DM(scale), data)
    rows = ca.vertcat(defects, rows)
    weight, duals = type(local).sym("weight"), type(local).sym("duals", rows.numel())
    hessian = ca.triu(ca.hessian(weight * cost + ca.dot(duals, rows), local)[0])
    return [
        ca.Function("f", [local, data], [cost]),
        ca.Function("g", [local, data], [rows]),
        ca.Function("gradient", [local, data], [cost, ca.gradient(cost, local)]),
        ca.Function("jacobian", [local, data], [rows, ca.jacobian(rows, local)]),
        ca.Function("hessian", [local, data, weight, duals], [hessian]),
    ]


def _gather(vector: Expression, index: Array) -> Expression:
    if not index.size:
        return ca.MX(*index.T.shape)
    return ca.reshape(vector[index.ravel().tolist()], *index.T.shape)


class _Sum:
    """A sparse matrix that is the sum of many small ones."""

    def __init__(self, height: int, width: int) -> None:
        self.shape = (height, width)
        self.values: list[Expression] = []
        self.positions: list[Array] = [np.empty(0, dtype=np.int64)]

    def add(self, mapped: Expression, pattern: ca.Sparsity, rows: Array, columns: Array) -> None:
        # CasADi 3.8 returns no entries for an output that it knows to be zero.
        if mapped.nnz():
            mapped = ca.project(mapped, ca.repmat(pattern, 1, len(rows)))
            own_rows, own_columns = pattern.get_triplet()
            self.values.append(ca.sparsity_cast(mapped, ca.Sparsity.dense(mapped.nnz(), 1)))
            self.positions.append(
                (columns[:, own_columns] * self.shape[0] + rows[:, own_rows]).ravel()
            )

    def matrix(self) -> Expression:
        if not self.values:
            return ca.MX(*self.shape)
        positions, targets = np.unique(np.concatenate(self.positions), return_inverse=True)
        columns, rows = np.divmod(positions, self.shape[0])
        pointers = np.searchsorted(columns, np.arange(self.shape[1] + 1))
        pattern = ca.Sparsity(*self.shape, pointers.tolist(), rows.tolist())
        count = len(targets)
        scatter = ca.Sparsity(len(positions), count, list(range(count + 1)), targets.tolist())
        summed = ca.mtimes(ca.DM(scatter, 1.0), ca.vertcat(*self.values))
        return ca.sparsity_cast(summed, pattern)

    def dense(self) -> Expression:
        return ca.densify(self.matrix())
