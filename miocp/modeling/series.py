"""Values that vary in time, sampled on a grid."""

import sys
from typing import Any

import numpy as np

from miocp.errors import ModelError
from miocp.switching.structure import time_tolerance
from miocp.validation import Array, float_array

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # whoever holds a Series has imported pandas
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def sample(
    what: str, value: Any, grid: Array, size: int, time_unit: str = "", *, nodes: bool = False
) -> Array:
    """One row for each grid point. Values given per interval hold their last row at the end.

    Args:
        nodes: Whether one value per grid point is accepted too, as for a state.
    """
    intervals = len(grid) - 1
    if is_timed(value, intervals + nodes):
        return _interpolate(what, value, grid, size, time_unit)
    if callable(value):
        rows = [float_array(f"{what} at t = {t:g}", value(float(t))).ravel() for t in grid]
        if any(len(row) != size for row in rows):
            raise ModelError(f"The function for {what} must return {size} number(s) at each time.")
        return np.array(rows)
    values = float_array(what, value)
    if values.size == 1 or values.shape in ((size,), (size, 1)):
        return np.broadcast_to(values.ravel(), (intervals + 1, size)).copy()
    rows_given = values.reshape(len(values), -1) if values.size else np.empty((0, size))
    if rows_given.shape == (intervals, size):
        return np.vstack([rows_given, rows_given[-1:]])
    if nodes and rows_given.shape == (intervals + 1, size):
        return rows_given
    wanted = f"{intervals + nodes} values" if size == 1 else f"{intervals + nodes} x {size} values"
    raise ModelError(
        f"{what} has shape {values.shape}. Give a constant, {wanted} (one per "
        f"{'grid point' if nodes else 'interval'}), a function of time or a pandas Series."
    )


def is_timed(value: Any, rows: int) -> bool:
    """Whether this is a table over times. With pandas' default index and `rows` rows it is not."""
    if not is_table(value):
        return False
    kind = type(value.index)
    return not (kind.__name__ == "RangeIndex" and value.index.equals(kind(rows)))


def _interpolate(what: str, table: Any, grid: Array, size: int, time_unit: str) -> Array:
    values = float_array(what, table.to_numpy(na_value=np.nan), allow_infinite=True)
    values = values[:, None] if values.ndim == 1 else values
    if values.shape[1] != size or not len(values):
        raise ModelError(f"{what} has shape {values.shape}. Give rows with {size} column(s).")
    times = times_of(what, table.index, grid[0], time_unit)
    if (np.diff(times) <= 0).any():
        raise ModelError(f"The index of {what} must increase. Sort it and drop repeats.")
    tolerance = time_tolerance(grid)
    if times[0] > grid[0] + tolerance or times[-1] < grid[-2] - tolerance:
        raise ModelError(
            f"{what} covers t = {times[0]:g} to {times[-1]:g}, but the grid runs from {grid[0]:g} "
            f"to {grid[-1]:g}. Nothing is extrapolated: extend the series or shorten the horizon."
        )
    rows = np.column_stack([np.interp(grid, times, own) for own in values.T])
    if not np.isfinite(rows).all():
        t = grid[np.argwhere(~np.isfinite(rows))[0, 0]]
        raise ModelError(f"{what} is NaN or infinite near t = {t:g}. Fill or drop those entries.")
    return rows


def times_of(what: str, index: Any, start: float, time_unit: str) -> Array:
    """An index in the problem's time. The first of several dates stands for `start`."""
    if index.dtype.kind not in "mM":
        return float_array(f"The index of {what}", index.to_numpy())
    if time_unit not in SECONDS:
        raise ModelError(
            f"{what} is indexed by dates or durations, so the problem needs a unit of time: pass "
            f"time_unit= to Problem, one of {', '.join(SECONDS)}."
        )
    elapsed = index - index[0] if index.dtype.kind == "M" else index
    seconds = float_array(f"The index of {what}", elapsed.total_seconds().to_numpy())
    return seconds / SECONDS[time_unit] + (start if index.dtype.kind == "M" else 0.0)
