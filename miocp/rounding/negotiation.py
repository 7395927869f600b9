"""Rounding of many groups that share linear rows, one group at a time.

Each group in turn takes its best schedule within a threshold on the deviation, and pays a toll for
the rows that it would break. The tolls of rows that stay broken rise until some group gives way. If
none can, the threshold rises. Once the rows hold, it is lowered again for as long as they can.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from miocp.budget import Budget
from miocp.effort import LABEL_GRACE_WORK, NEGOTIATION_WORK, NEGOTIATION_WORK_PER_MODE
from miocp.lazy import sparse
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.rounding.cluster_search import Allowance, ClusterSearch
from miocp.rounding.clusters import Cluster
from miocp.rounding.problem import RoundingProblem
from miocp.validation import Array

_WIDTH = 10
# Sweeps over the groups at one threshold that may fail to lessen the violation.
_PATIENCE = 6
# In thresholds. A row matters far more than the deviation within the threshold does.
_FIRST_TOLL = 100.0
_FAILED_DESCENTS = 3


@dataclass(frozen=True, eq=False)
class _Party:
    """A cluster's search, and what each of its modes adds to each pair of a row and an interval."""

    search: ClusterSearch
    rows: Array
    intervals: Array
    values: Array

    def taken(self, modes: Array) -> Array:
        return self.values[np.arange(len(self.rows)), modes[self.intervals]]


def negotiate(
    problem: RoundingProblem,
    clusters: list[Cluster],
    schedule: Array,
    budget: Budget,
    effort: float,
) -> Array | None:
    """A schedule that keeps the rules and the rows, from one that keeps the rules; or None."""
    size = problem.switching.intervals * sum(cluster.group.size for cluster in clusters)
    work = max(min(effort, 10.0) * NEGOTIATION_WORK, NEGOTIATION_WORK_PER_MODE * size)
    table = _Negotiation(problem, clusters, schedule, Allowance(budget, work, 5 * LABEL_GRACE_WORK))
    if not any(table.settle(threshold) for threshold in table.thresholds()):
        return None
    table.polish()
    table.descend()
    return table.schedule()


class _Negotiation:
    def __init__(
        self,
        problem: RoundingProblem,
        clusters: list[Cluster],
        schedule: Array,
        allowance: Allowance,
    ) -> None:
        assert problem.coupling is not None
        self.problem, self.allowance = problem, allowance
        matrix, self.lower, self.upper = problem.coupling
        self.activity = matrix @ schedule.ravel()
        self.units = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), FEASIBILITY_TOLERANCE)
        entries = sparse.coo_array(matrix)
        self.parties = [_party(problem, cluster, entries) for cluster in clusters]
        self.modes = [
            np.abs(schedule[:, None, cluster.columns] - cluster.table).sum(axis=2).argmin(axis=1)
            for cluster in clusters
        ]
        self.apart, self.lowest = list(self.modes), problem.deviation(schedule)
        first = self.parties[0].search
        self.step, self.horizon, self.slack = first.step, first.horizon, 4 * first.resolution
        self.random = np.random.default_rng(0)

    def schedule(self) -> Array:
        schedule = np.zeros(self.problem.relaxed.shape)
        for party, modes in zip(self.parties, self.modes):
            schedule[:, party.search.cluster.columns] = party.search.cluster.table[modes]
        return schedule

    def thresholds(self) -> Iterator[float]:
        """Upwards in growing steps, and faster once the work or the time runs short."""
        threshold, rise = self.lowest, max(self.lowest, self.step) / 2
        while threshold < self.horizon and not self.allowance.spent:
            yield threshold + self.slack
            late = self.allowance.used > self.allowance.limit / 3 or self.allowance.budget.expired
            threshold, rise = threshold + rise, rise * (4 if late else 2)
        yield from [self.horizon + self.slack] * 3

    def settle(self, threshold: float) -> bool:
        """Sweep over the groups until the rows hold, or until that seems out of reach."""
        tolls = np.full(len(self.lower), _FIRST_TOLL * max(threshold, self.step))
        least, fruitless = np.inf, 0
        gaps = np.abs(self.problem.differences(self.schedule())).max(axis=0)
        for index, party in enumerate(self.parties):
            if gaps[party.search.cluster.columns].max() > threshold:
                self._take(index, self.apart[index])
                self._respond(index, tolls, threshold)
        while fruitless < _PATIENCE and not self.allowance.spent:
            for index in self.random.permutation(len(self.parties)):
                if self._excess(self.activity)[self.parties[index].rows].any():
                    self._respond(index, tolls, threshold)
            excess = self._excess(self.activity)
            if not excess.any():
                return True
            tolls[excess > 0] = np.minimum(2 * tolls[excess > 0], 1e6 * self.horizon)
            least, fruitless = min(least, excess.sum()), (fruitless + 1) * (excess.sum() >= least)
        return False

    def descend(self) -> None:
        """From a schedule that keeps the rows, try ever smaller steps to a lower deviation."""
        failures = 0
        while failures < _FAILED_DESCENTS and not self.allowance.spent:
            best, modes, activity = self.schedule(), list(self.modes), self.activity
            deviation = self.problem.deviation(best)
            if deviation < self.lowest + 2 * self.slack:
                return
            if self.settle(deviation - (deviation - self.lowest) / 3 / 2**failures):
                self.polish()
                if self.problem.objective(self.schedule()) < self.problem.objective(best):
                    continue
            self.modes, self.activity, failures = modes, activity, failures + 1

    def polish(self) -> None:
        """With the rows kept, let each group come as close to its relaxed values as it can."""
        best = self.schedule()
        prohibitive = np.full(len(self.lower), 1e6 * self.horizon * len(best))
        for index in range(len(self.parties)):
            before, activity = self.modes[index], self.activity
            self._respond(index, prohibitive, self.problem.deviation(best) + self.slack)
            found = self.schedule()
            no_worse = self.problem.objective(found) <= self.problem.objective(best) + self.slack
            if no_worse and not self._excess(self.activity).any():
                best = found
            else:
                self.modes[index], self.activity = before, activity

    def _respond(self, index: int, tolls: Array, threshold: float) -> None:
        party, modes = self.parties[index], self.modes[index]
        others = self.activity[party.rows] - party.taken(modes)
        excess = self._excess(others + party.values.T, party.rows)
        table = np.zeros((len(modes), party.values.shape[1]))
        np.add.at(table, party.intervals, (tolls[party.rows] * excess).T)
        self._take(index, party.search.cheapest(modes, table, threshold, _WIDTH, self.allowance))

    def _take(self, index: int, modes: Array) -> None:
        party = self.parties[index]
        change = party.taken(modes) - party.taken(self.modes[index])
        self.modes[index] = modes
        self.activity = self.activity + np.bincount(party.rows, change, len(self.activity))

    def _excess(self, activity: Array, rows: Array | slice = slice(None)) -> Array:
        """In units of a row's largest coefficient. Breaking a row at all counts for some more."""
        excess = np.maximum(self.lower[rows] - activity, activity - self.upper[rows])
        return np.where(excess > FEASIBILITY_TOLERANCE / 2, 0.25 + excess / self.units[rows], 0.0)


def _party(problem: RoundingProblem, cluster: Cluster, entries: sparse.coo_array) -> _Party:
    switching = problem.switching
    when, column = np.divmod(entries.col, switching.width)
    in_modes = np.zeros((switching.width, cluster.group.size))
    in_modes[cluster.columns] = cluster.table.T
    used = np.flatnonzero(np.isin(column, cluster.columns))
    keys = entries.row[used].astype(np.int64) * switching.intervals + when[used]
    pairs, places = np.unique(keys, return_inverse=True)
    values = np.zeros((len(pairs), cluster.group.size))
    np.add.at(values, places, entries.data[used, None] * in_modes[column[used]])
    search = ClusterSearch(cluster, switching.grid, problem.relaxed[:, cluster.columns])
    return _Party(search, *np.divmod(pairs, switching.intervals), values)
