"""The proof for a problem without continuous controls, by the search that runs in compiled code."""

from typing import TYPE_CHECKING

import numpy as np

from miocp.errors import InfeasibleError
from miocp.solvers.program import Status
from miocp.steps.prove import cost_floors
from miocp.steps.run import Run
from miocp.switching.checker import switch_cost
from miocp.transcription.instance import FEASIBLE, Point
from miocp.validation import Array

if TYPE_CHECKING:
    from miocp.search.compiled.window import Found


def prove_compiled(
    run: Run, work: float, guide: Array | None = None, *, nonlinear: bool = False
) -> bool | None:
    """Search for a plan that beats the run's best, and add it to the run.

    Args:
        work: The most operations to spend. 1e8 take about 0.15 s.
        guide: A schedule to try first. It need not keep the rules.
        nonlinear: Also take a problem that is not linear-quadratic, whose bound is much weaker.

    Returns:
        Whether the run's best plan is proved optimal. None if the search does not take the problem.

    Raises:
        InfeasibleError: There is no plan, which is proved.
    """
    instance = run.instance
    if not (instance.simulable and instance.switching.groups):
        return None
    from miocp.search.compiled.window import search_window

    with run.budget.timed("search"):
        floors = cost_floors if nonlinear else None
        found = search_window(instance, work, run.search_budget(), run.objective, guide, floors)
    if found is None:
        return None
    if found.status is Status.INFEASIBLE:
        raise InfeasibleError(
            "No schedule keeps the rules, bounds and constraints with a finite cost (proved by "
            "enumeration). Loosen them, make constraints soft, or use a finer grid.",
            proved=True,
        )
    if found.schedule is not None and _keep(run, found, found.schedule) is None:
        return False
    return found.status is Status.OPTIMAL


def _keep(run: Run, found: "Found", schedule: Array) -> Point | None:
    """The search has the states and the cost already, so a second simulation is seldom needed."""
    instance, layout = run.instance, run.instance.layout
    if layout.inner.size:
        point = instance.simulate(np.empty((len(schedule), 0)), schedule)
        return run.keep(point) if point.violation <= FEASIBLE else None
    w = np.zeros(layout.size)
    w.put(layout.states, found.states)
    w.put(layout.columns, schedule)
    if layout.size > found.states.size + schedule.size:  # the rest are slacks
        return run.keep(instance.settle(w))
    objective = found.objective - switch_cost(instance.switching, schedule)
    return run.keep(Point(instance, w, objective, 0.0))
