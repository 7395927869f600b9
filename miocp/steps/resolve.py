"""Step S3: the best plan with a schedule held."""

import contextlib
import time
from dataclasses import replace

import numpy as np

from miocp.errors import InfeasibleError, SolveError
from miocp.solvers.program import Status
from miocp.steps.failures import nlp_error
from miocp.steps.nlp import optimise
from miocp.steps.run import Run
from miocp.switching.checker import switch_cost
from miocp.transcription.bounds import bounds_at
from miocp.transcription.guess import locate_flaw
from miocp.transcription.instance import FEASIBLE, Point
from miocp.transcription.steering import steer, with_schedule
from miocp.validation import Array


def resolve(
    run: Run,
    schedule: Array,
    warm: Point | None = None,
    controls: Array | None = None,
    *,
    optional: bool = False,
) -> Point | None:
    """Add the best plan with this schedule to the run, and return it; None if none is found.

    Args:
        warm: Where the NLP starts; by default the nearest point that the run has.
        controls: Values to hold the continuous controls at; NaN leaves one free.
        optional: If there is a plan already, make no second attempt at the NLP, and give up on
            one that is heading for a higher cost.
    """
    key = _key(schedule)
    if key not in run.tried:
        began = time.perf_counter()
        # Once a costly NLP has been confirmed as infeasible, the next failure most likely is too.
        earlier = run.failure
        sceptical = run.is_costly and isinstance(earlier, InfeasibleError) and not earlier.proved
        insist = not (sceptical or (optional and run.plans))
        with run.budget.timed("resolve"):
            try:
                warm = warm or _nearest_start(run, schedule)
                point = _complete(run, schedule, warm, controls, insist)
                run.tried[key] = point and run.keep(point)
                if point is None:
                    run.dropped.add(key)
            except SolveError as error:
                model = run.instance.model
                values = schedule @ model.convexify.values.T
                labels = model.declared.labels("binary", "integer")
                error.found["schedule"] = dict(zip(labels, values.T))
                run.tried[key], run.failure = None, earlier if sceptical else error
        run.resolve_seconds = max(run.resolve_seconds, time.perf_counter() - began)
    return run.tried[key]


def resolve_start(run: Run) -> list[Array]:
    """Make the user's start a plan. Returns a list of its schedule, empty without one."""
    start = run.start
    if start is None:
        return []
    as_given = run.instance.simulate(start.controls, start.columns, start.states[0])
    if as_given.violation <= FEASIBLE:
        run.keep(as_given)
    resolve(run, start.columns, start)
    return [start.columns]


def is_new(run: Run, schedule: Array) -> bool:
    return _key(schedule) not in run.tried


def was_dropped(run: Run, schedule: Array) -> bool:
    return _key(schedule) in run.dropped


def resolve_or_defer(run: Run, schedules: list[Array]) -> list[Array]:
    """Make these schedules plans. Returns those whose NLP has been left for later.

    A costly NLP waits if the relaxed controls already make a plan. Once there are better plans, it
    is usually given up within a few iterations.
    """
    deferred, may_wait = [], run.is_costly and not (run.budget.limited or run.instance.is_wide)
    for schedule in schedules:
        if may_wait and run.relaxed and is_new(run, schedule):
            with run.budget.timed("resolve"):
                simulated = _simulated_plan(run.relaxed, schedule)
            if simulated is not None:
                run.keep(simulated)
                deferred.append(schedule)
                continue
        resolve(run, schedule)
    return deferred


def rejected_schedules(run: Run) -> list[Array]:
    """Those that gave no plan, or not the best one, in the order in which they were tried."""
    shape, best = run.instance.layout.columns.shape, next(iter(run.plans), False)
    keys = [key for key, plan in run.tried.items() if plan is not best]
    return [np.frombuffer(key, dtype=np.int8).reshape(shape).astype(float) for key in keys]


def _nearest_start(run: Run, schedule: Array) -> Point:
    shifted, relaxed = run.shifted, run.relaxed
    if relaxed is None:
        return run.guess
    others = [shifted, *(run.plans if run.is_costly else [])]
    warm = [near for near in others if near and near.duals and near.instance is run.instance]
    nearest = min([relaxed, *warm], key=lambda near: abs(near.columns - schedule).sum())
    if nearest is relaxed and run.is_costly:
        # From states that do not fit the schedule, an interior point takes many tiny steps.
        simulated = _simulated_plan(relaxed, schedule)
        return relaxed if simulated is None else replace(simulated, duals=relaxed.duals)
    return with_schedule(nearest, schedule) if nearest is shifted else nearest


def _simulated_plan(relaxed: Point, schedule: Array) -> Point | None:
    """The relaxed controls under this schedule, if they can be steered to make a plan."""
    with contextlib.suppress(SolveError):
        start = with_schedule(relaxed, schedule)
        simulated = steer(start, bounds_at(start, schedule))
        if simulated.violation <= FEASIBLE:
            return simulated
    return None


def _complete(
    run: Run, schedule: Array, warm: Point, controls: Array | None, insist: bool
) -> Point | None:
    """None if the NLP was given up as too expensive a plan."""
    instance, warm = run.instance, warm.on(run.instance)
    all_held = controls is not None and not np.isnan([*controls.flat, *instance.initial]).any()
    if instance.simulable or all_held:
        point = instance.simulate(warm.controls if controls is None else controls, schedule)
        if point.violation <= FEASIBLE:
            return point
        _note_failed(run, point)
        raise InfeasibleError(
            f"With this schedule {locate_flaw(point) or point.where} (proved by simulation).",
            proved=True,
        )
    w = warm.w.copy()
    w[instance.layout.columns] = schedule
    start = replace(warm, w=w)
    bounds = bounds_at(start, schedule, controls)
    cutoff = run.objective - switch_cost(instance.switching, schedule)
    far = run.is_costly and run.relaxed is not None and start.duals is run.relaxed.duals
    point, result = optimise(start, bounds, run.budget, insist=insist, cutoff=cutoff, far=far)
    if result.hopeless:
        return None
    if insist and start.duals and result.status in (Status.FAILED, Status.WORK_LIMIT):
        point, result = optimise(replace(start, duals=None), bounds, run.budget)
    if result.status is Status.OPTIMAL and point.violation <= 5 * FEASIBLE:
        if point.objective < run.objective:
            run.details.pop("continuous_controls", None)
        return point
    if result.status is not Status.UNBOUNDED:
        # An unfinished NLP's controls may still be a plan, once the states follow them exactly.
        for unfinished in (point, replace(start, w=np.clip(w, bounds.lower, bounds.upper))):
            simulated = steer(unfinished, bounds)
            if simulated.violation <= FEASIBLE:
                if simulated.objective < run.objective:
                    note = f"not optimised to the end: {result.message}"
                    run.details["continuous_controls"] = note
                return simulated
    _note_failed(run, point)
    raise nlp_error("With this schedule, the problem", point, result, run.budget)


def _note_failed(run: Run, point: Point) -> None:
    nearer = run.closest is None or point.violation <= run.closest.violation
    if nearer and np.isfinite(point.w).all():
        run.closest = point


def _key(schedule: Array) -> bytes:
    return schedule.astype(np.int8).tobytes()
