"""Many candidate trajectories advanced on the Gauss-Newton model.

Inside this file a table has a column for each candidate, so that all long rows are contiguous.
"""

from dataclasses import replace

import numpy as np

from miocp.solvers.program import Result
from miocp.transcription.linearisation import Linearisation, LinearPiece
from miocp.validation import Array


class LinearStepper:
    """The Gauss-Newton model, with each slack at its best.

    Args:
        held: For a model with continuous choices, a QP solution whose controls and first state are
            kept. The hard rows that those controls would adapt to are priced at their multipliers
            and not enforced, so costs are then estimates.
    """

    def __init__(self, model: Linearisation, held: Result | None = None) -> None:
        layout, self._interval = model.layout, model.pieces[0]
        self.start, self._controls = model.instance.initial, np.empty(layout.controls.shape)
        self.work = (
            50 + sum(own.hessian[0].size + own.rows[0].size for own in model.pieces[:2]) // 3
        )
        self.constant, pieces = model.instance.constant_cost, list(model.pieces)
        self._lower = model.relaxation.lower[layout.states, None]
        self._upper = model.relaxation.upper[layout.states, None]
        self._per_size = 1 / model.instance.stages.scale
        self._bounded = bool(np.isfinite([self._lower[-1], self._upper[-1]]).any())
        soft = [piece.soft for piece in model.instance.stages.pieces]
        if held is not None:
            x = np.asarray(held.x)
            self.start, self._controls = x[layout.states[0]], x[layout.controls]
            pieces[0] = _priced(model, x, np.asarray(held.duals))
        self._terms = [_Terms(*pair) for pair in zip(pieces, soft)]

    def advance(self, k: int, states: Array, columns: Array) -> tuple[Array, Array, Array]:
        interval, held, size = self._interval, self._controls[k], states.shape[1]
        y = np.empty((size + len(held) + columns.shape[1], len(states)))
        y[:size], y[size + len(held) :] = states.T, columns.T
        y[size : size + len(held)] = held[:, None]
        cost, violation = np.zeros((2, len(states)))
        with np.errstate(all="ignore"):
            following = interval.dynamics[k, :, : len(y)] @ y
            following += interval.drift[k, :, None]
            self._terms[0].add(k, y, cost, violation)
            self._terms[1].add(k, y[:size], cost, violation)
            if k == len(interval.drift) - 1:
                self._terms[1].add(k + 1, following, cost, violation)
                self._terms[2].add(0, following, cost, violation)
            if self._bounded:
                shortfall = _shortfall(following, self._lower[k + 1], self._upper[k + 1])
                violation += self._per_size @ np.abs(shortfall)
            finite = np.isfinite(cost + violation)
        if np.count_nonzero(finite) < len(finite):
            cost[~finite] = violation[~finite] = np.inf
        return np.ascontiguousarray(following.T), cost, violation


def _priced(model: Linearisation, x: Array, duals: Array) -> LinearPiece:
    """The interval, with the hard rows on its controls moved into the cost at these multipliers."""
    stated, linear = model.instance.stages.interval, model.pieces[0]
    priced: Array = np.count_nonzero(linear.rows[:, :, stated.parts["control"]], axis=(0, 2)) > 0
    priced[stated.soft] = False
    slopes = np.einsum("kr,krj->kj", duals[model.layout.rows[0]] * priced, linear.rows)
    return replace(
        linear,
        gradient=linear.gradient + slopes,
        offset=linear.offset - (slopes * x[model.local[0]]).sum(axis=1),
        lower=np.where(priced, -np.inf, linear.lower),
        upper=np.where(priced, np.inf, linear.upper),
    )


class _Terms:
    """The cost and violation of one piece, less all rows and entries that are nothing in each use.

    Args:
        soft: The rows that have a slack. The slacks are the piece's last variables.
    """

    def __init__(self, piece: LinearPiece, soft: Array) -> None:
        width = piece.gradient.shape[1] - len(soft)
        is_hard = np.logical_or.reduce(np.isfinite(piece.lower) | np.isfinite(piece.upper))
        is_hard[soft] = False
        kept = np.concatenate([soft, np.flatnonzero(is_hard)]).astype(int)
        self._rows = piece.rows[:, kept, :width]
        self._lower, self._upper = piece.lower[:, kept, None], piece.upper[:, kept, None]
        gains = piece.rows[:, soft, width + np.arange(len(soft))]
        usable = np.abs(gains) > 1e-9
        self._per_gain = (usable / np.where(usable, gains, 1.0))[:, :, None]
        self._counted = np.hstack([~usable, np.ones((len(gains), is_hard.sum()))])
        self._can_break = np.logical_or.reduce(self._counted, axis=1)

        diagonal = piece.hessian.diagonal(axis1=1, axis2=2)
        pattern = np.logical_or.reduce(piece.hessian)
        np.fill_diagonal(pattern, False)
        self._coupled = np.flatnonzero(pattern.any(axis=0))
        self._cross = piece.hessian[:, self._coupled[:, None], self._coupled] / 2
        self._squares = diagonal / 2
        self._squares[:, self._coupled] = 0.0
        self._has_squares = bool(self._squares.any())
        self._gradient, self._offset = piece.gradient, piece.offset
        self._has_cost = any(table.any() for table in (piece.hessian, piece.gradient, piece.offset))

    def add(self, k: int, y: Array, cost: Array, violation: Array) -> None:
        if self._rows.size:
            shortfall = _shortfall(self._rows[k] @ y, self._lower[k], self._upper[k])
            if self._can_break[k]:
                violation += self._counted[k] @ np.abs(shortfall)
            if self._per_gain.size:
                y = np.concatenate([y, shortfall[: self._per_gain.shape[1]] * self._per_gain[k]])
        if not self._has_cost:
            return
        cost += self._gradient[k] @ y + self._offset[k]
        if self._has_squares:
            cost += self._squares[k] @ (y * y)
        if len(self._coupled):
            coupled = y.take(self._coupled, axis=0)
            cost += np.einsum("ij,ij->j", self._cross[k] @ coupled, coupled)


def _shortfall(values: Array, lower: Array, upper: Array) -> Array:
    within = np.maximum(values, lower)
    np.minimum(within, upper, out=within)
    within -= values
    return within
