"""What is built from the rules, kept for later windows. A controller meets the same few again."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from miocp.lazy import sparse
from miocp.switching.inequalities import Inequalities, inequalities
from miocp.switching.structure import Group, Switching
from miocp.validation import Array

_MOST_KEPT = 256
_TIMELESS = {"min_up", "min_down", "max_up", "max_total", "max_switches", "max_starts"}


def window_key(grid: Array, groups: tuple[Group, ...]) -> Hashable:
    """All that changes between the windows of given groups; None if the time of day matters."""
    # Far below the tolerance of the rules, and far above the rounding of a moving grid.
    tick = 2.0 ** math.floor(math.log2(1e-8 * (grid[1] - grid[0])))
    key: list[Hashable] = [tick, np.rint((grid - grid[0]) / tick).tobytes()]
    for group in groups:
        key.append(None if group.first is None else group.first.tobytes())
        for signal in group.signals:
            rules, limits = signal.rules, signal.rules.restrictions
            if not _TIMELESS.issuperset(limits):
                return None
            if rules.previous_duration is not None and limits:
                longest = max(rules.min_up or 0.0, rules.min_down or 0.0, rules.max_up or 0.0)
                served = round(min(rules.previous_duration, longest) / tick)
                key.append(replace(rules, previous_duration=served))
            elif limits or rules.prices:
                key.append(replace(rules, previous_duration=None))
            else:
                key.append(None)
    return tuple(key)


class RuleRows:
    """The tight `inequalities` of one model's windows, kept group by group."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Inequalities] = {}

    def of(self, switching: Switching) -> Inequalities:
        starts = switching.width * np.arange(switching.intervals)[:, None]
        used = switching.width * switching.intervals
        parts = [self._of_group(switching, index) for index in range(len(switching.groups))]
        if not parts:
            return inequalities(switching)
        size = used + sum(part.extra for part in parts)
        cost, blocks = np.zeros(size), []
        for group, part in zip(switching.groups, parts):
            places = np.append(starts + np.array(group.columns), used + np.arange(part.extra))
            entries = part.matrix.data, places[part.matrix.indices], part.matrix.indptr
            blocks.append(sparse.csr_array(entries, shape=(len(part.upper), size)))
            cost[places], used = part.cost, used + part.extra
        upper, offset = np.concatenate([p.upper for p in parts]), sum(p.offset for p in parts)
        extra = size - switching.width * switching.intervals
        return Inequalities(sparse.vstack(blocks, format="csr"), upper, cost, offset, extra)

    def _of_group(self, switching: Switching, index: int) -> Inequalities:
        group = switching.groups[index]
        key = window_key(switching.grid, (group,))
        if (index, key) in self._kept:
            return self._kept[index, key]
        alone = replace(group, columns=tuple(range(len(group.columns))))
        rows = inequalities(Switching(switching.grid, (alone,)))
        if key is not None:
            if len(self._kept) >= _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[index, key] = rows
        return rows
