"""The default transcription: the cheapest one that is accurate to 1e-4 of the cost."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from miocp.effort import MOST_EXPLICIT_OPERATIONS
from miocp.limits import MAX_STEPS
from miocp.modeling import graph
from miocp.modeling.model import Model, Scenario
from miocp.modeling.sizes import resized
from miocp.transcription.guess import runs_away
from miocp.transcription.instance import Instance, Point
from miocp.transcription.schemes import Collocation, DiscreteTime, Shooting, Transcription
from miocp.validation import Array

_TOLERANCE = 5e-5
# Summed relative errors of the intervals: of an accurate scheme, and of one that is good for a try.
_ACCURATE, _ROUGH = 4 * _TOLERANCE, 0.1
# How far states may drift from a finer integration where the cost agrees, relative to their size.
_DRIFT = 1e-3
# RK4 is stable while its step times each eigenvalue stays below this.
_RK4_REACH = 2.78
# With this many coupled states, several explicit steps have dense derivatives, which cost more than
# the sparse ones of collocation. It takes fewer where each schedule needs an NLP, not a simulation.
_MANY_COUPLED, _MANY_COUPLED_IN_NLPS = 16, 7
# An explicit step multiplies the columns with each other, and so fills their Hessian.
_MANY_COLUMNS = 128
_MOST_EIGENVALUES, _STIFFNESS_SAMPLES = 300, 40
# A state that reaches this many times its size at the guess gets a new one.
_SPIKE = 100.0
ADAPTIVE = Shooting("cvodes")
_FINE_EXPLICIT = Shooting("rk4", 32)
# Each transcription, and the finer one that it is compared with.
_LADDER: dict[Transcription, Transcription | None] = {
    Shooting("rk4", 1): Shooting("rk4", 2),
    Shooting("rk4", 2): Shooting("rk4", 4),
    Shooting("rk4", 4): Shooting("rk4", 8),
    Collocation(3): ADAPTIVE,
    Collocation(3, steps=2, grading=3.0): ADAPTIVE,
    Collocation(3, steps=4, grading=3.0): ADAPTIVE,
    Collocation(4, steps=8, grading=2.0): ADAPTIVE,
    Collocation(5, steps=16): ADAPTIVE,
    ADAPTIVE: None,
}


def candidates(
    model: Model, scenario: Scenario, ipopt: Mapping[str, Any], guess: Callable[[Instance], Point]
) -> Iterator[Instance]:
    """Ever finer instances. The first is a cheap one that is stable under hard switching."""
    if model.declared.discrete_time:
        yield Instance(model, scenario, DiscreteTime(), ipopt)
        return
    schemes, errors = list(_LADDER), []
    first = Instance(model, scenario, schemes[0], ipopt)
    fewest_steps = np.median(_stiffness(guess(first))) / _RK4_REACH
    if fewest_steps > 1:
        scenario = _with_sizes_of_spikes(Instance(model, scenario, Collocation(3), ipopt), guess)
    most_steps = 1 if _is_dense_if_explicit(first) else np.inf
    most_steps = 0 if model.b.numel() >= _MANY_COLUMNS else most_steps
    for scheme in schemes[:-1]:
        if isinstance(scheme, Shooting) and not fewest_steps <= scheme.steps <= most_steps:
            errors.append(np.inf)
            continue
        errors.append(_probe(guess(Instance(model, scenario, scheme, ipopt))))
        if errors[-1] <= _ACCURATE:
            schemes = schemes[len(errors) - 1 :]
            break
        # The probe switches harder than a plan does, so past the cheap schemes a solution decides.
        rough = [index for index, error in enumerate(errors) if error <= _ROUGH]
        if isinstance(scheme, Collocation) and rough:
            schemes = schemes[_first_to_try(rough) :]
            break
    else:
        schemes = schemes[-1:]
    for scheme in schemes:
        yield Instance(model, scenario, scheme, ipopt)


def is_accurate(point: Point) -> bool:
    """Whether a finer integration of a solution's controls confirms its states and cost."""
    finer = _reference(point.instance.transcription)
    if finer is None:
        return True
    instance, reference = point.instance, point.instance.under(finer)
    error = _local_errors(point, point.columns, reference)[0].sum()
    if not error <= _ROUGH:
        return False
    cost = instance.settle(point.w).objective
    again = reference.simulate(point.controls, point.columns, point.states[0])
    varying = abs(cost - instance.constant_cost)
    allowed = _TOLERANCE * varying + 1e-12 * instance.sizes.cost + 1e-14 * abs(cost)
    if not abs(again.objective - cost) <= allowed:
        # An unstable plant amplifies even the solver's tolerance; no finer scheme helps then.
        return bool(error <= 1e-9)
    drift = np.abs(again.states - point.states) / _sizes(point)
    return bool(error <= _ACCURATE or (drift.max() <= _DRIFT and again.violation <= _ACCURATE))


def finer_for(point: Point) -> Transcription | None:
    """The cheapest later scheme of the ladder that follows this solution; None past its end."""
    schemes, present = list(_LADDER), point.instance.transcription
    later = schemes[schemes.index(present) + 1 :] if present in schemes else schemes[3:]
    for scheme in later:
        instance = point.instance.under(scheme)
        simulated = instance.simulate(point.controls, point.columns, point.states[0])
        if follows(point.on(instance)) or (simulated.objective < np.inf and is_accurate(simulated)):
            return scheme
    return None


def follows(point: Point) -> bool:
    """Whether the scheme integrates each interval well from the point's states."""
    finer = _reference(point.instance.transcription)
    if finer is None:
        return True
    return bool(
        _local_errors(point, point.columns, point.instance.under(finer))[0].sum() <= _ACCURATE
    )


def holds_everywhere(guess: Point) -> bool:
    """Whether the scheme is accurate for any plan: linear dynamics err alike wherever they are."""
    model = guess.instance.model
    if _reference(guess.instance.transcription) is None:
        return True
    return (
        graph.degrees(model.rhs, model.unknowns).max(initial=0) <= 1 and _probe(guess) <= _ACCURATE
    )


def safer(guess: Point) -> Transcription:
    """A scheme for a plant that may be stiff where the last one was not tried."""
    present = guess.instance.transcription
    if isinstance(present, Shooting):
        return _FINE_EXPLICIT if guess.instance.simulable else Collocation(3, steps=2, grading=3.0)
    return Collocation(4, steps=8, grading=2.0)


def explicit_twin(point: Point) -> Instance:
    """For a search far from the point: RK4 with stable steps, if those are not too many.

    A long implicit step misses a spike, or its Newton iteration fails there.
    """
    instance = point.instance
    if not instance.stages.implicit or instance.model.declared.as_stated.of("algebraic"):
        return instance
    steps = 8 * math.ceil(1.2 * _stiffness(point, _STIFFNESS_SAMPLES).max() / _RK4_REACH / 8)
    if steps * ca.n_nodes(instance.model.rhs) > MOST_EXPLICIT_OPERATIONS:
        return instance
    return instance.under(Shooting("rk4", int(np.clip(steps, 8, MAX_STEPS))))


def _with_sizes_of_spikes(instance: Instance, guess: Callable[[Instance], Point]) -> Scenario:
    """A stiff state may spike far above the first value that gave it its size."""
    point = guess(instance)
    simulated = instance.simulate(point.controls, point.columns, point.states[0])
    if runs_away(simulated):
        simulated = instance.under(ADAPTIVE).simulate(
            point.controls, point.columns, point.states[0]
        )
    if runs_away(simulated):
        return instance.scenario
    states = simulated.states[:, : instance.model.state_count]
    fitted = resized(instance.model, instance.scenario, states, point.controls, _SPIKE)
    return fitted or instance.scenario


def _reference(scheme: Transcription) -> Transcription | None:
    is_fine = isinstance(scheme, Shooting) and scheme.integrator == "rk4" and scheme.steps >= 8
    return ADAPTIVE if is_fine else _LADDER.get(scheme)


def _first_to_try(rough: list[int]) -> int:
    """One step past the first stable one, whose error the solver could still profit from."""
    return rough[1] if len(rough) > 2 else rough[0]


def _probe(guess: Point) -> float:
    """The summed error from the guess's states, with every mode changing in every interval."""
    instance, switching = guess.instance, guess.instance.switching
    turns = np.arange(switching.intervals)[:, None] % [group.size for group in switching.groups]
    schedule, finer = switching.schedule(turns.astype(int)), _reference(instance.transcription)
    assert finer is not None
    errors, finite = _local_errors(guess, schedule, instance.under(finer))
    if not finite.all() and finer != ADAPTIVE:
        # Either the explicit scheme is unstable, or the plant itself escapes under the probe.
        errors, finite = _local_errors(guess, schedule, instance.under(ADAPTIVE))
    return float(errors[finite].sum())


def _rhs_jacobian(model: Model) -> ca.Function:
    def build() -> ca.Function:
        return model.function("rhs_jacobian", [ca.jacobian(model.rhs, model.x)])

    return model.cache.get(ca.Function, _rhs_jacobian, build)


def _is_dense_if_explicit(instance: Instance) -> bool:
    """Whether there is a large set of states that all act on each other."""
    model = instance.model
    many = _MANY_COUPLED if instance.simulable or model.linear_quadratic else _MANY_COUPLED_IN_NLPS
    if model.state_count < many:
        return False
    blocks = (_rhs_jacobian(model).sparsity_out(0) + ca.Sparsity.diag(model.state_count)).scc()[2]
    return bool(np.diff(blocks).max() >= many)


def _stiffness(guess: Point, samples: int = 3) -> Array:
    """An interval's length times the fastest rate of the dynamics, at times along the guess.

    A smooth guess excites no fast mode, so local errors can be small under an unstable scheme.
    """
    instance, model = guess.instance, guess.instance.model
    steps, nx, rates = np.diff(instance.grid), model.state_count, []
    constants = model.constants(instance.scenario)
    for k in np.linspace(0, len(steps) - 1, samples).astype(int):
        x, remembered = np.split(guess.states[k], [nx])
        held = guess.controls[k], guess.columns[k], remembered, constants[k]
        rates.append(steps[k] * _spectral_radius(_rhs_jacobian(model)(instance.grid[k], x, *held)))
    return np.array(rates)


def _spectral_radius(matrix: ca.DM) -> float:
    if not (matrix.nnz() and matrix.is_regular()):
        return 0.0
    if matrix.size1() > _MOST_EIGENVALUES:
        return float(ca.mmax(ca.sum2(ca.fabs(matrix))))  # Gershgorin's bound
    return float(np.abs(np.linalg.eigvals(matrix.full())).max())


def _sizes(point: Point) -> Array:
    return np.maximum(np.abs(point.states).max(axis=0), 1e-3 * point.instance.stages.scale)


def _local_errors(point: Point, columns: Array, reference: Instance) -> tuple[Array, Array]:
    """Each interval's relative error from the point's states, and where the reference is finite."""
    inputs = (point.states[:-1], point.controls, columns)
    (ends, _, costs, _), (true_ends, _, true_costs, _) = (
        own.built.simulator.steps.nonzeros(*inputs, own.data[0])
        for own in (point.instance, reference)
    )
    finite = np.isfinite(true_ends).all(axis=1) & np.isfinite(true_costs[:, 0])
    sizes = np.maximum(_sizes(point), np.abs(true_ends[finite]).max(axis=0, initial=0.0))
    floor = 1e-9 * point.instance.sizes.cost
    with np.errstate(all="ignore"):
        cost_errors = np.abs(costs - true_costs)[:, 0] / (np.abs(true_costs[finite]).sum() + floor)
        return np.maximum((np.abs(ends - true_ends) / sizes).max(axis=1), cost_errors), finite
