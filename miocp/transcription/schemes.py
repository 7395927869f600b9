"""How one interval is integrated: Radau collocation and shooting."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.limits import MAX_STEPS
from miocp.modeling.declarations import Expression
from miocp.transcription.exponential import exponential_step
from miocp.validation import Array, Options, choice, count, number


@dataclass(frozen=True, eq=False)
class Interval:
    """The symbols of one interval.

    Attributes:
        flow: Takes (t, x, held) to the right-hand side and the cost rate.
        held: All that stays constant in the interval.
        end: The state at its end, an unknown of the program.
    """

    flow: ca.Function
    t: Expression
    h: Expression
    x: Expression
    held: Expression
    end: Expression


@dataclass(eq=False)
class Step:
    """An integrated interval. An explicit scheme gives `end`; an implicit one `defects`.

    Attributes:
        inner: Unknown states inside the interval, and `fractions` their places in it.
        samples: The (time, state, weight) of a quadrature rule for the cost.
        points: The (time, state) after the start at which path constraints hold; the end is last.
        cost: The integral of the cost rate, if the samples only approximate it.
    """

    end: Expression | None = None
    defects: list[Expression] = field(default_factory=list)
    inner: list[Expression] = field(default_factory=list)
    fractions: list[float] = field(default_factory=list)
    samples: list[tuple[Expression, Expression, Expression]] = field(default_factory=list)
    points: list[tuple[Expression, Expression]] = field(default_factory=list)
    cost: Expression | None = None


class Transcription(Options, abc.ABC):
    """A way to discretise the dynamics."""

    _symbolic = ca.SX

    @abc.abstractmethod
    def _integrate(self, interval: Interval) -> Step: ...

    @property
    def _mesh(self) -> Array:
        """The ends of the steps, as fractions of the interval."""
        return np.array([0.0, 1.0])


@dataclass(frozen=True)
class Collocation(Transcription):
    """Radau collocation, which suits stiff systems.

    Args:
        degree: Points in each step; the order is 2 * degree - 1.
        steps: Steps in each interval.
        grading: Each step is this many times longer than the one before, to resolve the fast
            transient that follows a switch.
    """

    degree: int = 3
    steps: int = 1
    grading: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", count("degree", self.degree, 1, 9))
        object.__setattr__(self, "steps", count("steps", self.steps, 1, MAX_STEPS))
        if (self.steps - 1) * np.log10(number("grading", self.grading, 1)) > 12:
            raise ModelError("The first step would vanish. Use fewer steps or a smaller grading.")

    @property
    def _mesh(self) -> Array:
        ends = np.cumsum(float(self.grading) ** np.arange(self.steps))
        return np.append(0.0, ends / ends[-1])

    def _integrate(self, interval: Interval) -> Step:
        places = ca.collocation_points(self.degree, "radau")
        slopes, _, weights = (table.full() for table in ca.collocation_coeff(places))
        weights /= weights.sum()  # for degree 1 CasADi gives one half
        step, start = Step(), interval.x
        for begin, length in zip(self._mesh, np.diff(self._mesh)):
            fractions = [begin + length * place for place in places]
            states = [ca.SX.sym("inner", start.numel()) for _ in places]
            step.inner += states
            step.fractions += fractions
            if len(step.inner) == self.steps * self.degree:
                # The last Radau point is the interval's end, so it needs no variable of its own.
                states[-1] = interval.end
                del step.inner[-1], step.fractions[-1]
            h, polynomial = length * interval.h, ca.horzcat(start, *states)
            for j, (fraction, state) in enumerate(zip(fractions, states)):
                t = interval.t + fraction * interval.h
                rhs = interval.flow(t, state, interval.held)[0]
                step.defects.append(h * rhs - ca.mtimes(polynomial, ca.DM(slopes[:, j])))
                step.samples.append((t, state, h * weights[j, 0]))
                step.points.append((t, state))
            start = states[-1]
        return step


@dataclass(frozen=True)
class Shooting(Transcription):
    """Multiple shooting.

    Args:
        integrator: "euler", "rk4", the adaptive "cvodes", or "exponential", which solves the
            dynamics linearised at the start of each step and so is exact for linear modes.
        steps: Equal steps in each interval. For "cvodes" they set only where path constraints hold.
    """

    integrator: str = "rk4"
    steps: int = 1

    def __post_init__(self) -> None:
        choice("integrator", self.integrator, INTEGRATORS)
        object.__setattr__(self, "steps", count("steps", self.steps, 1, MAX_STEPS))

    @property
    def _symbolic(self) -> type:  # type: ignore[override]
        return ca.MX if self.integrator == "cvodes" else ca.SX

    @property
    def _mesh(self) -> Array:
        return np.linspace(0.0, 1.0, self.steps + 1)

    def _integrate(self, interval: Interval) -> Step:
        return INTEGRATORS[self.integrator](interval, self.steps)


@dataclass(frozen=True)
class DiscreteTime(Transcription):
    """The model's own map from one grid point to the next; path costs are held on each interval."""

    def _integrate(self, interval: Interval) -> Step:
        end = interval.flow(interval.t, interval.x, interval.held)[0]
        samples = [(interval.t, interval.x, interval.h)]
        return Step(end=end, samples=samples, points=[(interval.t + interval.h, end)])


def _explicit(*stages: tuple[float, float]) -> Callable[[Interval, int], Step]:
    """A Runge-Kutta method whose stages (place, weight) each follow the slope of the one before."""

    def integrate(interval: Interval, steps: int) -> Step:
        step, x, h = Step(), interval.x, interval.h / steps
        for index in range(steps):
            t, slope, mean_slope = interval.t + index * h, 0, 0
            for place, weight in stages:
                state = x + place * h * slope if place else x
                slope = interval.flow(t + place * h, state, interval.held)[0]
                mean_slope = mean_slope + weight * slope
                step.samples.append((t + place * h, state, weight * h))
            x = x + h * mean_slope
            step.points.append((t + h, x))
        step.end = x
        return step

    return integrate


def _cvodes(interval: Interval, steps: int) -> Step:
    fraction, start, h = (ca.SX.sym(name) for name in ("fraction", "start", "h"))
    x, held = ca.SX.sym("x", interval.x.numel()), ca.SX.sym("held", interval.held.numel())
    rhs, rate = interval.flow(start + fraction * h, x, held)
    system = {"t": fraction, "x": x, "p": ca.vertcat(start, h, held)}
    system |= {"ode": h * rhs, "quad": h * rate}
    options = {"abstol": 1e-11, "reltol": 1e-10, "quad_err_con": True, "max_num_steps": 100_000}
    options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
    places = np.linspace(0.0, 1.0, 2 * steps + 1)
    integrator = ca.integrator("interval", "cvodes", system, 0.0, places[1:].tolist(), options)
    answer = integrator(x0=interval.x, p=ca.vertcat(interval.t, interval.h, interval.held))
    path = [interval.x, *ca.horzsplit(answer["xf"])]
    times = [interval.t + place * interval.h for place in places.tolist()]
    simpson = np.array([1, *[4, 2] * (steps - 1), 4, 1]) / (6 * steps)
    samples = [(t, x, weight * interval.h) for t, x, weight in zip(times, path, simpson.tolist())]
    points = list(zip(times[2::2], path[2::2]))
    return Step(end=path[-1], samples=samples, points=points, cost=answer["qf"][-1])


def _exponential(interval: Interval, steps: int) -> Step:
    advance = exponential_step(interval.flow)
    step, x, h, costs = Step(), interval.x, interval.h / steps, []
    for index in range(steps):
        t = interval.t + index * h
        quarters, cost = advance(t, x, interval.held, h)
        path = [x, *ca.horzsplit(quarters)]
        for quarter, (state, boole) in enumerate(zip(path, (7, 32, 12, 32, 7))):
            step.samples.append((t + quarter / 4 * h, state, boole / 90 * h))
        x = path[-1]
        step.points.append((t + h, x))
        costs.append(cost)
    step.end, step.cost = x, None if costs[0].is_empty() else sum(costs)
    return step


INTEGRATORS: dict[str, Callable[[Interval, int], Step]] = {
    "euler": _explicit((0.0, 1.0)),
    "rk4": _explicit((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
    "cvodes": _cvodes,
    "exponential": _exponential,
}
