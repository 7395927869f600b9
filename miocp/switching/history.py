"""The rules that are left once an interval has been applied."""

import functools
from dataclasses import replace

from miocp.switching.rules import Rules
from miocp.switching.structure import Group, Signal, Switching, time_tolerance
from miocp.validation import Array


def anchored(switching: Switching) -> tuple[Group, ...]:
    """The groups with `hold` and `min_total` tied to this grid's ends, to keep on other grids."""
    first, last = float(switching.grid[0]), float(switching.grid[-1])

    def tied(signal: Signal) -> Signal:
        rules = signal.rules
        if rules.hold and rules.origin is None:
            rules = replace(rules, origin=first)
        if rules.min_total and rules.due is None:
            rules = replace(rules, due=last)
        return signal if rules is signal.rules else replace(signal, rules=rules)

    return tuple(
        replace(group, signals=tuple(map(tied, group.signals)))
        if any(signal.rules.hold or signal.rules.min_total for signal in group.signals)
        else group
        for group in switching.groups
    )


def after_first_interval(switching: Switching, columns: Array) -> tuple[Group, ...]:
    """The groups whose history ends with the first interval, in which `columns` were applied.

    A schedule from then on keeps their rules exactly if the whole sequence keeps the given ones.
    """
    applied, interval = columns.tolist(), switching.grid[:2]
    return tuple([_group_after(group, applied, interval) for group in anchored(switching)])


def _group_after(group: Group, columns: list[float], interval: Array) -> Group:
    on = [mode for mode, column in enumerate(group.columns) if columns[column] > 0.5]
    mode, signals = on[0] if on else group.size - 1, []
    for signal in group.signals:
        for rules in _rules_after(signal, int(signal.levels[mode]), interval):
            signals.append(signal if rules is signal.rules else replace(signal, rules=rules))
    first = None if group.transitions is None else group.transitions[mode]
    return Group(group.name, group.columns, group.has_off, tuple(signals), group.transitions, first)


@functools.lru_cache(maxsize=256)
def _with_previous(rules: Rules, level: int) -> Rules:
    return replace(rules, previous=level)


def _totals_after(rules: Rules, level: int, interval: Array) -> Rules:
    begin, end = interval.tolist()
    if rules.max_switches is not None and rules.previous not in (None, level):
        rules = replace(rules, max_switches=rules.max_switches - 1)
    if rules.max_total is not None and level:
        rules = replace(rules, max_total=max(0.0, rules.max_total - (end - begin)))
    if rules.max_starts is not None and rules.previous == 0 and level:
        rules = replace(rules, max_starts=rules.max_starts - 1)
    if rules.min_total and rules.due is not None:
        owed = rules.min_total - (end - begin) * bool(level)
        if min(owed, rules.due - end) <= time_tolerance(interval):
            return replace(rules, min_total=None, due=None)
        return replace(rules, min_total=owed)
    return rules


def _rules_after(signal: Signal, level: int, interval: Array) -> list[Rules]:
    if not signal.rules.restrictions:  # then nothing reads a duration or a total
        is_same = signal.rules.previous == level
        return [signal.rules if is_same else _with_previous(signal.rules, level)]
    rules, duration = _totals_after(signal.rules, level, interval), float(interval[1] - interval[0])
    if rules.previous is None and not level:
        # It has not yet been on, so it may still start at once.
        return [replace(rules, previous=0)]
    if rules.previous != level:
        return [replace(rules, previous=level, previous_duration=duration)]
    if rules.previous_duration is not None:
        return [replace(rules, previous_duration=rules.previous_duration + duration)]
    if not level or rules.max_up is None:
        return [rules]
    if not rules.min_up:
        return [replace(rules, previous_duration=duration)]
    # The minimum time counts as served while the max_up clock has only just started. One duration
    # cannot say both, so max_up gets a signal of its own.
    clock = Rules(max_up=rules.max_up, previous=level, previous_duration=duration)
    return [replace(rules, max_up=None), clock]
