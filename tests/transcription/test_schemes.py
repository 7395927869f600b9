import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import miocp
from miocp import Collocation, Shooting
from miocp.transcription.guess import first_guess
from miocp.transcription.instance import Instance
from miocp.transcription.linearisation import Linearisation


def true_cost(rhs, rate, s, name, start):
    y = np.array([*start, 0.0])
    for begin, end, b in zip(s.t, s.t[1:], s[name]):

        def both(t, y, b=b):
            return [*rhs(t, y[:-1], b), rate(y[:-1])]

        y = solve_ivp(both, (begin, end), y, method="LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    return y[-1]


def build(rhs, rate, start, horizon, intervals):
    p = miocp.Problem(horizon, intervals)
    x, b = p.state("x", start), p.binary("b")
    p.ode(x, rhs(p.time, x, b))
    p.minimize(rate(x))
    return p


def pendulum(t, x, b):
    return [x[1], -ca.sin(x[0]) + b * ca.cos(t)]


def height(x):
    return (x[0] - 0.3) ** 2


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        (lambda n: Shooting("euler", 8 * n), 1),
        (lambda n: Shooting("rk4", 2 * n), 4),
        (lambda n: Collocation(1, 8 * n), 1),
        (lambda n: Collocation(2, 2 * n), 3),
        (lambda n: Collocation(3, n), 5),
    ],
)
def test_each_scheme_converges_at_its_order(scheme, order):
    p, schedule = build(pendulum, height, [1.0, 0.0], 2.0, 4), {"b": [1, 0, 1, 1]}
    exact = miocp.evaluate(p, schedule, Shooting("cvodes"))
    assert exact.objective == pytest.approx(
        true_cost(pendulum, height, exact, "b", [1, 0]), rel=1e-8
    )
    coarse, fine = (
        miocp.evaluate(p, schedule, scheme(n)).objective - exact.objective for n in (1, 2)
    )
    assert np.log2(abs(coarse / fine)) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize(
    "rhs",
    [
        pendulum,
        lambda t, x, b: [-2000 * (x[0] - x[1] - b), -x[1] + 0.3 * x[0]],
        lambda t, x, b: [-30 * (x[0] - b), x[0] - x[1] ** 3],
        lambda t, x, b: [12 * x[1], -12 * x[0] - 0.3 * x[1] + 3 * b],
    ],
)
def test_the_default_is_accurate_whether_stiff_or_not(rhs):
    s = miocp.solve(build(rhs, height, [1.0, 0.0], 6.0, 12), "sur")
    assert s.objective == pytest.approx(true_cost(rhs, height, s, "b", [1, 0]), rel=1e-4)


@pytest.mark.slow
def test_all_transcriptions_agree_on_the_relaxed_optimum():
    p = miocp.load_model("lotka", intervals=20)
    schemes = [Shooting("rk4", 8), Shooting("cvodes"), Collocation(5)]
    costs = [miocp.solve(p, "relaxed", scheme).objective for scheme in schemes]
    assert costs == pytest.approx([costs[1]] * 3, rel=1e-5)


def rich_instance(scheme):
    p = miocp.Problem(grid=[0, 0.2, 0.5, 0.6])
    x, u = p.state("x", [1.0, 0.5], scale=[2, 3]), p.control("u", -1, 2, scale=4)
    n = p.integer("n", [1, 2, 3])
    p.ode(x, [x[1] * u / n, -ca.sin(x[0]) * p.parameter("d", [1, 2, 3])])
    p.least_squares(x[0] * u, u - p.previous(u))
    p.least_squares(x[1] ** 2, at="end")
    p.subject_to(x[0] * x[1] <= 0.1, soft=2)
    p.subject_to(x[0] + u**2 <= 9, when=n == 2)
    return Instance(p._statement.model(), p._statement.scenario(), scheme)


@pytest.mark.parametrize("scheme", [Shooting(), Collocation(2, 2)])
def test_assembled_derivatives_equal_casadis_own(scheme):
    instance, rng = rich_instance(scheme), np.random.default_rng(0)
    solver = instance.built.nlp({})
    w, p, f, g = (solver.nlp[key] for key in "xpfg")
    point = rng.uniform(0.5, 1, w.numel()), instance.parameters
    duals = rng.normal(size=g.numel())
    lagrangian = ca.triu(ca.hessian(0.7 * f + ca.dot(duals, g), w)[0])
    expected = ca.Function("all", [w, p], [ca.gradient(f, w), ca.jacobian(g, w), lagrangian])(
        *point
    )
    ours = solver.derivatives
    found = (
        ours["grad_f"](*point)[1],
        ours["jac_g"](*point)[1],
        ours["hess_lag"](*point, 0.7, duals),
    )
    for actual, reference in zip(found, expected):
        assert actual.full() == pytest.approx(reference.full(), abs=1e-10)


@pytest.mark.parametrize("scheme", [Shooting(), Collocation(3)])
def test_the_linearisation_predicts_the_states_to_second_order(scheme):
    instance = rich_instance(scheme)
    point = first_guess(instance, {})
    interval = Linearisation(point).pieces[0]

    def error(size):
        moved = instance.simulate(point.controls + size, point.columns + [size, -size, 0])
        y = np.hstack([moved.states[:-1], moved.controls, moved.columns])
        predicted = np.einsum("kij,kj->ki", interval.dynamics, y) + interval.drift
        return np.abs(predicted - moved.states[1:]).max()

    assert error(0.02) / error(0.01) == pytest.approx(4, rel=0.05)
