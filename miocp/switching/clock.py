"""A signal's rules on time, turned into interval numbers on a grid."""

from dataclasses import dataclass

import numpy as np

from miocp.switching.rules import Rules
from miocp.switching.structure import time_tolerance
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class Clock:
    """Each array has one entry per interval k; N stands for "not within the horizon".

    Attributes:
        up_until: The first interval that may be off after switching on in k.
        down_until: The first interval that may be on after switching off in k.
        off_by: The first interval that a run begun in k may not cover.
        allowed: Whether the signal may be on in k.
        held_until: The first interval that may differ from `previous`.
        previous_off_by: The first interval that the run under way at the start may not cover.
        max_total: The limit on the on-time with the tolerance added; infinite if there is none.
    """

    up_until: Array
    down_until: Array
    off_by: Array
    allowed: Array
    held_until: int
    previous_off_by: int
    max_total: float


def clock(rules: Rules, grid: Array) -> Clock:
    tolerance = time_tolerance(grid)
    starts, intervals = grid[:-1], len(grid) - 1

    def reached(times: Array | float) -> Array:
        return np.minimum(np.searchsorted(grid, times - tolerance), intervals)

    def last_within(times: Array | float) -> Array:
        return np.maximum(np.searchsorted(grid, times + tolerance, side="right") - 1, 0)

    allowed = np.full(intervals, rules.allowed is None)
    for start, end in rules.allowed or ():
        allowed |= (starts >= start - tolerance) & (grid[1:] <= end + tolerance)

    max_up = np.inf if rules.max_up is None else rules.max_up
    held_until = 0
    if rules.previous_duration is not None:
        minimum = (rules.min_up if rules.previous else rules.min_down) or 0.0
        held_until = int(reached(grid[0] + minimum - rules.previous_duration))
    previous_off_by = intervals
    if rules.previous:
        previous_off_by = int(last_within(grid[0] + max_up - (rules.previous_duration or 0.0)))

    following = np.arange(1, intervals + 1)
    return Clock(
        up_until=np.maximum(reached(starts + (rules.min_up or 0.0)), following),
        down_until=np.maximum(reached(starts + (rules.min_down or 0.0)), following),
        off_by=last_within(starts + max_up),
        allowed=allowed,
        held_until=held_until,
        previous_off_by=previous_off_by,
        max_total=np.inf if rules.max_total is None else rules.max_total + tolerance,
    )
