"""The last step's results, moved onto the next window."""

from dataclasses import replace

import numpy as np

from miocp.switching.checker import rule_violations
from miocp.switching.structure import Group, Switching, time_tolerance
from miocp.transcription.instance import Instance, Point
from miocp.validation import Array

_REPAIR_STEPS_PER_INTERVAL = 200


def shifted(point: Point, instance: Instance) -> Point:
    """The same functions of time on another window, with their multipliers.

    Past the old window's end the last controls are held. The first state is the new window's own.
    """
    old, new, layout = point.instance.grid, instance.grid, instance.layout
    tolerance = time_tolerance(new)
    intervals = old_intervals(old, new)
    controls, columns = point.controls[intervals], point.columns[intervals]
    states = np.column_stack([np.interp(new, old, values) for values in point.states.T])
    states[0] = np.where(np.isnan(instance.initial), states[0], instance.initial)
    constants = slice(instance.model.stated_states, instance.model.state_count)
    states[:, constants] = states[0, constants]

    inner = point.inner[intervals]
    moved = (abs(old[intervals] - new[:-1]) + abs(old[intervals + 1] - new[1:])) > 2 * tolerance
    moved[0] = moved[-1] = True
    inputs = (states[:-1], controls, columns, instance.data[0])
    ends, within = instance.built.simulator.steps.nonzeros(*(table[moved] for table in inputs))[:2]
    inner[moved] = np.where(np.isfinite(within), within, inner[moved])
    if np.isfinite(ends[-1]).all():
        states[-1] = ends[-1]
    result = instance.point(states, controls, columns, inner)
    if point.duals is None:
        return result

    nodes = np.append(intervals, len(old) - 1)
    bounds, rows = (duals.copy() for duals in point.duals)
    for index, source in ((layout.local[0], intervals), (layout.local[1], nodes)):
        bounds[index] = point.duals[0][index[source]]
    by_interval = np.hstack([layout.defects, layout.rows[0]])
    for index, source in ((by_interval, intervals), (layout.rows[1], nodes)):
        rows[index] = point.duals[1][index[source]]
    return replace(result, duals=(bounds, rows))


def old_intervals(old: Array, new: Array) -> Array:
    """The interval of the old grid in which each of the new one begins; past its end, the last."""
    return np.minimum(old.searchsorted(new[:-1] + time_tolerance(new)) - 1, len(old) - 2)


def within_rules(switching: Switching, wanted: Array) -> tuple[Array, int]:
    """The schedule that follows `wanted` for as long as the rules allow.

    Returns:
        The schedule, and the number of its first intervals that keep the rules: all of them,
        unless the rules lead into a dead end.
    """
    if not rule_violations(switching, wanted):
        return wanted, switching.intervals
    modes = np.column_stack([group.modes(wanted) for group in switching.groups])
    reach = switching.intervals
    for group, sequence in zip(switching.groups, modes.T):
        path = _follow(group, switching.grid, sequence)
        sequence[: len(path)], reach = path, min(reach, len(path))
    return switching.schedule(modes), reach


def load_repair(switching: Switching) -> None:
    """Load the compiled search now, and not in the middle of a step with a time limit."""
    restricted = [group for group in switching.groups if group.restricted]
    if restricted:
        _follow(restricted[0], switching.grid[:2], np.zeros(1))


def _follow(group: Group, grid: Array, wanted: Array) -> list[int]:
    """Depth first, trying the wanted mode and then the running one. Returns the longest path."""
    from miocp.switching.automaton import build_automaton, expand

    automaton = build_automaton(group, grid)
    stack = [(-1, automaton.start)]
    seen: set[tuple[int, bytes]] = set()
    path: list[int] = []
    longest: list[int] = []
    for _ in range(_REPAIR_STEPS_PER_INTERVAL * len(wanted)):
        if not stack:
            break
        k, state = stack.pop()
        if k >= 0:
            path[k:] = [int(state[0])]
        if len(path) > len(longest):
            longest = path.copy()
        if len(path) == len(wanted):
            break
        _, modes, following, _ = expand(automaton, k + 1, state[None])
        for index in np.argsort(2 * (modes == wanted[k + 1]) + (modes == state[0]), kind="stable"):
            key = (k + 1, following[index].tobytes())
            if key not in seen:
                seen.add(key)
                stack.append((k + 1, following[index]))
    return longest
