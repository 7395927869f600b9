"""One call of a method: what it works on, and what it has found so far."""

import math
from dataclasses import dataclass, replace
from typing import Any

from miocp.budget import Budget
from miocp.effort import COSTLY_VARIABLES
from miocp.errors import SolveError
from miocp.solvers.program import CostScale, gap_is_closed
from miocp.switching.checker import switch_cost
from miocp.transcription.instance import Instance, Point

_KEPT_PLANS = 8
# The relative gap that counts as closed. The solvers are asked for a tenth of it.
_CLOSED_GAP = 1e-5


@dataclass(frozen=True)
class Outcome:
    """How a search ended.

    Attributes:
        optimal: Claims a proof for the run's cheapest plan.
        bound: Claims that no plan of the run's instance costs less.
    """

    reason: str
    optimal: bool = False
    bound: float | None = None


class Run:
    """Plans are kept here as they are found, so a limit or an error later loses none.

    Attributes:
        guess: Where the first NLP starts.
        start: The user's plan to beat, with a schedule that keeps the rules.
        shifted: In MPC, the last step's plan on this window, with its multipliers.
        relaxed: The last iterate of step S1, and `relaxed_converged` whether it is a solution.
        relaxed_was_hard: Whether step S1 took so long that it has likely met many local optima.
        searches_without_relaxation: Whether the method can find its plans if step S1 fails.
        refinable: Whether the transcription is the default one, and so ours to change.
        relaxed_failure: Why step S1 gave no iterate. It says more than the failures that follow.
        plans: Feasible points with integer schedules, cheapest first.
        tried: What step S3 has made of each schedule: a plan, or None.
        dropped: Those of them that were given up, as they were heading for too high a cost.
        closest: Of the schedules that failed, the one that came nearest, and `failure` why.
        least_infeasible: Where step S1 ended, if it found the relaxed problem infeasible.
        details: Figures for the solution's summary.
        left_grid: Whether switches were sought between the grid points too.
        early_proof_at: The best cost when enumeration was last tried ahead of the searches.
        resolve_seconds: The longest that step S3 has taken, to leave time for another.
    """

    def __init__(
        self, instance: Instance, budget: Budget, guess: Point, start: Point | None = None
    ) -> None:
        self.instance, self.budget, self.guess, self.start = instance, budget, guess, start
        self.shifted: Point | None = None
        self.relaxed: Point | None = None
        self.searches_without_relaxation = self.refinable = False
        self.relaxed_converged = self.relaxed_was_hard = False
        self.plans: list[Point] = []
        self.tried: dict[bytes, Point | None] = {}
        self.dropped: set[bytes] = set()
        self.closest: Point | None = None
        self.least_infeasible: Point | None = None
        self.failure: SolveError | None = None
        self.relaxed_failure: SolveError | None = None
        self.details: dict[str, Any] = {}
        self.left_grid = False
        self.early_proof_at, self.resolve_seconds = math.inf, 0.0
        self._bound = -math.inf

    @property
    def objective(self) -> float:
        return self.plans[0].objective if self.plans else math.inf

    @property
    def is_costly(self) -> bool:
        """Whether each schedule costs a large NLP."""
        return not self.instance.simulable and self.instance.layout.size >= COSTLY_VARIABLES

    @property
    def gap_is_closed(self) -> bool:
        return self.agrees(self.objective, self._bound)

    def agrees(self, cost: float, lower: float) -> bool:
        """Whether a cost is no noticeable way above another, in any units and with any constant."""
        scale = CostScale(10 * self.instance.sizes.cost_slope, (self.instance.constant_cost,))
        return gap_is_closed(cost, lower, _CLOSED_GAP, scale)

    def is_within(self, cost: float, share: float) -> bool:
        """Whether the best plan exceeds `cost` by at most this share of what can vary."""
        varying = abs(self.objective - self.instance.constant_cost)
        return bool(self.plans) and self.objective - cost <= share * varying

    def note_bound(self, bound: float, *, of_a_relaxation: bool) -> None:
        """Take a solver's bound if what it solved was this instance, or a relaxation of it."""
        if of_a_relaxation and bound < math.inf:
            self._bound = max(self._bound, bound)

    def verdict(self, reason: str) -> Outcome:
        """The outcome with all that has been proved on this instance."""
        if (
            not self.plans
            or self._bound == -math.inf
            or self.plans[0].instance.transcription != self.instance.transcription
        ):
            return Outcome(reason)
        if not self.agrees(self._bound, self.objective):  # a plan has refuted the bound
            return Outcome(reason)
        return Outcome(reason, self.gap_is_closed, self._bound)

    def search_budget(self, fraction: float = 1.0) -> Budget:
        """Time for choosing schedules that leaves enough to re-solve one."""
        expected = self.resolve_seconds or self.budget.timings.get("relax", 0.0)
        reserve = 0.0 if self.instance.simulable else 1.2 * expected
        return self.budget.share(0.95 * fraction, min(reserve, 0.8 * self.budget.remaining))

    def keep(self, point: Point) -> Point:
        """Add the switch costs to a feasible point, and make it a plan."""
        cost = switch_cost(point.instance.switching, point.columns)
        plan = replace(point, objective=point.objective + cost) if cost else point
        self.plans = sorted([*self.plans, plan], key=lambda kept: kept.objective)[:_KEPT_PLANS]
        return plan
