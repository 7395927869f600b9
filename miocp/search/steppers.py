"""Many candidate trajectories advanced by one interval at a time."""

from functools import cached_property, partial
from typing import Protocol

import casadi as ca
import numpy as np

from miocp.effort import MOST_VECTORISED_OPERATIONS, POINTS_TO_VECTORISE
from miocp.solvers.batch import Batch, sharing_terms
from miocp.solvers.vectorised import Vectorised, vectorise
from miocp.transcription.instance import Instance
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
        self._instance = instance
        interval, node, self.end_data = instance.data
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
