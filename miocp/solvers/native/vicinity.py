"""Searches near a good point, with only some integers free: those around a few variables."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import VICINITY_NODES, WALK_CALM, WALK_PATIENCE
from miocp.lazy import sparse
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.native.on_off import implied_bounds
from miocp.solvers.native.outer_approximation import Completion, OuterApproximation
from miocp.solvers.program import Status
from miocp.validation import Array

_GAP = 1e-4
# The share of steps that force a change, and of the free integers that must then change.
_FORCED, _CHANGED = 0.3, 0.25
# A step that raises the cost by this share is accepted about one time in three.
_HEAT = 0.03
_FIRST_SHARE, _STEP = 0.3, 1.2
_LONGEST_ROW = 8


class Vicinity:
    """Draws sets of integers, whose size follows how hard the last ones were to search."""

    def __init__(self, rows: sparse.csr_array, integer: Array) -> None:
        self._integer, links = integer, sparse.csr_array(rows != 0, dtype=float)
        # A long row, such as a budget, does not make its variables neighbours.
        links = links[links @ integer <= max(_LONGEST_ROW, integer.sum() / 4)]
        ties = links.T @ links + sparse.eye_array(len(integer))
        self._neighbours = sparse.csr_array(ties @ sparse.diags_array(1.0 * integer))
        self._neighbours.eliminate_zeros()
        counts = np.diff(self._neighbours.indptr)
        # A continuous variable can move only if all the integers around it can.
        self._weights = counts**2.0 * (counts < integer.sum()) + 1e-3 * integer
        self._random, self.share = np.random.default_rng(0), _FIRST_SHARE

    def held(self) -> Array:
        """The integers that keep their values. The others are all those around some variables."""
        held, random = self._integer.copy(), self._random
        wanted = max(2, self.share * held.sum())
        seeds = np.flatnonzero(self._weights)
        for seed in seeds[np.argsort(random.exponential(size=len(seeds)) / self._weights[seeds])]:
            entries = slice(*self._neighbours.indptr[seed : seed + 2])
            held[self._neighbours.indices[entries]] = False
            if self._integer.sum() - held.sum() >= wanted:
                break
        return held

    def adapt(self, *, exhausted: bool) -> None:
        self.share = min(self.share * (_STEP if exhausted else 1 / _STEP), 0.8)


class Walk:
    """Anneals on the MILP of an outer approximation. Each step sets some integers free.

    A plain descent soon stops where no small set can gain. So some steps force an integer to
    change, and a worse point is then accepted by the rule of Metropolis.
    """

    def __init__(self, search: OuterApproximation) -> None:
        self._search, master = search, search.tangents.master()
        self._box = implied_bounds(master)
        self._free = master.integer & (self._box[0] < self._box[1])
        self._vicinity = Vicinity(master.matrix, self._free)
        self._random, self._at = np.random.default_rng(0), Completion(master.cost, math.inf)
        self._record, self._fruitless = math.inf, 0

    def search(self, milps: int, budget: Budget) -> None:
        search = self._search
        for _ in range(milps):
            if budget.expired or search.closed or not (search.pool and self._free.any()):
                return
            if search.objective < self._record or self._fruitless > WALK_PATIENCE:
                self._at, self._record, self._fruitless = search.pool[0], search.objective, 0
            self._fruitless += 1
            self._step(budget)

    def _step(self, budget: Budget) -> None:
        search, random, x = self._search, self._random, self._at.x
        held, master = self._vicinity.held(), search.tangents.master()
        lower, upper = np.where(held, x, master.lower), np.where(held, x, master.upper)
        master = replace(master, lower=lower, upper=upper)
        forced = self._fruitless > WALK_CALM and random.random() < _FORCED
        if forced:
            free = np.flatnonzero(self._free & ~held)
            rising = np.where(x[free] <= self._box[0][free], 1.0, -1.0)
            entries = (rising, free, [0, len(free)])
            row = sparse.csr_array(entries, shape=(1, len(x)))
            master = master.with_rows(
                row, rising @ x[free] + max(1, round(_CHANGED * len(free))), np.inf
            )
        result = solve_mixed_integer(
            master,
            "highs",
            budget.share(0.9),
            start=None if forced else x,
            gap=_GAP,
            max_nodes=VICINITY_NODES,
            style="lean",
        )
        search.milps += 1
        self._vicinity.adapt(exhausted=result.status is not Status.WORK_LIMIT)
        if result.x is None:
            return
        if result.objective < search.objective - search.allowed(_GAP):
            search.offer(result.x, budget)
        if result.objective < self._at.objective + search.allowed(_HEAT) * random.exponential():
            self._at = Completion(result.x, result.objective)
