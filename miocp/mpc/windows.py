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
        self._slides = not even and (coarsening if kind == "auto" else kind == "slide")

    def grid(self, step: int, intervals: int = 0) -> Array:
        """The window's grid points, continued as later windows will be if it has too few."""
        first, size = self._grid, len(self._grid) - 1
        if self._slides:
            further = first[-1] + (first[-1] - first[-2]) * np.arange(1, intervals - size + 1)
            return np.append(first, further) + step * (first[1] - first[0])
        rounds, index = np.divmod(np.arange(step - 1, step + max(size, intervals)), size)
        grid = first[1:][index] + rounds * (first[-1] - first[0])
        if step == 0:  # the first window is the problem's own grid to the last bit
            grid[0] = first[0]
        return grid
