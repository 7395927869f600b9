import itertools
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

from case_studies.facility_location import Facilities
from miocp import (
    GaussNewton,
    InfeasibleError,
    Lagrangian,
    ModelError,
    Relaxed,
    Shooting,
    SolveError,
    solve_minlp,
)


def kocis_grossmann(kind=ca.SX):
    """Nonconvex equations. The published optimum is 7.66718."""
    x = kind.sym("x", 5)
    g = [x[0] ** 2 + x[2], x[1] ** 1.5 + 1.5 * x[3], x[0] + x[2], 1.333 * x[1] + x[3]]
    return {
        "nlp": {"x": x, "f": ca.dot(ca.DM([2, 3, 1.5, 2, -0.5]), x), "g": [*g, x[4] - x[2] - x[3]]},
        "discrete": [False, False, True, True, True],
        "lbx": 0,
        "ubx": [10, 10, 1, 1, 1],
        "lbg": [1.25, 3, -np.inf, -np.inf, -np.inf],
        "ubg": [1.25, 3, 1.6, 3, 0],
    }


def yuan():
    """Binaries in nonlinear terms. The published optimum is 4.579582."""
    w = ca.SX.sym("w", 7)
    x, y = w[:3], w[3:]
    f = ca.sumsqr(w[:6] - ca.DM([1, 2, 3, 1, 2, 1])) - ca.log(y[3] + 1)
    g = [ca.sum1(w[:6]), y[2] ** 2 + ca.sumsqr(x), x + y[:3], y[3] + x[0]]
    g += [y[1] ** 2 + x[1] ** 2, y[2] ** 2 + x[2] ** 2, y[1] ** 2 + x[2] ** 2]
    return {
        "nlp": {"x": w, "f": f, "g": ca.vertcat(*g)},
        "discrete": [False] * 3 + [True] * 4,
        "lbx": 0,
        "ubx": [np.inf] * 3 + [1] * 4,
        "ubg": [5, 5.5, 1.2, 1.8, 2.5, 1.2, 1.64, 4.25, 4.64],
    }


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_nonconvex_equations(kind):
    solution = solve_minlp(**kocis_grossmann(kind))
    assert solution.objective == pytest.approx(7.66718, abs=1e-5)
    assert solution.x[2:].tolist() == [0, 1, 1]
    assert solution.g[:2] == pytest.approx([1.25, 3], abs=1e-6)
    assert solution.check()
    assert "milp calls" in repr(solution)


def test_nlp_steps_save_milps_and_both_ways_reach_the_optimum():
    with_nlp, without = (
        solve_minlp(**yuan(), method=Lagrangian(nlp_steps=flag)) for flag in (True, False)
    )
    assert with_nlp.objective == pytest.approx(4.579582, abs=1e-5)
    assert without.objective == pytest.approx(4.579582, abs=1e-5)
    assert with_nlp.details["milp_calls"] < without.details["milp_calls"]


def test_gurobi():
    pytest.importorskip("gurobipy")
    solution = solve_minlp(**yuan(), method=Lagrangian(backend="gurobi"))
    assert solution.objective == pytest.approx(4.579582, abs=1e-5)


@pytest.mark.slow
def test_unbounded_general_integers_on_a_circle():
    x, radius = ca.SX.sym("x", 2), ca.SX.sym("radius")
    nlp = {"x": x, "p": radius, "f": x[0] + 2 * x[1], "g": ca.sumsqr(x) - radius**2}
    assert solve_minlp(nlp, [True, True], p=5, lbg=0, ubg=0, x0=1).x.tolist() == [-3, -4]


@pytest.mark.parametrize("seed", range(4))
def test_gauss_newton_on_integer_least_squares_matches_enumeration(seed):
    random, x = np.random.default_rng(seed), ca.SX.sym("x", 4)
    a, b = random.normal(size=(5, 4)), 3 * random.normal(size=5)
    points = np.array([z for z in itertools.product(range(-3, 4), repeat=4) if sum(z) <= 1])
    solution = solve_minlp(
        {"x": x, "g": ca.sum1(x)},
        [True] * 4,
        lbx=-3,
        ubx=3,
        ubg=1,
        method="gn",
        residuals=ca.mtimes(a, x) - b,
    )
    assert solution.objective == pytest.approx(((points @ a.T - b) ** 2).sum(axis=1).min())
    assert solution.details["miqp_objective"] == pytest.approx(solution.objective, abs=1e-5)


def test_gauss_newton_resolves_the_continuous_variables():
    x = ca.MX.sym("x", 2)
    residuals = ca.vertcat(x[0] - 2.4, ca.exp(x[1]) - x[0])
    nlp = {"x": x, "f": ca.sumsqr(residuals) + 0.01 * x[0]}
    solution = solve_minlp(nlp, [1, 0], method=GaussNewton(candidates=2), residuals=residuals)
    assert solution.x == pytest.approx([2, np.log(2)])


def test_a_row_with_no_derivative_is_not_taken_for_linear():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": (x[0] - 3) ** 2 + x[1], "g": ca.fabs(x[0]) - 2 * x[1]}
    solution = solve_minlp(nlp, [False, True], lbx=[-5, 0], ubx=[5, 1], ubg=0, x0=[-1, 1])
    assert solution.x == pytest.approx([2, 1], abs=1e-6)


@pytest.mark.slow
def test_warehouses_fall_as_the_fixed_cost_rises():
    facilities = Facilities()
    solutions = [
        solve_minlp(**facilities.program, p=cost, method="lagrangian") for cost in (2, 15, 60)
    ]
    layouts = [facilities.layout(own.x) for own in solutions]
    assert layouts[0].built.sum() > layouts[1].built.sum() > layouts[2].built.sum()
    for solution, layout in zip(solutions, layouts):
        assert layout.flows[layout.built].sum(axis=0) == pytest.approx(facilities.demands)
        assert solution.details["milp_calls"] <= 936 / 4


def test_infeasible_and_unbounded_programs():
    x, box = ca.SX.sym("x", 2), {"discrete": [True, True], "lbx": -5, "ubx": 5}
    for options in ({}, {"method": "gn", "residuals": x}):
        with pytest.raises(InfeasibleError) as caught:
            solve_minlp({"x": x, "g": 2 * ca.sum1(x)}, **box, lbg=1, ubg=1, **options)
        assert caught.value.proved
    circle = {"x": x, "f": x[0], "g": ca.sumsqr(x)}
    with pytest.raises(InfeasibleError, match="local verdict") as caught:
        solve_minlp(circle, **box, lbg=3, ubg=3, method="lagrangian")
    assert not caught.value.proved
    with pytest.raises(InfeasibleError) as caught:
        solve_minlp(circle, **box, lbg=3, ubg=3)
    assert caught.value.proved
    with pytest.raises(SolveError, match="unbounded"):
        solve_minlp({"x": x, "f": ca.sum1(x)}, [True, False])


def test_at_a_time_limit_a_feasible_guess_is_kept():
    guess = np.zeros(7)
    solution = solve_minlp(**yuan(), x0=guess, time_limit=1e-9)
    assert "time limit" in solution.reason
    assert solution.x.tolist() == guess.tolist()
    with pytest.raises(SolveError, match="time limit"):
        solve_minlp(**kocis_grossmann(), time_limit=1e-9)


def test_the_checker_finds_each_kind_of_fault():
    solution = solve_minlp(**kocis_grossmann())
    report = replace(solution, _x=solution.x + [0, 20, 0.5, 0, 0]).check()
    assert not report
    for fault in ("x[2] = 0.5 is not an integer", "bound of x[1]", "bound of g[0]"):
        assert fault in str(report)


X, OTHER = ca.SX.sym("x", 3), ca.SX.sym("other")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nlp": X}, "must be a dict"),
        ({"nlp": {"x": X, "h": X}}, "Unknown entry"),
        ({"nlp": {"x": 2 * X}}, "must be symbols"),
        ({"nlp": {"x": ca.vertcat(X[:2], X[0])}}, "once"),
        ({"nlp": {"x": X, "f": X}}, "3 entries"),
        ({"nlp": {"x": X, "f": OTHER}}, "uses other"),
        ({"nlp": {"x": X, "f": ca.MX.sym("m")}}, "not in SX"),
        ({"nlp": {"x": X, "f": ca.log(X[0])}, "x0": 0}, "f is NaN or infinite"),
        ({"nlp": {"x": X, "g": X}}, "no limits"),
        ({"nlp": {"x": X, "p": OTHER}}, "p="),
        ({"p": 1.0}, "no 'p'"),
        ({"discrete": [0, 2]}, "True or False for each of the 3"),
        ({"lbx": [0, 0]}, "shape"),
        ({"lbx": 1, "ubx": 0}, "no value is left"),
        ({"lbx": 0.2, "ubx": 0.8}, "hold no integer"),
        ({"x0": np.nan}, "NaN"),
        ({"lb": 0}, "Did you mean 'lb"),
        ({"method": "cia"}, "lagrangian, gn"),
        ({"method": "gn"}, "needs residuals"),
        ({"residuals": X, "method": "lagrangian"}, "leave them out"),
        ({"method": Lagrangian(relaxation=Relaxed(rules=True))}, "control problems"),
        ({"method": GaussNewton(transcription=Shooting()), "residuals": X}, "control problems"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ModelError, match=message):
        solve_minlp(**{"nlp": {"x": X}, "discrete": [True, False, False]} | changes)
