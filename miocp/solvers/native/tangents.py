"""Convex curves, and the tangents that stand for them in a MILP.

Where a switch pins all the variables of a curve, each tangent is raised to meet the curve at that
point while the switch is off. This is the perspective cut.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from miocp.lazy import sparse
from miocp.solvers.native.on_off import implied_bounds, pinned_values
from miocp.solvers.program import Program
from miocp.validation import Array

# A switch that is less on than this is off.
_OFF = 1e-6
# A tangent that rises by more than this many heights over one width would spoil the MILP. Its
# point retreats towards the centre: first by these shares, and then by halves.
_STEEPEST = 1e5
_RETREATS = (1e-5, 1e-3, 0.03, *[0.5] * 20, 1.0)
# Relative to its row, a smaller term is moved into the limit: a MILP solver would drop it.
_NEGLIGIBLE = 1e-8
_GRID = 6
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class Curves:
    """Functions of `y = arguments @ x`, each of which lies below a variable of its own.

    Attributes:
        owners: The curve that each argument belongs to, ascending.
        columns: The variable above each curve.
        evaluate: From y to the value of each curve and its slope in each argument.
        lower: With `upper`, the box of y, on which the curves are convex.
        centre: A typical y.
        widths: How far y typically is from there.
        heights: How much each curve typically changes on the way.
    """

    arguments: sparse.csr_array
    owners: Array
    columns: Array
    evaluate: Callable[[Array], tuple[Array, Array]]
    lower: Array
    upper: Array
    centre: Array
    widths: Array
    heights: Array

    def sums(self, values: Array) -> Array:
        """For each curve, the sum over its arguments."""
        return np.bincount(self.owners, values, len(self.columns))


def linear_ranges(matrix: sparse.csr_array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each row in a box."""
    # In SciPy 1.13 these share the index arrays of `matrix`, which dropping zeros would change.
    rising, falling = matrix.maximum(0).copy(), matrix.minimum(0).copy()
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower


class Tangents:
    """The tangents gathered so far, as rows for `program`, which has a scale for each variable.

    Attributes:
        switched: Which curves have a switch.
    """

    def __init__(self, program: Program, curves: Curves) -> None:
        self.program, self.curves = program, curves
        self._box = implied_bounds(program)
        self._blocks: list[tuple[sparse.csr_array, Array]] = []
        self._slopes: list[tuple[Array, Array]] = []
        self._taken: list[tuple[Array, Array]] = []
        self._find_switches()

    @property
    def count(self) -> int:
        return sum(len(limits) for _, limits in self._blocks)

    def master(self) -> Program:
        """The MILP, which is a relaxation of the program with its curves."""
        if not self._blocks:
            return self.program
        rows, limits = zip(*self._blocks)
        return self.program.with_rows(sparse.vstack(rows), -np.inf, np.concatenate(limits))

    def arguments_at(self, x: Array) -> Array:
        """Where tangents are tightest at x: a curve that is partly on is read as if fully on."""
        y = self.curves.arguments @ x
        on = (1 - self._off @ x - self._off_shift)[self.curves.owners]
        return np.where(on > _OFF, self._rest + (y - self._rest) / np.clip(on, _OFF, 1.0), y)

    def spread(self, wanted: Array) -> None:
        """Cover the wanted curves evenly. Each has one bounded argument."""
        curves = self.curves
        low, high = np.where(wanted[curves.owners], [curves.lower, curves.upper], curves.centre)
        for share in np.linspace(0, 1, _GRID):
            self.add(low + share * (high - low), wanted)

    def take_over(self, other: Tangents) -> None:
        """Take the tangents that were gathered for the same curves in another program."""
        for y, wanted in other._taken:
            self.add(y, wanted)

    def add_at(self, x: Array) -> int:
        return self.add(self.arguments_at(x))

    def separate(self, x: Array, tolerance: Array | float) -> int:
        """Add the tangents that x breaks by more than the tolerance. Returns their number."""
        return self.add(self.arguments_at(x), against=(x, tolerance))

    def add(
        self,
        y: Array,
        wanted: Array | bool = True,
        against: tuple[Array, Array | float] | None = None,
    ) -> int:
        """Add the tangents at y of the wanted curves, if they are new. Returns their number."""
        curves, count = self.curves, len(self.curves.columns)
        if not count:
            return 0
        y, values, slopes, usable = self._evaluate(y)
        intercepts = values - curves.sums(slopes * y)
        lift = self._rest_values - intercepts - curves.sums(slopes * self._rest)
        lifted = self.switched
        if against is not None:
            # Where several binaries of a switch are on, a raised tangent lies below the plain one.
            lifted = lifted & (self._off @ against[0] + self._off_shift > -_OFF)
        lift = np.where(lifted, np.maximum(lift, 0.0), 0.0)
        entries = (slopes, (curves.owners, np.arange(len(y))))
        rows = sparse.csr_array(entries, shape=(count, len(y))) @ curves.arguments
        above = (np.ones(count), (np.arange(count), curves.columns))
        rows += sparse.diags_array(lift) @ self._off - sparse.csr_array(above, shape=rows.shape)
        limits = -intercepts - lift * self._off_shift

        kept = wanted & usable
        for known, was_lifted in self._slopes:
            differ = curves.sums(~(np.abs(slopes - known) <= _SAME * np.abs(slopes))) > 0
            kept &= differ | (lifted != was_lifted)
        if against is not None:
            kept &= rows @ against[0] - limits > against[1]
        if kept.any():
            self._taken.append((y, kept))
            self._slopes.append((np.where(kept[curves.owners], slopes, np.nan), lifted))
            self._blocks.append(self._cleaned(sparse.csr_array(rows[kept]), limits[kept]))
        return int(kept.sum())

    def _evaluate(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """The point, its values and slopes, and which curves have a usable tangent there."""
        curves = self.curves
        centre = np.clip(curves.centre, curves.lower, curves.upper)
        y = np.clip(np.where(np.isfinite(y), y, centre), curves.lower, curves.upper)
        for share in (*_RETREATS, 0.0):
            values, slopes = curves.evaluate(y)
            with np.errstate(all="ignore"):
                rise = curves.sums(np.abs(slopes) * curves.widths)
            usable = np.isfinite(values) & (rise <= _STEEPEST * curves.heights)
            if usable.all():
                break
            y = np.where(usable[curves.owners], y, y + share * (centre - y))
        return y, np.where(usable, values, 0), np.where(usable[curves.owners], slopes, 0), usable

    def _cleaned(self, rows: sparse.csr_array, limits: Array) -> tuple[sparse.csr_array, Array]:
        rows.eliminate_zeros()
        assert self.program.scale is not None
        owners = np.repeat(np.arange(len(limits)), np.diff(rows.indptr))
        effects, largest = np.abs(rows.data) * self.program.scale[rows.indices], 0 * limits
        np.maximum.at(largest, owners, effects)
        small = effects < _NEGLIGIBLE * largest[owners]
        least = rows.data * np.where(rows.data > 0, *(side[rows.indices] for side in self._box))
        limits = limits - np.bincount(owners[small], least[small], len(limits))
        rows.data[small] = 0.0
        rows.eliminate_zeros()
        return rows[np.isfinite(limits)], limits[np.isfinite(limits)]

    def _find_switches(self) -> None:
        """`_off @ x + _off_shift` is 1 where y is `_rest`, and at most 0 at other integers."""
        curves, (lower, upper) = self.curves, self._box
        count, size = len(curves.columns), len(lower)
        used = np.bincount(curves.arguments.indices, minlength=size) > 0
        free = used & (lower < upper)
        pinned = pinned_values(replace(self.program, lower=lower, upper=upper), free)
        starts = curves.arguments.indptr[np.searchsorted(curves.owners, np.arange(count + 1))]
        at_rest = curves.arguments.copy()
        off, self._off_shift = sparse.lil_array((count, size)), np.zeros(count)
        self.switched = np.zeros(count, dtype=bool)
        for curve in range(count if pinned else 0):
            entries = slice(starts[curve], starts[curve + 1])
            columns = at_rest.indices[entries].tolist()
            options = [pinned.get(column, {}) for column in columns if free[column]]
            shared = set(options[0]).intersection(*options) if options else set()
            if shared:
                switch = min(shared, key=lambda binaries: (len(binaries), binaries))
                at_rest.data[entries] *= [
                    pinned[column][switch] if free[column] else lower[column] for column in columns
                ]
                for column, value in switch:
                    off[curve, column] = 2 * value - 1
                self._off_shift[curve] = 1 - sum(value for _, value in switch)
                self.switched[curve] = True
        self._off = sparse.csr_array(off)
        self._rest = np.where(self.switched[curves.owners], at_rest.sum(axis=1), 0.0)
        values = curves.evaluate(self._rest)[0] if count else np.zeros(0)
        self.switched &= np.abs(values) <= _STEEPEST * curves.heights
        self._rest_values = np.where(self.switched, values, 0.0)
