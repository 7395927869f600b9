"""One window: a warm solve, and the last plan in its place if that gives nothing in time."""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from miocp.api import Interrupted
from miocp.budget import Budget
from miocp.errors import InfeasibleError, ModelError, SolveError
from miocp.methods import search
from miocp.methods.base import Method
from miocp.mpc.linear_windows import exact_first
from miocp.mpc.proofs import Proofs, after_proof, try_compiled
from miocp.mpc.shifting import load_repair, shifted, within_rules
from miocp.results.solution import Solution
from miocp.steps.diagnose import explain
from miocp.steps.prove import ENUMERATED
from miocp.steps.resolve import resolve
from miocp.steps.run import Outcome, Run
from miocp.switching.checker import rule_violations
from miocp.switching.structure import time_tolerance
from miocp.transcription.bounds import bounds_at
from miocp.transcription.instance import FEASIBLE, Instance, Point
from miocp.transcription.steering import with_schedule

Conclude = Callable[[Run, Outcome], tuple[Solution, Point]]


@dataclass(frozen=True, eq=False)
class Decision:
    """What a step applies, and what the next one starts from.

    Attributes:
        point: The plan on this window; its first interval is applied.
        solution: The same plan, if it has passed the checker.
        guess: For the next relaxed problem.
        compiled: Whether the compiled search has proved the plan.
    """

    point: Point
    solution: Solution | None
    guess: Point
    reason: str
    fallback: bool = False
    compiled: bool = False

    @property
    def proved(self) -> bool:
        return self.solution is not None and self.solution.status == "optimal"


def build_solvers(guess: Point) -> None:
    """Start a cold and a warm solve with no time, so that no step has to build them."""
    instance = guess.instance
    importlib.import_module("scipy.sparse")  # else a rare step may be the first to need it
    with contextlib.suppress(SolveError):  # the stated initial state need not be feasible
        bounds, no_time = bounds_at(guess), Budget(1e-9)
        instance.optimise(instance.optimise(guess, bounds, no_time)[0], bounds, no_time)
    load_repair(instance.switching)


def first_decision(method: Method, run: Run, conclude: Conclude) -> Decision:
    """There is no plan to fall back on, so a failure is an error."""
    try:
        return _decision(run, *conclude(run, search(method, run)))
    except InfeasibleError as error:
        explain(run, error)
        raise


def next_decision(
    method: Method,
    instance: Instance,
    budget: Budget,
    conclude: Conclude,
    plan: Point,
    guess: Point,
    proofs: Proofs,
) -> Decision:
    """Solve from the last checked `plan` and the last relaxed `guess`."""
    run, outcome, proved = Run(instance, budget, guess), None, None
    try:
        proved = try_compiled(method, run, plan, proofs)
    except KeyboardInterrupt:  # no outside solver runs here, so Ctrl-C needs no handler of ours
        raise Interrupted from None
    except InfeasibleError as error:
        run.failure, outcome = error, Outcome(str(error))
    if proved:
        try:
            solution, point = conclude(run, ENUMERATED)
            return Decision(point, solution, point, solution.reason, compiled=True)
        except SolveError:
            run.plans = []
    method = exact_first(method, instance)
    if proved is None and proofs.since_any == 0:
        method = after_proof(method, instance)
    if proved is False and budget.expired and run.plans:
        outcome = Outcome(budget.stop_reason)
    with interruptible(budget):
        return _warm_decision(method, run, conclude, plan, outcome)


@contextlib.contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    """Ctrl-C stops the solvers, and then ends the step whatever they have found."""
    with budget.running():
        try:
            yield
        except SolveError:
            if not budget.interrupted:
                raise
    if budget.interrupted:
        raise Interrupted


def _warm_decision(
    method: Method, run: Run, conclude: Conclude, plan: Point, outcome: Outcome | None
) -> Decision:
    """Search from the shifted `plan`, unless there is an `outcome` already."""
    instance, budget = run.instance, run.budget
    with budget.timed("shift"):
        last = shifted(plan, instance)
        schedule, reach = within_rules(instance.switching, last.columns)
        last = with_schedule(last, schedule)
        run.guess = last if run.guess is plan else shifted(run.guess, instance)
        run.shifted, keeps_rules = last, reach == len(schedule)
        run.start = last if keeps_rules and method._improves_start else None
    try:
        outcome = outcome or search(method, run)
    except RuntimeError as error:  # CasADi's own, such as an integrator that gives up
        run.failure = SolveError(f"The solver failed: {str(error).strip().splitlines()[-1]}")
        outcome = Outcome(str(run.failure))
    unsolved = not run.relaxed_converged and (run.relaxed or run.failure) is not None
    if run.plans and (outcome.optimal or not (budget.expired or unsolved)):
        try:
            return _decision(run, *conclude(run, outcome))
        except SolveError as error:
            run.plans, run.failure = [], error

    found, cause = bool(run.plans), _cause(run, outcome)
    with budget.timed("fallback"):
        followed = instance.simulate(last.controls, schedule, last.states[0])
        if keeps_rules and followed.violation <= FEASIBLE:
            run.keep(followed)
        if keeps_rules and not found and not budget.expired:
            resolve(run, schedule, last)
    best = run.plans[0] if run.plans else followed
    is_last = np.array_equal(best.columns, schedule) and np.allclose(best.controls, last.controls)
    fallback = is_last or not found
    reason = f"{cause}; the last plan was shifted"
    try:
        checked = conclude(run, Outcome(reason if fallback else f"{cause}; the best plan so far"))
        return _decision(run, *checked, fallback)
    except SolveError as error:
        failure = error
    now = instance.grid[0]
    if reach == 0:
        raise InfeasibleError(
            f"At t = {now:g} no choice keeps the rules after what has been applied (proved): "
            f"{rule_violations(instance.switching, schedule)[0]}. Use a horizon that is longer "
            "than the minimum times, or loosen the rules.",
            proved=True,
        )
    if now >= plan.instance.grid[-1] - time_tolerance(instance.grid):
        text = f"At t = {now:g} the last plan, from t = {plan.instance.grid[0]:g}, is used up."
        raise SolveError(f"{text} {failure}", failure.found) from failure
    flaw = followed.where or "the rules cannot be kept to the window's end"
    reason = f"{cause}; the last plan was shifted, although with it {flaw}"
    return Decision(followed, None, run.relaxed or run.guess, reason, fallback=True)


def _cause(run: Run, outcome: Outcome) -> str:
    if run.budget.expired or (run.relaxed is not None and not run.relaxed_converged):
        return run.budget.stop_reason
    return str(run.failure or outcome.reason).rstrip(".")


def _decision(run: Run, solution: Solution, point: Point, fallback: bool = False) -> Decision:
    if not np.array_equal(solution.t, run.instance.grid):
        raise ModelError(
            f"method={solution.method!r} moves the grid points, but a controller acts at fixed "
            "times. Use 'auto', 'gn' or 'cia'."
        )
    return Decision(point, solution, run.relaxed or point, solution.reason, fallback)
