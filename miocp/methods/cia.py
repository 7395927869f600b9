"""Relax, round by combinatorial integral approximation, re-solve."""

import math
from dataclasses import dataclass, replace

from miocp.budget import Budget
from miocp.methods.base import Method, Outcome
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run
from miocp.rounding.cia import check_backend, cia
from miocp.rounding.problem import Rounding, RoundingProblem
from miocp.validation import number


@dataclass(frozen=True)
class CIA(Method):
    """The schedule that keeps the rules and stays closest to the relaxed one in the integral.

    Args:
        backend: The solver of step S2: "labels", "highs", "gurobi" or "pycombina". "auto" is the
            label search, and HiGHS for what labels cannot express.
        norm: Of the accumulated differences: "max", "column_sum" (the largest sum over the
            controls) or "row_sum" (the largest sum over the grid points).
        effort: Scales the counted work of step S2. By default it is 1 in `solve` and 5 in
            `round_schedule`, and under a time limit only that limit counts.
        relaxation: The options of step S1.
    """

    name = "cia"
    backend: str = "auto"
    norm: str = "max"
    effort: float | None = None
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        check_backend(self.backend, self.norm)
        if self.effort is not None:
            number("effort", self.effort, 0, strict=True)
        check_relaxation(self.relaxation)

    def _search(self, run: Run) -> Outcome:
        self.relaxation._solve(run)
        rounding = self._round(run, run.search_budget(), math.inf if run.budget.limited else 1.0)
        run.details["deviation"] = rounding.deviation
        run.resolve(rounding.schedule)
        if rounding.status == "optimal":
            return Outcome("the relaxed solution was rounded with the least deviation")
        run.details["rounding_bound"] = rounding.bound
        return Outcome(f"rounding ended with the best schedule so far: {rounding.reason}")

    def _round(self, run: Run, budget: Budget, default_effort: float = 1.0) -> Rounding:
        """Step S2 alone."""
        problem = run.rounding_problem(self.relaxation._solve(run))
        with budget.timed("round"):
            return self._solve(problem, budget, default_effort)

    def _solve(self, problem: RoundingProblem, budget: Budget, default_effort: float) -> Rounding:
        problem = replace(problem, norm=self.norm)
        return cia(problem, budget, self.backend, self.effort or default_effort)
