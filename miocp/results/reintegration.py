"""The checker's own integrators, written from Butcher tableaus and not from the transcription."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from miocp.solvers.batch import Batch
from miocp.transcription.schemes import Collocation, Shooting, Transcription
from miocp.validation import Array

# Each interval's end state and cost, and the (times, states) at which path constraints hold.
Integration: TypeAlias = tuple[Array, Array, list[tuple[Array, Array]]]


class Flow:
    """From (t, x, held) to the right-hand side and cost rate, on all intervals at once."""

    def __init__(self, function: ca.Function, grid: Array, held: Array) -> None:
        self.function, self.held = function, held
        self.starts, self.steps = grid[:-1, None], np.diff(grid)[:, None]
        self._batch = Batch(function)

    def time(self, fraction: float) -> Array:
        return self.starts + fraction * self.steps

    def __call__(self, fraction: float, states: Array) -> list[Array]:
        return self._batch.nonzeros(self.time(fraction), states, self.held)


def reintegrate(
    transcription: Transcription, flow: Flow, states: Array, inner: Array
) -> Integration:
    """Integrate each interval from the plan's state at its start."""
    if isinstance(transcription, Collocation):
        return _radau(transcription, flow, states, inner)
    if isinstance(transcription, Shooting):
        return _SHOOTING[transcription.integrator](flow, states[:-1], transcription.steps)
    ends, rates = flow(0.0, states[:-1])
    return ends, flow.steps * rates, [(flow.time(1.0)[:, 0], ends)]


def _radau(scheme: Collocation, flow: Flow, states: Array, inner: Array) -> Integration:
    degree, powers = scheme.degree, np.arange(1, scheme.degree + 1)
    places = (1 + legendre.legroots([0] * (degree - 1) + [-1, 1]).real) / 2
    tableau = places[:, None] ** powers / powers @ np.linalg.inv(places[:, None] ** (powers - 1))
    claimed = np.hstack([inner, states[1:]]).reshape(len(inner), scheme.steps, degree, -1)
    x, cost, points = states[:-1], np.zeros_like(flow.steps), []
    worst = np.zeros_like(x)
    for step, (begin, length) in enumerate(zip(scheme._mesh, np.diff(scheme._mesh))):
        fractions, stages = begin + length * places, claimed[:, step].transpose(1, 0, 2)
        slopes, rates = map(np.array, zip(*map(flow, fractions, stages)))
        h = length * flow.steps
        for implied, stage, fraction in zip(
            x + h * np.tensordot(tableau, slopes, 1), stages, fractions
        ):
            worst = np.maximum(worst, np.abs(implied - stage))
            points.append((flow.time(fraction)[:, 0], stage))
        x, cost = stages[-1], cost + h * np.tensordot(tableau[-1], rates, 1)
    # A collocation equation that fails anywhere in the interval shows as an error of its end.
    return x + worst, cost, points


def _runge_kutta(
    tableau: list[list[float]], weights: list[float], flow: Flow, x: Array, steps: int
) -> Integration:
    cost, points, h = np.zeros_like(flow.steps), [], flow.steps / steps
    for step in range(steps):
        slopes: list[Array] = []
        for row, weight in zip(tableau, weights):
            stage = x + h * sum(a * slope for a, slope in zip(row, slopes))
            slope, rate = flow((step + sum(row)) / steps, stage)
            slopes.append(slope)
            cost = cost + h * weight * rate
        x = x + h * sum(weight * slope for weight, slope in zip(weights, slopes))
        points.append((flow.time((step + 1) / steps)[:, 0], x))
    return x, cost, points


def _adaptive(flow: Flow, x: Array, steps: int) -> Integration:
    state, held = ca.SX.sym("x", x.shape[1] + 1), ca.SX.sym("held", flow.held.shape[1])
    t, span = ca.SX.sym("t"), ca.SX.sym("span", 2)
    slopes = ca.vertcat(*flow.function(span[0] + t * span[1], state[:-1], held))
    system = {"t": t, "x": state, "p": ca.vertcat(span, held), "ode": span[1] * slopes}
    options = {"abstol": 1e-12, "reltol": 1e-11, "max_num_steps": 1_000_000}
    integrator = ca.integrator(
        "check", "cvodes", system, options | {"disable_internal_warnings": True}
    )
    batch = Batch(integrator.factory("step", ["x0", "p"], ["xf"]))
    both, points = np.hstack([x, np.zeros_like(flow.steps)]), []
    for step in range(steps):
        constants = np.hstack([flow.time(step / steps), flow.steps / steps, flow.held])
        both = batch(both, constants)[0]
        points.append((flow.time((step + 1) / steps)[:, 0], both[:, :-1]))
    return both[:, :-1], both[:, -1:], points


_SHOOTING: dict[str, Callable[[Flow, Array, int], Integration]] = {
    "euler": partial(_runge_kutta, [[]], [1.0]),
    "rk4": partial(_runge_kutta, [[], [0.5], [0, 0.5], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    "cvodes": _adaptive,
}
