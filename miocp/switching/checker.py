"""The rules read off a finished schedule, run by run. No search or solver shares this code."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from miocp.switching.structure import Group, Signal, Switching, time_tolerance
from miocp.validation import Array


def rule_violations(switching: Switching, schedule: Array) -> list[str]:
    """One sentence for each way in which the 0/1 columns break a rule."""
    grid, on = switching.grid, schedule == 1
    if np.count_nonzero(on) != np.count_nonzero(schedule):
        k = int(np.argwhere((schedule != 0) & ~on)[0, 0])
        return [f"the schedule is not integer at t = {grid[k]:g}"]
    if not switching.groups:
        return []
    shapes = tuple((group.columns, group.has_off) for group in switching.groups)
    columns, starts, positions, fewest = _side_by_side(shapes)
    on = on.take(columns, axis=1)
    active = np.add.reduceat(on, starts, axis=1, dtype=int)
    wrong = (active > 1) | (active < fewest)
    any_wrong = np.count_nonzero(wrong)
    # With no column on, this gives -1: the last mode, which is "off".
    all_modes = np.add.reduceat(on * positions, starts, axis=1) - 1
    found: list[str] = []
    for index, group in enumerate(switching.groups):
        if any_wrong and wrong[:, index].any():
            k = int(wrong[:, index].argmax())
            found.append(f"{active[k, index]} of {group.name} are on at t = {grid[k]:g}")
            continue
        modes = all_modes[:, index]
        barred = _first_barred(group, modes)
        if barred is not None:
            found.append(
                f"{group.name} makes a change at t = {grid[barred]:g} that its transitions bar"
            )
        for signal in group.signals:
            if signal.rules.restrictions:
                found += _signal_violations(signal, signal.levels[modes], grid)
    return found


@functools.lru_cache(maxsize=16)
def _side_by_side(shapes: tuple[tuple[tuple[int, ...], bool], ...]) -> tuple[Array, ...]:
    """To read all groups at once, from the columns of each and whether it has an "off" mode.

    Returns:
        The columns group by group, where each group begins, each column's place in its group
        counted from 1, and how many columns of each group must be on.
    """
    widths = [len(columns) for columns, _ in shapes]
    return (
        np.concatenate([columns for columns, _ in shapes]),
        np.cumsum([0, *widths[:-1]]),
        np.concatenate([np.arange(1, width + 1) for width in widths]),
        np.array([0 if has_off else 1 for _, has_off in shapes]),
    )


def switch_cost(switching: Switching, schedule: Array) -> float:
    """The sum of all switch, start and stop costs."""
    total = 0.0
    for group in switching.groups:
        for signal in group.signals:
            rules = signal.rules
            if rules.prices:
                levels = signal.levels[group.modes(schedule)]
                switches = count_switches(levels, rules.previous)
                starts = _count_starts(levels, rules.previous)
                total += (rules.switch_cost or 0.0) * switches + (rules.start_cost or 0.0) * starts
                total += (rules.stop_cost or 0.0) * (switches - starts)
    return float(total)


def count_switches(values: Array, previous: float | None = None) -> int:
    at_start = previous is not None and values[0] != previous
    return int(np.count_nonzero(values[1:] != values[:-1]) + at_start)


def _steps(levels: Array, previous: int | None) -> Array:
    """The change into each interval; none into the first if what came before is unknown."""
    return np.diff(levels, prepend=levels[0] if previous is None else previous)


def _count_starts(levels: Array, previous: int | None) -> int:
    return int(np.count_nonzero(_steps(levels, previous) > 0))


def _first_barred(group: Group, modes: Array) -> int | None:
    """The first interval whose mode may not follow the one before."""
    if group.first is not None and not group.first[modes[0]]:
        return 0
    if group.transitions is None:
        return None
    changes = list(itertools.pairwise(modes.tolist()))
    barred = [changes.index(change) for change in set(changes) if not group.transitions[change]]
    return 1 + min(barred) if barred else None


def _signal_violations(signal: Signal, levels: Array, grid: Array) -> Iterator[str]:
    rules, name, tolerance = signal.rules, signal.name, time_tolerance(grid)
    switches = count_switches(levels, rules.previous)
    if rules.max_switches is not None and switches > rules.max_switches:
        yield f"{name} switches {switches} times, more than max_switches = {rules.max_switches}"
    if rules.max_starts is not None:
        starts = _count_starts(levels, rules.previous)
        if starts > rules.max_starts:
            yield f"{name} starts {starts} times, more than max_starts = {rules.max_starts}"
    if rules.hold:
        changes = grid[np.flatnonzero(_steps(levels, rules.previous))]
        past = (changes - (grid[0] if rules.origin is None else rules.origin)) % rules.hold
        between = changes[np.minimum(past, rules.hold - past) > tolerance]
        if len(between):
            yield f"{name} changes at t = {between[0]:g}, no multiple of hold = {rules.hold:g}"
    if rules.min_total:
        due = grid[-1] if rules.due is None else rules.due
        served = np.diff(np.minimum(grid, due))[levels != 0].sum()
        # A closed loop that has not yet come to that time can still use the rest.
        if served + max(due - grid[-1], 0.0) < rules.min_total - tolerance:
            yield f"{name} is on for {served:g}, shorter than min_total = {rules.min_total:g}"
    on_time = np.diff(grid)[levels != 0].sum()
    if rules.max_total is not None and on_time > rules.max_total + tolerance:
        yield f"{name} is on for {on_time:g}, longer than max_total = {rules.max_total:g}"
    if rules.allowed is not None:
        begins, ends = np.reshape(rules.allowed, (-1, 2)).T
        inside = (grid[:-1, None] >= begins - tolerance) & (grid[1:, None] <= ends + tolerance)
        outside = np.flatnonzero((levels != 0) & ~inside.any(axis=1))
        if len(outside):
            yield f"{name} is on at t = {grid[outside[0]]:g}, outside its allowed windows"
    if rules.min_up or rules.min_down or rules.max_up is not None:
        yield from _run_violations(signal, levels, grid, tolerance)


def _run_violations(signal: Signal, levels: Array, grid: Array, tolerance: float) -> Iterator[str]:
    rules = signal.rules
    edges = [0, *(np.flatnonzero(np.diff(levels)) + 1), len(levels)]
    runs = [(levels[begin], begin, end) for begin, end in zip(edges, edges[1:])]
    if rules.previous is not None and rules.previous != levels[0]:
        runs.insert(0, (rules.previous, 0, 0))
    for index, (on, begin, end) in enumerate(runs):
        length, served = grid[end] - grid[begin], end == len(levels)
        if index == 0 and rules.previous is None:
            served |= not on
        elif index == 0:
            length += rules.previous_duration or 0.0
            served |= rules.previous_duration is None
        run = f"{signal.name} is {'on' if on else 'off'} for {length:g} until t = {grid[end]:g}"
        rule, minimum = ("min_up", rules.min_up) if on else ("min_down", rules.min_down)
        if minimum and not served and length < minimum - tolerance:
            yield f"{run}, shorter than {rule} = {minimum:g}"
        if on and end > begin and rules.max_up is not None and length > rules.max_up + tolerance:
            yield f"{run}, longer than max_up = {rules.max_up:g}"
