"""One call of a method: the steps that all methods share, and what they have found so far."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.errors import InfeasibleError, SolveError
from miocp.rounding.problem import RoundingProblem
from miocp.solvers.ipopt import NlpResult
from miocp.solvers.program import Status
from miocp.switching.checker import switch_cost
from miocp.transcription.bounds import bounds_at, coupling_rows
from miocp.transcription.guess import locate_flaw
from miocp.transcription.instance import FEASIBLE, Instance, Point
from miocp.transcription.steering import steer
from miocp.validation import Array

_KEPT_PLANS = 8


class Run:
    """Plans are kept here as they are found, so a limit or an error later loses none.

    Attributes:
        guess: Where the first NLP starts.
        start: The user's plan to beat, with a schedule that keeps the rules.
        relaxed: The last iterate of step S1, and `relaxed_converged` whether it is a solution.
        plans: Feasible points with integer schedules, cheapest first.
        closest: Of the schedules that failed, the one that came nearest, and `failure` why.
        details: Figures for the solution's summary.
        resolve_seconds: The longest that step S3 has taken, to leave time for another.
    """

    def __init__(
        self, instance: Instance, budget: Budget, guess: Point, start: Point | None = None
    ) -> None:
        self.instance, self.budget, self.guess, self.start = instance, budget, guess, start
        self.relaxed: Point | None = None
        self.relaxed_converged = False
        self.plans: list[Point] = []
        self.closest: Point | None = None
        self.failure: SolveError | None = None
        self.details: dict[str, Any] = {}
        self.resolve_seconds = 0.0
        self._resolved: dict[bytes, Point | None] = {}

    @property
    def objective(self) -> float:
        return self.plans[0].objective if self.plans else math.inf

    def rounding_problem(self, relaxed: Point) -> RoundingProblem:
        columns = self.instance.model.convexify.concentrated(relaxed.columns)
        return RoundingProblem(self.instance.switching, columns, coupling_rows(relaxed))

    def search_budget(self, fraction: float = 1.0) -> Budget:
        """Time for choosing schedules that leaves enough to re-solve one."""
        expected = self.resolve_seconds or self.budget.timings.get("relax", 0.0)
        reserve = 0.0 if self.instance.simulable else 1.2 * expected
        return self.budget.share(0.95 * fraction, min(reserve, 0.8 * self.budget.remaining))

    def is_new(self, schedule: Array) -> bool:
        return _key(schedule) not in self._resolved

    def resolve(
        self,
        schedule: Array,
        warm: Point | None = None,
        controls: Array | None = None,
        *,
        optional: bool = False,
    ) -> Point | None:
        """Step S3: the best plan with this schedule, or None if none is found.

        Args:
            warm: Where the NLP starts; by default the relaxed solution.
            controls: Values to hold the continuous controls at; NaN leaves one free.
            optional: Make no second attempt at the NLP if there is a plan already.
        """
        key = _key(schedule)
        if key not in self._resolved:
            began = time.perf_counter()
            with self.budget.timed("resolve"):
                try:
                    warm, insist = warm or self.relaxed or self.guess, not (optional and self.plans)
                    point = self._complete(schedule, warm, controls, insist)
                    self._resolved[key] = self.keep(point)
                except SolveError as error:
                    error.found["schedule"] = self._by_name(schedule)
                    self._resolved[key], self.failure = None, error
            self.resolve_seconds = max(self.resolve_seconds, time.perf_counter() - began)
        return self._resolved[key]

    def resolve_start(self) -> list[Array]:
        """Make the user's start a plan. Returns a list of its schedule, empty without one."""
        if self.start is None:
            return []
        start = self.start
        as_given = self.instance.simulate(start.controls, start.columns, start.states[0])
        if as_given.violation <= FEASIBLE:
            self.keep(as_given)
        self.resolve(start.columns, start)
        return [start.columns]

    def keep(self, point: Point) -> Point:
        """Add the switch costs to a feasible point, and make it a plan."""
        cost = switch_cost(point.instance.switching, point.columns)
        plan = replace(point, objective=point.objective + cost)
        self.plans = sorted([*self.plans, plan], key=lambda own: own.objective)[:_KEPT_PLANS]
        return plan

    def _complete(
        self, schedule: Array, warm: Point, controls: Array | None, insist: bool
    ) -> Point:
        instance, warm = self.instance, warm.on(self.instance)
        all_held = controls is not None and not np.isnan([*controls.flat, *instance.initial]).any()
        if instance.simulable or all_held:
            point = instance.simulate(warm.controls if controls is None else controls, schedule)
            if point.violation <= FEASIBLE:
                return point
            self._note_failed(point)
            raise InfeasibleError(
                f"With this schedule {locate_flaw(point) or point.where} (proved by simulation).",
                proved=True,
            )
        w = warm.w.copy()
        w[instance.layout.columns] = schedule
        start = replace(warm, w=w)
        bounds = bounds_at(start, schedule, controls)
        point, result = instance.optimise(start, bounds, self.budget, insist=insist)
        if insist and start.duals and result.status in (Status.FAILED, Status.WORK_LIMIT):
            point, result = instance.optimise(replace(start, duals=None), bounds, self.budget)
        if result.status is Status.OPTIMAL and point.violation <= 5 * FEASIBLE:
            if point.objective < self.objective:
                self.details.pop("continuous_controls", None)
            return point
        if result.status is not Status.UNBOUNDED:
            # An unfinished NLP's controls may still be a plan, once the states follow them exactly.
            for unfinished in (point, replace(start, w=np.clip(w, bounds.lower, bounds.upper))):
                simulated = steer(unfinished, bounds)
                if simulated.violation <= FEASIBLE:
                    if simulated.objective < self.objective:
                        note = f"not optimised to the end: {result.message}"
                        self.details["continuous_controls"] = note
                    return simulated
        self._note_failed(point)
        raise nlp_error("With this schedule, the problem", point, result, self.budget)

    def _note_failed(self, point: Point) -> None:
        nearer = self.closest is None or point.violation <= self.closest.violation
        if nearer and np.isfinite(point.w).all():
            self.closest = point

    def _by_name(self, schedule: Array) -> dict[str, Array]:
        model = self.instance.model
        values = schedule @ model.convexify.values.T
        return dict(zip(model.declared.labels("binary", "integer"), values.T))


def out_of_time(budget: Budget, found: dict[str, Any] | None = None) -> SolveError:
    return SolveError(f"No plan was found: {budget.stop_reason}. Allow more time.", found)


def nlp_error(subject: str, point: Point, result: NlpResult, budget: Budget) -> SolveError:
    """Why Ipopt gave no solution, in the model's terms."""
    if result.status is Status.TIME_LIMIT:
        return SolveError(f"{subject} was not solved: {budget.stop_reason}. Allow more time.")
    if result.status is Status.INFEASIBLE:
        where = point.where if point.violation > FEASIBLE else _worst_defect(point)
        return InfeasibleError(
            f"{subject} is infeasible. This is Ipopt's local verdict, not a proof. At its closest "
            f"point {where}. Loosen the limits, make them soft, or try another guess."
        )
    flaw = locate_flaw(point, derivatives=True)
    remedy = "Check that the cost is bounded below, and give bounds, guess= or scale=."
    if flaw or "invalid number" in result.message:
        remedy = "Keep the arguments of sqrt, log, powers and divisions in range with bounds."
    elif result.status is not Status.UNBOUNDED:
        remedy = (
            f"Smooth any kinks (fabs, fmin, fmax, if_else), or state them as constraints. {remedy}"
        )
    return SolveError(
        f"{subject} was not solved (Ipopt: {result.message}){': ' * bool(flaw)}{flaw}. {remedy}"
    )


def _worst_defect(point: Point) -> str:
    instance = point.instance
    defects = instance.built.settled[0](point.w[instance.layout.local[0]], instance.data[0])[2]
    k, j = np.unravel_index(np.nan_to_num(np.abs(defects), nan=np.inf).argmax(), defects.shape)
    labels = instance.model.declared.labels("state")
    return (
        f"the state {labels[j % len(labels)]!r} cannot follow its dynamics within its limits "
        f"near t = {instance.grid[k + 1]:g}"
    )


def _key(schedule: Array) -> bytes:
    return schedule.astype(np.int8).tobytes()
