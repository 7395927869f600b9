"""What each column can still achieve on its own, worked out backwards from the horizon's end.

For a threshold, a grid point, a level (on or off) and a number of switches left, the on-times
from which a column can stay within the threshold form a few ranges. They need no common tick of
the grid. They leave out the other columns, `max_up` and transitions, so they never bar too much.
"""

from typing import NamedTuple

import numba
import numpy as np

from miocp.switching.automaton import LOCKED_UNTIL, RESOURCES, SWITCHES, Automaton
from miocp.validation import Array

# The kernels allocate nothing, and counting references to their arrays would double their time.
kernel = numba.njit(cache=True, nogil=True, _nrt=False, error_model="numpy")
inlined = numba.njit(cache=True, inline="always")

_MAX_SETS = 4_000_000
_MAX_PRICED_SWITCHES = 48
_RANGES_PER_SET, _MAX_RANGES = 4, 32


class Reach(NamedTuple):
    """Tables over the C columns of one group. `fill` writes the last two."""

    times: Array  # N + 1, from zero
    target: Array  # (N + 1) x C; the relaxed on-time so far
    barred: Array  # C x 2 x (N + 1); how many intervals so far forbid being off, and being on
    until: Array  # C x 2 x N; the first interval that may differ after a switch off, and on
    totals: Array  # C x 2; the limits on the whole off-time and on-time
    lock: Array  # C; where a label holds the end of the column's minimum time, or -1
    counter: Array  # C; where a label holds its number of switches, or -1
    limit: Array  # C; on that number
    price: Array  # C; the least that a switch of this column adds to the cost
    top: Array  # C; the most switches with a set; if below `limit`, it stands for any number
    base: Array  # C + 1; each column's first set
    first: Array  # each set's first range
    ranges: Array


def build_reach(automaton: Automaton, grid: Array, relaxed: Array) -> Reach:
    intervals, width = relaxed.shape
    target = np.zeros((intervals + 1, width))
    np.cumsum(relaxed * automaton.steps[:, None], axis=0, out=target[1:])
    barred = np.zeros((width, 2, intervals + 1), dtype=np.int32)
    on = automaton.allowed[:, :width].T
    barred[:, 0, 1:] = np.cumsum(automaton.allowed.sum(axis=1) == on, axis=1)
    barred[:, 1, 1:] = np.cumsum(~on, axis=1)
    until = np.tile(np.arange(1, intervals + 1, dtype=np.int32), (width, 2, 1))
    totals, limit, price = np.full((width, 2), np.inf), np.full(width, np.inf), np.zeros(width)
    lock, counter = np.full(width, -1), np.full(width, -1)

    for s, levels in enumerate(automaton.levels[:, :-1]):
        at = 1 + RESOURCES * s
        # A column whose mode has a level to itself cannot switch unless the signal does.
        alone = np.flatnonzero(np.bincount(levels)[levels[:width]] == 1)
        for c in alone:
            price[c] += automaton.switch_cost[s] / min(2, len(alone))
            if automaton.max_switches[s] < limit[c]:
                limit[c], counter[c] = automaton.max_switches[s], at + SWITCHES
            if levels.max() == 1:
                up = levels[c]
                totals[c, up] = min(totals[c, up], automaton.max_total[s])
                dwell = np.array([automaton.down_until[s], automaton.up_until[s]])[[1 - up, up]]
                if (dwell > until[c]).any():
                    until[c], lock[c] = np.maximum(until[c], dwell), at + LOCKED_UNTIL

    wanted = np.where(limit < intervals, limit, np.where(price > 0, _MAX_PRICED_SWITCHES, 0))
    affordable = max(_MAX_SETS // (2 * (intervals + 1) * width) - 1, 0)
    top = np.minimum(wanted, min(affordable, intervals)).astype(np.int64)
    base = np.append(0, np.cumsum(2 * (intervals + 1) * (top + 1) + 1))
    first = np.empty(base[-1], dtype=np.int64)
    ranges = np.empty((_RANGES_PER_SET * base[-1], 2))
    tables = (barred, until, totals, lock, counter, limit, price, top, base, first, ranges)
    return Reach(grid - grid[0], target, *tables)


@inlined
def _set(reach: Reach, c: int, k: int, on: int, switches: int) -> int:
    return reach.base[c] + (2 * (len(reach.times) - 1 - k) + on) * (reach.top[c] + 1) + switches


@kernel
def fill(reach: Reach, c: int, threshold: float) -> None:
    """Work out the sets of column c."""
    times, first, ranges, top = reach.times, reach.first, reach.ranges, reach.top[c]
    last = len(times) - 1
    at, end = reach.base[c], _RANGES_PER_SET * reach.base[c]
    first[at] = end
    low = max(reach.target[last, c] - threshold, times[last] - reach.totals[c, 0])
    high = min(reach.target[last, c] + threshold, reach.totals[c, 1])
    for _ in range(2 * (top + 1)):
        if low <= high:
            ranges[end, 0], ranges[end, 1] = low, high
            end += 1
        at += 1
        first[at] = end
    for k in range(last - 1, 0, -1):
        low, high = reach.target[k, c] - threshold, reach.target[k, c] + threshold
        for on in range(2):
            free = reach.until[c, 1 - on, k]
            may_stay = reach.barred[c, on, k + 1] == reach.barred[c, on, k]
            may_switch = reach.barred[c, 1 - on, free] == reach.barred[c, 1 - on, k]
            stay_gain = on * (times[k + 1] - times[k])
            switch_gain = (1 - on) * (times[free] - times[k])
            stay, switch = _set(reach, c, k + 1, on, 0), _set(reach, c, free, 1 - on, 0)
            for switches in range(top + 1):
                i = i_end = j = j_end = 0
                if may_stay:
                    i, i_end = first[stay + switches], first[stay + switches + 1]
                left = switches if switches == top and top < reach.limit[c] else switches - 1
                if may_switch and left >= 0:
                    j, j_end = first[switch + left], first[switch + left + 1]
                begin = end
                full = min(begin + _MAX_RANGES, _RANGES_PER_SET * (at + 1))
                while i < i_end or j < j_end:
                    if j == j_end or (
                        i < i_end and ranges[i, 0] - stay_gain < ranges[j, 0] - switch_gain
                    ):
                        a, b = ranges[i, 0] - stay_gain, ranges[i, 1] - stay_gain
                        i += 1
                    else:
                        a, b = ranges[j, 0] - switch_gain, ranges[j, 1] - switch_gain
                        j += 1
                    a, b = max(a, low), min(b, high)
                    if a > b:
                        continue
                    # Out of room, a gap is bridged, which only bars less.
                    if end > begin and (a <= ranges[end - 1, 1] or end == full):
                        ranges[end - 1, 1] = max(ranges[end - 1, 1], b)
                    else:
                        ranges[end, 0], ranges[end, 1] = a, b
                        end += 1
                at += 1
                first[at] = end


@inlined
def _holds(reach: Reach, index: int, on_time: float) -> bool:
    found = False
    for i in range(reach.first[index], reach.first[index + 1]):
        found |= (reach.ranges[i, 0] <= on_time) & (on_time <= reach.ranges[i, 1])
    return found


@inlined
def switches_needed(reach: Reach, c: int, k: int, state: Array, on_time: float, exact: bool) -> int:
    """The fewest further switches of column c from grid point k; -1 if it has too few left.

    Unless `exact`, any possible number is given as 0.
    """
    mode, free = int(state[0]), k
    if reach.lock[c] >= 0:
        free = max(free, int(state[reach.lock[c]]))
    if mode < len(reach.lock) and reach.lock[mode] >= 0:
        free = max(free, int(state[reach.lock[mode]]))
    on = int(mode == c)
    on_time += on * (reach.times[free] - reach.times[k])
    enough = reach.top[c]
    if reach.counter[c] >= 0:
        enough = int(min(enough, reach.limit[c] - state[reach.counter[c]]))
    index, fewest = _set(reach, c, free, on, 0), 0
    if not _holds(reach, index + enough, on_time):
        fewest = enough = -1
    while exact and fewest < enough:
        middle = (fewest + enough) // 2
        if _holds(reach, index + middle, on_time):
            enough = middle
        else:
            fewest = middle + 1
    return fewest


@kernel
def least_cost(reach: Reach, c: int, openings: Array) -> float:
    """Column c's part of the switch costs after the best of the states that follow interval 0.

    Infinite if the column cannot stay within the threshold of its sets.
    """
    least = np.inf
    for row in range(len(openings)):
        on_time = reach.times[1] if openings[row, 0] == c else 0.0
        needed = switches_needed(reach, c, 1, openings[row], on_time, True)
        if needed >= 0:
            least = min(least, needed * reach.price[c])
    return least
