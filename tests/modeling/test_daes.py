"""DAEs against the same models with their algebraic variables eliminated by hand."""

import casadi as ca
import numpy as np
import pytest

import miocp

SCHEMES = [None, miocp.Collocation(3), miocp.Shooting("rk4", 2)]


def tank(by_hand):
    p = miocp.Problem(6, 6)
    level, pump = p.state("level", 2.0, lower=0.1), p.binary("pump", min_up=2)
    outflow = ca.sqrt(level) if by_hand else p.algebraic("outflow", lower=0)
    if not by_hand:
        p.equation(outflow**2 == level)
    p.ode(level, pump - 0.5 * outflow)
    p.least_squares(outflow - 1.2)
    return p


def battery(by_hand):
    """The current that gives the power is the smaller root of a quadratic."""
    p = miocp.Problem(3, 3)
    charge, power = p.state("charge", 0.9), p.control("power", 0, 2000, unit="W")
    voltage = 40 + 10 * charge
    if by_hand:
        current = (voltage - ca.sqrt(voltage**2 - 0.4 * power)) / 0.2
        p.subject_to(current <= 30)
    else:
        current, terminal = p.algebraic("current", upper=30, guess=1), p.algebraic("u", guess=45)
        p.equation([terminal * current == power, terminal == voltage - 0.1 * current])
    p.ode(charge, -current / 200)
    p.minimize(-1e-3 * power + 1e-4 * current**2)
    return p


@pytest.mark.parametrize("scheme", [*SCHEMES, miocp.Shooting("cvodes")])
def test_a_root_in_the_states(scheme):
    schedule = {"pump": [0, 1, 1, 0, 1, 1]}
    s, by_hand = (miocp.evaluate(tank(flag), schedule, scheme) for flag in (False, True))
    assert s.objective == pytest.approx(by_hand.objective, rel=1e-7)
    assert s["outflow"] == pytest.approx(np.sqrt(s["level"]))


@pytest.mark.slow
def test_the_best_schedule_is_the_same():
    s, by_hand = (miocp.solve(tank(flag)) for flag in (False, True))
    assert (s.status, s.objective) == ("optimal", pytest.approx(by_hand.objective, rel=1e-7))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_coupled_roots_that_follow_a_control(scheme):
    s, by_hand = (miocp.solve(battery(flag), transcription=scheme) for flag in (False, True))
    assert s.objective == pytest.approx(by_hand.objective, rel=1e-6)
    assert s["current"] == pytest.approx([30] * 3, rel=1e-5)
    assert s["u"] * s["current"] == pytest.approx(s["power"])


def test_a_linear_dae_keeps_its_proof():
    p = miocp.Problem(4, 4)
    x, on, u = p.state("x", 0.0), p.binary("on"), p.control("u", 0, 1)
    a, b = p.algebraic("a"), p.algebraic("b")
    p.equation([a + b == 2 * on + u, a == 3 * b])
    p.ode(x, a)
    p.subject_to(x >= 4.5, at="end")
    p.minimize(on + u)
    s = miocp.solve(p)
    assert (s.status, s.objective) == ("optimal", pytest.approx(3))


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (lambda x, a, b: [a == x], "too few equations.*leaves 'b' undetermined"),
        (lambda x, a, b: [a == x, b == x, a == b], "too many equations.*'a', 'b'"),
        (lambda x, a, b: [a == x, x == 1], "do not determine 'b'.*index above 1"),
        (lambda x, a, b: [a + b == x, 2 * a + 2 * b == 1], "'a', 'b' depend.*index above 1"),
    ],
)
def test_an_ill_posed_dae_names_its_variables(equations, message):
    p = miocp.Problem(1, 2)
    x, a, b = p.state("x", 1.0), p.algebraic("a"), p.algebraic("b")
    p.ode(x, a + b)
    p.equation(equations(x, a, b))
    with pytest.raises(miocp.ModelError, match=message):
        miocp.solve(p)


def test_an_equation_without_a_root_names_its_variable():
    p = tank(by_hand=False)
    p.equation(p.algebraic("head") ** 2 == p["level"] - 5)
    p.minimize(p["head"])
    with pytest.raises(miocp.ModelError, match="no 'head' was found that solves the equations"):
        miocp.solve(p)
