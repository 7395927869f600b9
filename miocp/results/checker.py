"""Verifies a plan against the problem as the user stated it. No method shares this code."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.modeling.declarations import DISCRETE, Constraint, Expression, column
from miocp.modeling.model import Model
from miocp.modeling.sizes import with_sizes
from miocp.modeling.terms import PLACES, Row, is_linear, place_of
from miocp.results.as_stated import stated_violations
from miocp.results.claims import Claim as Claim
from miocp.results.reintegration import Flow, reintegrate
from miocp.solvers.batch import Batch
from miocp.switching.checker import rule_violations, switch_cost
from miocp.validation import Array

# The grid points of each place but the path.
_ROWS = {"interval": slice(-1), "node": slice(None), "end": slice(-1, None)}


@dataclass(frozen=True)
class CheckReport:
    """The verdict on a plan; true if nothing is wrong.

    Attributes:
        violations: One sentence for each thing that is.
        relaxed: Whether the plan is a relaxed one, and so exempt from integrality and rules.
    """

    violations: tuple[str, ...]
    relaxed: bool = False

    @property
    def ok(self) -> bool:
        """Whether nothing is wrong."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.violations:
            return "The plan fails its check: " + "; ".join(self.violations) + "."
        if self.relaxed:
            return "Bounds, constraints and dynamics hold; integrality and rules do not apply."
        return "Integrality, rules, bounds, constraints, dynamics and cost all hold."


@dataclass(frozen=True, eq=False)
class _Requirement:
    label: str
    place: str
    excess: Expression
    origin: int | None
    limit: float
    soft: float | None
    power: int = 2


class _Place:
    """The cost and the requirements of one place, as a function of (t, x, held)."""

    def __init__(
        self, symbols: list[Expression], cost: Expression, requirements: list[_Requirement]
    ) -> None:
        outputs = [ca.densify(cost), column([each.excess for each in requirements])]
        self.evaluate = Batch(ca.Function("terms", symbols, outputs))
        self.names = [f"the constraint {each.label} is" for each in requirements]
        self.weights = np.array([each.soft or 0.0 for each in requirements])
        self.powers = np.array([each.power for each in requirements])
        self.limits = np.array([each.limit for each in requirements])
        self.origins = [each.origin for each in requirements]


class _Bounds:
    def __init__(self, model: Model, *kinds: str) -> None:
        self.lower, self.upper = model.stacked("lower", *kinds), model.stacked("upper", *kinds)
        self.names = [f"a bound of {label!r} is" for label in model.declared.labels(*kinds)]
        self.exist = bool(np.isfinite([self.lower, self.upper]).any())

    def excess(self, values: Array) -> Array:
        return np.maximum(self.lower - values, values - self.upper)

    def broken_by(self, values: Array, typical: Array | float, times: Array) -> list[str]:
        if not self.names:
            return []
        return _beyond(self.excess(values), typical + np.abs(values), self.names, times)


class _Equations:
    """What is checked of one model's integer or relaxed plans.

    Attributes:
        places: Those that have something to check.
    """

    def __init__(self, model: Model, relaxed: bool) -> None:
        requirements = (_relaxed_requirements if relaxed else _stated_requirements)(model)
        at = {place: [each for each in requirements if each.place == place] for place in PLACES}
        costs = {} if relaxed else _stated_costs(model)
        discrete, rhs = (model.b, model.rhs) if relaxed else (model.v, model.stated_rhs)
        symbols = [model.t, model.x, column([model.u, discrete, model.q, model.p])]
        rate = costs.pop("path", ca.SX(0.0))
        for each in at["path"]:
            rate = rate + (each.soft * each.excess**each.power if each.soft else 0)
        self.flow = Batch(ca.Function("flow", symbols, [rhs, ca.densify(rate)]))
        if all(each.soft for each in at["path"]):
            at["path"] = []
        self.places = {
            place: _Place(symbols, costs.get(place, ca.SX(0.0)), at[place])
            for place in ("interval", "node", "end", "path")
            if at[place] or place in costs
        }
        self.states, self.controls = _Bounds(model, "state"), _Bounds(model, "control")
        self.integers = _Bounds(model, *DISCRETE)
        states = model.declared.labels("state")
        self.initial_names = [f"the initial value of {label!r} is" for label in states]
        self.dynamics_names = [f"the dynamics of {label!r} are" for label in states]


def check(plan: Claim) -> CheckReport:
    if plan.scenario.sizes is None:
        plan = replace(plan, scenario=with_sizes(plan.model, plan.scenario))
    with np.errstate(all="ignore"):
        violations, relaxed = tuple(_violations(plan)), plan.relaxed_columns is not None
        if not (violations or relaxed):
            violations = tuple(stated_violations(plan))
    return CheckReport(violations, relaxed)


def _violations(plan: Claim) -> Iterator[str]:
    model, scenario, grid = plan.model, plan.scenario, plan.scenario.grid
    typical, relaxed = scenario.sizes, plan.relaxed_columns is not None
    assert typical is not None
    equations = model.cache.get(_Equations, relaxed, lambda: _Equations(model, relaxed))
    variables, count = np.array(typical.variables), plan.states.shape[1]
    state_sizes = variables[:count] + np.abs(plan.states)
    yield from _states_out_of_bounds(plan, equations, state_sizes)
    yield from equations.controls.broken_by(plan.controls, variables[count:], grid)
    if plan.relaxed_columns is not None:
        given, total = plan.relaxed_columns, np.nan
        yield from equations.integers.broken_by(plan.integers, 1.0, grid)
    else:
        given, schedule = plan.integers, model.convexify.schedule(plan.integers)
        broken = rule_violations(scenario.switching, schedule)
        if broken or schedule.dot(model.convexify.values.T).tolist() != given.tolist():
            yield from equations.integers.broken_by(given, 1.0, grid)
            broken = list(_not_integer(plan)) or broken
        yield from broken
        total = np.nan if broken else switch_cost(scenario.switching, schedule)

    past = model.past(np.concatenate([plan.controls, plan.integers], axis=1), scenario.earlier)
    inputs = np.concatenate([plan.controls, given, past[:-1]], axis=1)
    inputs = np.concatenate([inputs, inputs[-1:]])
    held = np.concatenate([inputs, model.constants(scenario)], axis=1)
    flow = Flow(equations.flow, grid, held[:-1])
    ends, integrals, points = reintegrate(plan.transcription, flow, plan.states, plan.inner)
    total += np.add.reduce(integrals, None)
    sizes = np.maximum(state_sizes[1:], state_sizes[:-1])
    yield from _beyond(np.abs(ends - plan.states[1:]), sizes, equations.dynamics_names, grid[1:])

    for name, place in equations.places.items():
        visits = [(times, states, held[:-1]) for times, states in points]
        if name != "path":
            visits = [(grid[_ROWS[name]], plan.states[_ROWS[name]], held[_ROWS[name]])]
        for times, states, constants in visits:
            values, excess = place.evaluate.nonzeros(times[:, None], states, constants)
            total += np.add.reduce(values, None)
            if not place.names:
                continue
            total += _durations(name, grid) @ excess**place.powers @ place.weights
            if name == "node" and scenario.measured:
                excess[0] = 0.0
            stated = [1.0 if row is None else typical.constraints[row] for row in place.origins]
            hard = excess * (place.weights == 0)
            yield from _beyond(hard, place.limits + stated, place.names, times)

    allowed = FEASIBILITY_TOLERANCE * (typical.cost + abs(total))
    if not relaxed and not broken and not abs(total - plan.objective) <= allowed:
        yield f"the cost is {total:.9g}, not {plan.objective:.9g}"


def _durations(place: str, grid: Array) -> Array:
    """The time for which a soft constraint is charged at each visit. The flow charges a path's."""
    if place == "end":
        return np.ones(1)
    steps = grid[1:] - grid[:-1]
    return np.concatenate([[0.0], steps]) if place == "node" else steps * (place == "interval")


def _beyond(excess: Array, sizes: Array, names: list[str], times: Array) -> list[str]:
    kept = excess - FEASIBILITY_TOLERANCE * sizes <= 0  # false too if both are infinite
    if np.count_nonzero(kept) == kept.size:
        return []
    firsts = {j: kept[:, j].argmin() for j in np.flatnonzero(~kept.all(axis=0))}
    return [
        f"{names[j]} broken by {excess[k, j]:.3g} at t = {times[k]:g}" for j, k in firsts.items()
    ]


def _states_out_of_bounds(plan: Claim, equations: _Equations, sizes: Array) -> Iterator[str]:
    grid, initial, first = plan.scenario.grid, plan.scenario.initial, int(plan.scenario.measured)
    if equations.states.exist:  # a state that is not finite breaks the dynamics anyway
        excess = equations.states.excess(plan.states[first:])
        yield from _beyond(excess, sizes[first:], equations.states.names, grid[first:])
    if plan.states[0].tolist() != initial.tolist():
        offsets = np.where(np.isnan(initial), 0.0, np.abs(plan.states[:1] - initial))
        yield from _beyond(offsets, sizes[:1], equations.initial_names, grid)


def _not_integer(plan: Claim) -> Iterator[str]:
    model, grid = plan.model, plan.scenario.grid
    for choice in model.convexify.choices:
        given = plan.integers[:, choice.members]
        allowed = set(map(tuple, choice.values.tolist()))
        wrong = [k for k, row in enumerate(given.tolist()) if tuple(row) not in allowed]
        if wrong:
            k, labels = wrong[0], model.declared.labels(*DISCRETE)
            values = ", ".join(f"{labels[j]} = {v:g}" for j, v in zip(choice.members, given[k]))
            yield f"{values} at t = {grid[k]:g} is not an allowed integer choice"


def _requirement(
    stated: Constraint | Row, place: str, value: Expression, origin: int | None
) -> _Requirement:
    lower, upper = stated.lower, stated.upper
    excess = ca.fabs(value - ca.fmin(ca.fmax(value, lower), upper))
    limit = min(abs(lower), abs(upper))
    return _Requirement(stated.label, place, excess, origin, limit, None)


def _stated_requirements(model: Model) -> list[_Requirement]:
    found = []
    for origin, stated in enumerate(model.declared.constraints):
        places = [place_of(model.declared, stated.at, stated.value, stated.when)]
        if stated.at == "path" and stated.soft is None:
            places.append(place_of(model.declared, "nodes", stated.value, stated.when))
        inside = float(np.clip(0.0, stated.lower, stated.upper))
        value = stated.value
        if stated.when is not None:
            value = ca.if_else(stated.when, value, inside)
        price: dict[str, Any] = {"soft": stated.soft, "power": 1 if is_linear(stated) else 2}
        found += [replace(_requirement(stated, place, value, origin), **price) for place in places]
    return found


def _relaxed_requirements(model: Model) -> list[_Requirement]:
    return [
        _requirement(row, place, row.value, row.origin)
        for place, terms in model.terms.items()
        for row in terms.rows
        if row.weight is None
    ]


def _stated_costs(model: Model) -> dict[str, Expression]:
    costs: dict[str, Expression] = {}
    for own in model.declared.costs:
        place = place_of(model.declared, own.at, own.terms)
        costs[place] = costs.get(place, 0) + (ca.sumsqr if own.squared else ca.sum1)(own.terms)
    return costs
