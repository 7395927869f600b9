import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import miocp
from miocp.transcription.instance import Instance

ON = {"b": 1}


def driven(rhs, cost, initial=1.0, intervals=4):
    p = miocp.Problem(2.0, intervals)
    x, b = p.state("x", initial=initial), p.binary("b")
    p.ode(x, rhs(p.time, x, b))
    p.minimize(cost(p.time, x))
    return p


def reference(rhs, cost, initial):
    def slopes(t, y):
        return np.append(ca.DM(rhs(t, ca.DM(y[:-1]), 1)).full(), float(cost(t, ca.DM(y[:-1]))))

    return solve_ivp(slopes, (0, 2), np.append(initial, 0), "LSODA", rtol=1e-11, atol=1e-13).y[
        :, -1
    ]


@pytest.mark.parametrize("rate", [-1.5, 0.0, 1.0, 300.0, 5e4])
def test_is_exact_for_linear_modes_however_stiff(rate):
    model = (lambda t, x, b: -rate * (x - 2) + b * t, lambda t, x: (x - t) ** 2)
    solution = miocp.evaluate(driven(*model), ON, miocp.Shooting("exponential"))
    end, cost = reference(*model, 1.0)
    assert solution["x"][-1] == pytest.approx(end, rel=1e-8)
    assert solution.objective == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("cost", [lambda t, x: x**2, lambda t, x: ca.exp(x * t / 4)])
def test_has_order_two(cost):
    model = (lambda t, x, b: b * ca.sin(3 * t) - x**3, cost)
    exact, errors = reference(*model, 1.0), []
    for steps in (16, 32):
        solution = miocp.evaluate(driven(*model), ON, miocp.Shooting("exponential", steps))
        errors.append(np.abs([solution["x"][-1], solution.objective] - exact))
    assert errors[0] / errors[1] == pytest.approx([4, 4], rel=0.15)


def test_many_states_take_the_matrix_form():
    initial = np.linspace(0.0, 1.0, 7)
    model = (lambda t, x, b: ca.vertcat(b, x[:-1]) - x, lambda t, x: ca.sumsqr(x - 0.5))
    p = driven(*model, initial)
    solution = miocp.evaluate(p, ON, miocp.Shooting("exponential"))
    assert [*solution["x"][-1], solution.objective] == pytest.approx(reference(*model, initial))
    relaxed = miocp.solve(p, "relaxed", miocp.Shooting("exponential"))
    finely = miocp.solve(p, "relaxed", miocp.Collocation(5))
    assert relaxed.objective == pytest.approx(finely.objective, rel=1e-7)


def test_derivatives_follow_the_moving_linearisation_points():
    statement = miocp.load_model("lotka", intervals=10)._statement
    instance = Instance(statement.model(), statement.scenario(), miocp.Shooting("exponential", 2))
    local = np.array([[0.5, 0.7, 0.3, 0.0, 0.0]])

    def at(point):
        cost, defects, _, slope, jacobian, *_ = instance.built.derivatives[0](
            point, instance.data[0][:1]
        )
        return np.append(cost, defects), np.vstack([slope[0], jacobian[0]])

    differences = [(at(local + own)[0] - at(local - own)[0]) / 2e-6 for own in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(at(local)[1], np.transpose(differences), atol=1e-7)


@pytest.mark.slow
def test_multiple_shooting_approaches_the_measured_optimum():
    p = miocp.load_model("lotka")
    solution = miocp.solve(p, "relaxed", miocp.Shooting("exponential", steps=4))
    assert solution.objective == pytest.approx(1.344408, abs=1e-4)


def test_a_step_past_the_stable_range_gives_no_plan():
    p = driven(lambda t, x, b: -1e8 * (x - b / 2), lambda t, x: x**2)
    with pytest.raises(miocp.MiocpError):
        miocp.evaluate(p, ON, miocp.Shooting("exponential"))
