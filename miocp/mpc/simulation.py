"""A controller and a plant in a loop."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from miocp.api import Interrupted
from miocp.budget import Budget, Progress
from miocp.errors import MiocpError, ModelError, SolveError
from miocp.limits import MAX_INTERVALS
from miocp.modeling.dating import Clock
from miocp.modeling.model import Model
from miocp.modeling.problem import Problem
from miocp.mpc.closed_loop import ClosedLoop
from miocp.mpc.plants import FunctionPlant, ModelPlant, Plant
from miocp.mpc.values import Controls, by_name, read_state
from miocp.results.traces import claim_of, loop_traces
from miocp.switching.checker import rule_violations, switch_cost
from miocp.switching.history import anchored
from miocp.switching.structure import Switching
from miocp.transcription.instance import Instance, Point
from miocp.transcription.schemes import DiscreteTime, Shooting
from miocp.validation import Array, count


@dataclass(frozen=True, eq=False)
class Standing:
    """Where a controller stands before its next step.

    Attributes:
        steps: How many it has taken.
        earlier: The values of `previous`, and `predicted` the state that its model expects.
        applied: The last window's plan.
    """

    steps: int
    earlier: Array
    predicted: Array
    applied: Point | None


@dataclass(frozen=True, eq=False)
class Controller:
    """What a loop needs of a controller."""

    model: Model
    method: str
    name: str
    time_unit: str
    step: Callable[[Any, Any], Controls]
    grid: Callable[[], Array]
    standing: Callable[[], Standing]
    clock: Callable[[], Clock]


@dataclass(eq=False)
class _Log:
    """The intervals that the plant has completed, and the state after each."""

    states: list[Array]
    steps: list[Controls] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    parameters: list[Array] = field(default_factory=list)


def simulate(
    mpc: Controller,
    steps: int | None,
    given: Any,
    initial: Any,
    measure: Callable[..., Any] | None,
    forecast: Callable[..., Any] | None,
    progress: Progress,
) -> ClosedLoop:
    steps = count("steps", len(mpc.grid()) - 1 if steps is None else steps, 1, MAX_INTERVALS)
    for name, function in (("measure", measure), ("forecast", forecast)):
        if not (function is None or callable(function)):
            raise ModelError(f"{name} must be a function, not a {type(function).__name__}.")
    declared = mpc.model.declared.as_stated
    plant, default = _plant(mpc, given)
    log = _Log([read_state("initial", initial, declared, default)])
    if np.isnan(log.states[0]).any():
        label = declared.labels("state")[np.isnan(log.states[0]).argmax()]
        raise ModelError(f"The plant has no initial value for {label!r}. Pass initial=.")

    budget = Budget(progress=progress)
    try:
        with budget.running():
            for number in range(steps):
                budget.report(f"step {number + 1} of {steps}")
                _turn(mpc, plant, log, measure, forecast)
                if budget.interrupted:
                    raise Interrupted
    except (MiocpError, KeyboardInterrupt) as error:
        if log.steps:
            found = getattr(error, "found", {}) | {"closed_loop": _closed_loop(mpc, log)}
            vars(error)["found"] = found
        raise
    return _closed_loop(mpc, log)


def _plant(mpc: Controller, given: Any) -> tuple[Plant, Array]:
    """The plant, and where it starts by default."""
    model, memory = mpc.model, mpc.standing()
    declared = model.declared.as_stated
    earlier = dict(zip(model.declared.lags, memory.earlier))
    if given is None:
        return ModelPlant(model, declared, earlier), memory.predicted
    if isinstance(given, Problem):
        statement = given._statement
        scenario = statement.scenario()
        earlier = dict(zip(statement.model().declared.lags, scenario.earlier)) | earlier
        plant = ModelPlant(statement.model(), declared, earlier, statement, mpc.clock())
        stated = plant.in_controller_order(scenario.initial)
        return plant, np.where(np.isnan(stated) | (memory.steps > 0), memory.predicted, stated)
    if not callable(given):
        raise ModelError(
            "plant must be a Problem, or a function plant(t, state, controls, duration) that "
            f"returns the next state, not a {type(given).__name__}."
        )
    return FunctionPlant(given, declared), memory.predicted


def _turn(
    mpc: Controller,
    plant: Plant,
    log: _Log,
    measure: Callable[..., Any] | None,
    forecast: Callable[..., Any] | None,
) -> None:
    declared, interval, state = mpc.model.declared.as_stated, mpc.grid()[:2], log.states[-1]
    truth, seen = plant.parameters(interval), by_name(declared.of("state"), state)
    controls = mpc.step(
        seen if measure is None else measure(float(interval[0]), seen),
        None if forecast is None else forecast(float(interval[0])),
    )
    point = mpc.standing().applied
    assert point is not None
    expected = by_name(declared.of("parameter"), point.instance.scenario.parameters[0])
    chosen = by_name(declared.of("variable"), point.states[0, len(state) :])
    following = plant.advance(interval, state, copy.deepcopy(controls | chosen), expected | truth)
    if not np.isfinite(following).all():
        raise SolveError(
            f"The plant's state escapes, or is not finite, between t = {interval[0]:g} and "
            f"{interval[1]:g}: the controller has lost it."
        )
    actual = [
        truth[name] if name in truth and truth[name].size == np.size(value) else value
        for name, value in expected.items()
    ]
    log.states.append(following)
    log.steps.append(controls)
    log.points.append(point)
    log.parameters.append(np.hstack([[], *actual]))


def _closed_loop(mpc: Controller, log: _Log) -> ClosedLoop:
    """The problem's cost, rules and constraints on the grid of the applied intervals."""
    model, first, last = mpc.model, log.points[0].instance, log.points[-1].instance
    grid = np.array([*(step.t for step in log.steps), last.grid[1]])
    # The rules as they stood before the loop: the history that the steps carried has no say here.
    switching = Switching(grid, anchored(first.switching))
    parameters = np.vstack([*log.parameters, last.scenario.parameters[1]])
    initial = model.declared.first_state(log.states[0])
    scenario = replace(
        first.scenario, switching=switching, parameters=parameters, initial=initial, big_m=None
    )
    exact = DiscreteTime() if model.declared.discrete_time else Shooting("cvodes")
    controls = np.array([point.controls[0] for point in log.points])
    columns = np.array([point.columns[0] for point in log.points])
    instance, stated = Instance(model, scenario, exact), model.stated_states
    chosen = np.array([point.states[0, stated : len(initial)] for point in log.points])

    def joined(constants: Array) -> Point:
        return instance.point(np.hstack([log.states, constants]), controls, columns, None)

    # An interval is judged with the variables of its own window, and so is the point at its end.
    ahead, behind = np.vstack([chosen, chosen[-1:]]), np.vstack([chosen[:1], chosen])
    # In the cost, at_start(x) is where the loop began.
    point = joined(np.where(np.isnan(initial[stated:]), ahead, initial[stated:]))
    judged = (joined(ahead), joined(behind)) if chosen.size else (point, point)
    return ClosedLoop(
        cost=point.objective + switch_cost(switching, columns),
        broken_rules=tuple(rule_violations(switching, columns)),
        violation=_violation(*judged),
        steps=tuple(log.steps),
        method=mpc.method,
        name=mpc.name,
        time_unit=mpc.time_unit,
        date=mpc.clock().date_at(grid[0]),
        _grid=grid,
        _traces=loop_traces(claim_of(point)),
    )


def _violation(in_intervals: Point, at_nodes: Point) -> float:
    """The largest excess over bounds and hard constraints, but for those at a window's end."""
    instance, model = at_nodes.instance, at_nodes.instance.model
    states = at_nodes.states[:, : model.state_count]
    excesses = [model.stacked("lower", "state") - states, states - model.stacked("upper", "state")]
    for point, settled, index, data in zip(
        (in_intervals, at_nodes), instance.built.settled, instance.layout.local, instance.data
    ):
        excesses.append(settled.nonzeros(point.w[index], data)[3])
    return float(np.max([excess.max(initial=0.0) for excess in excesses]))
