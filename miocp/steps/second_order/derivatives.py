"""Algorithm 2: the cost, the constraints and their derivatives as functions of the controls.

The derivatives hold the linearisation points still. They are exact for linear modes.
"""

from functools import cached_property

import numpy as np

from miocp.steps.second_order import kernels
from miocp.steps.second_order.forms import Forms
from miocp.transcription.instance import Instance
from miocp.validation import Array


class Expansion:
    """The problem around one choice of the scaled controls w, which has a row per interval.

    Attributes:
        points: The linearisation points, as distances from the initial state.
        states: (y, 1) at each grid point.
    """

    def __init__(self, forms: Forms, instance: Instance, data: Array, steps: int, w: Array) -> None:
        self.w, self._forms, self._data = w, forms, data
        intervals, self._m = w.shape
        self._rule = kernels.product_rule(self._m)
        lengths, size = np.diff(instance.grid) / steps, instance.model.state_count + forms.timed
        each = [np.repeat(own, steps, axis=0) for own in (w, data[:-1], lengths)]
        walked = forms.walk.nonzeros(np.zeros((1, size)), *(own.reshape(1, -1) for own in each))[0]
        self.points = np.append(np.zeros(size), walked).reshape(-1, size)
        self.states = np.column_stack([self.points[::steps], np.ones(intervals + 1)])
        self._unknowns = np.hstack([self.points[::steps], np.vstack([w, w[-1:]])])

        jets = forms.linearise.nonzeros(np.hstack([self.points[:-1], each[0]]), each[1])
        systems, weights = (own.reshape(intervals, steps, -1, size + 1, size + 1) for own in jets)
        flows = kernels.interval_flows(systems, weights, lengths, self._rule)
        self._transitions, self._costs = np.ascontiguousarray(flows[:, 0]), flows[:, 1]

    @property
    def objective(self) -> float:
        """Equation (40), where the first state is (0, 1)."""
        return float(self._to_go[0, 0, -1, -1])

    @property
    def gradient(self) -> Array:
        """Equation (41)."""
        first, states = self._to_go[:-1, 1 : self._m + 1], self.states[:-1]
        return np.einsum("ia,ikab,ib->ik", states, first, states).ravel()

    @property
    def rows(self) -> Array:
        return np.concatenate([values.ravel() for values, _ in self._rows])

    def jacobian(self) -> Array:
        """Equations (38) and (39)."""
        intervals, blocks = len(self.w), []
        for place, (values, slopes) in zip(self._forms.places, self._rows):
            block = np.zeros((*values.shape, self.w.size))
            if place.on_states.any():
                block += slopes[..., : -self._m] @ self._sensitivities[place.points, :-1]
            nodes = np.arange(intervals + 1)[place.points]
            own = np.flatnonzero(nodes < intervals)
            direct = block.reshape(*values.shape, intervals, self._m)
            direct[own, :, nodes[own]] += slopes[own, :, -self._m :]
            blocks.append(block.reshape(-1, self.w.size))
        return np.vstack(blocks)

    def hessian(self, weight: float, duals: Array) -> Array:
        """The Lagrangian's lower triangle: (42) and (43), with the rows' terms added to S."""
        (intervals, m), states = self.w.shape, self.states[:-1]
        pulls = np.einsum("ijab,ib->ija", self._costs_to_go(weight, duals)[:-1, 1:], states)
        lower = 2 * pulls[:, :m] @ self._sensitivities[:-1]
        first, second = np.triu_indices(m)
        own = np.arange(intervals)[:, None]
        lower[own, second, m * own + first] = np.einsum("ija,ia->ij", pulls[:, m:], states)
        return lower.reshape(self.w.size, -1)

    @cached_property
    def _to_go(self) -> Array:
        return self._costs_to_go(1.0, np.zeros(len(self.rows)))

    @cached_property
    def _sensitivities(self) -> Array:
        return kernels.sensitivities(self._transitions, self.states, self._m)

    @cached_property
    def _rows(self) -> list[list[Array]]:
        return [
            place.rows(self._unknowns[place.points], self._data[place.points])
            for place in self._forms.places
        ]

    def _costs_to_go(self, weight: float, duals: Array) -> Array:
        costs = np.zeros((len(self.states), *self._costs.shape[1:]))
        costs[:-1] = weight * self._costs
        parts = np.split(duals, np.cumsum([values.size for values, _ in self._rows]))
        for place, (values, _), own in zip(self._forms.places, self._rows, parts):
            inputs = self._unknowns[place.points], self._data[place.points]
            jets = place.lagrangian.nonzeros(
                *inputs, np.full((1, 1), weight), own.reshape(values.shape)
            )
            costs[place.points] += jets[0].reshape(-1, *costs.shape[1:])
        return kernels.costs_to_go(self._transitions, costs, self._rule)


def stage_data(forms: Forms, instance: Instance) -> Array:
    """The data of `Forms` at each grid point."""
    origin = np.append(instance.scenario.initial, instance.grid[: int(forms.timed)])
    origins = np.tile(origin, (len(instance.grid), 1))
    return np.column_stack([instance.grid, origins, instance.model.constants(instance.scenario)])
