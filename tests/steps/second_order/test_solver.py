import casadi as ca
import numpy as np
import pytest

import miocp

SECOND_ORDER = miocp.Relaxed(solver="second_order")
EXPONENTIAL = miocp.Shooting("exponential")


def constrained():
    """Linear modes, so that both solvers have the same problem."""
    p = miocp.load_model("egerstedt", intervals=15)
    p.subject_to(p["x1"] >= 0.45)
    p.subject_to(p["x1"] * p["x2"] <= 0.75, at="end")
    p.subject_to(p["w2"] <= p["x2"])
    return p


def heated():
    p = miocp.Problem(grid=np.linspace(0, 1.4, 13) ** 2)
    x, b = p.state("x", initial=300.0, upper=301.0), p.integer("stage", values=[0, 1, 3])
    u, price = p.control("u", -20, 20, scale=10), p.parameter("price", lambda t: 1 + t)
    p.ode(x, -0.5 * b**2 * (x - 298) + u + 1)
    p.least_squares(x - 302 + 2 * p.time, u / 4, weight=price)
    p.least_squares(x - 299, at="end")
    return p


@pytest.mark.parametrize("problem", [constrained, heated])
def test_agrees_with_multiple_shooting(problem):
    p = problem()
    ours, other = (miocp.solve(p, own, EXPONENTIAL) for own in (SECOND_ORDER, "relaxed"))
    assert ours.details["second_order"] == "solve succeeded"
    assert ours.objective == pytest.approx(other.objective, rel=1e-7)


def test_new_numbers_reuse_the_solver():
    p = heated()
    miocp.solve(p, SECOND_ORDER)
    p.set_initial("x", 299.0)
    p.set_parameter("price", 3.0)
    assert miocp.solve(p, SECOND_ORDER).objective == pytest.approx(
        miocp.solve(p, "relaxed").objective, rel=1e-5
    )


def test_active_constraints_hold_under_the_transcription_that_was_asked_for():
    p = miocp.load_model("lotka", intervals=30)
    p.subject_to(p["prey"] <= 1.55)
    ours, other = (miocp.solve(p, own) for own in (SECOND_ORDER, "relaxed"))
    assert ours.details["second_order"].startswith("solve succeeded")
    assert 1.54 < ours["prey"].max() <= 1.55 + 1e-6
    assert ours.objective == pytest.approx(other.objective, rel=1e-3)


@pytest.mark.parametrize("method", [miocp.SumUpRounding, miocp.CIA, miocp.GaussNewton])
def test_serves_as_step_one(method):
    p = miocp.load_model("lotka", intervals=30)
    ours = miocp.solve(p, method(relaxation=SECOND_ORDER))
    assert ours.details["second_order"] == "solve succeeded"
    assert ours.objective == pytest.approx(miocp.solve(p, method()).objective, rel=0.02)


@pytest.mark.slow
def test_an_infeasible_problem_is_reported():
    p = miocp.load_model("egerstedt", intervals=8)
    p.subject_to(p["x2"] <= 0, at="end")
    with pytest.raises(miocp.InfeasibleError, match="local verdict"):
        miocp.solve(p, SECOND_ORDER)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.minimize(p["x1"] ** 4), "path cost is not quadratic"),
        (lambda p: p.minimize(ca.sin(p.time) * p["x1"]), "path cost is not quadratic"),
        (lambda p: p.ode(p.state("y", 0.0), p.control("u") ** 2), "'y' are not affine"),
        (lambda p: p.set_initial("x1", None), "a free initial state 'x1'"),
        (lambda p: p.subject_to(p["x1"] <= 3, soft=1.0, name="cap"), "cap.* is soft"),
        (lambda p: p.subject_to(p["x1"] <= 3, at="path", name="cap"), "cap.* is at='path'"),
        (lambda p: p.least_squares(p.previous(p["w1"])), r"previous\(\)"),
    ],
)
def test_says_what_does_not_fit(change, message):
    p = miocp.load_model("tank", intervals=10)
    change(p)
    with pytest.raises(miocp.ModelError, match=message):
        miocp.solve(p, SECOND_ORDER)


def test_refuses_discrete_time_and_a_hessian_too_large():
    p = miocp.Problem(1.0, 3001)
    x = p.state("x", 1.0)
    p.next(x, x / 2 + p.binary("b"))
    with pytest.raises(miocp.ModelError, match="discrete time; it has 3001 control values"):
        miocp.solve(p, SECOND_ORDER)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "second-order"}, "Did you mean 'second_order'"),
        ({"steps": 2}, "belongs to solver='second_order'"),
        ({"solver": "second_order", "steps": 0}, "at least 1"),
        ({"solver": "second_order", "rules": True}, "takes no rules"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(miocp.ModelError, match=message):
        miocp.Relaxed(**options)
