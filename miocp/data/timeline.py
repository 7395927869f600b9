"""Checks on the times of a series: their order, gaps, and how far they reach."""

import numpy as np

from miocp.data.table import Column
from miocp.validation import Array

_GAP_RATIO = 1.5
_NEIGHBOURS = 5
_CLOCK_CHANGE = (
    " If the clocks changed here for summer time, give each row its offset from UTC, or pass "
    "timezone= to read_series, such as timezone='Europe/Berlin'."
)


def check_order(column: Column, times: Array, *, local_dates: bool) -> None:
    steps = np.diff(times)
    for k in np.flatnonzero(steps <= 0)[:1]:
        now, before = column.cells[k + 1], f"row {column.rows[k]}"
        cause = f"the time {now} repeats that of {before}. Remove one of the two rows."
        if steps[k] < 0:
            cause = f"the time {now} is earlier than {column.cells[k]} in {before}. Sort the rows."
        raise column.error(k + 1, cause + _CLOCK_CHANGE * (local_dates and bool(steps[k] >= -3600)))


def check_gaps(column: Column, times: Array, *, in_seconds: bool, local_dates: bool) -> None:
    """A gap is a step much longer than is usual on both its sides, so resolution may change."""
    steps = np.diff(times)
    for k in np.flatnonzero(steps > _GAP_RATIO * steps.min(initial=np.inf)).tolist():
        sides = [steps[max(0, k - _NEIGHBOURS) : k], steps[k + 1 : k + 1 + _NEIGHBOURS]]
        # Near an end, a step or two cannot show that the resolution has changed.
        sides = [side for side in sides if len(side) > 2] or [np.concatenate(sides)]
        usual = max(np.sort(side)[(len(side) - 1) // 2] for side in sides)
        if steps[k] > _GAP_RATIO * usual:
            raise column.error(
                k + 1,
                f"there is a gap of {_span(steps[k], in_seconds)} between {column.cells[k]} and "
                f"{column.cells[k + 1]}, where rows are {_span(usual, in_seconds)} apart. Fill in "
                "the missing rows, or pass regular=False to read_series if the steps are meant "
                "to be uneven." + _CLOCK_CHANGE * (local_dates and bool(steps[k] - usual == 3600)),
            )


def check_cover(column: Column, times: Array, covers: float, *, in_seconds: bool) -> None:
    reach = times[-1] - times[0]
    if reach < covers * (1 - 1e-9):
        raise column.error(
            -1,
            f"the series ends at {column.cells[-1]}, {_span(reach, in_seconds)} after its first "
            f"row, but it must cover {_span(covers, in_seconds)}. Nothing is extrapolated: extend "
            "the series or shorten the horizon.",
        )


def _span(length: float, in_seconds: bool) -> str:
    if not in_seconds:
        return f"{length:.10g}"
    unit, size = ("h", 3600) if length >= 3600 else ("min", 60) if length >= 60 else ("s", 1)
    return f"{length / size:g} {unit}"
