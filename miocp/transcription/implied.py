"""Bounds that follow from a linear model's rows, and the big-M constants that follow from those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from miocp.effort import BOUND_PROPAGATION_NONZEROS
from miocp.lazy import sparse
from miocp.modeling.model import WIDEST_BIG_M
from miocp.modeling.scenario import BigM
from miocp.solvers.native.on_off import implied_bounds
from miocp.solvers.native.tangents import linear_ranges
from miocp.transcription.instance import Point
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array

_NOTICEABLE = 0.02


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Every use of the auxiliaries of a lifted model, in the terms of its relaxation.

    Attributes:
        variables: Their positions, and `rows` those of their own rows.
        gates: The position of the column that each is a product with; -1 for a kink.
        families: The same number for the uses of one auxiliary along the grid.
        arguments: With `offsets`, the affine argument of each.
    """

    variables: Array
    rows: Array
    gates: Array
    families: Array
    arguments: sparse.csr_array
    offsets: Array

    @classmethod
    def of(cls, model: Linearisation, gates: list[list[int | None]]) -> Auxiliaries:
        layout, program, found = model.layout, model.relaxation, [np.empty((4, 0), dtype=int)]
        for position, piece_gates in enumerate(gates):
            for back, gate in enumerate(reversed(piece_gates), 1):
                variables, rows = model.local[position][:, -back], layout.rows[position][:, -back]
                columns = -1 if gate is None else layout.columns[:, gate]
                found.append(np.array(np.broadcast_arrays(variables, rows, columns, len(found))))
        variables, rows, columns, families = np.hstack(found)
        itself = sparse.eye_array(len(program.cost), format="csr")[variables]
        arguments = sparse.csr_array(program.matrix[rows] + itself)
        arguments.eliminate_zeros()
        return cls(variables, rows, columns, families, arguments, -program.row_upper[rows])

    def ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        low, high = linear_ranges(self.arguments, lower, upper)
        return low + self.offsets, high + self.offsets


def box_of(
    model: Linearisation, auxiliaries: Auxiliaries, cutoff: float = np.inf
) -> tuple[Array, Array]:
    """Bounds that every plan keeps, or every plan that costs at most `cutoff`."""
    program = model.relaxation
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    conditional = [rows for _, rows, _, _ in _conditional_rows(model)]
    unused = np.concatenate([auxiliaries.rows[auxiliaries.gates >= 0], *conditional])
    row_lower[unused], row_upper[unused] = -np.inf, np.inf
    program = replace(program, row_lower=row_lower, row_upper=row_upper)
    if cutoff < np.inf:  # the squares and the switch costs only add to this
        program = program.with_rows(
            sparse.csr_array([program.cost]), -np.inf, cutoff - program.offset
        )
    lower, upper, variables = program.lower, program.upper, auxiliaries.variables
    for _ in range(max(int(BOUND_PROPAGATION_NONZEROS / (program.matrix.nnz + 2000)), 2)):
        widths = upper - lower
        lower, upper = implied_bounds(replace(program, lower=lower, upper=upper))
        low, high = auxiliaries.ranges(lower, upper)
        floor = np.where(auxiliaries.gates < 0, np.maximum(low, 0), np.minimum(low, 0))
        lower[variables] = np.maximum(lower[variables], floor)
        upper[variables] = np.minimum(upper[variables], np.maximum(high, 0))
        if (lower > upper).any():  # there is no such plan, which a solver is to find out
            return program.lower, program.upper
        if not (upper - lower < (1 - _NOTICEABLE) * widths).any():
            break
    return lower, upper


def implied_big_m(point: Point, gates: list[list[int | None]], cutoff: float = np.inf) -> BigM:
    """The constants of a linear instance, with those that were assumed derived where possible."""
    instance, stated = point.instance, point.instance.big_m
    instance.set_big_m(replace(stated, values=np.zeros_like(stated.values)))
    try:
        model = Linearisation(point, curvature=not gates)
    finally:
        instance.set_big_m(stated)
    program = model.relaxation
    lower, upper = box_of(model, Auxiliaries.of(model, gates), cutoff)
    for position, piece in enumerate(instance.stages.pieces):
        soft = [slack for slack, row in enumerate(piece.soft) if piece.rows[row].weight]
        slacks = model.local[position][:, piece.parts["slack"]][:, soft]
        lower, upper = lower.copy(), upper.copy()
        lower[slacks] = upper[slacks] = 0.0
    values, wide = np.zeros_like(stated.values), np.zeros_like(stated.assumed)
    for points, rows, index, size in _conditional_rows(model):
        largest = linear_ranges(program.matrix[rows], lower, upper)[1] - program.row_upper[rows]
        largest = np.nan_to_num(largest, nan=np.inf, posinf=np.inf, neginf=0.0)
        values[points, index] = np.maximum(values[points, index], largest * size)
        wide[points, index] |= largest > WIDEST_BIG_M
    derived = stated.assumed & ~wide
    return BigM(np.where(derived, values, stated.values), stated.assumed & wide)


def _conditional_rows(model: Linearisation) -> Iterator[tuple[slice, Array, int, float]]:
    """For each row with a big-M: its grid points, its uses, its constant and its size."""
    points = (np.s_[:-1], np.s_[:], np.s_[-1:])
    for piece, rows, where in zip(model.instance.stages.pieces, model.layout.rows, points):
        for row, uses in zip(piece.rows, rows.T):
            if row.big_m is not None:
                yield where, uses, row.big_m, row.size
