"""Forward search in time that merges near-equal states. Fast and good, but it proves nothing."""

import numba
import numpy as np

from miocp.budget import Budget
from miocp.search.space import CostToGo, JointModes
from miocp.search.steppers import Stepper
from miocp.switching.automaton import expand
from miocp.transcription.instance import FEASIBLE
from miocp.validation import Array

# Ranks a candidate that breaks a constraint behind all that do not, and by how much it does.
_PENALTY = 1e12


def beam_search(
    stepper: Stepper,
    modes: JointModes,
    to_go: CostToGo,
    width: int,
    budget: Budget,
    give_up: Budget,
    *,
    merging: float = 1.5,
    keep: int = 5,
) -> list[tuple[float, Array]]:
    """The best schedules with their costs, best first. One that breaks a constraint costs infinity.

    Args:
        width: How many candidates live on after each interval.
        budget: When it ends, a narrow beam goes on, unless `give_up` ends too.
        merging: Cells grow or shrink until about this many times `width` are occupied. Near 1,
            merging does the thinning and keeps the candidates diverse; far above, their rank does.
    """
    states, rules = stepper.start[None], modes.automaton.start[None]
    costs, violations = np.zeros(1), np.zeros(1)
    history, cell = [], 1e-4
    intervals = len(modes.automaton.steps)
    # Without rules the current mode does not limit the future, so it does not tell cells apart.
    first_resource = int(rules.shape[1] == 1 and modes.automaton.successors[:-1].all())
    for k in range(intervals):
        parents, taken, rules, switch_costs = expand(modes.automaton, k, rules)
        if not len(parents) or budget.interrupted or give_up.expired:
            return []
        states, step_costs, broken = stepper.advance(k, states[parents], modes.table[taken])
        with np.errstate(all="ignore"):
            costs = costs[parents] + switch_costs + step_costs
            violations = violations[parents] + np.where(broken > FEASIBLE, broken, 0.0)
            scores = costs + to_go(k + 1, states) + _PENALTY * violations
        order = np.argsort(scores, kind="stable")[: np.count_nonzero(np.isfinite(scores))]
        if not len(order):
            return []
        if k < intervals - 1:
            order = _first_in_each_cell(order, states, rules[:, first_resource:].copy(), cell)
            crowding = len(order) / (merging * width)
            if len(parents) >= merging * width:
                cell = float(np.clip(cell * np.clip(crowding, 0.5, 2.0) ** 0.7, 1e-9, 3.0))
        order = order[: min(width, 8) if budget.expired else width]
        states, rules, costs, violations = (
            states[order],
            rules[order],
            costs[order],
            violations[order],
        )
        history.append((parents[order].astype(np.int32), taken[order].astype(np.int16)))
        if k % 64 == 0:
            budget.report(f"forward search, interval {k} of {intervals}")

    rows = np.arange(min(keep, len(costs)))
    totals = np.where(violations[rows] > 0, np.inf, costs[rows])
    sequences = np.empty((len(rows), intervals), dtype=int)
    for k, (parents, taken) in reversed(list(enumerate(history))):
        sequences[:, k], rows = taken[rows], parents[rows]
    return [(float(total), modes.table[own]) for total, own in zip(totals, sequences)]


@numba.njit(cache=True, nogil=True)
def _first_in_each_cell(order: Array, states: Array, rules: Array, cell: float) -> Array:
    """Of candidates with equal rule states in one cell, keep the first. Cells follow the spread."""
    leading = order[: len(order) // 2 + 1]
    scales = np.empty(states.shape[1])
    for j in range(states.shape[1]):
        values = states[:, j][leading]
        scales[j] = 1 / (cell * values.std() + 1e-12 * (1 + abs(values[0])))
    size = 4
    while size < 2 * len(order):
        size *= 2
    seen = np.zeros(size, dtype=np.uint64)
    kept, found = np.empty_like(order), 0
    multiplier = np.uint64(0x9E3779B97F4A7C15)
    for row in order:
        key = np.uint64(1)
        for j in range(states.shape[1] + rules.shape[1]):
            if j < states.shape[1]:
                index = min(max((states[row, j] - states[order[0], j]) * scales[j], -1e15), 1e15)
            else:
                index = rules[row, j - states.shape[1]] * 1048576.0
            key = (key ^ np.uint64(np.int64(np.floor(index + 0.5)))) * multiplier
            key ^= key >> np.uint64(29)
        key |= np.uint64(1)
        slot = np.int64(key >> np.uint64(33)) & (size - 1)
        while seen[slot] != 0 and seen[slot] != key:
            slot = (slot + 1) & (size - 1)
        if seen[slot] == 0:
            seen[slot], kept[found] = key, row
            found += 1
    return kept[:found]
