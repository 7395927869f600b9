"""The point that the first NLP starts from, and where a model stops being finite."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.modeling.declarations import DISCRETE, column
from miocp.modeling.model import Model
from miocp.solvers.batch import with_jacobians
from miocp.transcription.instance import Instance, Point
from miocp.validation import Array

# A simulation that grows to this many times its start is a worse guess than a constant.
_RUNAWAY = 1e3


def tabulate(model: Model, given: Mapping[str, Array], rows: int, *kinds: str) -> Array:
    """The given tables of these kinds of variable side by side, with NaN for those not given."""
    tables = [
        given[own.name][:rows] if own.name in given else np.full((rows, own.size), np.nan)
        for own in model.declared.of(*kinds)
    ]
    return np.hstack([np.empty((rows, 0)), *tables])


def first_guess(instance: Instance, guesses: Mapping[str, Array]) -> Point:
    """The user's guesses by name; for other controls mid-range, for other states a simulation."""
    model, intervals, nx = instance.model, instance.scenario.intervals, instance.model.state_count
    controls = _filled(instance, "control", tabulate(model, guesses, intervals, "control"))
    columns = np.zeros((intervals, instance.switching.width))
    integers = tabulate(model, guesses, intervals, *DISCRETE)
    guessed = model.convexify.spread(np.nan_to_num(integers))
    for choice in model.convexify.choices:
        own, known = list(choice.group.columns), not np.isnan(integers[0, choice.members]).all()
        columns[:, own] = guessed[:, own] if known else 1 / choice.group.size

    given = tabulate(model, guesses, intervals + 1, "state")
    start = instance.initial.copy()
    start[:nx] = np.where(np.isnan(start[:nx]), _filled(instance, "state", given)[0], start[:nx])
    labels = model.declared.labels("state")
    for state in model.declared.of("state"):
        if state.source:
            start[labels.index(state.name)] = start[labels.index(state.source)]
    candidates: list[tuple[Array, Array | None]] = [(start[:nx], None)]
    if np.isnan(given).any():
        simulated = instance.simulate(controls, columns, start)
        if not runs_away(simulated):
            inner = simulated.inner if np.isnan(given).all() else None
            candidates.insert(0, (simulated.states[:, :nx], inner))
    for states, inner in candidates:
        states = _filled(instance, "state", np.where(np.isnan(given), states, given))
        states[0] = start[:nx]
        point = instance.point(states, controls, columns, inner)
        flaw = "" if np.isfinite(point.objective) and candidates[1:] else locate_flaw(point)
        if not flaw:
            return point
    raise ModelError(
        f"At the first guess {flaw}. Mend the expression, or keep its arguments in range with "
        "bounds and guess=."
    )


def runs_away(simulated: Point) -> bool:
    """Whether a state grows far and is still growing. One that spikes and comes back does not."""
    sizes = np.abs(simulated.states)
    late = sizes[-(len(sizes) // 4 + 1) :].max(axis=0)
    grown = ~(late <= _RUNAWAY * (sizes[0] + simulated.instance.stages.scale))
    earlier = sizes[: len(sizes) // 2].max(axis=0)
    return bool((grown & ~(late <= 2 * earlier)).any() or not np.isfinite(sizes).all())


def locate_flaw(point: Point, *, derivatives: bool = False) -> str:
    """Say which expression is first not finite at the grid points, or where a state runs away."""
    instance, model, nx = point.instance, point.instance.model, point.instance.model.state_count
    states = model.declared.labels("state")
    named = [
        (f"the dynamics of {label!r}", rhs, "path")
        for label, rhs in zip(states, model.rhs.nonzeros())
    ]
    for place, terms in model.terms.items():
        named.append(("the cost", terms.cost, place))
        named += [(f"the constraint {row.label}", row.value, place) for row in terms.rows]
    values = column([expression for _, expression, _ in named])
    batch = with_jacobians([model.unknowns, model.t, model.p], [values], [values] * derivatives)

    held = np.hstack([point.controls, point.columns])
    unknowns = np.hstack([point.states[:, :nx], np.vstack([held, held[-1:]]), point.states[:, nx:]])
    results = batch(unknowns, instance.grid[:, None], model.constants(instance.scenario))
    bad_value = ~np.isfinite(results[0])
    bad = bad_value | (~np.isfinite(results[-1]).all(axis=2) if derivatives else False)
    places = np.array([place for _, _, place in named])
    bad[:-1, places == "end"] = bad[-1, np.isin(places, ("path", "interval"))] = False

    size = np.abs(point.states[:, :nx])
    runaway = ~(size <= 1e8 * (size[0] + instance.stages.scale[:nx]))
    for k in np.flatnonzero(bad.any(axis=1) | runaway.any(axis=1))[:1]:
        when = f"t = {instance.grid[k]:g}"
        if runaway[k].any():
            j = runaway[k].argmax()
            fate = "becomes NaN" if np.isnan(size[k, j]) else "diverges"
            return f"the state {states[j]!r} {fate} by {when}"
        j = bad[k].argmax()
        at = ", ".join(f"{label} = {x:g}" for label, x in zip(states[:6], point.states[k]))
        what = named[j][0] if bad_value[k, j] else f"the derivative of {named[j][0]}"
        rootless = _without_root(point, k, unknowns[k])
        if rootless:
            return f"no {rootless!r} was found that solves the equations at {when}, where {at}"
        return f"{what} gives NaN or infinity at {when}, where {at}"
    return _flaw_inside(point) if derivatives else ""


def _without_root(point: Point, k: int, unknowns: Array) -> str:
    """The first algebraic variable that has no value at that grid point, if there is one."""
    instance, model = point.instance, point.instance.model
    for name, value in model.declared.algebraic.items():
        mixed = ca.substitute(value, model.v, model.convexify(model.v))
        function = ca.Function("root", [model.unknowns, model.t, model.data_symbols], [mixed])
        root = function(unknowns, instance.grid[k], model.data(instance.scenario)[k])
        if not root.is_regular():
            return name
    return ""


def _flaw_inside(point: Point) -> str:
    """An integrator's stages may leave the range in which the model is defined."""
    instance, labels = point.instance, point.instance.model.declared.labels("state")
    values = instance.built.derivatives[0](point.w[instance.layout.local[0]], instance.data[0])
    _, defects, _, gradient, jacobian, _, _ = values
    bad = ~(np.isfinite(defects) & np.isfinite(jacobian).all(axis=2))
    for k in np.flatnonzero(bad.any(axis=1) | ~np.isfinite(gradient).all(axis=(1, 2)))[:1]:
        state = labels[bad[k].argmax() % len(labels)]
        what = f"the dynamics of {state!r}" if bad[k].any() else "the cost"
        return f"{what} gives NaN between t = {instance.grid[k]:g} and {instance.grid[k + 1]:g}"
    return ""


def _filled(instance: Instance, kind: str, given: Array) -> Array:
    """Values within the bounds. Missing ones are mid-range, or near 0 and just inside a bound."""
    model, stages = instance.model, instance.stages
    lower, upper = model.stacked("lower", kind), model.stacked("upper", kind)
    sizes = stages.control_scale if kind == "control" else stages.scale[: len(lower)]
    default = np.clip(0.0, lower + 0.01 * sizes, upper - 0.01 * sizes)
    boxed = upper - lower <= _RUNAWAY * sizes  # the middle of a wide range is nowhere near
    default[boxed] = (lower[boxed] + upper[boxed]) / 2
    return np.clip(np.where(np.isnan(given), default, given), lower, upper)
