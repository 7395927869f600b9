"""The global optimum of a problem without continuous controls, by search forward in time."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from miocp.effort import EXACT_PROOF_WORK
from miocp.errors import ModelError, SolveError
from miocp.methods.base import Method
from miocp.methods.relaxed import Relaxed
from miocp.modeling.wording import left_open
from miocp.solvers.program import Status
from miocp.steps.improve import search_true_model
from miocp.steps.prove import ENUMERATED, cost_floors, enumerate_schedules
from miocp.steps.relax import relax
from miocp.steps.resolve import resolve_start
from miocp.steps.run import Outcome, Run
from miocp.validation import count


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
            model = instance.model
            causes = ["continuous controls"] * bool(model.control_count)
            causes += left_open(model.declared, instance.scenario.initial)
            cause = " or ".join(causes[:3])
            raise ModelError(f"method='exact' cannot take {cause}. Use 'auto' or 'gn'.")
        starts = resolve_start(run)
        with contextlib.suppress(SolveError):  # the relaxation only guides the first incumbent
            relax(run, Relaxed(), run.budget.share(0.3))
        search_true_model(run, starts, 0.1, 0.4)
        work = math.inf if run.budget.limited else EXACT_PROOF_WORK
        found, proved = enumerate_schedules(run, work, self.max_nodes)
        run.details["nodes"] = found.nodes
        if proved:
            return ENUMERATED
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
