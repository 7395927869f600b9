"""Relax, round by sum-up rounding, re-solve."""

from dataclasses import dataclass

from miocp.errors import ModelError
from miocp.methods.base import Method, Outcome
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run
from miocp.rounding.sum_up import sum_up_rounding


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
        if run.instance.switching.restricted or run.instance.switching.priced:
            raise ModelError("Sum-up rounding cannot honour switching rules. Use method='cia'.")
        relaxed = self.relaxation._solve(run)
        with run.budget.timed("round"):
            rounding = sum_up_rounding(run.rounding_problem(relaxed))
        run.details["deviation"] = rounding.deviation
        run.resolve(rounding.schedule)
        return Outcome("the relaxed solution was rounded")
