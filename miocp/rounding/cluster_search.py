"""The questions that label passes answer about one cluster, and the schedules found on the way."""

import math
from dataclasses import dataclass

import numpy as np

from miocp.budget import Budget
from miocp.effort import LABEL_WORK_BETWEEN_CHECKS, LABEL_WORK_PER_PASS, LABEL_WORK_PER_RANGE
from miocp.rounding import forward_pass
from miocp.rounding.clusters import Cluster
from miocp.rounding.forward_pass import COMPLETE, COST, COUNT, GIVEN, NODE, PEAK, SUMMED
from miocp.rounding.reach import build_reach, fill, least_cost
from miocp.switching.automaton import build_automaton, expand, resources_in_use
from miocp.validation import Array

_ROW_BYTES, _HISTORY_ENTRIES = 250e6, 80_000_000
_NO_GUIDE = np.empty(0, dtype=np.int64)


@dataclass
class Allowance:
    """Counted work, in units of about a nanosecond. The first `grace` of it ignores the clock."""

    budget: Budget
    limit: float
    grace: float
    used: float = 0.0

    @property
    def out_of_time(self) -> bool:
        return self.used > self.grace and self.budget.expired

    @property
    def spent(self) -> bool:
        return self.used > self.limit or self.out_of_time


@dataclass(frozen=True, eq=False)
class Candidate:
    """One cluster's modes in each interval, which keep its rules."""

    modes: Array
    deviation: float
    cost: float
    summed: float


class ClusterSearch:
    """Each search returns whether it was complete, which makes finding nothing a proof.

    Attributes:
        front: Of the schedules found, those that no other beats in both deviation and cost.
        resolution: Deviations closer than this cannot be told apart in floating point.
        widest: The most labels per grid point that the memory limit allows.
    """

    def __init__(self, cluster: Cluster, grid: Array, relaxed: Array) -> None:
        self.cluster, self.grid, self.size = cluster, grid, cluster.group.size
        self._table, automaton = cluster.table, build_automaton(cluster.group, grid)
        self.automaton = automaton._replace(allowed=automaton.allowed & cluster.allowed)
        self.front: list[Candidate] = []
        self.horizon, self.intervals = float(grid[-1] - grid[0]), len(grid) - 1
        self.step = self.horizon / self.intervals
        self.resolution = max(1e-12 * self.horizon, 8 * float(np.spacing(np.abs(grid).max())))
        self.reach = build_reach(cluster, self.automaton, grid, relaxed, self.resolution)
        self.priced = bool(self.automaton.switch_cost.any())
        self._at = len(self.automaton.start)
        self._row = self._at + GIVEN + len(cluster.columns)
        self.widest = max(1, int(_ROW_BYTES / (2 * self.size * (16 * self._row + 64))))
        self._resources = resources_in_use(self.automaton)
        self._openings = expand(self.automaton, 0, self.automaton.start[None])[2]
        self._filled = [math.nan] * len(cluster.columns)

    def offer(self, modes: Array, cost: float) -> None:
        """Take note of a schedule that keeps the rules."""
        pool = [*self.front, self._candidate(modes, cost)]
        pool.sort(key=lambda own: (own.deviation, own.cost, own.summed))
        self.front = [pool[i] for i in _records(np.array([own.cost for own in pool]))]

    def find_any(self, width: int, allowance: Allowance) -> bool:
        """Look for a schedule that keeps the rules, whatever its deviation."""
        weights = np.array([0, self.horizon, 0, 1, 1.0])
        settings = forward_pass.Settings(
            math.inf, math.inf, self._resources, width, math.inf, weights, _NO_GUIDE
        )
        labels = self._pass(settings, 0.0, allowance)
        self._collect(labels)
        return bool(labels.progress[COMPLETE])

    def find_within(
        self,
        low: float,
        high: float,
        cost_limit: float,
        width: int,
        allowance: Allowance,
        *,
        proof_only: bool = False,
    ) -> bool:
        """Look for the best schedules with a deviation up to `high`; any up to `low` will do.

        Args:
            proof_only: Give up once the pass cannot be complete.
        """
        if not self.cost_floor(high, allowance) <= min(cost_limit, np.finfo(float).max):
            return True
        compared = np.append(self._resources, self._figures(PEAK))
        # Labels that can do with few switches are the likeliest to reach the end.
        weights = np.array([1, high, 1, 0, 0.1])
        limit = cost_limit if self.priced else math.inf
        settings = forward_pass.Settings(
            high, limit, compared, width, self.resolution, weights, _NO_GUIDE
        )
        labels = self._pass(settings, low, allowance, proof_only)
        self._collect(labels)
        return bool(labels.progress[COMPLETE])

    def break_ties(
        self, best: Candidate, threshold: float, width: int, allowance: Allowance
    ) -> tuple[Candidate, bool]:
        """The least summed deviation within the threshold, at no more cost than `best`."""
        self.cost_floor(threshold, allowance)
        compared = np.append(self._resources, self._figures(SUMMED))
        # The sum falls about as one over the number of switches, which gives a switch its worth.
        per_switch = best.summed / (1 + 2 * np.count_nonzero(np.diff(best.modes)))
        per_cost = best.summed / best.cost if best.cost else 0.0
        weights = np.array([per_cost, per_switch, 0, 1, threshold / self.step])
        limit = best.cost * (1 + 1e-12) if self.priced else math.inf
        settings = forward_pass.Settings(
            threshold, limit, compared, width, self.resolution, weights, best.modes
        )
        labels = self._pass(settings, 0.0, allowance)
        figures = self._final_figures(labels)
        if len(figures):
            place = int(figures[:, SUMMED].argmin())
            found = self._candidate(self._modes(labels, place), float(figures[place, COST]))
            best = found if found.summed < best.summed else best
        return best, bool(labels.progress[COMPLETE])

    def cheapest(
        self, modes: Array, tolls: Array, threshold: float, width: int, allowance: Allowance
    ) -> Array:
        """The modes within the threshold with the least summed deviation, tolls and switch costs.

        Args:
            modes: A schedule within the threshold, which the result is no worse than.
        """
        self.cost_floor(threshold, allowance)
        compared = np.append(self._resources, self._figures(SUMMED))
        # A switch cost counts like a deviation that lasts for the whole horizon.
        per_cost = self.intervals if self.priced else 0.0
        weights = np.array([per_cost, threshold, 0, 1, threshold / self.step])
        settings = forward_pass.Settings(
            threshold, math.inf, compared, width, self.resolution, weights, modes, tolls
        )
        labels = self._pass(settings, 0.0, allowance)
        figures = self._final_figures(labels)
        if not len(figures):
            return modes
        return self._modes(labels, int((figures[:, SUMMED] + per_cost * figures[:, COST]).argmin()))

    def cost_floor(self, threshold: float, allowance: Allowance) -> float:
        """No schedule within the threshold has lower switch costs; infinite if there is none."""
        return sum(self._column_cost(c, threshold, allowance) for c in range(len(self._filled)))

    def raise_bound(self, bound: float, allowance: Allowance, gap: float = 0.0) -> float:
        """The least deviation from `bound` up that each column could reach on its own.

        Args:
            gap: The result may be too low by this share.
        """
        for c in range(len(self._filled)):
            high, rise = bound + self.resolution, max(bound / 8, self.step)
            if gap:
                high, rise = max((1 + gap) * bound, self.step / 2), max(bound / 2, self.step)
            ceiling = self.front[0].deviation
            while not allowance.spent and self._column_cost(c, high, allowance) == math.inf:
                if high > ceiling:
                    break
                bound, high, rise = high, high + rise, 4 * rise
            while not allowance.spent and high - bound > 1.5 * self.resolution + gap * bound:
                middle = self._between(c, bound, high)
                if self._column_cost(c, middle, allowance) == math.inf:
                    bound = middle
                else:
                    high = middle
        return bound

    def _between(self, c: int, low: float, high: float) -> float:
        """A threshold to bisect at. On ticks, column c can only deviate by a few amounts."""
        tick = self.reach.tick
        if high - low < tick:
            target = self.reach.target[1:, c]
            amounts = low + (np.append(target, -target) - low) % tick
            near = np.append(amounts - self.resolution / 2, amounts + self.resolution / 2)
            near = near[(near > low + self.resolution / 4) & (near < high - self.resolution / 4)]
            if len(near):
                return float(np.partition(near, len(near) // 2)[len(near) // 2])
        return (low + high) / 2

    def _column_cost(self, c: int, threshold: float, allowance: Allowance) -> float:
        if self._filled[c] != threshold:
            allowance.used += LABEL_WORK_PER_RANGE * fill(self.reach, c, threshold)
            self._filled[c] = threshold
        allowance.used += LABEL_WORK_PER_PASS / 10
        return least_cost(self.reach, c, self._openings)

    def _figures(self, measure: int) -> Array:
        return self._at + np.array([COST, measure] if self.priced else [measure])

    def _pass(
        self,
        settings: forward_pass.Settings,
        peak: float,
        allowance: Allowance,
        proof_only: bool = False,
    ) -> forward_pass.Labels:
        width = min(settings.width, self.widest)
        capacity = 2 * width * self.size
        slots = 4 << capacity.bit_length()
        entries = min((2 * width + 3) * self.intervals + 2 * width, _HISTORY_ENTRIES)
        guided = 0 if len(settings.guide) else -1
        labels = forward_pass.Labels(
            rows=np.empty((2, capacity, self._row)),
            alive=np.zeros(capacity, dtype=np.int32),
            origin=np.empty(capacity, dtype=np.int32),
            chain=np.empty(capacity, dtype=np.int32),
            heads=np.empty(slots, dtype=np.int32),
            keys=np.empty(slots, dtype=np.uint64),
            modes=np.empty(self.size, dtype=np.int32),
            ranks=np.empty((2, capacity)),
            history=np.empty(entries, dtype=np.int32),
            offsets=np.zeros(self.intervals + 1, dtype=np.int64),
            progress=np.array([0, 1, 1, guided, 0, settings.cell], dtype=float),
        )
        start, progress = labels.rows[0, 0], labels.progress
        start[: self._at], start[self._at :] = self.automaton.start, 0.0
        start[self._at + PEAK] = peak
        settings = settings._replace(width=width)
        allowance.used += LABEL_WORK_PER_PASS
        while progress[COUNT] and progress[NODE] < self.intervals:
            if allowance.spent or (proof_only and not progress[COMPLETE]):
                progress[COUNT] = progress[COMPLETE] = 0
                break
            allowance.used += forward_pass.run(
                self.automaton, self.reach, settings, labels, LABEL_WORK_BETWEEN_CHECKS
            )
        return labels

    def _final_figures(self, labels: forward_pass.Labels) -> Array:
        alive = labels.alive[: int(labels.progress[COUNT])]
        return labels.rows[self.intervals % 2, alive, self._at : self._at + GIVEN]

    def _collect(self, labels: forward_pass.Labels) -> None:
        figures = self._final_figures(labels)
        order = np.lexsort((figures[:, SUMMED], figures[:, COST], figures[:, PEAK]))
        for place in order[_records(figures[order, COST])]:
            self.offer(self._modes(labels, place), float(figures[place, COST]))

    def _modes(self, labels: forward_pass.Labels, place: int) -> Array:
        modes = np.empty(self.intervals, dtype=np.int64)
        forward_pass.trace(labels, place, self.size, modes)
        return modes

    def _candidate(self, modes: Array, cost: float) -> Candidate:
        on = self._table[modes]
        gaps = self.reach.target[1:] - np.cumsum(on * self.automaton.steps[:, None], axis=0)
        return Candidate(modes, float(np.abs(gaps).max()), cost, float(np.abs(gaps).sum()))


def _records(costs: Array) -> Array:
    """The places of the costs that are lower than all before them."""
    return np.flatnonzero(costs < np.minimum.accumulate(np.append(np.inf, costs))[:-1])
