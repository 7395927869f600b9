"""The default method: it reads the problem, and takes the route that suits its structure."""

import math
from dataclasses import dataclass
from functools import partial

from miocp.effort import NEAR_BEST, RESOLVED_CANDIDATES
from miocp.errors import SolveError
from miocp.methods.base import Method
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.solvers.program import Status
from miocp.steps.back_off import back_off
from miocp.steps.choose import Miqp, choose, judge_pool, report_pool, resolve_pool
from miocp.steps.failures import is_proof
from miocp.steps.improve import improve_nearby, search_true_model, search_unguided
from miocp.steps.leave_grid import leave_grid, may_leave_grid
from miocp.steps.penalise import rescue
from miocp.steps.prove import ENUMERATED, prove_at_once, prove_if_cheap
from miocp.steps.resolve import resolve, resolve_or_defer, resolve_start
from miocp.steps.restart import relax_again, relax_somehow
from miocp.steps.round import rounded_starts
from miocp.steps.run import Outcome, Run
from miocp.steps.solve_convex import solve_convex
from miocp.steps.solve_exactly import (
    form_worth_solving,
    relax_exactly,
    solve_exactly,
    with_kinks_named,
)
from miocp.validation import Array, number


@dataclass(frozen=True)
class Auto(Method):
    """Solve a linear or convex problem as it is; else relax, round, and improve by search.

    Args:
        effort: Scales the counted work of the searches.
        relaxation: The options of step S1.
    """

    name = "auto"
    _improves_start = True
    effort: float = 1.0
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        number("effort", self.effort, 0, strict=True)
        check_relaxation(self.relaxation)

    def _search(self, run: Run) -> Outcome:
        on_grid = partial(default_recipe, run, self.effort, self.relaxation)
        if may_leave_grid(run):
            return leave_grid(run, on_grid, self.effort, self.relaxation)
        return on_grid()


def default_recipe(run: Run, effort: float, relaxation: Relaxed) -> Outcome:
    """The MILP if there is one; else, or after it, a local search; last, the Lagrangian."""
    starts, simulable = resolve_start(run), run.instance.simulable
    form = form_worth_solving(run)
    if form is not None:
        relax_exactly(run, form, relaxation)
    if form is not None and not form.model.tracks:
        # Without continuous controls, a MILP is either easy or slower than the forward search.
        outcome = solve_exactly(run, form, effort, brief=simulable)
        if outcome.optimal or (run.plans and not simulable):
            return outcome
        starts += [plan.columns for plan in run.plans[:1]]
    outcome = _search_locally(run, starts, effort, relaxation, milp_follows=form is not None)
    if outcome.bound is None and not outcome.optimal and relax_again(run, relaxation, effort):
        outcome = _search_locally(run, [plan.columns for plan in run.plans[:1]], effort, relaxation)
    if outcome.optimal:
        return outcome
    tree_has_run = form is not None and form.model.tracks and Miqp().is_exact(run) and run.plans
    if form is not None and not run.budget.expired and not tree_has_run:
        outcome = solve_exactly(run, form, effort)
    return with_kinks_named(run, rescue(run, effort) or outcome)


def _search_locally(
    run: Run, starts: list[Array], effort: float, relaxation: Relaxed, milp_follows: bool = False
) -> Outcome:
    """The decomposition, and where a schedule leaves nothing to choose, the forward search."""
    try:
        outcome = _decompose(run, starts, effort, relaxation, milp_follows)
    except SolveError as error:
        if is_proof(error):
            raise
        run.failure, outcome = error, Outcome(f"the decomposition failed: {error}")
    if outcome.optimal:
        return outcome
    if run.instance.simulable:
        return _search_forward(run, starts, effort)
    return run.verdict(run.budget.stop_reason) if run.budget.expired else outcome


def _decompose(
    run: Run, starts: list[Array], effort: float, relaxation: Relaxed, milp_follows: bool
) -> Outcome:
    """Relax and round; then outer approximation if that applies, else the Gauss-Newton MIQP."""
    relaxed = relax_somehow(run, relaxation, effort)
    starts += rounded_starts(run, relaxed)
    deferred = resolve_or_defer(run, starts)
    exact, simulable = Miqp().is_exact(run), run.instance.simulable
    outcome = None if exact or milp_follows else solve_convex(run, relaxed, effort)
    if outcome is not None:
        return outcome
    if starts and not run.plans and run.relaxed_converged:
        relaxed, schedule = back_off(run, relaxed, starts[-1])
        starts.append(schedule)
    if run.plans and run.search_budget().expired:
        return Outcome(run.budget.stop_reason)
    is_near = simulable and not exact and run.is_within(relaxed.objective, NEAR_BEST)
    if is_near and prove_at_once(run, effort):
        return ENUMERATED
    if run.instance.is_wide:
        return Outcome("the rounded schedule stands, as the model is too large for the MIQP")
    # Where NLPs are costly, moves on the true model follow, and gain more than a deeper MIQP.
    share = 0.5 if run.is_costly and not (exact or simulable) else 1.0
    miqp = Miqp(share * effort, tree=not milp_follows and (exact or not simulable))
    pool = choose(run, miqp, relaxed, starts, run.search_budget(0.9 if exact else 0.4))
    resolve_pool(run, pool, 1 if exact else RESOLVED_CANDIDATES)
    for schedule in deferred:
        resolve(run, schedule, optional=run.plans[0].duals is not None)
    starts += [candidate.schedule for candidate in pool.candidates[:1]]
    if exact:
        report_pool(run, pool)
        return judge_pool(run, miqp, pool)
    if not simulable:
        improve_nearby(run, effort, min((each.cost for each in pool.candidates), default=math.inf))
    if not run.plans and pool.status is Status.INFEASIBLE:
        judge_pool(run, miqp, pool)
    return run.verdict("no better plan was found near the best")


def _search_forward(run: Run, starts: list[Array], effort: float) -> Outcome:
    if prove_at_once(run, effort):
        return ENUMERATED
    if not (run.budget.expired and run.plans):
        search_true_model(run, [plan.columns for plan in run.plans[:1]] or starts, effort, 0.7)
    if prove_if_cheap(run, effort):
        return ENUMERATED
    if run.relaxed_was_hard:
        search_unguided(run, effort)
    if run.search_budget().expired:
        return run.verdict(run.budget.stop_reason)
    return run.verdict("no better plan was found within the search effort")
