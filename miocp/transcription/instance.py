"""A transcribed model with the numbers of one scenario, and points of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.effort import LINEARISATION_WORK, LINEARISED_COLUMNS, MANY_COLUMNS
from miocp.errors import ModelError
from miocp.modeling.model import Model
from miocp.modeling.scenario import BigM, Scenario
from miocp.modeling.sizes import with_sizes
from miocp.solvers.ipopt import Bounds, NlpResult
from miocp.solvers.program import Status
from miocp.transcription.program import transcribe
from miocp.transcription.schemes import DiscreteTime, Transcription
from miocp.transcription.stages import Piece
from miocp.validation import Array

# Relative to a size; a tenth of what the checker accepts.
FEASIBLE = 1e-7
# An NLP's cost below the first, with the second share of it left to the barrier, is solved again.
_SMALL_COST, _LOOSE = 1e-2, 1e-4
# With fewer defects in an interval Ipopt is as fast. With more states, or more numbers in the
# stages' dense responses to them, its sparsity pays.
_FEWEST_STAGEWISE_DEFECTS, _MOST_STAGEWISE_STATES, _MOST_STAGEWISE_NUMBERS = 16, 250, 5e7


class Instance:
    """The discretised problem, whose variables form one vector w.

    Attributes:
        ipopt: The user's options for Ipopt.
        scenario: With its sizes and its big-M constants filled in.
        simulable: Whether a schedule leaves nothing to choose.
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
        scenario = with_sizes(model, scenario)
        assert scenario.sizes is not None
        self.model, self.transcription, self.sizes = model, transcription, scenario.sizes
        self.ipopt = dict(ipopt or {})
        self.switching, self.grid = scenario.switching, scenario.grid
        self.built = transcribe(model, transcription, self.sizes, scenario.intervals)
        self.stages, self.layout = self.built.stages, self.built.layout
        self.scenario = scenario
        self.set_big_m(model.big_m(scenario))
        earlier = [0.0 if math.isnan(value) else value for value in scenario.earlier.tolist()]
        first = scenario.initial.tolist()
        self.initial = np.array(first + earlier, dtype=float)
        self.simulable = not model.control_count and not any(map(math.isnan, first))

    def set_big_m(self, big_m: BigM) -> None:
        self.big_m = big_m
        if big_m.values.size:
            self.scenario = replace(self.scenario, big_m=big_m)
        self.data = self.stages.data(self.scenario)

    @property
    def constant_costs(self) -> list[Array]:
        """For each use of each piece, the cost that no choice changes."""
        pairs = zip(self.built.constants, self.data)
        return [constant.nonzeros(data)[0][:, 0] for constant, data in pairs]

    @property
    def constant_cost(self) -> float:
        return float(sum(costs.sum() for costs in self.constant_costs))

    @property
    def has_many_columns(self) -> bool:
        """Whether a search is to stop once its rounds gain little."""
        return self.layout.columns.size >= MANY_COLUMNS

    @property
    def is_wide(self) -> bool:
        """Whether the dense blocks of a linearisation would cost more than a search can gain."""
        piece = self.stages.interval
        work = self.scenario.intervals * piece.size**2 * piece.parts["inner"].start
        return work > LINEARISATION_WORK or self.model.b.numel() > LINEARISED_COLUMNS

    def under(self, transcription: Transcription) -> "Instance":
        return Instance(self.model, self.scenario, transcription, self.ipopt)

    def point(self, states: Array, controls: Array, columns: Array, inner: Array | None) -> "Point":
        """The point with these values. Without `inner`, the states are joined by straight lines."""
        layout, nx = self.layout, self.model.state_count
        w = np.zeros(layout.size)
        w[layout.states[:, :nx]] = states[:, :nx]
        w[layout.controls], w[layout.columns] = controls, columns
        held = np.hstack([controls, columns @ self.model.convexify.values.T])
        w[layout.states[:, nx:]] = self.model.past(held, self.scenario.earlier)
        w[layout.states[0, nx:]] = self.initial[nx:]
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

        def note(excess: Array, sizes: Array, name: Callable[[int], str], times: Array) -> None:
            nonlocal worst, where
            if excess.size and not excess.max() <= worst:
                excess = np.nan_to_num(excess, nan=np.inf, posinf=np.inf, neginf=0.0)
                worst = float(excess.max())
                k, j = np.argwhere(excess >= min(worst, FEASIBLE))[0]
                where = f"{name(j)} is broken by {excess[k, j] * sizes[j]:.3g} at t = {times[k]:g}"

        for piece, settled, index, data in zip(
            self.stages.pieces, self.built.settled, self.layout.local, self.data
        ):
            costs, slacks, _, violations = settled.nonzeros(w[index], data)
            w[index[:, piece.parts["slack"]]] = slacks
            with np.errstate(invalid="ignore", over="ignore"):
                cost += costs.sum()
            first = int(self.scenario.measured and piece is self.stages.node)
            sizes = np.array([row.size for row in piece.hard])
            note(violations[first:], sizes, partial(_row_name, piece), data[first:, 0])
        for kind, index in (("state", self.layout.states), ("control", self.layout.controls)):
            lower, upper = self.model.stacked("lower", kind), self.model.stacked("upper", kind)
            first, index = int(self.scenario.measured and kind == "state"), index[:, : len(lower)]
            values, sizes = w[index[first:]], self.built.scale[index[0]]
            with np.errstate(invalid="ignore"):
                excess = np.maximum(lower - values, values - upper) / sizes
                note(excess, sizes, partial(_bound_name, self.model, kind), self.grid[first:])
        if not np.isfinite(cost):
            cost, worst, where = np.inf, np.inf, "the cost is not finite"
        return Point(self, w, float(cost), worst, where, duals)

    def optimise(
        self,
        start: "Point",
        bounds: Bounds,
        budget: Budget,
        *,
        insist: bool = True,
        cutoff: float = np.inf,
        far: bool = False,
    ) -> tuple["Point", NlpResult]:
        """Solve the NLP, warm if `start` carries multipliers.

        Args:
            insist: Turn to Ipopt where the stagewise solver gives up.
            cutoff: Without `insist`, a cost above this is of no use, and the solver may stop early.
            far: The multipliers of `start` are those of quite another point.
        """
        scale = self.built.scale
        scaled = Bounds(
            bounds.lower / scale, bounds.upper / scale, bounds.row_lower, bounds.row_upper
        )
        first = np.clip(start.w, bounds.lower, bounds.upper) / scale
        arguments = (first, scaled, budget, self.parameters, start.duals)
        result = None
        if self._suits_stagewise(bounds):
            useless = np.inf if insist else (cutoff - self.constant_cost) / self.sizes.cost
            result = self.built.stagewise.solve(*arguments, useless, far)
        if result is None or (insist and result.status not in (Status.OPTIMAL, Status.TIME_LIMIT)):
            result = self.built.nlp(self.ipopt).solve(*arguments)
            if insist and _is_loose(result, scaled):
                result = self._magnified(result, scaled, budget)
        w = np.clip(result.x * scale, bounds.lower, bounds.upper)
        result = replace(result, objective=self.in_cost_units(result.objective))
        return self.settle(w, (result.bound_duals, result.row_duals)), result

    def in_cost_units(self, objective: float) -> float:
        """The user's cost for that of the NLP."""
        return objective * self.sizes.cost + self.constant_cost

    def _magnified(self, loose: NlpResult, bounds: Bounds, budget: Budget) -> NlpResult:
        """Ipopt's tolerance is absolute, so a cost that turned out small is made larger."""
        factor, parameters = 1 / max(abs(loose.objective), 1e-5), self.parameters
        parameters[-1] *= factor
        duals = (factor * loose.bound_duals, factor * loose.row_duals)
        tight = self.built.nlp(self.ipopt).solve(loose.x, bounds, budget, parameters, duals)
        if tight.status is not Status.OPTIMAL or tight.objective > factor * loose.objective:
            return loose
        return replace(
            tight,
            objective=tight.objective / factor,
            bound_duals=tight.bound_duals / factor,
            row_duals=tight.row_duals / factor,
        )

    def _suits_stagewise(self, bounds: Bounds) -> bool:
        """Whether Ipopt's factorisation would dominate, and the user has not asked for Ipopt."""
        determined = np.hstack([self.layout.inner, self.layout.states[1:]])
        states = self.layout.states.shape[1]
        large = determined.shape[1] >= _FEWEST_STAGEWISE_DEFECTS and determined.size >= 1000
        fits = (
            states <= _MOST_STAGEWISE_STATES and determined.size * states <= _MOST_STAGEWISE_NUMBERS
        )
        return large and fits and not self.ipopt and (bounds.lower < bounds.upper)[determined].all()

    @property
    def parameters(self) -> Array:
        """Of the NLP: the pieces' data, row by row, and then the factor on its cost."""
        return np.concatenate([*(data.ravel() for data in self.data), [1 / self.sizes.cost]])


@dataclass(frozen=True, eq=False)
class Point:
    """Values for all variables of an instance.

    Attributes:
        objective: The cost; a plan's includes the switch costs.
        violation: The largest one of a bound or hard constraint, relative to its size.
        where: The first violation, in words.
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
        return self.w.take(self.instance.layout.states)

    @property
    def controls(self) -> Array:
        return self.w.take(self.instance.layout.controls)

    @property
    def columns(self) -> Array:
        return self.w.take(self.instance.layout.columns)

    @property
    def inner(self) -> Array:
        return self.w.take(self.instance.layout.inner)

    def on(self, other: Instance) -> "Point":
        """The same states and controls under another transcription."""
        if other is self.instance:
            return self
        inputs = (self.states[:-1], self.controls, self.columns, other.data[0])
        inner = other.built.simulator.steps.nonzeros(*inputs)[1] if other.stages.fractions else None
        usable = inner is not None and np.isfinite(inner).all()
        return other.point(self.states, self.controls, self.columns, inner if usable else None)


def _row_name(piece: Piece, index: int) -> str:
    return f"the constraint {piece.hard[index].label}"


def _bound_name(model: Model, kind: str, index: int) -> str:
    return f"a bound of {model.declared.labels(kind)[index]!r}"


def _is_loose(result: NlpResult, bounds: Bounds) -> bool:
    """Whether what is left of the barrier is a noticeable part of a small cost."""
    if result.status is not Status.OPTIMAL or abs(result.objective) >= _SMALL_COST:
        return False
    room = np.minimum(result.x - bounds.lower, bounds.upper - result.x)
    left = np.abs(result.bound_duals) @ np.where(room < np.inf, room, 0.0)
    return bool(left > _LOOSE * abs(result.objective))
