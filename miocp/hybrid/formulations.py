"""The formulations by name, and the choice among them."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from miocp.budget import Budget
from miocp.errors import ModelError
from miocp.hybrid import graphs
from miocp.hybrid.flows import FlowModel, flow_model
from miocp.hybrid.stages import Stages
from miocp.hybrid.tightening import boxes
from miocp.solvers.conic import solve_relaxation
from miocp.solvers.program import Result, Status
from miocp.validation import Array

# As coefficients, larger bounds than this drown the solvers' tolerances.
_LARGEST_BOUND = 1e8


@dataclass(frozen=True)
class Formulation:
    """How a problem is relaxed.

    Attributes:
        tightens: Whether it propagates the bounds through the dynamics unless told otherwise.
        graph: For a conic formulation, its graph of convex sets from the allowed modes.
        both_sides: See `flow_model`.
    """

    tightens: bool
    graph: Callable[[Array], graphs.Graph] | None = None
    both_sides: bool = True


FORMULATIONS = {
    "miqp": Formulation(tightens=False),
    "hull": Formulation(tightens=False, graph=graphs.chain, both_sides=False),
    "cuts": Formulation(tightens=True),
    "shortest_path": Formulation(tightens=True, graph=graphs.mode_pairs),
    "history": Formulation(tightens=True, graph=partial(graphs.histories, depth=8, memory=1)),
}


def fastest(stages: Stages, backend: str) -> str:
    """The formulation for a tightened problem, from the measurements of benchmarks/hybrid.py."""
    if _first_unbounded(stages) is not None:
        return "miqp"
    if importlib.util.find_spec("clarabel") is None:
        return "cuts"
    return "history"


def require_finite_bounds(stages: Stages, formulation: str) -> None:
    place = _first_unbounded(stages)
    if place is not None:
        raise ModelError(
            f"The formulation {formulation!r} needs finite bounds on the states, but state "
            f"{place[1]} has an infinite bound (or one beyond {_LARGEST_BOUND:g}) in period "
            f"{place[0]}, even after propagation through the dynamics. Give finite lower and "
            "upper, or use formulation='miqp'."
        )


def _first_unbounded(stages: Stages) -> Array | None:
    largest = np.maximum(np.abs(stages.lower), np.abs(stages.upper))
    return next(iter(np.argwhere(largest > _LARGEST_BOUND)), None)


class ConicRelaxation:
    """Builds the graph anew at each node, where fewer modes leave fewer edges and tighter boxes."""

    def __init__(
        self, stages: Stages, formulation: Formulation, budget: Budget, *, tighten: bool
    ) -> None:
        self._stages, self._formulation = stages, formulation
        self._budget, self._tighten = budget, tighten

    def model(self, allowed: Array) -> FlowModel | None:
        """None if no schedule of these modes is left."""
        assert self._formulation.graph is not None
        found = boxes(self._stages, self._formulation.graph(allowed), tighten=self._tighten)
        if len(np.unique(found.graph.period)) < len(allowed):
            return None
        return flow_model(self._stages, found, both_sides=self._formulation.both_sides)

    def __call__(self, lower: Array, upper: Array, cutoff: float) -> Result:
        return self._relax(self._stages.modes_within(lower, upper))

    def root(self) -> Result:
        return self._relax(self._stages.allowed)

    def _relax(self, allowed: Array) -> Result:
        model = self.model(allowed)
        if model is None:
            return Result(Status.INFEASIBLE)
        result = solve_relaxation(model.program, model.cones, self._budget)
        if result.x is None:
            return result
        rounded = np.eye(allowed.shape[1])[model.likeliest_modes(result.x), 1:].ravel()
        z = result.x[model.program.integer]
        return Result(result.status, z, result.objective, result.bound, pool=[rounded])
