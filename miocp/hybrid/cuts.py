"""Feasibility cuts and gradient cuts in the original variables.

These are Propositions 4 and 9 and tables I and II of Lee, Im and Atamtürk, in one form. Split the
modes in two sides, and let s be the weight of the first. A linear quantity v of a period, such as
a component of the next state, is the sum of the sides' shares v1 and v0. The bounds on the state
before and after give four lower and four upper limits on v1, all linear.

- Feasibility cuts say that no lower limit is above an upper one.
- For any slopes p1 and p0, the cost v² is at least 2 p1 v1 - p1² s + 2 p0 v0 - p0² (1 - s). With v1
  replaced by the right limit this is a gradient cut. It is valid whatever the slopes are, so they
  can be clipped where s is near 0 or 1.

The cost is a sum of such squares, each with an epigraph variable of its own. A control that both
sides use is treated like the state, through its range.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from miocp.hybrid.miqp import rows_at
from miocp.hybrid.periods import Periods, mode_weights
from miocp.lazy import sparse
from miocp.validation import Array

_ONE_SIDED = 1e-7
# Pairs of a lower and an upper limit, one from the state before and one from the state after.
_LOWER, _UPPER = np.array([(i, j) for i in range(4) for j in range(4) if (i < 2) != (j < 2)]).T


@dataclass(frozen=True, eq=False)
class Rows:
    """`matrix @ point <= upper`, over the original variables and then the epigraph variables."""

    matrix: sparse.csr_array
    upper: Array


class Separator:
    """Finds the cuts that a point breaks. The problem's bounds must be finite.

    Attributes:
        squares: With `offsets`, the quantities whose squares add up to the quadratic cost.
        size: The number of original and epigraph variables.
    """

    def __init__(self, stages: Periods) -> None:
        n, dx, dy, dz = stages.shape
        x, y, z = stages.positions
        self._stages, self._local = stages, np.hstack([x[:-1], y, z])
        self._original = int(x[-1, -1]) + 1
        self._sides = np.eye(dz + 1)[1:] if dz == 1 else np.eye(dz + 1)

        # Quantities are rows on (x, y, next x).
        following = np.broadcast_to(np.eye(dx, 2 * dx + dy, dx + dy), (n, dx, 2 * dx + dy))
        states = _Shares(
            stages, np.arange(n).repeat(dx), following.reshape(n * dx, -1), self._sides
        )
        self._state_periods = states.period
        self._crossings = states.lower[:, :, _LOWER] - states.upper[:, :, _UPPER]
        factors = np.zeros((n, 2 * dx + dy, 2 * dx + dy))
        factors[0, :dx, :dx], factors[:, -dx:, -dx:] = np.split(stages.state_factors, [1])
        factors[:, dx:-dx, dx:-dx] = stages.control_factors
        used = factors.any(axis=2)
        self._costs = _Shares(stages, np.nonzero(used)[0], factors[used], self._sides)
        self.size = self._original + int(used.sum())
        squares = self._rows(self._costs.total, self._costs.period)
        self.squares, self.offsets = squares.matrix, -squares.upper

    def feasibility_cuts(self, point: Array, tolerance: float) -> Rows:
        local = self._localised(point)[self._state_periods]
        excess = np.einsum("sqkw,qw->sqk", self._crossings, local)
        scale = np.maximum(np.abs(self._crossings).max(axis=3), 1e-6)
        broken = excess > tolerance * scale
        cuts = self._crossings[broken] / scale[broken][:, None]
        return self._rows(cuts, self._state_periods[np.nonzero(broken)[1]])

    def gradient_cuts(self, point: Array, tolerance: float) -> Rows:
        """For each square, the deepest cut over all splits, if it is deeper than `tolerance`."""
        costs, modes = self._costs, self._sides.shape[1]
        local = self._localised(point)[costs.period]
        total, weight = np.einsum("qw,qw->q", costs.total, local), self._sides @ local[:, -modes:].T
        lower, upper = (
            np.einsum("sqkw,qw->sqk", side, local) for side in (costs.lower, costs.upper)
        )
        share = np.clip(weight * total, lower.max(axis=2), upper.min(axis=2))
        mixed = np.minimum(weight, 1 - weight) > _ONE_SIDED
        first, second = (
            np.clip(np.where(mixed, part / np.maximum(mass, _ONE_SIDED), total), *costs.range)
            for part, mass in ((share, weight), (total - share, 1 - weight))
        )
        side, square = np.indices(weight.shape)
        limit = np.where(
            (first > second)[..., None],
            costs.lower[side, square, lower.argmax(axis=2)],
            costs.upper[side, square, upper.argmin(axis=2)],
        )
        cuts = 2 * second[..., None] * costs.total + 2 * (first - second)[..., None] * limit
        on_first = self._sides[:, None] > 0
        cuts[..., -modes:] -= np.where(on_first, first[..., None], second[..., None]) ** 2
        depth = np.einsum("sqw,qw->sq", cuts, local) - point[self._original :]
        broken = np.flatnonzero(depth.max(axis=0) > tolerance)
        return self._rows(cuts[depth.argmax(axis=0)[broken], broken], costs.period[broken], broken)

    def _localised(self, point: Array) -> Array:
        """Each period's x, y and weights of all modes."""
        x, y, z = self._stages.positions
        return np.hstack([point[x[:-1]], point[y], mode_weights(point[z])])

    def _rows(self, local: Array, periods: Array, squares: Array | None = None) -> Rows:
        """`local <= 0`, or `local <= ` the epigraph variables of these squares."""
        idle = local.shape[1] - self._sides.shape[1]
        values = np.hstack([local[:, :idle], local[:, idle + 1 :] - local[:, idle, None]])
        columns = self._local[periods]
        if squares is not None:
            values = np.column_stack([values, -np.ones(len(values))])
            columns = np.column_stack([columns, self._original + squares])
        return Rows(rows_at(values, columns, self.size), -local[:, idle])


class _Shares:
    """Quantities and the limits on their first sides' shares, as rows on (x, y, mode weights).

    Attributes:
        lower: By split, quantity and limit, as is `upper`.
        range: The least and the greatest value of each quantity.
    """

    def __init__(self, stages: Periods, period: Array, quantities: Array, sides: Array) -> None:
        dx, t = stages.shape[1], period
        on_x, on_y, on_next = np.split(quantities, [dx, quantities.shape[1] - dx], axis=1)
        state = on_x + np.einsum("qi,qij->qj", on_next, stages.A[t])
        control = on_y + np.einsum("qi,qij->qj", on_next, stages.B[t])
        drift = np.einsum("qi,qmi->qm", on_next, stages.drift[t])
        self.period, self.total = period, np.hstack([state, control, drift])

        x_box = stages.lower[t, None], stages.upper[t, None]
        y_box = stages.y_lower[t], stages.y_upper[t]
        next_box = stages.lower[t + 1, None], stages.upper[t + 1, None]
        stated = _range(on_x, *x_box) + _range(on_y, *y_box) + _range(on_next, *next_box)
        self.range = stated[0].min(axis=1), stated[1].max(axis=1)
        moves = ((y_box[0] != 0) | (y_box[1] != 0)) & stages.allowed[t, :, None]

        def limits(side: Array) -> Array:
            """One side's lower and upper limits: from the state before, and as stated."""
            shared = moves[:, ~side].any(axis=1)
            before = _range(state, *x_box) + _range(control * shared, *y_box) + drift
            rows = np.zeros((2, 2, *self.total.shape))
            rows[:, 0, :, dx : -len(side)] = control * ~shared * moves[:, side].any(axis=1)
            rows[:, :, :, -len(side) :] = np.stack([before, stated], axis=1) * side
            return rows

        found = []
        for side in sides > 0:
            first, rest = limits(side), self.total - limits(~side)[::-1]
            found.append(np.stack([first[:, 0], rest[:, 0], first[:, 1], rest[:, 1]], axis=2))
        self.lower, self.upper = np.stack(found, axis=1)


def _range(rows: Array, lower: Array, upper: Array) -> Array:
    """The least and greatest value of each row on its boxes, of which there is one per mode."""
    ends = rows[:, None] * lower, rows[:, None] * upper
    return np.stack([np.minimum(*ends).sum(axis=2), np.maximum(*ends).sum(axis=2)])
