"""Relax, round by combinatorial integral approximation, re-solve."""

from dataclasses import dataclass

from miocp.budget import Budget
from miocp.methods.base import Method, Outcome
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run
from miocp.rounding.cia import CIA_BACKENDS, cia
from miocp.rounding.problem import Rounding
from miocp.validation import choice


@dataclass(frozen=True)
class CIA(Method):
    """The schedule that keeps the rules and stays closest to the relaxed one in the integral.

    Args:
        backend: The solver of step S2.
        relaxation: The options of step S1.
    """

    name = "cia"
    backend: str = "highs"
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        choice("back end of CIA", self.backend, CIA_BACKENDS)
        check_relaxation(self.relaxation)

    def _search(self, run: Run) -> Outcome:
        self.relaxation._solve(run)
        rounding = self._round(run, run.search_budget())
        run.details["deviation"] = rounding.deviation
        run.resolve(rounding.schedule)
        if rounding.status == "optimal":
            return Outcome("the relaxed solution was rounded with the least deviation")
        return Outcome("rounding stopped at a limit, with the best schedule so far")

    def _round(self, run: Run, budget: Budget) -> Rounding:
        """Step S2 alone."""
        problem = run.rounding_problem(self.relaxation._solve(run))
        with budget.timed("round"):
            return cia(problem, budget, self.backend)
