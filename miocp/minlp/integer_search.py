"""Searches for a program whose variables are all integers: enumeration, and a tabu search."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from miocp.budget import Budget
from miocp.effort import FEWEST_JUDGED, PAIRS_PER_STEP, STEP_WORK, WORK_PER_NUMBER, WORK_PER_STEP
from miocp.lazy import sparse
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.modeling.flat import FlatProgram
from miocp.validation import Array

_BATCH_WORK = 2e7


class IntegerSearch:
    """Judges many points in one call.

    Args:
        offer: Takes a feasible point that is better than all before, and says if it is accepted.
        box: Bounds that all feasible points keep.
    """

    def __init__(
        self, flat: FlatProgram, box: tuple[Array, Array], offer: Callable[[Array], bool]
    ) -> None:
        self.flat, (self._lower, self._upper), self._offer = flat, box, offer
        self._free = np.flatnonzero(self._lower < self._upper)
        numbers = len(self._lower) + flat.g.numel()
        self._work = flat.operations + WORK_PER_NUMBER * numbers
        self._random, self.objective = np.random.default_rng(0), math.inf

    @property
    def work_to_enumerate(self) -> float:
        return math.prod((self._upper - self._lower + 1).tolist()) * self._work

    def enumerate(self, budget: Budget) -> bool:
        """Judge every point. Returns whether that is done, and no better point was refused."""
        counts = (self._upper - self._lower + 1)[self._free].astype(int)
        total, batch = int(counts.prod()), int(min(1 + _BATCH_WORK / self._work, 20_000))
        refused = math.inf
        for first in range(0, total, batch):
            if budget.expired:
                return False
            points = np.tile(self._lower, (min(batch, total - first), 1))
            if len(counts):
                places = np.unravel_index(np.arange(first, first + len(points)), counts)
                points[:, self._free] += np.transpose(places)
            refused = min(refused, self._keep(points, *self._judge(points)))
        return refused >= self.objective

    def search(self, start: Array, work: float, budget: Budget) -> None:
        """Walk to the best neighbour that is not barred. Broken rows have a price that adapts."""
        random, size = self._random, len(self._free)
        x = home = np.clip(np.round(start), self._lower, self._upper)
        barred_until, price, record, last_gain = np.zeros(len(x)), math.nan, (math.inf,) * 2, 0
        for step in range(1, int(work / WORK_PER_STEP) + 2):
            if work < 0 or budget.expired or not size:
                return
            moves = self._moves(x)
            allowed = abs(moves) @ (barred_until > step) == 0
            judged = max(FEWEST_JUDGED, int(STEP_WORK / self._work))
            if moves.shape[0] > judged:
                f, excess = self._estimate(x, moves)
                merits = f + np.nan_to_num(price, nan=1.0) * excess
                ranks = np.argsort(
                    np.where(allowed | (f < record[1]) & (excess == 0), merits, np.inf)
                )
                moves, allowed = moves[ranks[:judged]], allowed[ranks[:judged]]
                work -= 4 * self._work
            points = x + moves.toarray()
            f, excess = self._judge(points)
            work -= WORK_PER_STEP + len(points) * self._work
            self._keep(points, f, excess)
            if math.isnan(price) and np.isfinite(f).any():
                price = float(np.ptp(f[np.isfinite(f)])) or 1.0
            allowed |= (excess == 0) & (f < record[1])
            merits = np.where(np.isfinite(f + excess), f + price * excess, np.inf)
            order = np.lexsort((random.random(len(f)), merits, ~allowed))[0]
            x, changed = points[order], points[order] != x
            barred_until[changed] = step + 1 + random.integers(1, 2 + min(size // 3, 15))
            price = min(max(price * (1.3 if excess[order] > 0 else 0.85), 1e-9), 1e12)
            if (excess[order], f[order]) < record:
                record, home, last_gain = (excess[order], f[order]), x, step
            elif step - last_gain > 20 + 5 * size:
                x, record, last_gain = self._shaken(home), (math.inf,) * 2, step

    def _moves(self, x: Array) -> sparse.csr_array:
        """Steps of one, a longer step for each wide integer, and steps of two variables."""
        random, free = self._random, self._free
        reach = self._reach(x)[free]
        leaps = np.round(reach ** random.random(len(free))) * random.choice([-1, 1], len(free))
        columns = np.concatenate([free, free, free[reach > 1]])
        steps = np.concatenate([np.ones(len(free)), -np.ones(len(free)), leaps[reach > 1]])
        steps = np.clip(x[columns] + steps, self._lower[columns], self._upper[columns]) - x[columns]
        columns, steps = columns[steps != 0], steps[steps != 0]
        singles = sparse.csr_array(
            (steps, columns, np.arange(len(steps) + 1)), (len(steps), len(x))
        )
        if not (self.flat.rows_have_limits or (reach > 1).any()):
            return singles
        first, second = random.integers(len(steps), size=(2, 20 * PAIRS_PER_STEP))
        codes = np.unique((first * len(steps) + second)[columns[first] < columns[second]])
        first, second = np.divmod(random.permutation(codes), len(steps))
        # An exchange keeps a sum, so those come first.
        order = np.argsort(steps[first] + steps[second] != 0, kind="stable")[:PAIRS_PER_STEP]
        return sparse.vstack(
            [singles, singles[first[order]] + singles[second[order]]], format="csr"
        )

    def _reach(self, x: Array) -> Array:
        return np.minimum(self._upper - self._lower, np.maximum(100.0, np.minimum(np.abs(x), 1e9)))

    def _shaken(self, x: Array) -> Array:
        reach, random = self._reach(x), self._random
        low, high = np.maximum(self._lower, x - reach), np.minimum(self._upper, x + reach)
        drawn = np.floor(random.uniform(low, high + 1))
        return np.where((low < high) & (random.random(len(x)) < random.uniform(0.2, 1)), drawn, x)

    def _judge(self, points: Array) -> tuple[Array, Array]:
        f, g = self.flat.function.map(len(points))(points.T)
        f = f.full().ravel()
        return np.where(np.isfinite(f), f, np.inf), self._excess(g.full().T)

    def _estimate(self, x: Array, moves: sparse.csr_array) -> tuple[Array, Array]:
        (f, g), (gradient, jacobian) = self.flat.values(x), self.flat.derivatives(x)
        rows = g + (moves @ sparse.csr_array(jacobian.sparse()).T).toarray()
        return np.nan_to_num(f + moves @ gradient.full().ravel(), nan=np.inf), self._excess(rows)

    def _excess(self, rows: Array) -> Array:
        bounds = self.flat.bounds
        with np.errstate(invalid="ignore"):
            nearest = np.clip(rows, bounds.row_lower, bounds.row_upper)
            excess = np.abs(rows - nearest) / (1 + np.abs(nearest))
        return np.where(excess <= FEASIBILITY_TOLERANCE, 0, np.nan_to_num(excess, nan=1e30)).sum(1)

    def _keep(self, points: Array, f: Array, excess: Array) -> float:
        """Offer the best feasible points. Returns the least cost of those that were refused."""
        refused, better = math.inf, np.flatnonzero((excess == 0) & (f < self.objective))
        for index in better[np.argsort(f[better])][:10]:
            if self._offer(points[index]):
                self.objective = f[index]
                break
            refused = min(refused, f[index])
        return refused
