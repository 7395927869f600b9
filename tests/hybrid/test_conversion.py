import numpy as np
import pytest

import miocp
from miocp import hybrid
from miocp.hybrid import HybridProblem
from tests.hybrid.instances import SMALL


def scalar_system(*, conditional=False, **rules):
    p = miocp.Problem(horizon=6, intervals=6)
    x = p.state("x", lower=0.1, upper=10)
    y, z = p.control("y", lower=-2.3, upper=2.3), p.binary("z", **rules)
    p.next(x, 2 * x + y + 0.5 * z)
    if conditional:
        p.subject_to(y == 0, when=1 - z)
    else:
        p.subject_to([y <= 2.3 * z, y >= -2.3 * z])
    p.least_squares(x, weight=2, at="nodes")
    p.minimize(0.01 * y**2 + z, at="nodes")
    return p


@pytest.mark.parametrize("conditional", [False, True])
def test_a_problem_converts_to_the_same_matrices(conditional):
    converted, direct = scalar_system(conditional=conditional), HybridProblem(**SMALL)
    for formulation in ("miqp", "hull"):
        expected = hybrid.bound(direct, formulation)
        assert hybrid.bound(converted, formulation) == pytest.approx(expected, rel=1e-6)
    assert hybrid.solve(converted).objective == pytest.approx(hybrid.solve(direct).objective)


def test_tracking_with_a_mode_group_agrees_with_the_general_solver():
    p = miocp.Problem(horizon=2.5, intervals=5, transcription=miocp.Shooting("rk4"))
    room, wall = p.state("room", initial=1.0), p.state("wall", initial=0.0, lower=-4, upper=4)
    fan, power = p.control("fan", lower=-0.2, upper=0.2), p.control("power", lower=0, upper=3)
    low, high = p.binary("low"), p.binary("high")
    outside = p.parameter("outside", [0.0, -1.0, -2.0, -1.0, 0.5])
    p.one_of(low, high)
    p.ode(room, wall - room + power + fan)
    p.ode(wall, 0.5 * (room - wall) + outside - 0.3 * high)
    p.subject_to([power <= low + 3 * high, power >= 2 * high])
    p.subject_to(room >= 1.2, at="end")
    p.least_squares(room - 1.5, at="nodes")
    p.least_squares(fan, power - 1, weight=0.1, at="nodes")
    p.minimize(0.2 * high, at="nodes")
    plan = hybrid.solve(HybridProblem.from_problem(p))
    assert plan.objective == pytest.approx(miocp.solve(p, "gn").objective, rel=1e-5)
    again = miocp.evaluate(p, {"low": plan.z[:, 0], "high": plan.z[:, 1]})
    np.testing.assert_allclose(plan.x[:, 0], again["room"], atol=1e-4)


def test_a_window_of_time_becomes_allowed_modes():
    plan = hybrid.solve(scalar_system(allowed=[(0, 1), (4, 6)]))
    assert not plan.z[1:4].any()
    expected = miocp.solve(scalar_system(allowed=[(0, 1), (4, 6)]), "gn").objective
    assert plan.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.minimize(p["x"] ** 4, at="nodes"), "cost quadratic"),
        (lambda p: p.binary("other"), "2 independent sets of modes"),
        (lambda p: p.subject_to(p["x"] + p["y"] <= 5, name="sum"), "constraint .*sum"),
        (lambda p: p.subject_to(p["x"] <= 5, soft=1.0), "soft constraints"),
        (lambda p: p.least_squares(p["x"] - p["y"], at="nodes"), "multiplies a state"),
        (lambda p: p.least_squares(p.previous(p["y"]), at="nodes"), "previous"),
        (lambda p: p.control("free"), "'free' needs finite bounds"),
    ],
)
def test_what_does_not_fit_is_named(spoil, message):
    p = scalar_system()
    spoil(p)
    with pytest.raises(miocp.ModelError, match=message):
        HybridProblem.from_problem(p)


@pytest.mark.parametrize("rules", [{"min_up": 2}, {"max_switches": 2}, {"switch_cost": 1.0}])
def test_rules_are_never_dropped(rules):
    with pytest.raises(miocp.ModelError, match="switching rules"):
        hybrid.solve(scalar_system(**rules))
