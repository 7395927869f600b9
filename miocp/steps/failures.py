"""Why a step gave no solution, in the model's terms and with a remedy."""

from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.errors import InfeasibleError, SolveError
from miocp.solvers.ipopt import NlpResult
from miocp.solvers.program import Status
from miocp.transcription.guess import locate_flaw
from miocp.transcription.instance import FEASIBLE, Point


def is_proof(error: SolveError | None) -> bool:
    return isinstance(error, InfeasibleError) and error.proved


def out_of_time(budget: Budget, found: dict[str, Any] | None = None) -> SolveError:
    return SolveError(f"No plan was found: {budget.stop_reason}. Allow more time.", found)


def no_schedule(*, proved: bool) -> InfeasibleError:
    verdict = "proved" if proved else "a local verdict of the linearised model, not a proof"
    return InfeasibleError(
        f"No integer schedule keeps the rules and constraints ({verdict}). Loosen them, make "
        "constraints soft, or use a finer grid.",
        proved=proved,
    )


def nlp_error(
    subject: str, point: Point, result: NlpResult, budget: Budget, *, proved: bool = False
) -> SolveError:
    """Why Ipopt gave no solution. With `proved`, an LP has confirmed that there is none."""
    if result.status is Status.TIME_LIMIT:
        return SolveError(f"{subject} was not solved: {budget.stop_reason}. Allow more time.")
    if result.status is Status.INFEASIBLE:
        where = point.where if point.violation > FEASIBLE else _worst_defect(point)
        verdict = "proved, as it is linear" if proved else "Ipopt's local verdict, not a proof"
        return InfeasibleError(
            f"{subject} is infeasible. This is {verdict}. At its closest point {where}. Loosen "
            "the limits, make them soft, or try another guess.",
            proved=proved,
        )
    flaw = locate_flaw(point, derivatives=True)
    remedy = "Check that the cost is bounded below, and give bounds, guess= or scale=."
    if flaw or "invalid number" in result.message:
        remedy = "Keep the arguments of sqrt, log, powers and divisions in range with bounds."
    elif result.status is not Status.UNBOUNDED:
        remedy = (
            f"Smooth any kinks (fabs, fmin, fmax, if_else), or state them as constraints. {remedy}"
        )
    return SolveError(
        f"{subject} was not solved (Ipopt: {result.message}){': ' * bool(flaw)}{flaw}. {remedy}"
    )


def _worst_defect(point: Point) -> str:
    instance = point.instance
    defects = instance.built.settled[0](point.w[instance.layout.local[0]], instance.data[0])[2]
    stated = np.arange(defects.shape[1]) % instance.model.state_count < instance.model.stated_states
    defects = defects * stated if stated.any() else defects
    k, j = np.unravel_index(np.nan_to_num(np.abs(defects), nan=np.inf).argmax(), defects.shape)
    labels = instance.model.declared.labels("state")
    return (
        f"the state {labels[j % len(labels)]!r} cannot follow its dynamics within its limits "
        f"near t = {instance.grid[k + 1]:g}"
    )
