"""CIA by label search: which thresholds to try, and how wide. Importing this loads Numba."""

import math
from collections.abc import Iterator

import numpy as np

from miocp.budget import Budget
from miocp.rounding.conflicts import require_schedule
from miocp.rounding.group_search import Allowance, Candidate, GroupSearch
from miocp.rounding.problem import Rounding, RoundingProblem

# Counted work at effort 1 for the deviation and for ties, and what is done even out of time.
_SEARCH_WORK, _TIE_WORK, _GRACE_WORK = 1.5e9, 2e8, 3e7
_FIRST_WIDTH, _WIDTH_GROWTH = 8, 6
_HALVINGS = 3
_BAND_GROWTH = 1.15


def label_search(problem: RoundingProblem, budget: Budget, effort: float = 1.0) -> Rounding:
    """Minimise the deviation plus the switch costs. The problem's coupling rows are left out."""
    switching = problem.switching
    if not switching.groups:
        return problem.answer(np.empty((switching.intervals, 0)), 0.0, "")
    search = _Search(problem, Allowance(budget.share(0.85), effort * _SEARCH_WORK, _GRACE_WORK))
    limit = search.minimise()
    ties = Allowance(budget, min(effort, 1.0) * _TIE_WORK, _GRACE_WORK)
    modes = np.column_stack([own.modes for own in search.break_ties(ties)])
    return problem.answer(switching.schedule(modes), search.bound, limit, search.tolerance)


class _Search:
    """The groups are independent, but share the threshold.

    Attributes:
        bound: No schedule has a lower deviation plus switch costs.
    """

    def __init__(self, problem: RoundingProblem, allowance: Allowance) -> None:
        self.allowance, self.bound, grid = allowance, 0.0, problem.switching.grid
        self.groups = [
            GroupSearch(group, grid, problem.relaxed[:, group.columns])
            for group in problem.switching.groups
        ]
        for own in self.groups:
            require_schedule(own, grid, allowance.budget)
        self.tolerance = 8 * self.groups[0].resolution

    def best(self) -> tuple[float, list[Candidate]]:
        """The least objective of the schedules found, and each group's part of it."""
        least = max(own.front[0].deviation for own in self.groups)
        options = []
        for threshold in {max(c.deviation, least) for own in self.groups for c in own.front}:
            parts = [[c for c in own.front if c.deviation <= threshold][-1] for own in self.groups]
            options.append((threshold + sum(c.cost for c in parts), threshold, parts))
        objective, _, parts = min(options, key=lambda option: option[:2])
        return objective, parts

    def minimise(self) -> str:
        """Returns the limit that ended the search, or nothing after a proof."""
        allowance = self.allowance
        # The bound must leave work for schedules, since without a good one it is of little use.
        part = Allowance(allowance.budget.share(0.4), 0.4 * allowance.limit, allowance.grace / 2)
        for own in self.groups:
            self.bound = own.raise_bound(self.bound, part)
        allowance.used += part.used
        if any(own.priced for own in self.groups):
            self._minimise_with_costs()
        else:
            for width in self._widths():
                for own in sorted(self.groups, key=lambda own: -own.front[0].deviation):
                    self._descend(own, width)
        if self._closed():
            return ""
        if allowance.out_of_time:
            return allowance.budget.stop_reason
        return "work limit reached" if allowance.spent else "memory limit reached"

    def break_ties(self, allowance: Allowance) -> list[Candidate]:
        parts = self.best()[1]
        threshold = max(c.deviation for c in parts) + self.tolerance / 2
        open_groups, width = list(range(len(parts))), _FIRST_WIDTH * _WIDTH_GROWTH
        while open_groups and not allowance.spent:
            before = allowance.used
            for index in list(open_groups):
                own = self.groups[index]
                parts[index], complete = own.break_ties(parts[index], threshold, width, allowance)
                if complete or width >= own.widest:
                    open_groups.remove(index)
            # A pass that is cut off gives nothing, so the next is as wide as can still finish.
            growth = 0.7 * (allowance.limit - allowance.used) / (allowance.used - before)
            if growth < 1.5:
                break
            width = int(width * min(growth, 3 * _WIDTH_GROWTH))
        return parts

    def _closed(self) -> bool:
        return self.best()[0] <= self.bound + self.tolerance

    def _widths(self) -> Iterator[int]:
        width, widest = _FIRST_WIDTH, max(own.widest for own in self.groups)
        if max(own.group.size**2 * own.intervals for own in self.groups) > 1e5:
            width = 1
        while not (self._closed() or self.allowance.spent):
            self.allowance.budget.report(f"deviation {self.best()[0]:.6g}, bound {self.bound:.6g}")
            yield width
            if width >= widest:
                return
            width *= _WIDTH_GROWTH

    def _descend(self, own: GroupSearch, width: int) -> None:
        """Try thresholds upwards from the bound, where passes are cheap, then bisect."""
        slack = self.tolerance / 2
        failed, rise, halvings = self.bound, 0.0, 0
        while own.front[0].deviation > self.bound + self.tolerance and not self.allowance.spent:
            ceiling = own.front[0].deviation - slack
            threshold = failed + rise + slack
            if rise and threshold > (failed + ceiling) / 2:
                halvings += 1
                threshold = ceiling if halvings > _HALVINGS else (failed + ceiling) / 2
            low = min(self.bound + slack, threshold)
            complete = own.find_within(low, threshold, math.inf, width, self.allowance)
            if complete and own.front[0].deviation > low:
                self.bound = max(self.bound, min(threshold, own.front[0].deviation))
            if halvings > _HALVINGS:
                return
            if own.front[0].deviation > threshold:
                failed = threshold
            failed = min(failed, own.front[0].deviation - self.tolerance)
            if complete and halvings:
                halvings = _HALVINGS
            rise = 3 * rise or max(self.bound, self.groups[0].step / 2) / 16

    def _minimise_with_costs(self) -> None:
        """Cover the deviations with bands. In a narrow one, the cost to beat bars most labels."""
        allowance, step = self.allowance, self.groups[0].step
        bands, low, objective = [], self.bound, self.best()[0]
        while low < objective:
            high = max(_BAND_GROWTH * low, low + step / 8)
            floors = [0.0] * len(self.groups)
            if not allowance.spent:
                floors = [own.cost_floor(high, allowance) for own in self.groups]
            bands.append((low + sum(floors), low, high, floors))
            low = high
        bands.sort()
        for width in self._widths():
            for band in list(bands):
                least, low, high, floors = band
                closed = True
                for own, floor in zip(self.groups, floors):
                    objective = self.best()[0] - self.tolerance / 2
                    if least < objective:
                        top = min(high, objective - sum(floors))
                        cost_limit = objective - least + floor
                        closed &= own.find_within(low, top, cost_limit, width, allowance)
                if closed:
                    bands.remove(band)
                if allowance.spent:
                    break
            self.bound = min([self.best()[0], *(band[0] for band in bands)])
