"""The default on problems of many kinds, against references that were found without it."""

import itertools

import casadi as ca
import numpy as np
import pytest

import miocp
from benchmarks.library.entries import all_entries

ENTRIES = all_entries()
PROVED = ["unit_commitment", "cogeneration", "lot_sizing", "buy_and_sell", "hot_water"]
PROVED_SLOWLY = ["unit_commitment_quadratic", "battery_loss"]
NEAR = ["home_energy", "peak_charge", "electric_car", "calcium", "fuller", "pump_station"]
NEAR += ["cold_room"]


def slow(names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", PROVED + slow(PROVED_SLOWLY))
def test_a_linear_or_convex_problem_is_proved(name):
    entry = ENTRIES[name]
    s = miocp.solve(entry.build())
    # The references of curved problems are optima on tangents, so a little low.
    assert s.objective == pytest.approx(entry.reference, rel=1e-5 if name in PROVED else 1e-3)
    assert s.status == "optimal" and s.relaxed_objective <= s.objective + 1e-6
    assert {"relax", "round", "resolve"} <= set(s.timings)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEAR)
def test_a_plan_is_within_a_hundredth_of_its_reference(name):
    entry = ENTRIES[name]
    s = miocp.solve(entry.build())
    assert s.objective <= 1.01 * entry.reference
    assert s.bound is None or s.bound <= entry.reference * (1 + 1e-6)


@pytest.mark.slow
def test_ten_rooms_on_one_heat_pump():
    assert miocp.solve(ENTRIES["ten_rooms"].build()).objective <= 22.6


def test_many_binaries_beat_every_constant_schedule():
    sizes = np.sqrt(np.arange(1, 11))
    sums = np.array(list(itertools.product((0, 1), repeat=10))) @ sizes
    x, costs = np.zeros(1024), np.full(1024, 0.2**2)
    for _ in range(9):
        x = x + sums - 9.3 + 0.1 * np.sin(x)
        costs += (x - 0.2) ** 2
    assert miocp.solve(ENTRIES["ten_binaries"].build()).objective <= costs.min()


def test_a_limit_that_rounding_breaks_is_backed_off():
    """The relaxed level rides its limit, so the nearest schedule breaks it."""
    p = miocp.Problem(horizon=20, intervals=200, transcription=miocp.Shooting("euler"))
    level, made = p.state("level", 0.5, upper=1.0), p.state("made", 0.0)
    p.ode(level, 2 * p.binary("feed") - ca.sqrt(level))
    p.ode(made, level)
    p.minimize(-made, at="end")
    with pytest.raises(miocp.SolveError, match="level"):
        miocp.solve(p, "cia")
    greedy, height = 0.0, 0.5
    for _ in range(200):
        greedy, height = greedy + 0.1 * height, height - 0.1 * np.sqrt(height)
        height += 0.2 * (height + 0.2 <= 1)
    # At this effort the forward search is too narrow to count on.
    assert miocp.solve(p, miocp.Auto(effort=1e-3)).objective <= -0.95 * greedy


def test_a_poor_relaxed_optimum_is_left_for_a_better_one():
    p = miocp.Problem(horizon=8, intervals=8)
    x, u = p.state("x", 0.0), p.control("u", -2, 2, guess=1.0)
    p.next(x, 0.5 * x + u + 0.1 * p.binary("b"))
    p.minimize(ca.cos(np.pi * u) + 0.3 * u + 0.01 * ca.sin(x))
    assert miocp.solve(p, "cia").objective > -6  # the valley at u = 1
    assert miocp.solve(p).objective < -10  # that at u = -1, where each interval costs about -1.3


def test_a_schedule_that_proves_infeasible_is_cut_off():
    """The tangent of the square admits schedules that the square does not."""
    weights, gains = np.array([0.9, 0.8, 0.7, 0.6, 0.5]), np.array([5.0, 4.1, 3.7, 2.9, 2.6])
    p = miocp.Problem(horizon=5, intervals=5)
    x, u, b = p.state("x", 0.0), p.control("u", 0, 0.01), p.binary("b")
    p.next(x, x + p.parameter("weight", weights) * b + u)
    p.subject_to(ca.sin(4 * x) >= 0.9, at="end")
    p.minimize(-p.parameter("gain", gains) * b + u)
    schedules = np.array(list(itertools.product((0, 1), repeat=5)))
    feasible = np.sin(4 * schedules @ weights) >= 0.9
    assert miocp.solve(p).objective <= -(schedules[feasible] @ gains).max() + 1e-6


def two_tanks(kinked):
    p = miocp.Problem(horizon=24.0, intervals=36)
    level = p.state("level", initial=[2.0, 2.0], lower=0.5, upper=4)
    pumps, valve = p.binary("pumps", size=2, min_up=1.3, switch_cost=0.1), p.control("valve", 0, 1)
    demand = p.parameter("demand", lambda t: 0.6 + 0.35 * np.sin(t / 3))
    p.ode(level, ca.vertcat(0.9 * pumps[0] + 0.6 * pumps[1] - valve, valve - demand))
    p.least_squares(0.3 * (level - 2.5))
    p.minimize(0.75 * pumps[0] + 0.55 * pumps[1] + (ca.fmax(valve - 0.7, 0) if kinked else 0))
    return p


@pytest.mark.parametrize("kinked", [False, True])
@pytest.mark.slow
def test_tracking_is_left_to_the_tree_of_qps(kinked, monkeypatch):
    def refuse(*_):
        raise AssertionError("tangents fit squares on the states badly")

    monkeypatch.setattr("miocp.solvers.native.outer_approximation.OuterApproximation", refuse)
    monkeypatch.setattr("miocp.search.convex.OuterApproximation", refuse)
    s = miocp.solve(two_tanks(kinked))
    assert s.bound <= s.objective <= 1.01 * s.bound
    assert s.objective <= miocp.solve(two_tanks(kinked), "gn").objective * (1 + 1e-6)
