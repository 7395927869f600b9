"""The Gauss-Newton model at a point, stage by stage and as one sparse MIQP."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from miocp.effort import COSTLY_NONZEROS
from miocp.errors import SolveError
from miocp.lazy import sparse
from miocp.solvers.batch import Batch, with_jacobians
from miocp.solvers.program import Program
from miocp.switching.inequalities import inequalities
from miocp.transcription.bounds import bounds_at
from miocp.transcription.guess import locate_flaw
from miocp.transcription.instance import Point
from miocp.transcription.layout import Layout
from miocp.transcription.stages import Piece
from miocp.validation import Array

_TRACKING_SHARE = 1 / 6


@dataclass(frozen=True, eq=False)
class LinearPiece:
    """In each use of a piece, with y its state, controls, columns and slacks:

    cost = y'Hy / 2 + gradient y + offset, lower <= rows y <= upper, next z = dynamics y + drift.
    """

    hessian: Array
    gradient: Array
    offset: Array
    rows: Array
    lower: Array
    upper: Array
    dynamics: Array
    drift: Array

    def costs(self, y: Array) -> Array:
        slopes = np.einsum("kij,kj->ki", self.hessian, y) / 2 + self.gradient
        return np.einsum("ki,ki->k", slopes, y) + self.offset


class Linearisation:
    """Inner collocation states are eliminated, so this is always a shooting form.

    Args:
        curvature: False for a zero Hessian in place of the Gauss-Newton one.
        exact: The cost's own Hessian in place of the Gauss-Newton one.

    Attributes:
        relaxation: The QP without switching rules.
        local: For each piece, the positions of y in that QP.
    """

    def __init__(self, point: Point, *, curvature: bool = True, exact: bool = False) -> None:
        self.point, self.instance = point, point.instance
        self.layout = layout = Layout(self.instance.stages, len(point.columns), inner=False)
        bounds, full = bounds_at(point), self.instance.layout
        self.pieces, self.local = [], []
        lower, upper, scale = np.empty((3, layout.size))
        for position, piece in enumerate(self.instance.stages.pieces):
            kept, rows = piece.parts["inner"].start, full.rows[position]
            limits = bounds.row_lower[rows], bounds.row_upper[rows]
            self.pieces.append(_linearise(point, position, limits, curvature, exact))
            self.local.append(layout.local[position][:, :kept])
            original = full.local[position][:, :kept]
            lower[self.local[-1]], upper[self.local[-1]] = (
                bounds.lower[original],
                bounds.upper[original],
            )
            scale[self.local[-1]] = self.instance.built.scale[original]
        self.relaxation = self._assemble(lower, upper, scale)

    @property
    def is_costly(self) -> bool:
        """Whether each of its QPs takes seconds."""
        return bool(self.relaxation.matrix.nnz > COSTLY_NONZEROS)

    @property
    def tracks(self) -> bool:
        """Whether a fair share of the cost's squares lie on states or soft limits.

        Those take many tangents each and gain nothing from perspective cuts, so a tree of QPs is
        many times faster than an outer approximation.
        """
        if self.relaxation.hessian is None:
            return False
        curved = self.relaxation.hessian.diagonal() > 0
        curved[self.layout.columns] = False
        on_states = curved.sum() - curved[self.layout.controls].sum()
        return bool(on_states > _TRACKING_SHARE * curved.sum())

    def miqp(self, *, tight: bool = False) -> Program:
        """The relaxation with the switching rules and their costs; extra variables come last."""
        rules = inequalities(self.instance.switching, tight=tight)
        return self.relaxation.with_rules(rules, self.layout.columns)

    def _assemble(self, lower: Array, upper: Array, scale: Array) -> Program:
        layout, interval = self.layout, self.pieces[0]
        square, wide = (layout.size, layout.size), (layout.height, layout.size)
        cost, row_lower, row_upper = np.zeros(layout.size), *np.zeros((2, layout.height))
        identity = np.broadcast_to(
            np.eye(layout.states.shape[1]), (*layout.defects.shape, layout.states.shape[1])
        )
        curvatures, slopes = [], [(interval.dynamics, layout.defects, self.local[0])]
        slopes.append((-identity, layout.defects, layout.states[1:]))
        row_lower[layout.defects] = row_upper[layout.defects] = -interval.drift
        for piece, local, rows in zip(self.pieces, self.local, layout.rows):
            np.add.at(cost, local, piece.gradient)
            curvatures.append((piece.hessian, local, local))
            slopes.append((piece.rows, rows, local))
            row_lower[rows], row_upper[rows] = piece.lower, piece.upper
        hessian, matrix = _scatter(curvatures, square), _scatter(slopes, wide)
        integer = np.zeros(layout.size, dtype=bool)
        integer[layout.columns] = True
        offset = float(sum(piece.offset.sum() for piece in self.pieces))
        curved = hessian if hessian.nnz else None
        limits = (row_lower, row_upper, lower, upper)
        return Program(cost, matrix, *limits, integer, curved, offset, scale)


def _linearise(
    point: Point, position: int, limits: tuple[Array, Array], curvature: bool, exact: bool
) -> LinearPiece:
    instance = point.instance
    piece, local = instance.stages.pieces[position], point.w[instance.layout.local[position]]
    values = instance.built.derivatives[position](local, instance.data[position])
    cost, defects, rows, gradient, defects_jacobian, rows_jacobian, residuals_jacobian = values
    # A curved row with no tangent here, such as the log of a flow that is off, is left out.
    steep = ~(np.isfinite(rows_jacobian).all(axis=2) & np.isfinite(rows)) & ~piece.affine
    if steep.any():
        rows = np.where(steep, 0.0, rows)
        rows_jacobian = np.where(steep[:, :, None], 0.0, rows_jacobian)
        limits = np.where(steep, -np.inf, limits[0]), np.where(steep, np.inf, limits[1])
    slopes = (gradient, defects_jacobian, rows_jacobian, residuals_jacobian)
    if not all(np.isfinite(part).all() for part in (cost, defects, rows, *slopes)):
        flaw = locate_flaw(point, derivatives=True) or "its derivatives are not finite"
        raise SolveError(f"The model cannot be linearised: {flaw}.")

    # The step in all local variables is `lift` times (y, 1).
    kept = piece.parts["inner"].start
    lift = np.zeros((len(local), piece.size, kept + 1))
    lift[:, :kept, :kept], lift[:, :kept, kept] = np.eye(kept), -local[:, :kept]
    if piece.defects:
        driving = defects_jacobian[:, :, :kept] @ lift[:, :kept]
        driving[:, :, kept] += defects
        try:
            lift[:, kept:] = -np.linalg.solve(defects_jacobian[:, :, kept:], driving)
        except np.linalg.LinAlgError as error:
            raise SolveError("The collocation equations are singular. Use more steps.") from error
    constant = instance.built.constants[position].nonzeros(instance.data[position])[0][:, 0]
    following = lift[:, piece.parts["next"]]
    residuals = residuals_jacobian @ lift * curvature
    square, slope = residuals.transpose(0, 2, 1) @ residuals, (gradient @ lift)[:, 0]
    if exact:
        hessians = instance.model.cache.get(Batch, (_hessians, piece), lambda: _hessians(piece))
        square = lift.transpose(0, 2, 1) @ hessians(local, instance.data[position])[0] @ lift / 2
    linear_rows = rows_jacobian @ lift
    row_offsets = rows + linear_rows[:, :, kept]
    return LinearPiece(
        hessian=2 * square[:, :kept, :kept],
        gradient=slope[:, :kept] + 2 * square[:, :kept, kept],
        offset=cost[:, 0] + constant + slope[:, kept] + square[:, kept, kept],
        rows=linear_rows[:, :, :kept],
        lower=limits[0] - row_offsets,
        upper=limits[1] - row_offsets,
        dynamics=following[:, :, :kept],
        drift=local[:, piece.parts["next"]] + following[:, :, kept],
    )


def _hessians(piece: Piece) -> Batch:
    local, data = piece.symbols()
    return with_jacobians([local, data], [], [ca.gradient(piece.function(local, data)[0], local)])


def _scatter(parts: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> sparse.csr_array:
    """The sum of all blocks, each part given as its blocks, their rows and their columns."""
    entries = []
    for blocks, rows, columns in parts:
        k, i, j = np.nonzero(blocks)
        entries.append((blocks[k, i, j], rows[k, i], columns[k, j]))
    values, rows, columns = map(np.concatenate, zip(*entries))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
