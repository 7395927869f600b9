"""The rules as an automaton, for searches that go forward in time. Importing this loads Numba.

A state is a float vector: the current mode, then four resources for each signal with rules. Of
two states in the same mode, the one that is nowhere larger allows every continuation of the other.
"""

from typing import NamedTuple

import numba
import numpy as np

from miocp.switching.clock import clock
from miocp.switching.structure import Group
from miocp.validation import Array

LOCKED_UNTIL, MINUS_OFF_BY, SWITCHES, ON_TIME = range(4)
RESOURCES = 4


class Automaton(NamedTuple):
    """Tables over S signals, M modes and N intervals. Mode M stands for the time before t0."""

    levels: Array  # S x (M + 1); -1 where the level before t0 is unknown
    successors: Array  # (M + 1) x M
    allowed: Array  # N x M
    up_until: Array  # S x N
    down_until: Array  # S x N
    off_by: Array  # S x N
    max_switches: Array  # S
    max_total: Array  # S
    switch_cost: Array  # S
    steps: Array  # N
    start: Array  # the state before the first interval


def build_automaton(group: Group, grid: Array) -> Automaton:
    signals = [s for s in group.signals if s.rules.restrictions or s.rules.switch_cost]
    rules = [signal.rules for signal in signals]
    clocks = [clock(rule, grid) for rule in rules]
    intervals = len(grid) - 1

    levels = np.empty((len(signals), group.size + 1), dtype=np.int64)
    allowed = np.ones((intervals, group.size), dtype=bool)
    start = [float(group.size)]
    for row, signal, times in zip(levels, signals, clocks):
        row[:-1] = signal.levels
        row[-1] = -1 if signal.rules.previous is None else signal.rules.previous
        allowed &= times.allowed[:, None] | (signal.levels == 0)
        start += [times.held_until, -times.previous_off_by, 0, 0]

    def table(name: str) -> Array:
        return np.array([getattr(c, name) for c in clocks], dtype=np.int64).reshape(-1, intervals)

    return Automaton(
        levels=levels,
        successors=group.successors,
        allowed=allowed,
        up_until=table("up_until"),
        down_until=table("down_until"),
        off_by=table("off_by"),
        max_switches=np.array(
            [np.inf if r.max_switches is None else r.max_switches for r in rules], dtype=float
        ),
        max_total=np.array([times.max_total for times in clocks], dtype=float),
        switch_cost=np.array([r.switch_cost or 0.0 for r in rules], dtype=float),
        steps=np.diff(grid).astype(float),
        start=np.array(start, dtype=float),
    )


def resources_in_use(automaton: Automaton) -> Array:
    """The places in a state that can differ between two states in the same mode."""
    intervals = len(automaton.steps)
    dwell = np.maximum(automaton.up_until, automaton.down_until) > np.arange(1, intervals + 1)
    start = automaton.start[1:].reshape(-1, RESOURCES)
    used = np.empty(start.shape, dtype=bool)
    used[:, LOCKED_UNTIL] = dwell.any(axis=1) | (start[:, LOCKED_UNTIL] > 0)
    used[:, MINUS_OFF_BY] = (automaton.off_by < intervals).any(axis=1)
    used[:, MINUS_OFF_BY] |= -start[:, MINUS_OFF_BY] < intervals
    used[:, SWITCHES] = automaton.max_switches < intervals
    used[:, ON_TIME] = automaton.max_total < np.inf
    return 1 + np.flatnonzero(used)


@numba.njit(cache=True, inline="always")
def advance(automaton: Automaton, k: int, state: Array, mode: int, following: Array) -> float:
    """Write the state after taking `mode` in interval k. Returns the switch cost, -1 if barred."""
    before = int(state[0])
    if not (automaton.successors[before, mode] and automaton.allowed[k, mode]):
        return -1.0
    cost = 0.0
    following[0] = mode
    for s in range(automaton.levels.shape[0]):
        at = 1 + RESOURCES * s
        old, new = automaton.levels[s, before], automaton.levels[s, mode]
        locked_until, off_by = state[at + LOCKED_UNTIL], -state[at + MINUS_OFF_BY]
        switches, on_time = state[at + SWITCHES], state[at + ON_TIME]
        if new != old:
            if k < locked_until:
                return -1.0
            if old >= 0:
                cost += automaton.switch_cost[s]
                if automaton.max_switches[s] < np.inf:
                    switches += 1
            if new != 0:
                locked_until, off_by = automaton.up_until[s, k], automaton.off_by[s, k]
            else:
                locked_until = automaton.down_until[s, k] if old >= 0 else 0
                off_by = len(automaton.steps)
        if new != 0 and automaton.max_total[s] < np.inf:
            on_time += automaton.steps[k]
        if k >= off_by and new != 0:
            return -1.0
        if switches > automaton.max_switches[s] or on_time > automaton.max_total[s]:
            return -1.0
        following[at + LOCKED_UNTIL] = locked_until if locked_until > k + 1 else 0
        following[at + MINUS_OFF_BY] = -off_by
        following[at + SWITCHES] = switches
        following[at + ON_TIME] = on_time
    return cost


@numba.njit(cache=True, nogil=True)
def expand(automaton: Automaton, k: int, states: Array) -> tuple[Array, Array, Array, Array]:
    """Every allowed step from each state: its parent's row, its mode, new state and switch cost."""
    size = automaton.successors.shape[1]
    parents = np.empty(len(states) * size, dtype=np.int64)
    modes = np.empty_like(parents)
    costs = np.empty(len(parents))
    following = np.empty((len(parents), states.shape[1]))
    found = 0
    for parent in range(len(states)):
        for mode in range(size):
            cost = advance(automaton, k, states[parent], mode, following[found])
            if cost >= 0:
                parents[found], modes[found], costs[found] = parent, mode, cost
                found += 1
    return parents[:found], modes[:found], following[:found], costs[:found]


@numba.njit(cache=True, nogil=True)
def sequence_costs(automaton: Automaton, sequences: Array) -> Array:
    """The switch cost of each row of modes; infinite where the row breaks a rule."""
    costs = np.zeros(len(sequences))
    for row in range(len(sequences)):
        state = automaton.start.copy()
        for k in range(sequences.shape[1]):
            cost = advance(automaton, k, state, sequences[row, k], state)
            if cost < 0:
                costs[row] = np.inf
                break
            costs[row] += cost
    return costs
