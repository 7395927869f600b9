"""The proof for a problem without continuous controls: enumerate its schedules forward in time."""

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from miocp.effort import (
    CANDIDATE_OVERHEAD,
    CHEAP_PROOF_WORK,
    EARLY_PROOF_WORK,
    LAST_RESORT_PROOF_WORK,
    NEAR_BEST,
)
from miocp.errors import InfeasibleError
from miocp.modeling.terms import place_of
from miocp.solvers.program import Status
from miocp.steps.resolve import resolve
from miocp.steps.run import Outcome, Run
from miocp.transcription.instance import Instance
from miocp.transcription.schemes import DiscreteTime, Shooting
from miocp.validation import Array

if TYPE_CHECKING:
    from miocp.search.depth_first import Enumeration

ENUMERATED = Outcome("every other schedule is proved no better", optimal=True)


def prove_if_cheap(run: Run, effort: float) -> bool:
    """Enumerate where that has a hope of ending. Returns whether the best plan is proved."""
    from miocp.search.forward import fits_one_automaton

    if not fits_one_automaton(run.instance.switching) or run.budget.expired:
        return False
    work = effort * (CHEAP_PROOF_WORK if run.plans else LAST_RESORT_PROOF_WORK)
    return enumerate_schedules(run, work, optional=True)[1]


def prove_at_once(run: Run, effort: float) -> bool:
    """Enumerate before any forward search, if a sample shows that to cost no more than both.

    After one try, only a clearly better plan can make the tree small enough for another.
    """
    from miocp.search.forward import fits_one_automaton

    if not (run.plans and fits_one_automaton(run.instance.switching)) or run.budget.limited:
        return False
    if run.early_proof_at - run.objective <= NEAR_BEST * abs(
        run.objective - run.instance.constant_cost
    ):
        return False
    run.early_proof_at, work = run.objective, effort * EARLY_PROOF_WORK
    return enumerate_schedules(run, work, optional=True, doubt=0.8)[1]


def enumerate_schedules(
    run: Run,
    work: float,
    max_nodes: int | None = None,
    *,
    optional: bool = False,
    doubt: float = 5.0,
) -> tuple["Enumeration", bool]:
    """Search for a plan that beats the run's best. Also returns whether the best is now proved.

    Args:
        optional: Do not begin a search that has no hope of ending within the work.
        doubt: It has hope if a sample's rough estimate of it is up to this many times the work.
    """
    from miocp.search.depth_first import depth_first, within_reach
    from miocp.search.space import CostToGo, JointModes
    from miocp.search.steppers import TrueStepper

    instance = run.instance
    with run.budget.timed("search"):
        stepper, floors = TrueStepper(instance), cost_floors(instance)
        bounded = bool(np.isfinite(floors).all())
        to_go = CostToGo.constant(floors if bounded else np.zeros(len(floors)), len(stepper.start))
        nodes = max_nodes or work / (stepper.work + CANDIDATE_OVERHEAD)
        modes = JointModes.of(instance.switching)
        if optional and not within_reach(stepper, modes, to_go, run.objective, nodes, doubt):
            nodes = 0
        tree = (stepper, modes, to_go, run.objective, nodes)
        found = depth_first(*tree, run.search_budget(), instance.constant_cost)
    if found.schedule is not None:
        resolve(run, found.schedule)
    if found.status is Status.INFEASIBLE:
        example = f" For example: {run.failure}" if run.failure else ""
        raise InfeasibleError(
            "No schedule keeps the rules, bounds and constraints with a finite cost (proved by "
            f"enumeration). Loosen them, make constraints soft, or use a finer grid.{example}",
            proved=True,
        )
    return found, found.status is Status.OPTIMAL and (bounded or not found.pruned)


def cost_floors(instance: Instance) -> Array:
    """A lower bound on each interval's cost, by interval arithmetic. Squares count as zero."""
    model, steps = instance.model, np.diff(instance.grid)
    if all(cost.squared for cost in model.declared.costs):
        return np.zeros(len(steps))
    at_nodes_only = instance.transcription in (DiscreteTime(), Shooting("euler"))
    floors = np.zeros(len(steps))
    for cost in (term for term in model.declared.costs if not term.squared):
        place = place_of(model.declared, cost.at, cost.terms)
        between = place == "path" and not at_nodes_only
        (low, _), *_ = model.ranges([ca.sum1(cost.terms)], instance.scenario, between=between)
        low = np.broadcast_to(low, len(instance.grid))
        if place != "end":
            floors += low[:-1] * (steps if place == "path" else 1.0)
        if place in ("node", "end"):
            floors[-1] += low[-1]
    return floors
