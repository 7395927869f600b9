"""Forward search among many joint modes: a few groups at a time, with the others held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from miocp.budget import Budget
from miocp.effort import BEAM_OVERHEAD, BLOCK_MODES, BLOCK_WIDTHS, CANDIDATE_OVERHEAD
from miocp.search.beam import beam_search
from miocp.search.moves import cost_and_violation
from miocp.search.space import CostToGo, JointModes
from miocp.search.steppers import Stepper
from miocp.switching.automaton import build_automaton, sequence_costs
from miocp.switching.checker import switch_cost
from miocp.switching.structure import Group, Switching, product
from miocp.transcription.instance import FEASIBLE
from miocp.validation import Array


def best_constant(stepper: Stepper, modes: JointModes) -> Array | None:
    """The cheapest schedule that never switches and keeps the rules and constraints."""
    intervals = len(modes.automaton.steps)
    costs = sequence_costs(modes.automaton, np.tile(np.arange(len(modes.table)), (intervals, 1)).T)
    rows, states = np.arange(len(costs)), np.tile(stepper.start, (len(costs), 1))
    for k in range(intervals):
        alive = np.isfinite(costs)
        rows, states, costs = rows[alive], states[alive], costs[alive]
        if not len(rows):
            return None
        states, cost, violation = stepper.advance(k, states, modes.table[rows])
        costs = np.where(violation > FEASIBLE, np.inf, costs + cost)
    return np.tile(modes.table[rows[costs.argmin()]], (intervals, 1))


def search_blocks(
    stepper: Stepper,
    switching: Switching,
    to_go: CostToGo,
    schedule: Array,
    work: float,
    budget: Budget,
) -> Array:
    """The schedule, or a better one, for about `work` operations. Feasibility comes first."""

    def merit(candidate: Array) -> tuple[float, float]:
        cost, violation = cost_and_violation(stepper, candidate)
        return violation, cost + switch_cost(switching, candidate)

    best, groups, fruitless = merit(schedule), switching.groups, 0
    per_step = switching.intervals * (stepper.work + CANDIDATE_OVERHEAD)
    for chosen in _blocks(groups):
        if work <= 0 or budget.expired or fruitless > 5 * len(groups):
            break
        block = _Block.of([groups[index] for index in chosen], switching.grid)
        size = len(block.modes.table)
        width = int(np.clip(work / (3 * len(groups) * size * per_step), *BLOCK_WIDTHS))
        work -= width * size * per_step + BEAM_OVERHEAD * switching.intervals
        held = _Held(stepper, schedule, block.columns)
        found = beam_search(held, block.modes, to_go, width, budget, budget, keep=1)
        fruitless += 1
        for _, values in found:
            candidate = schedule.copy()
            candidate[:, block.columns] = values
            if (values != schedule[:, block.columns]).any() and (new := merit(candidate)) < best:
                schedule, best, fruitless = candidate, new, 0
                budget.report(f"a few controls at a time, cost {best[1]:.6g}")
    return schedule


def _blocks(groups: tuple[Group, ...]) -> Iterator[list[int]]:
    """Each group alone, and then seeded random sets, in which one may take over from another."""
    random = np.random.default_rng(0)
    yield from ([index] for index in range(len(groups)))
    while True:
        for most in BLOCK_MODES:
            order = random.permutation(len(groups)).tolist()
            while order:
                chosen = [order.pop()]
                while order and math.prod(groups[i].size for i in [*chosen, order[-1]]) <= most:
                    chosen.append(order.pop())
                yield chosen


@dataclass(frozen=True, eq=False)
class _Block:
    """Some groups as one automaton, whose table has only their `columns`."""

    modes: JointModes
    columns: list[int]

    @classmethod
    def of(cls, groups: list[Group], grid: Array) -> "_Block":
        joint, factors = product(groups)
        table = np.hstack([group.table[modes] for group, modes in zip(groups, factors.T)])
        columns = [column for group in groups for column in group.columns]
        return cls(JointModes(build_automaton(joint, grid), table), columns)


class _Held:
    """A stepper that takes some columns, and has the others from a schedule."""

    def __init__(self, stepper: Stepper, schedule: Array, free: list[int]) -> None:
        self._stepper, self._schedule, self._free = stepper, schedule, free
        self.start, self.work = stepper.start, stepper.work

    @property
    def constant(self) -> float:
        return self._stepper.constant

    def advance(self, k: int, states: Array, columns: Array) -> tuple[Array, Array, Array]:
        rows = np.repeat(self._schedule[k : k + 1], len(columns), axis=0)
        rows[:, self._free] = columns
        return self._stepper.advance(k, states, rows)
