"""The switching rules as linear rows in the times of given arcs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.lazy import sparse
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.program import Program
from miocp.steps.switching_times.arcs import Arcs, Frame
from miocp.switching.checker import rule_violations
from miocp.switching.rules import Rules
from miocp.switching.structure import Switching
from miocp.validation import Array

# Arcs whose total duration has limits: which ones, the lower limit and the upper.
_Limit = tuple[Array, float, float]
# In intervals of the problem's grid: an arc this short has vanished, and one that the rules need
# stays twice as long.
VANISHED = 1e-3


def duration_rows(frame: Frame, arcs: Arcs) -> tuple[sparse.csr_array, Array, Array]:
    """A matrix over the arcs' times, and its lower and upper limits."""
    limits = [
        limit
        for choice, modes in zip(frame.choices, arcs.modes.T)
        for signal in choice.group.signals
        for limit in _limits(signal.rules, signal.levels[modes], arcs.times)
    ]
    chosen = np.zeros((len(limits), len(arcs) + 2))
    for row, (index, _, _) in zip(chosen, limits):
        row[index + 1] = 1
    lower, upper = np.array([limit[1:] for limit in limits]).reshape(-1, 2).T
    matrix = -np.diff(chosen, axis=1)
    if frame.horizons is not None:  # each pin keeps its share of the horizon
        pins = np.eye(len(arcs) + 1)[np.flatnonzero(arcs.pinned)[1:-1]]
        pins[:, -1] = -frame.pins[1 : len(pins) + 1] / frame.pins[-1]
        matrix = np.vstack([matrix, pins])
        lower, upper = (np.append(limit, np.zeros(len(pins))) for limit in (lower, upper))
    return sparse.csr_array(matrix), lower, upper


def _limits(rules: Rules, levels: Array, times: Array) -> Iterator[_Limit]:
    if rules.max_total is not None or rules.min_total:
        longest = np.inf if rules.max_total is None else rules.max_total
        yield np.flatnonzero(levels), rules.min_total or -np.inf, longest
    if rules.hold:
        changes = np.flatnonzero(np.diff(levels)) + 1
        for change, time in zip(changes, _multiples(times[changes], rules.hold, times)):
            yield np.arange(change), time, time
    for run in np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels)) + 1):
        on, before = levels[run[0]], 0.0
        served = run[-1] == len(levels) - 1
        if run[0] == 0 and rules.previous is None:
            served |= not on
        elif run[0] == 0 and rules.previous == on:
            before = rules.previous_duration or 0.0
            served |= rules.previous_duration is None
        shortest = 0.0 if served else (rules.min_up if on else rules.min_down) or 0.0
        longest = rules.max_up if on and rules.max_up is not None else np.inf
        if shortest > before or longest < np.inf:
            yield run, shortest - before if shortest > before else -np.inf, longest - before
        if on and rules.allowed:
            start, end = _window(rules, times, run[0], run[-1] + 1) - times[0]
            yield np.arange(run[0]), start, np.inf
            yield np.arange(run[-1] + 1), -np.inf, end


def _multiples(changes: Array, hold: float, times: Array) -> Array:
    """From the first time on: a multiple of `hold` near each change, and no two the same."""
    order, last = np.arange(len(changes)), np.ceil((times[-1] - times[0]) / hold - 1e-9) - 1
    spare = np.maximum.accumulate(np.maximum(np.round((changes - times[0]) / hold) - order, 1))
    return hold * (np.minimum(spare, max(last - len(changes) + 1, 1)) + order)


def _window(rules: Rules, times: Array, first: int, last: int) -> Array:
    """Of the allowed windows, joined where they touch, the one that suits a run best."""
    joined: list[list[float]] = []
    for start, end in sorted(rules.allowed or ()):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(end, joined[-1][1])
        else:
            joined.append([start, end])
    windows = np.maximum(joined, times[0])
    (starts, ends), slack = np.minimum(windows, times[-1]).T, 1e-9 * (times[-1] - times[0])
    unfit = (first == 0) & (starts > times[0] + slack)
    if last == len(times) - 1:
        unfit |= ends < times[-1] - slack
    else:
        unfit |= ends - starts < (rules.min_up or 0.0) - slack
    overhang = np.maximum(starts - times[first], times[last] - ends)
    return windows[np.lexsort((overhang, unfit & (overhang > slack)))[0]]


def fitted(frame: Frame, arcs: Arcs, shortest: Array) -> Arcs | None:
    """The arcs with their times moved as little as the rules ask; None if no times keep them.

    The rules then hold to the rounding of floats, which is far tighter than an NLP keeps them.
    """
    matrix, lower, upper = duration_rows(frame, arcs)
    lengths = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(arcs), len(arcs) + 1))
    matrix = sparse.vstack([matrix, lengths], format="csr")
    lower, upper = np.append(lower, shortest), np.append(upper, np.full(len(arcs), np.inf))
    if frame.horizons is not None:
        matrix = sparse.vstack([matrix, np.eye(len(arcs) + 1)[-1:]], format="csr")
        lower, upper = np.append(lower, frame.horizons[0]), np.append(upper, frame.horizons[1])
    values = matrix @ (arcs.times - arcs.times[0])
    lower, upper = lower - values, upper - values
    excess, rounding = np.maximum(lower, -upper).max(), np.spacing(np.abs(arcs.times).max())
    if excess <= 2 * rounding:
        return arcs
    # In this unit the LP solver's tolerance is as good as exact.
    unit = max(excess, 1e7 * rounding)
    room = np.tile(np.where(frame.movable(arcs), np.inf, 0.0), 2)
    program = Program(
        cost=np.ones(len(room)),
        matrix=sparse.hstack([matrix, -matrix], format="csr"),
        row_lower=(lower - 2 * rounding) / unit,
        row_upper=(upper + 2 * rounding) / unit,
        lower=np.zeros(len(room)),
        upper=room,
        integer=np.zeros(len(room), dtype=bool),
    )
    moves = solve_mixed_integer(program, "highs", Budget()).x
    if moves is None:
        return None
    times = arcs.times + unit * np.subtract(*np.split(moves, 2))
    if frame.horizons is not None:
        times[-1] = np.clip(times[-1], *frame.horizons)
    return replace(arcs, times=times)


def least_lengths(frame: Frame, arcs: Arcs) -> Array:
    """Lengths that keep each arc from vanishing, but none longer than it is."""
    lengths, step = np.diff(arcs.times), np.diff(frame.until(arcs.end).grid).max()
    return np.minimum(np.where(lengths > 0, lengths, np.inf), 2 * VANISHED * step)


def within_rules(frame: Frame, arcs: Arcs) -> Arcs | None:
    """All these arcs, moved as little as the rules ask; None if that does not keep them all."""
    mended = fitted(frame, arcs, least_lengths(frame, arcs))
    return None if mended is None or violations(frame, mended) else mended


def violations(frame: Frame, arcs: Arcs) -> list[str]:
    switching = Switching(arcs.times, frame.instance.switching.groups)
    return rule_violations(switching, frame.columns(arcs.modes))
