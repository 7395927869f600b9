"""Steps that look for a better plan near those that a run has."""

import contextlib
import itertools
import math

import numpy as np

from miocp.effort import (
    CANDIDATE_OVERHEAD,
    CUT_ROUNDS,
    FEW_MODES,
    FRUITLESS_MOVES,
    MOST_FORWARD_CHOICES,
    MOST_MOVES,
    MOVE_VARIABLES,
    RELINEARISATIONS,
    RESOLVED_CANDIDATES,
    TRUE_FORWARD_WORK,
    UNGUIDED_WIDTH,
    UNGUIDED_WORK,
    WORTHWHILE_GAIN,
)
from miocp.errors import SolveError
from miocp.limits import MAX_MODES
from miocp.steps.choose import Miqp, choose
from miocp.steps.resolve import is_new, rejected_schedules, resolve
from miocp.steps.run import Run
from miocp.transcription.accuracy import explicit_twin
from miocp.transcription.instance import FEASIBLE
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array

# Of the cost: how far a MIQP may be off and still count as right.
_AS_FORESEEN = 1e-3


def improve_nearby(run: Run, effort: float, foreseen: float = math.inf) -> None:
    """For a problem with continuous choices.

    Where NLPs are costly, moves go first: they start close to a solution, and their proposals are
    linearised at the best plan too. Another MIQP is then only for when they gain nothing.

    Args:
        foreseen: The last MIQP's least cost. If that came true, another would be much the same.
    """
    size = abs(run.objective - run.instance.constant_cost)
    came_true = bool(run.plans) and abs(run.objective - foreseen) <= _AS_FORESEEN * size
    if came_true and _is_large(run):
        move_switches(run, effort, patience=FRUITLESS_MOVES)
        return
    if run.is_costly and run.plans:
        before = run.objective
        move_switches(run, effort)
        if _has_gained(run, before):
            return
        before = run.objective
        relinearise(run, effort)
        if not _has_gained(run, before):
            return
    else:
        relinearise(run, effort)
    move_switches(run, effort)


def _is_large(run: Run) -> bool:
    return run.is_costly or run.instance.has_many_columns


def _has_gained(run: Run, before: float) -> bool:
    return before - run.objective > WORTHWHILE_GAIN * abs(before - run.instance.constant_cost)


def relinearise(run: Run, effort: float) -> None:
    """The MIQP misranks schedules far from its point, so move that point to the best plan.

    Schedules that proved infeasible or worse are cut off. While there is no plan, that alone is a
    reason to choose again.
    """
    last, more = None, int(effort * min(MOVE_VARIABLES / run.instance.layout.size, CUT_ROUNDS))
    for attempt in range(RELINEARISATIONS + more):
        at = run.plans[0] if run.plans else run.closest
        done = run.plans and (at is last or attempt >= RELINEARISATIONS + more // 2)
        if _is_large(run) and last is not None and last.violation <= 5 * FEASIBLE:
            done = done or not _has_gained(run, last.objective)
        if at is None or done or run.search_budget().expired:
            return
        last, starts = at, [plan.columns for plan in run.plans[:1]]
        barred = rejected_schedules(run)[-CUT_ROUNDS * RESOLVED_CANDIDATES :]
        pool = choose(run, Miqp(effort / 2), at, starts, run.search_budget(0.4), barred)
        fresh = [candidate for candidate in pool.candidates if is_new(run, candidate.schedule)]
        if not fresh:
            return
        for candidate in fresh[:RESOLVED_CANDIDATES]:
            promised = run.objective - candidate.cost
            if promised <= 0 or run.budget.expired:
                break
            plan = resolve(run, candidate.schedule, at if starts else None, optional=True)
            if plan is not None and plan.objective > run.objective + promised:
                break  # this linearisation is not to be trusted that far


def move_switches(run: Run, effort: float, patience: int | None = None) -> None:
    """Local moves on the true model. Each costs an NLP, so a cheaper model proposes them.

    Args:
        patience: At effort 1, the moves in a row that may fail.
    """
    from miocp.search.proposals import propose

    trials = math.ceil(effort * min(MOVE_VARIABLES / run.instance.layout.size, MOST_MOVES))
    while run.plans and trials > 0 and not run.search_budget().expired:
        best = run.plans[0]
        with run.budget.timed("search"):
            proposals = propose(best, effort, run.search_budget(0.5))
        fresh = (proposal for proposal in proposals if is_new(run, proposal))
        most = None if patience is None else math.ceil(min(effort * patience, trials))
        for schedule in itertools.islice(fresh, most):
            resolve(run, schedule, best, optional=True)
            trials -= 1
            if run.plans[0] is not best or trials == 0 or run.search_budget().expired:
                break
        if run.plans[0] is best or (run.is_costly and not _has_gained(run, best.objective)):
            return


def search_true_model(run: Run, starts: list[Array], effort: float, share: float) -> None:
    """Beam search and local moves on the nonlinear model, guided by the relaxed costates."""
    from miocp.search.forward import forward_choices, search_forward
    from miocp.search.space import CostToGo
    from miocp.search.steppers import TrueStepper

    instance, switching = run.instance, run.instance.switching
    with run.budget.timed("search"):
        to_go = None
        if run.relaxed is not None and not instance.is_wide:
            with contextlib.suppress(SolveError):
                to_go = CostToGo.tangent(Linearisation(run.relaxed))
        to_go = to_go or CostToGo.constant(np.zeros(switching.intervals), len(instance.initial))
        choices = forward_choices(switching)
        if FEW_MODES < switching.combinations <= MAX_MODES and run.start is None:
            choices = MOST_FORWARD_CHOICES  # even on a short horizon, or the beam is too narrow
        work = effort * TRUE_FORWARD_WORK * choices
        budget = run.search_budget(share)
        ranking = search_forward(TrueStepper(instance), switching, to_go, starts, work, budget)
    for _, schedule in ranking.best(1):
        resolve(run, schedule)


def search_unguided(run: Run, effort: float) -> None:
    """A diverse beam that ranks by the cost so far, as the relaxed costates may mislead."""
    from miocp.search.beam import beam_search
    from miocp.search.space import CostToGo, JointModes
    from miocp.search.steppers import TrueStepper

    near, switching = run.relaxed or run.guess, run.instance.switching
    refining = near.instance is not run.instance
    if refining or switching.combinations > FEW_MODES or run.search_budget().expired:
        return
    with run.budget.timed("search"):
        instance = explicit_twin(near) if run.refinable else run.instance
        stepper, budget = TrueStepper(instance), run.search_budget(0.8)
        steps = effort * UNGUIDED_WORK / (stepper.work + CANDIDATE_OVERHEAD)
        width = min(steps / (switching.intervals * switching.combinations), UNGUIDED_WIDTH)
        to_go = CostToGo.constant(np.zeros(switching.intervals), len(instance.initial))
        modes = JointModes.of(switching)
        found = beam_search(stepper, modes, to_go, math.ceil(width), budget, budget, merging=2.0)
    for _, schedule in found[:1]:
        plan = instance.simulate(near.controls, schedule)
        if plan.violation <= FEASIBLE:
            run.keep(plan)
