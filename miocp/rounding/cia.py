"""Combinatorial integral approximation: the choice of a back end."""

from dataclasses import replace

from miocp.budget import Budget
from miocp.errors import BackendError
from miocp.rounding.milp import milp_rounding
from miocp.rounding.problem import NORMS, Rounding, RoundingProblem
from miocp.validation import choice

MILP_BACKENDS = ("highs", "gurobi")
CIA_BACKENDS = ("auto", "labels", *MILP_BACKENDS, "pycombina")
# The effort of a label search that only gives another back end its start and a bound.
_OPENING_EFFORT = 0.02


def check_backend(backend: str, norm: str) -> None:
    choice("back end of CIA", backend, CIA_BACKENDS)
    choice("norm of CIA", norm, NORMS)
    if norm != "max" and backend not in ("auto", *MILP_BACKENDS):
        raise BackendError(
            f"The back end {backend!r} knows only norm='max', not {norm!r}. Use backend='highs'."
        )


def cia(
    problem: RoundingProblem, budget: Budget, backend: str = "auto", effort: float = 1.0
) -> Rounding:
    """The schedule with the least deviation, plus switch costs, among those that keep the rules.

    Args:
        effort: Scales the counted work; if infinite, only time and memory limit the search.
    """
    from miocp.rounding.labels import label_search

    if backend == "pycombina":
        from miocp.rounding.pycombina import pycombina_rounding

        return pycombina_rounding(problem, budget, effort)
    # No norm is below the maximum norm, so the labels' bound holds for all.
    uncoupled = replace(problem, coupling=None, norm="max")
    if backend in MILP_BACKENDS or problem.norm != "max":
        known = label_search(uncoupled, budget.share(0.2), _OPENING_EFFORT)
    else:
        may_fall_back = backend == "auto" and problem.coupling is not None
        known = label_search(uncoupled, budget.share(0.3) if may_fall_back else budget, effort)
        if problem.keeps_coupling(known.schedule):
            return known
        if backend == "labels":
            raise BackendError(
                "The back end 'labels' cannot express the linear constraints among the controls, "
                "and its schedule breaks them. Use backend='auto'."
            )
    return milp_rounding(problem, budget, "highs" if backend == "auto" else backend, effort, known)
