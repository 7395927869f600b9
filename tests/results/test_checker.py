"""The checker notices each way in which a plan can be wrong."""

from dataclasses import replace

import numpy as np
import pytest

import miocp
from miocp.results.checker import check


@pytest.fixture(
    scope="module", params=[miocp.Shooting(), miocp.Collocation(2), miocp.Shooting("cvodes")]
)
def plan(request):
    p = miocp.Problem(4.0, 4)
    x, u, b = p.state("x", 0.0, upper=3.0), p.control("u", 0, 1), p.binary("b", min_up=2)
    p.ode(x, u + b - 0.5 * x)
    p.subject_to(u <= 0.5, when=b, name="'share'")
    p.least_squares(x - 1)
    s = miocp.evaluate(p, {"b": [1, 1, 0, 0], "u": [0.2, 0.2, 0.8, 0.8]}, request.param)
    assert s.check().ok
    return s._plan


@pytest.mark.parametrize(
    ("table", "row", "value", "complaint"),
    [
        ("states", 2, 1.0, "dynamics of 'x' are broken"),
        ("states", 4, 3.1, "bound of 'x'"),
        ("states", 3, float("nan"), "dynamics of 'x' are broken"),
        ("states", 0, 0.1, "initial value of 'x'"),
        ("controls", 3, 1.2, "bound of 'u'"),
        ("controls", 1, 0.6, "constraint 'share' is broken by 0.1 at t = 1"),
        ("integers", 1, 0.0, "shorter than min_up"),
        ("integers", 1, 0.9, "not an allowed integer"),
    ],
)
def test_a_tampered_plan_fails(plan, table, row, value, complaint):
    values = getattr(plan, table).copy()
    values[row] = value
    report = check(replace(plan, **{table: values}))
    assert not report and complaint in str(report)


def test_a_wrong_cost_fails(plan):
    assert "the cost is" in str(check(replace(plan, objective=plan.objective + 1e-4)))


def test_a_relaxed_solution_says_what_it_is_exempt_from():
    s = miocp.solve(miocp.load_model("unstable"), "relaxed")
    assert s.status == "feasible" and "exempt" in s.reason
    assert s.check() and "do not apply" in str(s.check())


@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("upper", [None, 5.0])
def test_a_last_state_that_is_not_finite_fails_even_if_it_costs_nothing(value, upper):
    p = miocp.Problem(horizon=3.0, intervals=3)
    x, on = p.state("x", initial=0.0, upper=upper), p.binary("on")
    p.next(x, x + on)
    p.minimize(on)
    plan = miocp.solve(p)._plan
    states = plan.states.copy()
    states[-1] = value
    assert check(plan) and not check(replace(plan, states=states))
