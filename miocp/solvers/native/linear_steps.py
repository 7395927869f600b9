"""The MILPs of the augmented Lagrangian method: the projection, and steps in a trust region."""

from __future__ import annotations

import importlib
import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import FIRST_POINT_NODES, STEP_NODES
from miocp.lazy import sparse
from miocp.solvers.backends import BACKENDS, solve_mixed_integer
from miocp.solvers.native.smooth_minlp import Minlp
from miocp.solvers.program import Program, Result, Status
from miocp.validation import Array

MILP_BACKENDS = ("highs", "gurobi")

# A step need only be good, not best, so its search is short.
_GAP = 0.1
# Bounds further apart than this many times a variable's size say nothing of how far it may move.
_LOOSE = 1e4
_NEGLIGIBLE = 1e-6
_LARGEST_GROUP, _TIE_BREAK = 32, 0.01


@dataclass(frozen=True, eq=False)
class Move:
    """A change of the integers, and the values that it leads to."""

    change: Array
    target: Array

    @property
    def length(self) -> int:
        return int(np.abs(self.change).sum())

    def is_made_by(self, integers: Array) -> bool:
        return bool(np.sign(self.change) @ (integers - self.target) >= 0)


@dataclass(frozen=True)
class Radius:
    """How far a step may go.

    Attributes:
        share: For each continuous variable that enters nonlinearly, as a share of its width.
        changes: For the integers together, in the 1-norm.
    """

    share: float
    changes: int


@dataclass(frozen=True, eq=False)
class Guard:
    """Rows that bound the trust region. Each may be broken by the radius times its `room`."""

    matrix: sparse.csr_array
    lower: Array
    upper: Array
    room: Array


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The smooth part of the augmented Lagrangian, to first order at x."""

    x: Array
    value: float
    gradient: Array
    guard: Guard | None


class LinearSteps:
    """Keeps one MILP loaded for all steps.

    Attributes:
        widths: How far each variable may move at radius 1.
        calls: The number of MILPs solved.
    """

    def __init__(self, minlp: Minlp, typical: Array, backend: str) -> None:
        self.minlp, self.backend, self.calls = minlp, backend, 0
        lower, upper = minlp.bounds.lower, minlp.bounds.upper
        sizes, spans = np.maximum(1.0, np.abs(typical)), upper - lower
        self.widths = np.where((spans > 0) & (spans <= _LOOSE * sizes), spans, sizes)
        self._binary = minlp.integer & (spans <= 1)
        self._general = np.flatnonzero(minlp.integer & ~self._binary)
        # After the region's variables come the tangents' excess and the general integers' moves.
        self._excess = len(minlp.region.cost)
        self._base = minlp.region.with_variables(np.zeros(1 + len(self._general)), 0.0, np.inf)
        resident = importlib.import_module(BACKENDS[backend].module).Resident
        self._resident = resident(self._base, _GAP, STEP_NODES)

    def close(self) -> None:
        self._resident.close()

    def project(self, x: Array, budget: Budget) -> Result:
        """The point of the region that is nearest to x: in the scaled 1-norm, but for groups."""
        region, size = self.minlp.region, self.minlp.size
        x = np.clip(x, region.lower[:size], region.upper[:size])
        tied = (abs(region.matrix).sum(axis=0)[:size] > 0) | self.minlp.integer
        measured, loose = np.flatnonzero(tied & ~self._binary), np.flatnonzero(~tied)
        cost, lower, upper = np.zeros(len(region.cost)), region.lower.copy(), region.upper.copy()
        fractions, metric = (x - lower[:size])[self._binary], self._metric(x)
        # (z - x)' M (z - x) is linear in z, since M joins only binaries that exclude each other.
        cost[:size][self._binary] = slopes = metric.diagonal() - 2 * metric @ fractions
        offset = fractions @ metric @ fractions - slopes @ lower[:size][self._binary]
        lower[loose] = upper[loose] = x[loose]
        program = replace(region, cost=cost, offset=offset, lower=lower, upper=upper)
        weights = np.where(self.minlp.integer, 1.0, 1 / self.widths)[measured]
        program = _with_distances(program.with_variables(weights, 0.0, np.inf), measured, x)
        for gap, nodes in ((_GAP / 10, STEP_NODES), (math.inf, FIRST_POINT_NODES)):
            self.calls += 1
            result = solve_mixed_integer(program, self.backend, budget, gap=gap, max_nodes=nodes)
            if result.x is not None or result.status is not Status.WORK_LIMIT:
                break
        return self._shortened(result)

    def _metric(self, x: Array) -> sparse.csr_array:
        """Measures the modes of a group by their effect on the nonlinear rows.

        A relaxation may mix two opposite modes where a third does the same alone.
        """
        minlp, region, binary = self.minlp, self.minlp.region, np.flatnonzero(self._binary)
        identity = sparse.eye_array(len(binary), format="csr")
        ones = (region.matrix[:, binary[region.lower[binary] == 0]] == 1).sum(axis=1)
        only_ones = ones == (region.matrix != 0).sum(axis=1)
        exclusive = only_ones & (region.row_upper <= 1) & (ones <= _LARGEST_GROUP)
        if not exclusive.any() or (x == np.round(x))[binary].all():
            return identity
        groups = region.matrix[exclusive][:, binary]
        i, j = (groups.T @ groups + identity).nonzero()
        effects = minlp.rows(x)[1][~minlp.smooth.linear].T.tocsr()[binary]
        products = np.nan_to_num(effects[i].multiply(effects[j]).sum(axis=1), posinf=0, neginf=0)
        largest = np.zeros(len(binary))
        np.maximum.at(largest, i, np.abs(products))
        np.maximum.at(largest, i, largest[j])
        shares = products / np.where(largest > 0, largest, 1.0)[i]
        plain = sparse.diags_array(np.where(largest > 0, _TIE_BREAK, 1.0))
        return sparse.csr_array(sparse.coo_array((shares, (i, j)), shape=identity.shape) + plain)

    def step(
        self,
        model: LinearModel,
        radius: Radius,
        barred: Collection[Move],
        others: Collection[LinearModel],
        budget: Budget,
    ) -> Result:
        """Minimise the linear model. The objective is minus the predicted decrease.

        Args:
            barred: Moves not to make again, alone or as part of a longer one.
            others: Tangents at other points, which the model may not fall below.
        """
        minlp, base, size, x = self.minlp, self._base, self.minlp.size, model.x
        reach = np.where(minlp.smooth.curved, radius.share * self.widths, np.inf)
        reach[minlp.integer] = radius.changes
        cost, lower, upper = base.cost.copy(), base.lower.copy(), base.upper.copy()
        lower[:size] = np.maximum(lower[:size], x - reach)
        upper[:size] = np.minimum(upper[:size], x + reach)
        cost[:size] += model.gradient
        offset = base.offset - model.gradient @ x - minlp.integer_cost(x)
        # The solvers' tolerances are absolute, so the largest price is made 1.
        unit = float(np.abs(cost[lower < upper]).max(initial=1e-12))
        cost[self._excess] = unit
        program = replace(base, cost=cost / unit, offset=offset / unit, lower=lower, upper=upper)
        program = self._with_limited_moves(program, x, radius.changes, barred)
        program = self._with_tangents(program, model, others, unit)
        if model.guard is not None:
            guard, room = model.guard, radius.share * model.guard.room
            rows = guard.matrix @ sparse.eye_array(size, len(cost))
            program = program.with_rows(rows, guard.lower - room, guard.upper + room)
        self.calls += 1
        result = self._resident.solve(program, budget, np.pad(x, (0, len(cost) - size)))
        return replace(self._shortened(result), objective=result.objective * unit)

    def _with_limited_moves(
        self, program: Program, x: Array, changes: int, barred: Collection[Move]
    ) -> Program:
        size, integers = self.minlp.size, np.flatnonzero(self.minlp.integer)
        rows, limits = np.zeros((len(barred) + 1, len(program.cost))), np.zeros(len(barred) + 1)
        for index, move in enumerate(barred):
            rows[index, integers] = np.sign(move.change)
            limits[index] = np.sign(move.change) @ move.target - 1
        away = np.where(x > self._base.lower[:size], -1.0, 1.0) * self._binary
        rows[-1, :size], rows[-1, self._excess + 1 :] = away, 1.0
        limits[-1] = changes + away @ x
        program = _with_distances(program, self._general, x)
        return program.with_rows(sparse.csr_array(rows), -np.inf, limits)

    def _with_tangents(
        self, program: Program, model: LinearModel, others: Collection[LinearModel], unit: float
    ) -> Program:
        size, x = self.minlp.size, model.x
        rows, gaps = np.zeros((len(others), len(program.cost))), np.zeros(len(others))
        for index, other in enumerate(others):
            rows[index, :size] = (other.gradient - model.gradient) / unit
            # A tangent that passes above x, as on a concave stretch, is mirrored below it.
            gaps[index] = abs(model.value - other.value - other.gradient @ (x - other.x)) / unit
        rows[np.abs(rows) < _NEGLIGIBLE] = 0.0
        rows[:, self._excess] = -1.0
        usable = np.abs(rows).max(axis=1) < 1 / _NEGLIGIBLE
        limits = rows[:, :size] @ x + gaps
        return program.with_rows(sparse.csr_array(rows[usable]), -np.inf, limits[usable])

    def _shortened(self, result: Result) -> Result:
        if result.x is None:
            return result
        bounds = self.minlp.bounds
        return replace(result, x=np.clip(result.x[: self.minlp.size], bounds.lower, bounds.upper))


def _with_distances(program: Program, measured: Array, x: Array) -> Program:
    """Make the last variables at least the distances of the measured ones from x."""
    size, count = len(program.cost), len(measured)
    identity = sparse.eye_array(size, format="csr")
    picked, distance = identity[measured], identity[size - count :]
    rows = sparse.vstack([picked - distance, -picked - distance], format="csr")
    return program.with_rows(rows, -np.inf, np.append(x[measured], -x[measured]))
