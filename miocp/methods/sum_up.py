"""Relax, round by sum-up rounding, re-solve."""

from dataclasses import dataclass

from miocp.methods.base import Method, Outcome
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run
from miocp.rounding.sum_up import refuse_rules, sum_up_rounding


@dataclass(frozen=True)
class SumUpRounding(Method):
    """The cheapest rounding. It knows no switching rules.

    Args:
        relaxation: The options of step S1.
    """

    name = "sur"
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        check_relaxation(self.relaxation)

    def _search(self, run: Run) -> Outcome:
        refuse_rules(run.instance.switching)
        relaxed = self.relaxation._solve(run)
        with run.budget.timed("round"):
            rounding = sum_up_rounding(run.rounding_problem(relaxed))
        run.details["deviation"] = rounding.deviation
        run.resolve(rounding.schedule)
        return Outcome("the relaxed solution was rounded")
