"""The rules that are left once an interval has been applied."""

from dataclasses import replace

from miocp.switching.rules import Rules
from miocp.switching.structure import Group, Signal, Switching
from miocp.validation import Array


def after_first_interval(switching: Switching, columns: Array) -> tuple[Group, ...]:
    """The groups whose history ends with the first interval, in which `columns` were applied.

    A schedule from then on keeps their rules exactly if the whole sequence keeps the given ones.
    """
    duration = float(switching.grid[1] - switching.grid[0])
    return tuple(
        _group_after(group, int(group.modes(columns[None])[0]), duration)
        for group in switching.groups
    )


def _group_after(group: Group, mode: int, duration: float) -> Group:
    signals = [
        replace(signal, rules=rules)
        for signal in group.signals
        for rules in _rules_after(signal, int(signal.levels[mode]), duration)
    ]
    first = None if group.transitions is None else group.transitions[mode]
    return replace(group, signals=tuple(signals), first=first)


def _rules_after(signal: Signal, level: int, duration: float) -> list[Rules]:
    rules = signal.rules
    if rules.max_switches is not None and rules.previous not in (None, level):
        rules = replace(rules, max_switches=rules.max_switches - 1)
    if rules.max_total is not None and level:
        rules = replace(rules, max_total=max(0.0, rules.max_total - duration))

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
