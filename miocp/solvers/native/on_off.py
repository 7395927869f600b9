"""What linear rows say of the continuous variables: their bounds, and which binaries pin them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from miocp.lazy import sparse
from miocp.solvers.program import Program
from miocp.validation import Array

# Binaries, each with the value that it has while a variable is off.
Switch: TypeAlias = tuple[tuple[int, int], ...]

_PASSES = 8
_MOST_BINARIES = 16
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Sides:
    """The rows as `matrix @ x <= limits`, with the row of each entry."""

    matrix: sparse.csr_array
    limits: Array
    rows: Array

    @classmethod
    def of(cls, program: Program) -> _Sides:
        limits = np.append(program.row_upper, -program.row_lower)
        kept = np.isfinite(limits)
        matrix = sparse.vstack([program.matrix, -program.matrix], format="csr")[kept]
        matrix.eliminate_zeros()
        return cls(matrix, limits[kept], np.repeat(np.arange(kept.sum()), np.diff(matrix.indptr)))

    def reach(self, near: Array) -> tuple[Array, Array]:
        """Each entry's bound while the rest of its row is at `near`, and the rounding in that."""
        terms = self.matrix.data * near
        endless = ~np.isfinite(terms)
        terms[endless] = 0.0

        def others(values: Array) -> Array:
            return np.bincount(self.rows, values, len(self.limits))[self.rows] - values

        room = np.where(others(endless * 1.0) > 0, np.inf, self.limits[self.rows] - others(terms))
        size = others(np.abs(terms)) + np.abs(terms) + np.abs(self.limits[self.rows])
        return room / self.matrix.data, 1e-3 * _ROUNDING * size / np.abs(self.matrix.data)


def implied_bounds(program: Program) -> tuple[Array, Array]:
    """Bounds that every integer point of the rows keeps. They may cross if there is none."""
    sides, lower, upper = _Sides.of(program), program.lower + 0.0, program.upper + 0.0
    columns, rising = sides.matrix.indices, sides.matrix.data > 0
    for _ in range(_PASSES):
        before = np.append(lower, upper)
        reach, rounding = sides.reach(np.where(rising, lower[columns], upper[columns]))
        # A margin below zero would take a root or a logarithm out of its domain.
        rounding[reach == 0] = 0.0
        np.minimum.at(upper, columns[rising], (reach + rounding)[rising])
        np.maximum.at(lower, columns[~rising], (reach - rounding)[~rising])
        lower = np.where(program.integer, np.ceil(lower - 1e-6) + 0.0, lower)
        upper = np.where(program.integer, np.floor(upper + 1e-6), upper)
        if (lower > upper).any() or np.array_equal(before, np.append(lower, upper)):
            break
    return lower, upper


def pinned_values(program: Program, wanted: Array) -> dict[int, dict[Switch, float]]:
    """For the wanted variables, the switches that leave them one value, and that value.

    This finds `x <= U z`, `x + y <= U (z1 + z2)` and the pair `-U z <= x - c <= U z`.
    """
    lower, upper = program.lower, program.upper
    binary = program.integer & (lower == 0) & (upper == 1)
    sides = _Sides.of(program)
    columns, rising, pointers = sides.matrix.indices, sides.matrix.data > 0, sides.matrix.indptr
    near = np.where(binary[columns], rising, np.where(rising, lower[columns], upper[columns]))
    reach = sides.reach(near)[0]
    binaries = np.bincount(sides.rows, binary[columns], len(sides.limits))[sides.rows]
    useful = (wanted & ~binary)[columns] & (binaries > 0) & (binaries <= _MOST_BINARIES)

    boxes: dict[tuple[int, Switch], list[float]] = {}
    for entry in np.flatnonzero(useful & np.isfinite(reach)):
        row, column = sides.rows[entry], int(columns[entry])
        entries = range(pointers[row], pointers[row + 1])
        switch = sorted((int(columns[k]), int(rising[k])) for k in entries if binary[columns[k]])
        box = boxes.setdefault((column, tuple(switch)), [lower[column], upper[column]])
        if rising[entry]:
            box[1] = min(box[1], reach[entry])
        else:
            box[0] = max(box[0], reach[entry])

    pinned: dict[int, dict[Switch, float]] = defaultdict(dict)
    for (column, chosen), (low, high) in boxes.items():
        span = upper[column] - lower[column]
        size = max(abs(low), abs(high), 1e-3 * span if np.isfinite(span) else 0.0)
        if np.isfinite(size) and abs(high - low) <= _ROUNDING * size:
            pinned[column][chosen] = float(np.clip(low, lower[column], upper[column]))
    for index in np.flatnonzero(wanted & binary).tolist():
        pinned[index] = {((index, 0),): 0.0, ((index, 1),): 1.0}
    return dict(pinned)
