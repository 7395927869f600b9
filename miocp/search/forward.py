"""The forward searches in the order that pays: beams, local moves, then branch-and-bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from miocp.budget import Budget
from miocp.effort import CANDIDATE_OVERHEAD, FEW_MODES, JOINT_WIDTH, MOST_FORWARD_CHOICES
from miocp.limits import MAX_MODES
from miocp.search.beam import beam_search
from miocp.search.blocks import best_constant, search_blocks
from miocp.search.moves import Moves, descend, total_cost
from miocp.search.space import CostToGo, JointModes
from miocp.search.steppers import Stepper
from miocp.solvers.program import relative_gap
from miocp.switching.checker import switch_cost
from miocp.switching.structure import Switching
from miocp.validation import Array

# No search gains more than the gap to the relaxed cost, so below this gap the work shrinks with it.
_WIDE_GAP, _LEAST_SHARE = 0.01, 1 / 8
# This close to the relaxed cost local moves are left out, as a round of them grows with N².
_NEGLIGIBLE_GAP = 5e-5
# The `merging` of a beam that is thinned mostly by merging, and of one thinned mostly by rank.
_DIVERSE, _RANKED = 1.2, 2.0
# The share of the cost by which a wide beam must lose to a narrow one to discredit its ranks.
_MISLEADING = 2e-3


@dataclass(eq=False)
class Ranking:
    """Distinct feasible schedules with their costs on one model."""

    entries: dict[bytes, tuple[float, Array]] = field(default_factory=dict)

    def add(self, cost: float, schedule: Array) -> None:
        if math.isfinite(cost):
            self.entries[schedule.astype(np.int8).tobytes()] = (cost, schedule)

    def best(self, count: int) -> list[tuple[float, Array]]:
        return sorted(self.entries.values(), key=lambda entry: entry[0])[:count]

    @property
    def objective(self) -> float:
        return min((cost for cost, _ in self.entries.values()), default=math.inf)


def fits_one_automaton(switching: Switching) -> bool:
    return switching.combinations <= MAX_MODES


def forward_choices(switching: Switching) -> int:
    """What the work of a search is in proportion to."""
    return min(switching.intervals * min(switching.combinations, 8), MOST_FORWARD_CHOICES)


def search_forward(
    stepper: Stepper,
    switching: Switching,
    to_go: CostToGo,
    starts: list[Array],
    work: float,
    budget: Budget,
    settles: Callable[[Ranking], bool] = lambda _: False,
) -> Ranking:
    """Good schedules for about `work` arithmetic operations; none is worse than the starts.

    Args:
        settles: Called before most of the work is spent. True ends the search there.
    """
    ranking, unrepaired = Ranking(), list(starts)
    for schedule in starts:
        ranking.add(total_cost(stepper, schedule) + switch_cost(switching, schedule), schedule)
    steps, floor = work / (stepper.work + CANDIDATE_OVERHEAD), float(to_go(0, stepper.start))
    constant = stepper.constant

    def worthwhile_share() -> float:
        gap = relative_gap(ranking.objective - constant, floor - constant)
        return float(np.clip(gap / _WIDE_GAP, _LEAST_SHARE, 1.0))

    in_blocks = switching.combinations > FEW_MODES and len(switching.groups) > 1
    joint_width = steps / (switching.intervals * switching.combinations)
    if fits_one_automaton(switching) and (
        not in_blocks or not starts or joint_width >= JOINT_WIDTH
    ):
        modes = JointModes.of(switching)

        def beam(share: float, merging: float) -> float:
            width = int(np.clip(share * steps / (switching.intervals * len(modes.table)), 4, 4e4))
            part, give_up = budget.share(0.5), budget if ranking.entries else Budget()
            found = beam_search(stepper, modes, to_go, width, part, give_up, merging=merging)
            for cost, schedule in found:
                ranking.add(cost, schedule)
            unrepaired[:0] = [schedule for _, schedule in found[:1]]
            return found[0][0] if found else math.inf

        # Unless the starts show a small gap, a narrow and diverse beam goes before the wide one.
        diverse = beam(0.04, _DIVERSE) if worthwhile_share() == 1 else math.inf
        if not (diverse < math.inf and budget.expired):
            if settles(ranking):
                return ranking
            ranked = beam(0.65 * worthwhile_share(), _RANKED)
            # If the narrow beam has won, `to_go` misleads, and diversity is what pays.
            misled = ranked - diverse > _MISLEADING * abs(diverse - constant)
            if misled and worthwhile_share() == 1 and not budget.expired:
                beam(0.65, _DIVERSE)
        held = best_constant(stepper, modes) if in_blocks else None
        if held is not None:
            ranking.add(total_cost(stepper, held) + switch_cost(switching, held), held)
    best = [schedule for _, schedule in ranking.best(1)] or unrepaired[:1]
    if in_blocks and best:
        share = 0.65 * worthwhile_share()
        unrepaired[:] = [search_blocks(stepper, switching, to_go, best[0], share * work, budget)]
        ranking.add(
            total_cost(stepper, *unrepaired) + switch_cost(switching, *unrepaired), *unrepaired
        )
    if abs(ranking.objective - floor) < _NEGLIGIBLE_GAP * abs(floor - constant):
        return ranking
    for schedule in [schedule for _, schedule in ranking.best(1)] or unrepaired[:2]:
        if budget.expired:
            break
        improved = descend(stepper, Moves(switching), schedule, 0.3 * steps, budget)
        if improved is not schedule:
            ranking.add(total_cost(stepper, improved) + switch_cost(switching, improved), improved)
    return ranking
