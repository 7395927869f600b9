"""Many candidate trajectories advanced by one interval at a time."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol

import casadi as ca
import numpy as np

from miocp.effort import MOST_VECTORISED_OPERATIONS, POINTS_TO_VECTORISE
from miocp.solvers.batch import Batch, sharing_terms
from miocp.solvers.program import Result
from miocp.solvers.vectorised import Vectorised, vectorise
from miocp.transcription.instance import Instance
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array


class Stepper(Protocol):
    """A model to search on.

    Attributes:
        start: The first state.
        work: About how many arithmetic operations one candidate's step takes.
    """

    start: Array
    work: int

    @property
    def constant(self) -> float:
        """The part of the total cost that no choice changes."""

    def advance(self, k: int, states: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The next states, and the cost and violation of node and interval k.

        The last interval brings those of the last node and of the end with it. Where the model is
        not finite, both are infinite.
        """


class TrueStepper:
    """The discretised nonlinear model.

    Attributes:
        data: One row for each interval, and `end_data` a single row, for `advance_function`.
        excused: The violation that a measured first state has by itself.
    """

    def __init__(self, instance: Instance) -> None:
        self.start, self.work = instance.initial, instance.built.simulator.work
        self._instance, (interval, node, self.end_data) = instance, instance.data
        self.data = np.concatenate([interval, node[:-1], node[1:]], axis=1)
        self._steps = [
            instance.model.cache.get(_Step, (instance.stages, last), partial(_Step, instance, last))
            for last in (False, True)
        ]
        self.excused = 0.0  # what a measured first state breaks by itself
        if instance.scenario.measured and instance.stages.node.hard:
            local = np.append(self.start, np.zeros(len(instance.stages.node.soft)))
            self.excused = instance.built.settled[1].nonzeros(local[None], node[:1])[3].sum()

    @property
    def constant(self) -> float:
        return self._instance.constant_cost

    def advance(self, k: int, states: Array, columns: Array) -> tuple[Array, Array, Array]:
        step = self._steps[k == len(self.data) - 1]
        results = step(states, columns, self.data[k : k + 1], self.end_data)
        if k == 0:
            results[:, -1] = np.maximum(results[:, -1] - self.excused, 0.0)
        finite = np.isfinite(results)
        if np.count_nonzero(finite) < finite.size:
            results[~finite.all(axis=1), -2:] = np.inf
        return results[:, :-2], results[:, -2], results[:, -1]


class _Step:
    """An `advance_function` on many points, by whichever way is faster for their number."""

    def __init__(self, instance: Instance, last: bool) -> None:
        self._batch = Batch(advance_function(instance, instance.built.simulator.step, last))

    def __call__(self, states: Array, *others: Array) -> Array:
        if len(states) >= POINTS_TO_VECTORISE and self._vectorised is not None:
            return self._vectorised(states, *others)
        return self._batch.nonzeros(states, *others)[0]

    @cached_property
    def _vectorised(self) -> Vectorised | None:
        return vectorise(self._batch.function, MOST_VECTORISED_OPERATIONS)


def advance_function(instance: Instance, step: ca.Function, last: bool) -> ca.Function:
    """From (z, columns, data, end data) to (next z, cost, violation), by a simulator's `step`."""
    stages, model = instance.stages, instance.model
    kind = ca.SX if step.is_a("SXFunction") else ca.MX
    z, b = kind.sym("z", step.numel_in(0)), kind.sym("b", step.numel_in(2))
    data, end_data = kind.sym("data", 3 * step.numel_in(3)), kind.sym("end", step.numel_in(3))
    interval_data, node_data, next_data = ca.vertsplit(data, step.numel_in(3))
    following, _, cost, violations = step(z, kind(0, 1), b, interval_data)
    x = following[: model.state_count]
    within = ca.fmin(ca.fmax(x, model.stacked("lower", "state")), model.stacked("upper", "state"))
    violations = ca.vertcat(violations, ca.fabs(x - within) / ca.DM(stages.scale[: x.numel()]))
    visits = [(stages.node, z, node_data)]
    if last:
        visits += [(stages.node, following, next_data), (stages.end, following, end_data)]
    for piece, state, own_data in visits:
        own = piece.settled(ca.vertcat(state, kind.zeros(len(piece.soft))), own_data)
        cost, violations = cost + own[0], ca.vertcat(violations, own[3])
    results = ca.densify(ca.vertcat(following, cost, ca.sum1(violations)))
    return sharing_terms("advance", [z, b, data, end_data], [results])


class LinearStepper:
    """The Gauss-Newton model, with each slack at its best.

    Args:
        held: For a model with continuous choices, a QP solution whose controls and first state are
            kept. The hard rows that those controls would adapt to are priced at their multipliers
            and not enforced, so costs are then estimates.
    """

    def __init__(self, model: Linearisation, held: Result | None = None) -> None:
        layout, self._interval = model.layout, model.pieces[0]
        self.start, self._controls = model.instance.initial, np.empty(layout.controls.shape)
        self.work = (
            50 + sum(own.hessian[0].size + own.rows[0].size for own in model.pieces[:2]) // 3
        )
        self._lower = model.relaxation.lower[layout.states]
        self._upper = model.relaxation.upper[layout.states]
        self._per_size = 1 / model.instance.stages.scale
        self._bounded = bool(np.isfinite([self._lower[-1], self._upper[-1]]).any())
        self._pieces, self.constant = list(model.pieces), model.instance.constant_cost
        self._soft = [piece.soft for piece in model.instance.stages.pieces]
        self._matters = [
            any(table.any() for table in (own.hessian, own.gradient, own.offset)) or own.rows.size
            for own in model.pieces
        ]
        if held is not None:
            x, duals = np.asarray(held.x), np.asarray(held.duals)
            self.start, self._controls = x[layout.states[0]], x[layout.controls]
            parts, linear = model.instance.stages.interval.parts, self._interval
            priced: Array = np.count_nonzero(linear.rows[:, :, parts["control"]], axis=(0, 2)) > 0
            priced[self._soft[0]] = False
            slopes = np.einsum("kr,krj->kj", duals[layout.rows[0]] * priced, linear.rows)
            self._pieces[0] = replace(
                linear,
                gradient=linear.gradient + slopes,
                offset=linear.offset - (slopes * x[model.local[0]]).sum(axis=1),
                lower=np.where(priced, -np.inf, linear.lower),
                upper=np.where(priced, np.inf, linear.upper),
            )

    def advance(self, k: int, states: Array, columns: Array) -> tuple[Array, Array, Array]:
        interval, held = self._interval, self._controls[k]
        y = np.empty((len(states), states.shape[1] + len(held) + columns.shape[1]))
        y[:, : states.shape[1]], y[:, -columns.shape[1] :] = states, columns
        y[:, states.shape[1] : -columns.shape[1]] = held
        cost, violation = np.zeros((2, len(y)))
        with np.errstate(all="ignore"):
            following = y @ interval.dynamics[k, :, : y.shape[1]].T + interval.drift[k]
            visits = [(0, k, y), (1, k, states)]
            if k == len(interval.drift) - 1:
                visits += [(1, k + 1, following), (2, 0, following)]
            for position, use, values in visits:
                if self._matters[position]:
                    self._add(position, use, values, cost, violation)
            if self._bounded:
                within = np.clip(following, self._lower[k + 1], self._upper[k + 1])
                violation += np.abs(following - within) @ self._per_size
            broken = ~np.isfinite(cost + violation)
        cost[broken] = violation[broken] = np.inf
        return following, cost, violation

    def _add(self, position: int, k: int, y: Array, cost: Array, violation: Array) -> None:
        linear, soft = self._pieces[position], self._soft[position]
        if linear.rows.size:
            values = y @ linear.rows[k, :, : y.shape[1]].T
            shortfall = np.clip(values, linear.lower[k], linear.upper[k]) - values
            gains = linear.rows[k, soft, y.shape[1] + np.arange(len(soft))]
            usable = np.abs(gains) > 1e-9
            y = np.hstack([y, shortfall[:, soft] * usable / np.where(usable, gains, 1.0)])
            shortfall[:, soft[usable]] = 0.0
            violation += np.abs(shortfall).sum(axis=1)
        slopes = y @ (linear.hessian[k] / 2) + linear.gradient[k]
        cost += np.einsum("ij,ij->i", slopes, y) + linear.offset[k]
