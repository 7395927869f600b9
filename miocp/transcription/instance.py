"""A transcribed model with the numbers of one scenario, and points of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.errors import ModelError
from miocp.modeling.model import Model, Scenario
from miocp.solvers.ipopt import Bounds, NlpResult
from miocp.solvers.program import Status
from miocp.transcription.program import transcribe
from miocp.transcription.schemes import DiscreteTime, Transcription
from miocp.validation import Array

# A tenth of what the checker accepts.
FEASIBLE = 1e-7
# With fewer defects in an interval Ipopt is as fast; with more, dense blocks waste its sparsity.
_STAGEWISE_DEFECTS = range(16, 200)


class Instance:
    """The discretised problem, whose variables form one vector w.

    Attributes:
        ipopt: The user's options for Ipopt.
    """

    def __init__(
        self,
        model: Model,
        scenario: Scenario,
        transcription: Transcription,
        ipopt: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(transcription, Transcription):
            raise ModelError(
                f"transcription must be a Collocation(...) or Shooting(...), not {transcription!r}."
            )
        if model.declared.discrete_time and not isinstance(transcription, DiscreteTime):
            raise ModelError(
                "A problem in discrete time has nothing to integrate. Leave out transcription=."
            )
        self.model, self.scenario, self.transcription = model, scenario, transcription
        self.ipopt = dict(ipopt or {})
        self.switching, self.grid = scenario.switching, scenario.grid
        self.built = transcribe(model, transcription, scenario.intervals)
        self.stages, self.layout = self.built.stages, self.built.layout
        self.data = self.stages.data(scenario)
        self.initial = np.append(scenario.initial, np.nan_to_num(scenario.earlier))

    @property
    def simulable(self) -> bool:
        """Whether a schedule leaves nothing to choose."""
        return self.model.u.numel() == 0 and not np.isnan(self.initial).any()

    def under(self, transcription: Transcription) -> "Instance":
        return Instance(self.model, self.scenario, transcription, self.ipopt)

    def point(self, states: Array, controls: Array, columns: Array, inner: Array | None) -> "Point":
        """The point with these values. Without `inner`, the states are joined by straight lines."""
        layout, nx = self.layout, self.model.x.numel()
        w = np.zeros(layout.size)
        w[layout.states[:, :nx]] = states[:, :nx]
        w[layout.controls], w[layout.columns] = controls, columns
        held = np.hstack([controls, columns @ self.model.convexify.values.T])
        w[layout.states[:, nx:]] = np.vstack(
            [self.initial[nx:], held[:, self.model.remembered_from]]
        )
        if inner is None:
            fractions = np.array(self.stages.fractions)[:, None]
            begin, end = states[:-1, None, :nx], states[1:, None, :nx]
            with np.errstate(invalid="ignore", over="ignore"):
                inner = (begin + fractions * (end - begin)).reshape(layout.inner.shape)
        w[layout.inner] = inner
        return self.settle(w)

    def simulate(self, controls: Array, columns: Array, start: Array | None = None) -> "Point":
        """Run forward from the initial state; `start` stands in where that is free."""
        first = (
            self.initial if start is None else np.where(np.isnan(self.initial), start, self.initial)
        )
        states, inner = self.built.simulator.run(first, controls, columns, self.data[0])
        return self.point(states, controls, columns, inner)

    def settle(self, w: Array, duals: tuple[Array, Array] | None = None) -> "Point":
        """Give w its smallest slacks, and measure its cost and its worst violation."""
        w, cost, worst, where = w.copy(), 0.0, 0.0, ""

        def note(excess: Array, names: list[str], times: Array) -> None:
            nonlocal worst, where
            excess = np.nan_to_num(excess, nan=np.inf, posinf=np.inf, neginf=0.0)
            if excess.max(initial=0.0) > worst:
                worst = float(excess.max())
                k, j = np.argwhere(excess >= min(worst, FEASIBLE))[0]
                where = f"{names[j]} is broken by {excess[k, j]:.3g} at t = {times[k]:g}"

        for piece, settled, index, data in zip(
            self.stages.pieces, self.built.settled, self.layout.local, self.data
        ):
            costs, slacks, _, violations = settled.nonzeros(w[index], data)
            w[index[:, piece.parts["slack"]]] = slacks
            with np.errstate(invalid="ignore", over="ignore"):
                cost += costs.sum()
            hard = [f"the constraint {row.label}" for row in piece.rows if row.weight is None]
            first = int(self.scenario.measured and piece is self.stages.node)
            note(violations[first:], hard, data[first:, 0])
        for kind, index in (("state", self.layout.states), ("control", self.layout.controls)):
            names = [f"a bound of {label!r}" for label in self.model.declared.labels(kind)]
            first = int(self.scenario.measured and kind == "state")
            values = w[index[first:, : len(names)]]
            lower, upper = self.model.stacked("lower", kind), self.model.stacked("upper", kind)
            with np.errstate(invalid="ignore"):
                note(np.maximum(lower - values, values - upper), names, self.grid[first:])
        if not np.isfinite(cost):
            cost, worst, where = np.inf, np.inf, "the cost is not finite"
        return Point(self, w, float(cost), worst, where, duals)

    def optimise(
        self, start: "Point", bounds: Bounds, budget: Budget, *, insist: bool = True
    ) -> tuple["Point", NlpResult]:
        """Solve the NLP, warm if `start` carries multipliers.

        Args:
            insist: Turn to Ipopt where the stagewise solver gives up.
        """
        scale = self.built.scale
        scaled = Bounds(
            bounds.lower / scale, bounds.upper / scale, bounds.row_lower, bounds.row_upper
        )
        first = np.clip(start.w, bounds.lower, bounds.upper) / scale
        arguments = (first, scaled, budget, self.parameters, start.duals)
        result = self.built.stagewise.solve(*arguments) if self._suits_stagewise(bounds) else None
        if result is None or (insist and result.status not in (Status.OPTIMAL, Status.TIME_LIMIT)):
            result = self.built.nlp(self.ipopt).solve(*arguments)
        w = np.clip(result.x * scale, bounds.lower, bounds.upper)
        return self.settle(w, (result.bound_duals, result.row_duals)), result

    def _suits_stagewise(self, bounds: Bounds) -> bool:
        """Whether Ipopt's factorisation would dominate, and the user has not asked for Ipopt."""
        determined = np.hstack([self.layout.inner, self.layout.states[1:]])
        per_interval = determined.shape[1]
        large = per_interval in _STAGEWISE_DEFECTS and 1000 <= determined.size <= 5e7 / per_interval
        return large and not self.ipopt and (bounds.lower < bounds.upper)[determined].all()

    @property
    def parameters(self) -> Array:
        return np.concatenate([data.ravel() for data in self.data])


@dataclass(frozen=True, eq=False)
class Point:
    """Values for all variables of an instance.

    Attributes:
        objective: The cost; a plan's includes the switch costs.
        violation: The largest violation of a bound or hard constraint, and `where` the first.
        duals: Ipopt's multipliers of bounds and rows, for a warm start.
    """

    instance: Instance = field(repr=False)
    w: Array = field(repr=False)
    objective: float
    violation: float
    where: str = ""
    duals: tuple[Array, Array] | None = field(default=None, repr=False)

    @property
    def states(self) -> Array:
        """z at each grid point: the model's states, then the remembered values."""
        return self.w[self.instance.layout.states]

    @property
    def controls(self) -> Array:
        return self.w[self.instance.layout.controls]

    @property
    def columns(self) -> Array:
        return self.w[self.instance.layout.columns]

    @property
    def inner(self) -> Array:
        return self.w[self.instance.layout.inner]

    def on(self, other: Instance) -> "Point":
        """The same states and controls under another transcription."""
        if other is self.instance:
            return self
        inputs = (self.states[:-1], self.controls, self.columns, other.data[0])
        inner = other.built.simulator.steps.nonzeros(*inputs)[1] if other.stages.fractions else None
        usable = inner is not None and np.isfinite(inner).all()
        return other.point(self.states, self.controls, self.columns, inner if usable else None)
