"""CIA by label search: which thresholds to try, and how wide."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import (
    LABEL_GRACE_WORK,
    LABEL_SEARCH_WORK,
    LABEL_TIE_WORK,
    LABEL_WORK_BEFORE_GAP,
    LABEL_WORK_PER_STEP,
    MOST_LABEL_TIE_EFFORT,
)
from miocp.errors import SolveError
from miocp.rounding.cluster_search import Allowance, Candidate, ClusterSearch
from miocp.rounding.clusters import Cluster
from miocp.rounding.conflicts import require_schedule
from miocp.rounding.problem import Rounding, RoundingProblem
from miocp.switching.checker import rule_violations

_FIRST_WIDTH, _WIDTH_GROWTH = 8, 6
# From this width on, finding nothing better suggests that there is nothing.
_TELLING_WIDTH = 200
_HALVINGS = 3
_GAP = 1e-6
_BAND_GROWTH = 1.15
_COARSE_INTERVALS, _LEAST_COARSENING = 350, 4


def label_search(
    problem: RoundingProblem, clusters: list[Cluster], budget: Budget, effort: float
) -> Rounding:
    """Minimise the deviation plus the switch costs. The schedule may break rows across clusters."""
    schedule = np.zeros(problem.relaxed.shape)
    if not clusters:
        return problem.answer(schedule, 0.0, "")
    allowance = Allowance(budget.share(0.85), effort * LABEL_SEARCH_WORK, LABEL_GRACE_WORK)
    search = _Search(problem, clusters, allowance)
    _start_from_coarse_grid(problem, clusters, search)
    limit = search.minimise()
    ties = Allowance(
        budget.share(0.9), min(effort, MOST_LABEL_TIE_EFFORT) * LABEL_TIE_WORK, LABEL_GRACE_WORK
    )
    for cluster, best in zip(clusters, search.break_ties(ties)):
        schedule[:, cluster.columns] = cluster.table[best.modes]
    return problem.answer(schedule, search.bound, limit, search.tolerance)


def _start_from_coarse_grid(
    problem: RoundingProblem, clusters: list[Cluster], search: "_Search"
) -> None:
    """With few switches, a much coarser grid is almost as good, and far cheaper to search."""
    switching, whole = problem.switching, search.allowance
    stride = switching.intervals // _COARSE_INTERVALS
    rules = [signal.rules for group in switching.groups for signal in group.signals]
    limits = [stated.max_switches or stated.max_starts for stated in rules]
    if stride < _LEAST_COARSENING or not (switching.priced or any(limits)):
        return
    firsts = np.arange(0, switching.intervals, stride)
    grid = np.append(switching.grid[firsts], switching.grid[-1])
    on_times = np.add.reduceat(problem.relaxed * np.diff(switching.grid)[:, None], firsts)
    coarse = RoundingProblem(replace(switching, grid=grid), on_times / np.diff(grid)[:, None])
    parts = [replace(c, allowed=np.logical_and.reduceat(c.allowed, firsts)) for c in clusters]
    allowance = Allowance(
        whole.budget.share(0.4), min(whole.limit, LABEL_SEARCH_WORK) / 2, whole.grace
    )
    try:
        rough = _Search(coarse, parts, allowance)
    except SolveError:  # the rules need the fine grid
        return
    rough.minimise()
    whole.used += allowance.used
    schedule, best = np.zeros(problem.relaxed.shape), rough.best()[1]
    modes = [np.repeat(own.modes, stride)[: switching.intervals] for own in best]
    for cluster, own in zip(clusters, modes):
        schedule[:, cluster.columns] = cluster.table[own]
    # The coarse grid has a wider tolerance on durations.
    if not rule_violations(switching, schedule):
        for fine, own, candidate in zip(search.searches, modes, best):
            fine.offer(own, candidate.cost)


class _Search:
    """The clusters are independent, but share the threshold.

    Attributes:
        bound: No schedule has a lower deviation plus switch costs.
    """

    def __init__(
        self, problem: RoundingProblem, clusters: list[Cluster], allowance: Allowance
    ) -> None:
        self.allowance, self.bound, grid = allowance, 0.0, problem.switching.grid
        self.gap = 0.0 if problem.switching.priced else problem.gap
        self.searches = [
            ClusterSearch(own, grid, problem.relaxed[:, own.columns]) for own in clusters
        ]
        for own in self.searches:
            require_schedule(own, allowance.budget)
        self.tolerance = 8 * self.searches[0].resolution

    def best(self) -> tuple[float, list[Candidate]]:
        """The least objective of the schedules found, and each cluster's part of it."""
        fronts = [np.array([(c.deviation, c.cost) for c in own.front]).T for own in self.searches]
        thresholds = np.unique(np.concatenate([deviations for deviations, _ in fronts]))
        thresholds = thresholds[thresholds >= max(deviations[0] for deviations, _ in fronts)]
        places = [np.searchsorted(front[0], thresholds, side="right") - 1 for front in fronts]
        objectives = thresholds + sum(front[1, own] for front, own in zip(fronts, places))
        best = objectives.argmin()
        parts = [own.front[place[best]] for own, place in zip(self.searches, places)]
        return float(objectives[best]), parts

    def minimise(self) -> str:
        """Returns the limit that ended the search, or nothing after a proof."""
        allowance = self.allowance
        # The bound must leave work for schedules, since without a good one it is of little use.
        part = Allowance(allowance.budget.share(0.4), 0.4 * allowance.limit, allowance.grace / 2)
        for own in self.searches:
            self.bound = own.raise_bound(self.bound, part, self.gap)
        allowance.used += part.used
        if any(own.priced for own in self.searches):
            self._minimise_with_costs()
        else:
            self._minimise_without_costs()
        if self._closed():
            return "near enough to the bound" if self.gap else ""
        if allowance.out_of_time:
            return allowance.budget.stop_reason
        return "work limit reached" if allowance.spent else "memory limit reached"

    def break_ties(self, allowance: Allowance) -> list[Candidate]:
        parts = self.best()[1]
        threshold = max(c.deviation for c in parts) + self.tolerance / 2
        unfinished = list(range(len(parts)))
        work = allowance.grace if allowance.budget.expired else allowance.limit
        per_width = LABEL_WORK_PER_STEP * sum(own.size * own.intervals for own in self.searches)
        width = int(np.clip(work / per_width, 1, _FIRST_WIDTH * _WIDTH_GROWTH))
        while unfinished and not allowance.spent:
            before, summed = allowance.used, sum(c.summed for c in parts)
            for index in list(unfinished):
                own = self.searches[index]
                parts[index], complete = own.break_ties(parts[index], threshold, width, allowance)
                if complete or width >= own.widest:
                    unfinished.remove(index)
            # A pass that is cut off gives nothing, so the next is as wide as can still finish.
            growth = 0.7 * (allowance.limit - allowance.used) / (allowance.used - before)
            settled = (
                allowance.used > LABEL_TIE_WORK and sum(c.summed for c in parts) > 0.999 * summed
            )
            if growth < 1.5 or settled:
                break
            width = math.ceil(width * min(growth, 3 * _WIDTH_GROWTH))
        return parts

    def _closed(self) -> bool:
        return self.best()[0] <= self._good_enough()

    def _good_enough(self) -> float:
        gap = max(self.gap, _GAP if self.allowance.used > LABEL_WORK_BEFORE_GAP else 0.0)
        return self.bound + max(self.tolerance, gap * self.bound)

    def _widths(self) -> Iterator[int]:
        width, widest = _FIRST_WIDTH, max(own.widest for own in self.searches)
        if max(own.size**2 * own.intervals for own in self.searches) > 1e5:
            width = 1
        while not (self._closed() or self.allowance.spent):
            self.allowance.budget.report(f"deviation {self.best()[0]:.6g}, bound {self.bound:.6g}")
            yield width
            if width >= widest:
                return
            width *= _WIDTH_GROWTH

    def _minimise_without_costs(self) -> None:
        stalled = dict.fromkeys(self.searches, False)
        for width in self._widths():
            for own in sorted(self.searches, key=lambda own: -own.front[0].deviation):
                before = own.front[0].deviation
                self._descend(own, width, stalled[own])
                stalled[own] = own.front[0].deviation == before and width >= _TELLING_WIDTH

    def _descend(self, own: ClusterSearch, width: int, stalled: bool) -> None:
        """Try thresholds upwards from the bound, where passes are cheap, then bisect.

        Args:
            stalled: The last width found nothing better, so the best is likely to be optimal.
                Lower thresholds then only serve to raise the bound.
        """
        slack = self.tolerance / 2
        failed, rise, halvings = self.bound, 0.99 * self.gap * self.bound, 0
        while own.front[0].deviation > self._good_enough() and not self.allowance.spent:
            ceiling = own.front[0].deviation - slack
            threshold = failed + rise + slack
            if rise and threshold > (failed + ceiling) / 2:
                halvings += 1
                threshold = (failed + ceiling) / 2
            last = halvings > _HALVINGS
            threshold = ceiling if last else threshold
            low, proof_only = min(self.bound + slack, threshold), stalled and not last
            complete = own.find_within(
                low, threshold, math.inf, width, self.allowance, proof_only=proof_only
            )
            if complete and own.front[0].deviation > low:
                self.bound = max(self.bound, min(threshold, own.front[0].deviation))
            if last:
                return
            if own.front[0].deviation > threshold:
                failed = threshold
            elif own.front[0].deviation <= failed + self.tolerance:
                failed = self.bound
            if (complete and halvings) or (stalled and not complete):
                halvings = _HALVINGS + 1
            rise = 3 * rise or max(self.bound, own.step / 2) / 16

    def _minimise_with_costs(self) -> None:
        """Cover the deviations with bands. In a narrow one, the cost to beat bars most labels."""
        allowance, step = self.allowance, self.searches[0].step
        high = max(_BAND_GROWTH * self.bound, step / 2)
        while high < 2 * self.best()[0] and not allowance.spent:
            objective = self.best()[0]
            for own in self.searches:
                own.find_within(self.bound, high, objective, 2, allowance)
            high *= 2
        bands, low, objective = [], self.bound, self.best()[0]
        while low < objective:
            high = max(_BAND_GROWTH * low, low + step / 8)
            floors = [0.0] * len(self.searches)
            if not allowance.spent:
                floors = [own.cost_floor(high, allowance) for own in self.searches]
            bands.append((low + sum(floors), low, high, floors))
            low = high
        bands.sort()
        for width in self._widths():
            for band in list(bands):
                least, low, high, floors = band
                closed, objective = True, self.best()[0] - self.tolerance / 2
                if least < objective:
                    top = min(high, objective - sum(floors))
                    for own, floor in zip(self.searches, floors):
                        cost_limit = objective - least + floor
                        closed &= own.find_within(low, top, cost_limit, width, allowance)
                if closed:
                    bands.remove(band)
                if allowance.spent:
                    break
            self.bound = min([self.best()[0], *(band[0] for band in bands)])
