"""`MPC`: the controller, and what it remembers from step to step."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from miocp.api import instances, statement_of
from miocp.budget import Budget, Progress
from miocp.errors import ModelError, SolveError
from miocp.methods import resolve_method
from miocp.methods.base import Method
from miocp.modeling.dating import Date
from miocp.modeling.declarations import DISCRETE
from miocp.modeling.model import Scenario
from miocp.modeling.problem import Problem
from miocp.mpc.closed_loop import ClosedLoop
from miocp.mpc.forecasts import Forecasts
from miocp.mpc.planning import Decision, build_solvers, first_decision, interruptible, next_decision
from miocp.mpc.proofs import Proofs, load_compiled
from miocp.mpc.simulation import Controller, Standing, simulate
from miocp.mpc.values import Controls, Forecast, State, Values, by_name, read_state
from miocp.mpc.windows import Windows
from miocp.results.solution import Solution
from miocp.steps.conclude import conclude
from miocp.steps.run import Outcome, Run
from miocp.steps.starts import read_schedule, read_values
from miocp.switching.checker import rule_violations
from miocp.switching.history import after_first_interval
from miocp.switching.structure import Group, Switching
from miocp.transcription import accuracy
from miocp.transcription.guess import first_guess
from miocp.transcription.instance import Instance, Point
from miocp.transcription.schemes import Transcription
from miocp.validation import Array, strict_keywords

_LOG = logging.getLogger("miocp.mpc")
_UNFIT = {
    "relaxed": "gives no integer plan",
    "switching_times": "moves the grid points, but a controller acts at fixed times",
}


@dataclass(frozen=True, eq=False)
class _Memory(Standing):
    """All that a step changes. It is replaced as a whole, so a step that fails changes nothing.

    Attributes:
        groups: The rules, with the history so far.
        stated: The problem's own parameters, to notice `set_parameter`.
        plan: The last plan that passed the checker.
    """

    groups: tuple[Group, ...]
    forecasts: Forecasts
    stated: dict[str, Array]
    plan: Point | None = None
    guess: Point | None = None
    proofs: Proofs = Proofs()


class MPC:
    """Solves a problem on a window that moves one interval with each step.

    The solvers are built here, once. The switching rules hold over the whole applied sequence.

    Args:
        problem: Its grid is the first window.
        method: A method's name, or an object with its options, as for `solve`.
        time_limit: Seconds for each step. It is an attribute too, and may change between steps.
        transcription: As for `solve`. The default is settled in the first step.
        start: A plan for the first window, to start from and to fall back on.
        window: How an uneven grid moves. "slide" keeps its shape, "repeat" appends the interval
            that has passed, and "auto" slides only a grid whose intervals never get shorter.
        date: The date and time at the first grid point, in place of the problem's own.
        ipopt: Ipopt's own options.

    Example:
        >>> mpc = miocp.MPC(miocp.load_model("unstable"), "cia", time_limit=60)
        >>> mpc
        <MPC of 'unstable' by cia at t = 0>
    """

    @strict_keywords
    def __init__(
        self,
        problem: Problem,
        method: str | Method = "auto",
        time_limit: float | None = None,
        *,
        transcription: Transcription | None = None,
        start: Solution | Mapping[str, ArrayLike] | None = None,
        window: str = "auto",
        date: Date | None = None,
        ipopt: Mapping[str, str | float] | None = None,
    ) -> None:
        Budget(time_limit)
        self.time_limit, self._method = time_limit, resolve_method(method)
        if self._method.name in _UNFIT:
            raise ModelError(
                f"method={self._method.name!r} {_UNFIT[self._method.name]}. For MPC use 'auto', "
                "'gn' or 'cia'."
            )
        self._statement = statement = statement_of(problem)
        if statement.declared.free_horizon:
            raise ModelError(
                "A free horizon moves the grid points, but a controller acts at fixed times. Give "
                "the problem a fixed horizon, or call solve() again from each measured state."
            )
        self._windows = Windows(statement.grid, window)
        given = {} if start is None else read_values("start", start, statement)
        self._guesses = statement.guesses | given
        self._automatic = transcription is None and problem.transcription is None
        self._finer = iter(instances(problem, transcription, ipopt, self._guesses))
        self._template = first = next(self._finer)
        self._model, scenario = first.model, first.scenario

        plan = None if start is None else self._starting_plan(first, given)
        self._memory = _Memory(
            steps=0,
            groups=scenario.switching.groups,
            earlier=scenario.earlier,
            forecasts=Forecasts(statement, date),
            stated=dict(statement.parameters),
            predicted=scenario.initial[: self._model.stated_states],
            applied=None,
            plan=plan,
            guess=plan,
        )
        build_solvers(first_guess(first, self._guesses))

    @property
    def t(self) -> float:
        """The time of the next step."""
        return float(self.grid[0])

    @property
    def grid(self) -> Array:
        """The N + 1 grid points of the next step's window."""
        return self._windows.grid(self._memory.steps)

    def __repr__(self) -> str:
        name = f" of {self._statement.name!r}" if self._statement.name else ""
        return f"<MPC{name} by {self._method.name} at t = {self.t:g}>"

    @strict_keywords
    def step(self, measured: State | None = None, forecast: Forecast | None = None) -> Controls:
        """Plan from the measured state, and move the window on by one interval.

        Args:
            measured: Every state's value, by name. None, for one state or for all, takes the
                model's prediction; in the first step that is the problem's initial value.
            forecast: New values of parameters: a dict by name, a DataFrame or a file. Arrays give
                one value per interval from now on. Each is kept until a newer one comes.

        Raises:
            ModelError: The input is wrong, or a forecast ends before the window does.
            SolveError: No plan was found, and there is none left to fall back on.

        After an error the controller is as it was before the call.

        Example:
            >>> mpc = miocp.MPC(miocp.load_model("unstable"), "cia")
            >>> mpc.step({"x": 0.8})
            {'b': 1.0}
            >>> mpc.t
            0.05
        """
        budget, memory = Budget(self.time_limit), self._memory
        declared = self._model.declared
        initial = read_state("measured", measured, declared.as_stated, memory.predicted)
        forecasts, stated = self._forecasts(forecast)
        grid = self.grid
        tables = forecasts.sample(grid, "Or give a newer one, as step(measured, forecast=...).")
        parameters = np.concatenate([np.empty((len(grid), 0)), *tables.values()], axis=1)
        switching = Switching(grid, memory.groups)
        scenario = Scenario(
            switching,
            parameters,
            declared.first_state(initial),
            memory.earlier,
            measured=True,
            sizes=self._template.sizes,
            date=forecasts.clock.date_at(grid[0]),
        )
        if memory.applied is None:
            with interruptible(budget):
                decision = self._decide_first(scenario, budget)
        else:
            decision = self._decide_under(memory.applied.instance, scenario, budget)

        point, model = decision.point, self._model
        columns = point.columns[0]
        held = np.concatenate([point.controls[0], model.convexify.values.dot(columns) + 0.0])
        variables = model.declared.of("control") + model.declared.of(*DISCRETE)
        controls = Controls(by_name(variables, held))
        controls.t, controls.duration = float(grid[0]), float(grid[1] - grid[0])
        controls.fallback, controls.reason = decision.fallback, decision.reason
        controls.solution = decision.solution
        predicted = point.states[1, : len(initial)]
        self._memory = _Memory(
            steps=memory.steps + 1,
            groups=after_first_interval(switching, columns),
            earlier=model.past(held[None], memory.earlier)[1],
            forecasts=forecasts,
            stated=stated,
            predicted=np.where(np.isfinite(predicted), predicted, initial),
            applied=point,
            plan=memory.plan if decision.solution is None else point,
            guess=decision.guess,
            proofs=memory.proofs.after(decision.proved, decision.compiled),
        )
        if decision.fallback:
            _LOG.warning("MPC falls back at t = %g: %s.", grid[0], decision.reason)
        controls.seconds = time.perf_counter() - budget.started
        return controls

    @strict_keywords
    def simulate(
        self,
        steps: int | None = None,
        plant: Problem | Callable[[float, Values, Values, float], State] | None = None,
        *,
        initial: State | None = None,
        measure: Callable[[float, Values], State] | None = None,
        forecast: Callable[[float], Forecast | None] | None = None,
        progress: Progress = None,
    ) -> ClosedLoop:
        """Run this controller against a plant, from its present time.

        Args:
            steps: How many; by default as many as the window has intervals.
            plant: A problem with the same states and controls, or a function
                `plant(t, state, controls, duration)` that returns the next state. By default the
                model itself. Differential equations are integrated to a tight tolerance.
            initial: The plant's first state. By default its own initial values in a new loop, and
                the controller's prediction in one that has begun.
            measure: `measure(t, state)` gives what the controller sees, say with noise.
            forecast: `forecast(t)` gives the new forecast for the step at t, or None.
            progress: As for `solve`.

        Raises:
            SolveError: A step or the plant failed. `found["closed_loop"]` holds the steps so far.

        Example:
            >>> loop = miocp.MPC(miocp.load_model("unstable"), "cia").simulate(5)
            >>> len(loop["x"]), loop.broken_rules
            (6, ())
        """
        names = self._method.name, self._statement.name, self._statement.time_unit
        view = Controller(
            self._model,
            *names,
            self.step,
            lambda: self.grid,
            lambda: self._memory,
            lambda: self._memory.forecasts.clock,
        )
        return simulate(view, steps, plant, initial, measure, forecast, progress)

    def _forecasts(self, given: Any) -> tuple[Forecasts, dict[str, Array]]:
        memory, statement = self._memory, self._statement

        def grid(intervals: int) -> Array:
            return self._windows.grid(memory.steps, intervals)

        stated = {name: statement.parameters[name] for name in memory.stated}
        changed = {n: statement.sources[n] for n in stated if stated[n] is not memory.stated[n]}
        forecasts = memory.forecasts.updated(changed, grid) if changed else memory.forecasts
        return forecasts if given is None else forecasts.updated(given, grid), stated

    def _decide_first(self, scenario: Scenario, budget: Budget) -> Decision:
        """The first step tries ever finer transcriptions, as `solve` does. Later ones keep that."""
        decision = self._decide_under(self._template, scenario, budget)
        while self._automatic and not budget.expired and decision.solution is not None:
            finer = None if accuracy.is_accurate(decision.point) else next(self._finer, None)
            if finer is None:
                break
            try:
                decision, self._template = self._decide_under(finer, scenario, budget), finer
            except SolveError:
                break
        load_compiled(self._method, decision.point.instance, decision.proved)
        return decision

    def _decide_under(self, like: Instance, scenario: Scenario, budget: Budget) -> Decision:
        instance = Instance(self._model, scenario, like.transcription, like.ipopt)
        plan, guess = self._memory.plan, self._memory.guess
        if plan is None or guess is None:
            with budget.timed("build"):
                run = Run(instance, budget, first_guess(instance, self._guesses))
            return first_decision(self._method, run, self._conclude)
        if plan.instance.transcription != like.transcription:
            plan = guess = plan.on(plan.instance.under(like.transcription))
        proofs = self._memory.proofs
        return next_decision(self._method, instance, budget, self._conclude, plan, guess, proofs)

    def _conclude(self, run: Run, outcome: Outcome) -> tuple[Solution, Point]:
        statement = self._statement
        return conclude(self._method.name, run, outcome, statement.name, statement.time_unit)

    def _starting_plan(self, instance: Instance, given: dict[str, Array]) -> Point:
        for variable in self._model.declared.of("control"):
            if variable.name not in given:
                raise ModelError(f"start lacks {variable.name!r}. Give every control.")
        schedule = read_schedule("start", given, self._model, instance.scenario.intervals)
        broken = rule_violations(instance.switching, schedule)
        if broken:
            raise ModelError(f"start breaks a rule: {broken[0]}. Mend it, or leave it out.")
        near = first_guess(instance, self._guesses)
        return instance.point(near.states, near.controls, schedule, near.inner)
