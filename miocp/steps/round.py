"""Step S2 by rounding: the schedule that stays closest to the relaxed one."""

from dataclasses import replace

from miocp.budget import Budget
from miocp.effort import START_EFFORT, START_GAP
from miocp.errors import InfeasibleError, SolveError
from miocp.rounding.cia import cia
from miocp.rounding.problem import Rounding, RoundingProblem
from miocp.rounding.sum_up import sum_up_rounding
from miocp.steps.run import Run
from miocp.transcription.bounds import coupling_rows
from miocp.transcription.horizon import moved
from miocp.transcription.instance import Point
from miocp.validation import Array


def rounding_problem(relaxed: Point) -> RoundingProblem:
    instance = moved(relaxed).instance  # rules are in real time
    columns = instance.model.convexify.concentrated(relaxed.columns)
    return RoundingProblem(instance.switching, columns, coupling_rows(relaxed))


def round_by_cia(
    relaxed: Point,
    budget: Budget,
    backend: str = "auto",
    norm: str = "max",
    effort: float = 1.0,
    gap: float = 0.0,
) -> Rounding:
    problem = replace(rounding_problem(relaxed), norm=norm, gap=gap)
    with budget.timed("round"):
        return cia(problem, budget, backend, effort)


def round_by_sum_up(relaxed: Point, budget: Budget) -> Rounding:
    with budget.timed("round"):
        return sum_up_rounding(rounding_problem(relaxed))


def rounded_starts(run: Run, relaxed: Point) -> list[Array]:
    """The CIA schedule in a list, which is empty if rounding ran out of time."""
    budget, gap = run.search_budget(0.3), START_GAP if run.instance.simulable else 0.0
    try:
        return [round_by_cia(relaxed, budget, effort=START_EFFORT, gap=gap).schedule]
    except InfeasibleError:
        raise
    except SolveError:
        return []
