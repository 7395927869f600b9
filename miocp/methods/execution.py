"""From a method and a run to a checked `Solution`, or to an error that carries what was found."""

import time
from collections.abc import Callable

import numpy as np

from miocp.errors import InfeasibleError, SolveError
from miocp.methods.base import Method, Outcome
from miocp.methods.relaxed import Relaxed
from miocp.methods.run import Run, out_of_time
from miocp.results.checker import Plan, check
from miocp.results.solution import Solution
from miocp.results.traces import plan_of, traces_of

_STEPS = ("relax", "round", "resolve")


def search(method: Method, run: Run) -> Outcome:
    """Run the method. A failure after it has found a plan only ends the search."""
    instance = run.instance
    try:
        if instance.switching.groups or isinstance(method, Relaxed):
            return method._search(run)
        if instance.simulable:
            run.resolve(run.guess.columns)
            return Outcome("there is nothing to choose, so the plan is a simulation", optimal=True)
        outcome = getattr(method, "relaxation", Relaxed())._search(run)
        if run.relaxed is not None and run.relaxed_converged:
            run.keep(instance.settle(run.relaxed.w, run.relaxed.duals))
            return outcome
        run.resolve(np.empty((instance.scenario.intervals, 0)))
        return Outcome(run.budget.stop_reason)
    except SolveError as error:
        run.failure = error
        return Outcome(f"the search ended early: {error}")


def conclude(method: str, run: Run, outcome: Outcome, name: str, time_unit: str) -> Solution:
    """The cheapest of the run's plans that passes the checker."""
    relaxed = None if run.relaxed is None else plan_of(run.relaxed, relaxed=True)
    converged = relaxed if run.relaxed_converged else None

    def solution(plan: Plan, method: str, outcome: Outcome) -> Solution:
        timings = dict.fromkeys(_STEPS, 0.0) | run.budget.timings
        return Solution(
            status="optimal" if outcome.optimal else "feasible",
            reason=outcome.reason,
            objective=plan.objective,
            relaxed_objective=None if converged is None else converged.objective,
            method=method,
            transcription=repr(plan.transcription),
            timings=timings | {"total": time.perf_counter() - run.budget.started},
            details=dict(run.details),
            name=name,
            time_unit=time_unit,
            _grid=plan.scenario.grid,
            _traces=traces_of(
                plan, None if plan is relaxed or not plan.integers.size else converged
            ),
            _plan=plan,
        )

    plans = [plan_of(point) for point in run.plans]
    if method == Relaxed.name:
        plans = [] if relaxed is None else [relaxed]
    complaint = ""
    for plan in plans:
        with run.budget.timed("check"):
            report = check(plan)
        if report:
            return solution(plan, method, Outcome(outcome.reason) if complaint else outcome)
        complaint = complaint or str(report)

    error = _no_plan(method, run, complaint)
    if converged is not None and method != Relaxed.name and check(converged):
        reason = Outcome("local optimum; relaxed, so exempt from integrality and rules")
        error.found["relaxed"] = solution(converged, Relaxed.name, reason)
    raise error


def _no_plan(method: str, run: Run, complaint: str) -> SolveError:
    failure, budget = run.failure, run.budget
    found = {} if failure is None else failure.found
    if budget.expired and not (
        isinstance(failure, InfeasibleError) and failure.proved and not found
    ):
        return out_of_time(budget, found)
    if complaint or failure is None:
        return SolveError(f"No checked plan was found. {complaint}".strip(), found)
    if "schedule" not in found or method == "evaluate" or not run.instance.switching.groups:
        return failure
    remedy = "Make constraints soft, or use a finer grid."
    if method != "auto":
        remedy = "Use method='auto', which repairs schedules, or make constraints soft."
    text = f"No plan was found by {method!r}. {failure} Another schedule may still be feasible"
    # One schedule's failure says nothing certain of the problem.
    kind: Callable[..., SolveError] = type(failure) if method == "auto" else SolveError
    return kind(f"{text}, so this is a local verdict. {remedy}", found)
