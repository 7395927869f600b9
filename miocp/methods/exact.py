"""The global optimum of a problem without continuous controls, by search forward in time."""

import contextlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from miocp.errors import InfeasibleError, ModelError, SolveError
from miocp.methods.base import Method, Outcome
from miocp.methods.relaxed import Relaxed
from miocp.methods.run import Run
from miocp.modeling.terms import place_of
from miocp.solvers.program import Status
from miocp.transcription.instance import Instance
from miocp.transcription.linearisation import Linearisation
from miocp.transcription.schemes import DiscreteTime, Shooting
from miocp.validation import Array, count

if TYPE_CHECKING:
    from miocp.search.depth_first import Enumeration

_DEFAULT_WORK = 2e10
_FORWARD_WORK = 1e6  # per interval and mode


@dataclass(frozen=True)
class Exact(Method):
    """Branch-and-bound on the true dynamics. Stage costs must be bounded below, as squares are.

    Args:
        max_nodes: Stop there with the best plan. By default the time limit decides, or without
            one, a count that takes some tens of seconds.
    """

    name = "exact"
    _improves_start = True
    max_nodes: int | None = None

    def __post_init__(self) -> None:
        if self.max_nodes is not None:
            count("max_nodes", self.max_nodes, 1)

    def _search(self, run: Run) -> Outcome:
        instance = run.instance
        if not instance.simulable:
            cause = "continuous controls" if instance.model.u.numel() else "a free initial state"
            raise ModelError(f"method='exact' cannot take {cause}. Use 'auto' or 'gn'.")
        starts = run.resolve_start()
        with contextlib.suppress(SolveError):  # the relaxation only guides the first incumbent
            Relaxed()._solve(run, run.budget.share(0.3))
        search_true_model(run, starts, 0.1, 0.4)
        work = math.inf if run.budget.limited else _DEFAULT_WORK
        found, proved = enumerate_schedules(run, work, self.max_nodes)
        run.details["nodes"] = found.nodes
        if proved:
            return Outcome("every other schedule is proved no better", optimal=True)
        if found.cheapest_step < -1e-12 and not np.isfinite(cost_floors(instance)).all():
            raise ModelError(
                f"method='exact' needs stage costs that are not negative, but one is "
                f"{found.cheapest_step:.3g}. Add a constant to the cost, or use 'auto'."
            )
        if found.status is Status.OPTIMAL:
            return Outcome("optimal if no stage cost is negative, which could not be proved")
        if np.isfinite(cost_floors(instance)).all():
            run.details["bound"] = found.bound
        timed_out = found.status is Status.TIME_LIMIT
        return Outcome(run.budget.stop_reason if timed_out else found.status.value)


def search_true_model(run: Run, starts: list[Array], effort: float, share: float) -> None:
    """Beam search and local moves on the nonlinear model, guided by the relaxed costates."""
    from miocp.search.forward import search_forward
    from miocp.search.space import CostToGo
    from miocp.search.steppers import TrueStepper

    instance, switching = run.instance, run.instance.switching
    with run.budget.timed("search"):
        to_go = None
        if run.relaxed is not None:
            with contextlib.suppress(SolveError):
                to_go = CostToGo.tangent(Linearisation(run.relaxed))
        to_go = to_go or CostToGo.constant(np.zeros(switching.intervals), len(instance.initial))
        work = effort * _FORWARD_WORK * switching.intervals * min(switching.combinations, 8)
        budget = run.search_budget(share)
        ranking = search_forward(TrueStepper(instance), switching, to_go, starts, work, budget)
    for _, schedule in ranking.best(1):
        run.resolve(schedule)


def enumerate_schedules(
    run: Run, work: float, max_nodes: int | None = None, *, optional: bool = False
) -> tuple["Enumeration", bool]:
    """Search for a plan that beats the run's best. Also returns whether the best is now proved.

    Args:
        optional: Do not begin a search that has no hope of ending within the work.
    """
    from miocp.search.depth_first import depth_first, within_reach
    from miocp.search.forward import OVERHEAD
    from miocp.search.space import CostToGo, JointModes
    from miocp.search.steppers import TrueStepper

    instance = run.instance
    with run.budget.timed("search"):
        stepper, floors = TrueStepper(instance), cost_floors(instance)
        bounded = bool(np.isfinite(floors).all())
        to_go = CostToGo.constant(floors if bounded else np.zeros(len(floors)), len(stepper.start))
        nodes = max_nodes or work / (stepper.work + OVERHEAD)
        modes = JointModes.of(instance.switching)
        if optional and not within_reach(stepper, modes, to_go, run.objective, nodes):
            nodes = 0
        found = depth_first(stepper, modes, to_go, run.objective, nodes, run.search_budget())
    if found.schedule is not None:
        run.resolve(found.schedule)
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
    at_nodes_only = instance.transcription in (DiscreteTime(), Shooting("euler"))
    floors = np.zeros(len(steps))
    for cost in (own for own in model.declared.costs if not own.squared):
        place = place_of(model.declared, cost.at, cost.terms)
        between = place == "path" and not at_nodes_only
        (low, _), *_ = model.ranges([ca.sum1(cost.terms)], instance.scenario, between=between)
        low = np.broadcast_to(low, len(instance.grid))
        if place != "end":
            floors += low[:-1] * (steps if place == "path" else 1.0)
        if place in ("node", "end"):
            floors[-1] += low[-1]
    return floors
