"""Solving again where a solution shows that the sizes or the default transcription did not fit.

The first transcription is a trial. What is proved on it reaches the user only once a finer
integration has confirmed it.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from miocp.effort import CONFIRMATION_WORK
from miocp.errors import InfeasibleError, SolveError
from miocp.modeling.sizes import resized
from miocp.steps.failures import is_proof
from miocp.steps.prove import enumerate_schedules
from miocp.steps.relax import Relaxation, relax
from miocp.steps.resolve import resolve
from miocp.steps.run import Outcome, Run
from miocp.transcription import accuracy
from miocp.transcription.instance import Instance, Point

# A finer scheme that moves a plan's cost by less than this share would choose the same schedule.
# Among many local optima, a second search would end elsewhere for no better reason than chance.
_SAME_CHOICE, _SAME_HARD_CHOICE = 2e-3, 2e-2
_UNCONFIRMED = "; a finer integration does not confirm the cost to 1e-4"


@dataclass(frozen=True)
class Task:
    """One call of `solve` or `evaluate`, to be carried out on any instance of its problem.

    Attributes:
        prepare: Makes a run with the user's guesses and start, and `work` leaves its plans there.
        relaxation: The options of step S1, if the method takes that step.
        improves_start: Whether `work` takes a plan to beat.
    """

    method: str
    prepare: Callable[[Instance], Run]
    work: Callable[[Run], Outcome]
    relaxation: Relaxation | None = None
    improves_start: bool = False

    def attempt(self, instance: Instance) -> tuple[Run, Outcome]:
        run = self.prepare(instance)
        return run, self.work(run)

    def answer(self, run: Run) -> Point | None:
        return run.relaxed if self.method == "relaxed" else next(iter(run.plans), None)


def in_fitting_sizes(task: Task, instance: Instance) -> tuple[Run, Outcome]:
    """Tolerances are relative to the sizes, so nothing stands that was found with wrong ones."""
    run, outcome = task.attempt(instance)
    seen = task.answer(run) or run.relaxed or run.closest
    if seen is None or seen.instance is not instance:
        return run, outcome
    states = seen.states[:, : instance.model.state_count]
    scenario = resized(instance.model, instance.scenario, states, seen.controls)
    if scenario is None:
        return run, outcome
    if not run.budget.expired:
        second = task.attempt(
            Instance(instance.model, scenario, instance.transcription, instance.ipopt)
        )
        if task.answer(second[0]) is not None:
            return second
    return run, Outcome(outcome.reason)


def to_accuracy(task: Task, run: Run, outcome: Outcome) -> tuple[Run, Outcome]:
    """Climb the ladder of transcriptions until a finer integration confirms the answer."""
    if task.answer(run) is None:
        run, outcome = _second_opinion(task, run, outcome)
    while (best := task.answer(run)) is not None:
        with run.budget.timed("check"):
            if accuracy.is_accurate(best):
                return run, outcome
            finer = None if run.budget.expired else accuracy.finer_for(best)
        if finer is None:
            break
        instance = run.instance.under(finer)
        refined = _polished(task, run, outcome, instance) or _repeated(task, run, instance)
        if task.answer(refined[0]) is None:
            break
        run, outcome = refined
    return run, outcome if best is None else Outcome(outcome.reason + _UNCONFIRMED)


def _polished(
    task: Task, run: Run, outcome: Outcome, finer: Instance
) -> tuple[Run, Outcome] | None:
    """The same schedule on the finer instance, unless a search there might choose another."""
    if not run.plans or run.plans[0].instance is not run.instance or outcome.bound is not None:
        return None
    if outcome.optimal or not task.improves_start:
        return None
    best, again = run.plans[0], task.prepare(finer)
    again.details = dict(run.details)
    plan = resolve(again, best.columns, best)
    size = abs(best.objective - finer.constant_cost)
    tolerance = _SAME_HARD_CHOICE if run.relaxed_was_hard else _SAME_CHOICE
    if plan is None or abs(plan.objective - best.objective) > tolerance * size:
        return None
    if (
        not _carry_hard_relaxation(run, again)
        and run.relaxed_converged
        and task.relaxation is not None
    ):
        assert run.relaxed is not None
        again.guess = run.relaxed.on(finer)
        with contextlib.suppress(SolveError):
            relax(again, task.relaxation)
    return again, outcome


def _repeated(task: Task, run: Run, finer: Instance) -> tuple[Run, Outcome]:
    again = task.prepare(finer)
    if run.relaxed is not None and run.relaxed_converged and run.relaxed.instance is run.instance:
        again.guess = run.relaxed.on(finer)
    _carry_hard_relaxation(run, again)
    on_the_grid = run.plans and run.plans[0].instance is run.instance
    if task.improves_start and on_the_grid and task.method != "switching_times":
        again.start = run.plans[0].on(finer)
    return again, task.work(again)


def _carry_hard_relaxation(run: Run, again: Run) -> bool:
    """One that has only guided a forward search is not worth solving again on a finer scheme."""
    if not (run.relaxed_was_hard and run.searches_without_relaxation):
        return False
    again.relaxed, again.relaxed_converged = run.relaxed, run.relaxed_converged
    again.relaxed_was_hard = again.searches_without_relaxation = True
    return True


def _second_opinion(task: Task, run: Run, outcome: Outcome) -> tuple[Run, Outcome]:
    """With no plan, the scheme itself may be at fault: an unstable step breaks any limit."""
    failure, instance = run.failure, run.instance
    if accuracy.holds_everywhere(run.guess):
        return run, outcome
    by_simulation = is_proof(failure) and (instance.simulable or task.method == "evaluate")
    seen = run.closest or run.relaxed
    if not by_simulation and (seen is None or accuracy.follows(seen)):
        return run, outcome
    if not run.budget.expired:
        safer = accuracy.ADAPTIVE if task.method == "evaluate" and instance.simulable else None
        second = task.attempt(instance.under(safer or accuracy.safer(run.guess)))
        if task.answer(second[0]) is not None:
            return second
        if by_simulation and is_proof(second[0].failure) and _is_confirmed(task, second[0]):
            return run, outcome
    if failure is not None and by_simulation:
        run.failure = InfeasibleError(
            f"No plan was found with {instance.transcription!r}. A finer integration could not "
            "confirm that there is none, so this is a local verdict. Loosen the limits, make them "
            "soft, or pass a transcription.",
            failure.found,
        )
    return run, replace(outcome, optimal=False)


def _is_confirmed(task: Task, run: Run) -> bool:
    """Whether the adaptive integrator, which no stiffness misleads, finds no plan either."""
    if run.instance.transcription == accuracy.ADAPTIVE:
        return True
    adaptive = task.prepare(run.instance.under(accuracy.ADAPTIVE))
    if task.method == "evaluate":
        task.work(adaptive)
        return is_proof(adaptive.failure)
    try:
        enumerate_schedules(adaptive, CONFIRMATION_WORK)
    except SolveError as error:
        return is_proof(error)
    return False
