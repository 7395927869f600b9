"""The grid of each step's window."""

import numpy as np

from miocp.switching.structure import time_tolerance
from miocp.validation import Array, choice


class Windows:
    """Times are computed from the step's number, so that rounding errors do not add up.

    Args:
        kind: "slide" keeps the grid's shape and moves it by its first interval. "repeat" drops the
            first interval and appends it at the end. "auto" slides a grid whose intervals never
            get shorter, which is fine now and coarse later, and repeats any other.
    """

    def __init__(self, grid: Array, kind: str) -> None:
        choice("window", kind, ("auto", "slide", "repeat"))
        steps, tolerance = np.diff(grid), time_tolerance(grid)
        coarsening = bool((np.diff(steps) >= -tolerance).all())
        even = np.ptp(steps) <= tolerance
        self._grid = grid
        # The grid's points after the first, again and again, and the lap that each is in.
        self._times = self._laps = np.empty(0)
        self._slides = not even and (coarsening if kind == "auto" else kind == "slide")

    def grid(self, step: int, intervals: int = 0) -> Array:
        """The window's grid points, continued as later windows will be if it has too few."""
        first, size = self._grid, len(self._grid) - 1
        if self._slides:
            further = first[-1] + (first[-1] - first[-2]) * np.arange(1, intervals - size + 1)
            return np.append(first, further) + step * (first[1] - first[0])
        points = max(size, intervals) + 1
        rounds, place = divmod(step - 1, size)
        if place + points > len(self._laps):
            self._laps, places = np.divmod(np.arange(size + points, dtype=float), size)
            self._times = first[places.astype(int) + 1]
        part = slice(place, place + points)
        grid = self._times[part] + (self._laps[part] + rounds) * (first[-1] - first[0])
        if step == 0:  # the first window is the problem's own grid to the last bit
            grid[0] = first[0]
        return grid
