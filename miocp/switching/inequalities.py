"""The rules as linear inequalities, for MILP and MIQP."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from miocp.lazy import sparse
from miocp.switching.clock import Clock, clock
from miocp.switching.rules import Rules
from miocp.switching.structure import Group, Signal, Switching
from miocp.validation import Array

# Longer minimum times than this many intervals make too many pairwise rows.
_LONGEST_PAIRWISE = 12


@dataclass(frozen=True, eq=False)
class Inequalities:
    """`matrix @ z <= upper`, with a switch cost of `cost @ z + offset`.

    z holds the schedule's columns, interval after interval, and then `extra` continuous
    variables in [0, 1]. The sums within groups are not included: see `Switching.group_sums`.
    """

    matrix: sparse.csr_array
    upper: Array
    cost: Array
    offset: float
    extra: int

    def placed(self, columns: Array, size: int) -> Inequalities:
        """The same over `size` variables, which hold the schedule at `columns`, then the extras."""
        where = np.append(columns.ravel(), np.arange(size, size + self.extra))
        placing = sparse.eye_array(size + self.extra, format="csr")[where]
        return replace(self, matrix=self.matrix @ placing, cost=placing.T @ self.cost)


def inequalities(switching: Switching, *, tight: bool = True) -> Inequalities:
    """Describe the rules.

    Args:
        tight: State minimum times through switch-on variables, whose relaxation is the convex
            hull. Otherwise short ones are stated pair by pair, which needs no extra variable.
    """
    return _Builder(switching, tight).build()


class _Builder:
    """Expressions are sparse matrices with one row per interval, over z and a trailing 1."""

    def __init__(self, switching: Switching, tight: bool) -> None:
        self.switching, self.tight = switching, tight
        self.intervals = switching.intervals
        self.used = self.intervals * switching.width
        levels = sum(len(set(s.levels)) for group in switching.groups for s in group.signals)
        self.size = self.used + self.intervals * levels + 1
        self.rows: list[sparse.csr_array] = [sparse.csr_array((0, self.size))]
        self.cost = np.zeros(self.size)

    def build(self) -> Inequalities:
        for group in self.switching.groups:
            self._transitions(group)
            for signal in group.signals:
                self._signal(group, signal)
        rows = sparse.vstack(self.rows, format="csr")
        rows.eliminate_zeros()
        # Rows without a variable say nothing, unless they are broken.
        rows = rows[np.flatnonzero(abs(rows[:, :-1]).sum(axis=1) + (rows[:, [-1]] > 0).sum(axis=1))]
        return Inequalities(
            matrix=rows[:, : self.used],
            upper=-rows[:, [-1]].toarray().ravel(),
            cost=self.cost[: self.used],
            offset=float(self.cost[-1]),
            extra=self.used - self.intervals * self.switching.width,
        )

    def _constant(self, values: Array | list[float]) -> sparse.csr_array:
        rows = np.arange(len(values))
        entries = (np.asarray(values, dtype=float), (rows, np.full(len(rows), self.size - 1)))
        return sparse.csr_array(entries, shape=(len(rows), self.size))

    def _indicator(self, group: Group, modes: Array) -> sparse.csr_array:
        """1 while the group is in one of the marked modes."""
        off = float(modes[-1]) if group.has_off else 0.0
        weights = np.zeros((1, self.switching.width))
        weights[0, group.columns] = modes[: len(group.columns)] - off
        matrix = sparse.csr_array(sparse.kron(sparse.eye_array(self.intervals), weights))
        matrix.resize((self.intervals, self.size))
        return matrix + self._constant(np.full(self.intervals, off))

    def _rise(self, on: sparse.csr_array, before: float | None) -> sparse.csr_array:
        """The change into each interval; none into the first if `before` is unknown."""
        first = on[[0]] if before is None else self._constant([before])
        return on - sparse.vstack([first, on[:-1]], format="csr")

    def _switch_on(self, rise: sparse.csr_array, may_change: Array) -> sparse.csr_array:
        """New variables that are at least the rise, for the intervals that can have one."""
        where = np.flatnonzero(may_change)
        entries = (np.ones(len(where)), (where, self.used + np.arange(len(where))))
        variables = sparse.csr_array(entries, shape=(self.intervals, self.size))
        self.used += len(where)
        self.rows.append((rise - variables)[where])
        return variables

    def _transitions(self, group: Group) -> None:
        successors = group.successors
        if not successors[-1].all():
            self.rows.append(self._indicator(group, ~successors[-1])[[0]])
        for mode in np.flatnonzero(~successors[:-1].all(axis=1)):
            now = self._indicator(group, np.arange(group.size) == mode)
            self.rows.append(now[:-1] - self._indicator(group, successors[mode])[1:])

    def _signal(self, group: Group, signal: Signal) -> None:
        rules = signal.rules
        if not (rules.restrictions or rules.prices):
            return
        times = clock(rules, self.switching.grid)
        counted = bool(rules.prices) or (rules.max_switches, rules.max_starts) != (None, None)
        if signal.levels.max() <= 1:
            on = self._indicator(group, signal.levels == 1)
            self._times(on, rules, times)
            starts, stops = self._runs(on, rules, times, counted)
        else:
            # Each change begins exactly one level.
            starts = stops = sparse.csr_array((self.intervals, self.size))
            for level in np.unique(signal.levels):
                before = None if rules.previous is None else float(rules.previous == level)
                rise = self._rise(self._indicator(group, signal.levels == level), before)
                self.rows.append(rise[np.flatnonzero(~times.may_change)])
                if counted:
                    starts = starts + self._switch_on(rise, times.may_change)
        if not counted:
            return
        # With no history, a run at t0 has to last but is no switch.
        known = np.append(float(rules.previous is not None), np.ones(self.intervals - 1))
        starts, stops = (sparse.csr_array(known[None]) @ changes for changes in (starts, stops))
        stop_cost, start_cost = rules.change_costs
        self.cost += (start_cost * starts + stop_cost * stops).toarray().ravel()
        for total, limit in ((starts + stops, rules.max_switches), (starts, rules.max_starts)):
            if limit is not None:
                self.rows.append(total - self._constant([limit]))

    def _times(self, on: sparse.csr_array, rules: Rules, times: Clock) -> None:
        """When the signal may be on, and for how long in all."""
        steps = np.diff(self.switching.grid)
        if rules.allowed is not None:
            self.rows.append(on[np.flatnonzero(~times.allowed)])
        if times.held_until:
            change = on[: times.held_until] - self._constant(
                np.full(times.held_until, rules.previous)
            )
            self.rows.append(-change if rules.previous else change)
        if rules.hold:
            change = self._rise(on, rules.previous)[np.flatnonzero(~times.may_change)]
            self.rows += [change, -change]
        if rules.max_total is not None:
            self._total(on, steps, times.max_total, steps.min())
        if times.min_total:
            self._total(on, -times.credit, -times.min_total, steps.min())

    def _total(self, on: sparse.csr_array, weights: Array, limit: float, unit: float) -> None:
        weights, limit = weights / unit, limit / unit
        if np.abs(weights - np.round(weights)).sum() < 1e-7:
            # Only whole intervals occur, and the relaxation should know it.
            weights, limit = np.round(weights), np.floor(limit)
        self.rows.append(sparse.csr_array(weights[None]) @ on - self._constant([limit]))

    def _runs(
        self, on: sparse.csr_array, rules: Rules, times: Clock, counted: bool
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Limit the length of each run. Returns the starts and stops, if `counted`."""
        each = np.arange(self.intervals)
        off = self._constant(np.ones(self.intervals)) - on
        # With no history the first interval is free, whatever `hold` says of its time.
        may_change = times.may_change | ((each == 0) & (rules.previous is None))
        edges = np.append(np.flatnonzero(may_change), self.intervals)
        blocks = [
            np.searchsorted(edges, until[edges[:-1]]) - np.arange(len(edges) - 1)
            for until in (times.up_until, times.down_until)
        ]
        longest = max(int(lengths.max(initial=1)) for lengths in blocks)
        summed = longest > (1 if self.tight else _LONGEST_PAIRWISE)
        rise = self._rise(on, rules.previous or 0)
        starts = self._switch_on(rise, may_change) if summed or counted else rise
        stops = starts - rise if summed or counted else -rise
        capped = (times.off_by < self.intervals).any() or times.previous_off_by < self.intervals
        by_starts = capped and self.tight and (summed or counted)

        minima = ((starts, times.up_until, on), (stops, times.down_until, off))
        for (change, until, held), lengths in zip(minima, blocks):
            if lengths.max(initial=1) == 1 and not by_starts:
                continue
            spans = self._spans(each, np.where(may_change, until, each))
            if summed or by_starts:
                self.rows.append((spans.T @ change - held)[edges[:-1]])
            else:
                k, j = sparse.triu(spans, 1).nonzero()
                self.rows.append(change[k[may_change[j]]] - held[j[may_change[j]]])

        if by_starts:
            # Being on needs a start that is recent enough. The rows above make the starts exact.
            first = times.previous_off_by if rules.previous else int(times.off_by[0])
            self.rows.append((on - self._spans(each, times.off_by).T @ starts)[first:])
        elif capped:
            # A window that no single run may cover holds an off interval.
            begins = np.flatnonzero(times.off_by < self.intervals)
            ends = times.off_by[begins] + 1
            if times.previous_off_by < self.intervals:
                begins, ends = np.append(begins, 0), np.append(ends, times.previous_off_by + 1)
            self.rows.append(self._constant(np.ones(len(begins))) - self._spans(begins, ends) @ off)
        return starts, stops

    def _spans(self, begins: Array, ends: Array) -> sparse.csr_array:
        """One row for each range of intervals, with ones in it."""
        lengths = ends - begins
        pointers = np.concatenate([[0], np.cumsum(lengths)])
        columns = np.arange(pointers[-1]) + np.repeat(begins - pointers[:-1], lengths)
        shape = (len(begins), self.intervals)
        return sparse.csr_array((np.ones(len(columns)), columns, pointers), shape=shape)
