"""Checking a solution that has been parted from its problem, as one from a file has."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from miocp.errors import ModelError
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.modeling.declarations import DISCRETE, HORIZON, Declarations
from miocp.modeling.model import Model
from miocp.modeling.problem import Problem
from miocp.modeling.scenario import Scenario
from miocp.modeling.sizes import with_sizes
from miocp.results.checker import CheckReport, Claim, check
from miocp.results.traces import Trace
from miocp.switching.structure import time_tolerance
from miocp.transcription.schemes import Collocation, DiscreteTime, Transcription
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class Discretisation:
    """What the checker needs of a `Claim`, besides the problem and the variables' values.

    Attributes:
        inner: Only the user's states, since those that lowering adds are constant.
    """

    transcription: Transcription
    inner: Array
    relaxed_columns: Array | None
    measured: bool

    @classmethod
    def of(cls, plan: "Claim | Discretisation") -> "Discretisation":
        if isinstance(plan, Discretisation):
            return plan
        stated, count = len(plan.model.declared.as_stated.labels("state")), plan.model.state_count
        kept = np.arange(plan.inner.shape[1]) % count < stated
        return cls(
            plan.transcription, plan.inner[:, kept], plan.relaxed_columns, plan.scenario.measured
        )


class _ValuesReport(CheckReport):
    def __str__(self) -> str:
        if self.violations:
            return super().__str__()
        return (
            f"Bounds{'' if self.relaxed else ' and integrality'} hold. The rest passed before the "
            "plan was saved, but a file holds no equations: call check(problem) to verify it again."
        )


def check_values(grid: Array, traces: Mapping[str, Trace], rest: Discretisation) -> CheckReport:
    """Bounds and integrality, which need no equations."""
    relaxed, violations = rest.relaxed_columns is not None, []
    for trace in traces.values():
        excess = np.maximum(trace.lower - trace.values, trace.values - trace.upper)
        if rest.measured and len(excess) == len(grid):
            excess[0] = 0.0
        # A file does not hold the typical sizes, so the largest value stands in for them.
        broken = np.argwhere(
            excess > 2 * FEASIBILITY_TOLERANCE * (1 + abs(trace.values).max(axis=0))
        )
        if len(broken):
            k, j = broken[0]
            where = f"by {excess[k, j]:.3g} at t = {grid[k]:g}"
            violations.append(f"a bound of {trace.labels[j]!r} is broken {where}")
        if trace.kind in DISCRETE and not relaxed:
            unlisted = np.argwhere(~np.isin(trace.values, trace.choices))
            if len(unlisted):
                k, j = unlisted[0]
                value = f"{trace.labels[j]} = {trace.values[k, j]:g} at t = {grid[k]:g}"
                violations.append(f"{value} is not an allowed integer choice")
    return _ValuesReport(tuple(violations), relaxed)


def check_against(
    problem: Problem,
    grid: Array,
    traces: Mapping[str, Trace],
    rest: Discretisation,
    objective: float,
) -> CheckReport:
    """The whole check, with the equations, rules, parameters and initial state of `problem`."""
    if not isinstance(problem, Problem):
        raise ModelError(f"check takes a miocp.Problem, not a {type(problem).__name__}.")
    model = problem._statement.model()
    scenario = _on_grid(model, problem._statement.scenario(), grid)
    _check_same_variables(model.declared.as_stated, traces)
    weights = rest.relaxed_columns
    if model.declared.discrete_time != isinstance(rest.transcription, DiscreteTime) or (
        weights is not None and weights.shape[1] != scenario.switching.width
    ):
        raise ModelError("The solution is of another model. Pass the problem that was solved.")

    def table(*kinds: str) -> Array:
        parts = [traces[variable.name].values for variable in model.declared.of(*kinds)]
        return np.hstack([np.empty((len(grid) - 1, 0)), *parts])

    states, inner = _all_states(model.declared, traces, rest, len(grid))
    if model.horizon_position is not None and not np.isclose(traces[HORIZON].values[0], grid[-1]):
        return CheckReport(("the grid does not end at the horizon",), weights is not None)
    plan = Claim(
        model=model,
        scenario=replace(
            with_sizes(model, scenario, problem._statement.guesses), measured=rest.measured
        ),
        transcription=rest.transcription,
        states=states,
        inner=inner,
        controls=table("control"),
        integers=table(*DISCRETE),
        objective=objective,
        relaxed_columns=weights,
    )
    return check(plan)


def _check_same_variables(declared: Declarations, traces: Mapping[str, Trace]) -> None:
    stated = {(v.name, v.kind, v.size) for v in declared.variables.values()}
    held = {(v.name, v.kind, len(v.labels)) for v in traces.values()}
    different = sorted(entry for entry in stated ^ held if entry[1] != "parameter")
    if different:
        name, kind, size = different[0]
        owner = "problem" if different[0] in stated else "solution"
        raise ModelError(
            f"Only the {owner} has a {kind} {name!r} of size {size}. Pass the problem that was "
            "solved."
        )


def _on_grid(model: Model, scenario: Scenario, grid: Array) -> Scenario:
    """A free horizon has no grid of its own, so it takes the solution's."""
    if model.declared.free_horizon:
        middles = (grid[:-1] + grid[1:]) / (2 * grid[-1]) * scenario.grid[-1]
        cells = np.searchsorted(scenario.grid, middles) - 1
        switching = replace(scenario.switching, grid=grid)
        return replace(scenario, switching=switching, parameters=scenario.parameters[[*cells, -1]])
    stated = scenario.grid
    if stated.shape != grid.shape or np.abs(stated - grid).max() > time_tolerance(stated):
        raise ModelError(
            f"The solution has other grid points ({len(grid) - 1} intervals from {grid[0]:g} to "
            f"{grid[-1]:g}) than the problem. State the problem with grid=solution.t."
        )
    return scenario


def _all_states(
    lowered: Declarations, traces: Mapping[str, Trace], rest: Discretisation, points: int
) -> tuple[Array, Array]:
    """At the grid points and inside the intervals, with the states that lowering has added."""
    values = {
        label: component
        for trace in traces.values()
        for label, component in zip(trace.labels, trace.values.T)
    }
    for state in lowered.of("state"):
        if state.role in ("start", "filler"):
            values[state.name] = np.full(points, values[state.source][0] if state.source else 0.0)
    labels = lowered.labels("state")
    states = np.column_stack([values[label] for label in labels])
    # The inner states are stored in the solution's order of states, which may not be the problem's.
    stored = [label for v in traces.values() if v.kind == "state" for label in v.labels]
    scheme = rest.transcription
    count = scheme.degree * scheme.steps - 1 if isinstance(scheme, Collocation) else 0
    inner = np.repeat(states[:-1, None], count, axis=1)
    order = [labels.index(label) for label in stored]
    inner[:, :, order] = rest.inner.reshape(points - 1, count, len(stored))
    return states, inner.reshape(points - 1, count * len(labels))
