import time
from types import SimpleNamespace

import numpy as np
import pytest

import miocp
from miocp import InfeasibleError, Lagrangian, ModelError, SolveError

EULER = miocp.Shooting("euler")


def dead_band(intervals=5, top=1.5):
    """Travel 2.5 with steps that are at most 0.1, or at a price at least 1."""
    p = miocp.Problem(float(intervals), intervals)
    x, u, b = p.state("x", 0.0, -5, 5), p.control("u", -top, top), p.binary("b")
    p.next(x, x + u)
    p.subject_to(u**2 >= 1, when=b)
    p.subject_to(u**2 <= 0.01, when=1 - b)
    p.subject_to(x == 2.5, at="end")
    p.minimize(u**4 + b)
    return p


# Two long steps of 1.1 and three short ones of 0.1.
DEAD_BAND_OPTIMUM = 2 * (1.1**4 + 1) + 3 * 0.1**4


def car(intervals=12, drag=0.01):
    return miocp.load_model("turbo_car", intervals=intervals, drag=drag)


def test_the_result_reports_its_effort_and_repeats_exactly():
    problem = car()
    first, second = (miocp.solve(problem, "lagrangian") for _ in range(2))
    assert (first.method, first.status) == ("lagrangian", "feasible")
    assert "critical point" in first.reason
    assert first.details["violation"] <= 1e-6
    assert first.details["criticality"] <= 1e-4 * first.objective
    assert 1 <= first.details["rounds"] < first.details["milp_calls"]
    assert first.relaxed_objective < first.objective
    assert (first.objective, first.details) == (second.objective, second.details)


def test_gurobi_finds_the_plan_of_highs():
    pytest.importorskip("gurobipy")
    plans = [miocp.solve(car(), Lagrangian(backend=name)) for name in ("highs", "gurobi")]
    assert plans[1].objective == pytest.approx(plans[0].objective, rel=1e-6)


@pytest.mark.slow
def test_nonlinear_logic():
    plan = miocp.solve(dead_band(), "lagrangian")
    assert plan.objective == pytest.approx(DEAD_BAND_OPTIMUM, rel=1e-6)


def test_auto_proves_the_dead_band_by_outer_approximation():
    plan = miocp.solve(dead_band())
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(DEAD_BAND_OPTIMUM, rel=1e-6)


@pytest.mark.slow
def test_auto_turns_to_it_when_rounding_finds_no_plan(monkeypatch):
    with pytest.raises(SolveError):
        miocp.solve(dead_band(), "cia")
    monkeypatch.setattr("miocp.methods.auto.solve_convex", lambda *_: None)
    plan = miocp.solve(dead_band())
    assert "'lagrangian' took over" in plan.reason
    assert plan.objective == pytest.approx(DEAD_BAND_OPTIMUM, rel=1e-6)


@pytest.mark.parametrize(
    "transcription",
    [miocp.Collocation(2), pytest.param(miocp.Shooting("cvodes"), marks=pytest.mark.slow)],
)
def test_other_transcriptions_with_scales_parameters_and_soft_rows(transcription):
    def build(scale):
        p = miocp.Problem(2.0, 5)
        x, u = p.state("x", 0.0, -9, 9, scale=scale), p.control("u", 0, 0.3, scale=scale)
        b = p.binary("b", min_up=0.8, switch_cost=0.01)
        p.ode(x, 2 * b + u - x - 0.2 * x**3)
        p.least_squares(x - p.parameter("goal", [1, 1, 1, 0, 0]), u)
        p.subject_to(x <= 1, soft=5.0)
        return p

    best = miocp.evaluate(build(1.0), {"b": [1, 1, 0, 0, 0]}, transcription)
    plan = miocp.solve(build(4.0), "lagrangian", transcription)
    assert plan.objective == pytest.approx(best.objective, rel=1e-5)


@pytest.mark.slow
def test_a_start_is_used_in_place_of_the_relaxation_and_never_lost():
    problem = miocp.load_model("unstable")
    best = miocp.solve(problem, "exact")
    plan = miocp.solve(problem, "lagrangian", start=best)
    assert plan.objective == pytest.approx(best.objective, rel=1e-9)
    assert plan.relaxed_objective is None


@pytest.mark.slow
def test_an_infeasible_start_is_repaired():
    plan = miocp.solve(car(), "lagrangian", start={"turbo": [0] + [1] * 10 + [0]})
    assert plan.objective == pytest.approx(miocp.solve(car(), "lagrangian").objective, rel=0.02)


def fishing(**rules):
    plan = miocp.solve(
        miocp.load_model("lotka_absolute", intervals=40, **rules), "lagrangian", EULER
    )
    return plan, [np.abs(np.diff(plan[f"w{mode}"])).sum() for mode in range(1, 6)]


@pytest.mark.slow
def test_fishing_keeps_a_limit_and_a_higher_cost_gives_fewer_switches():
    counts = [fishing(switch_cost=cost)[1] for cost in (0.0001, 0.03, 100.0)]
    assert sum(counts[0]) > sum(counts[1]) > sum(counts[2])
    assert max(counts[0]) > 1 >= max(fishing(switch_cost=0.0001, max_switches=1)[1])


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "published"), [(None, 6764), (2, 2869)])
def test_fishing_needs_a_quarter_of_the_milps(limit, published):
    problem = miocp.load_model("lotka_absolute", switch_cost=0.001, max_switches=limit)
    plan = miocp.solve(problem, "lagrangian", EULER)
    assert "critical point" in plan.reason
    assert plan.details["milp_calls"] <= published / 4


def test_the_start_is_the_mode_with_the_relaxed_effect():
    # The relaxation spreads evenly over the three modes, and only the last holds x at rest.
    p = miocp.Problem(4.0, 4, transcription=EULER)
    x, (up, down, rest) = p.state("x", 0.0), (p.binary(name) for name in ("up", "down", "rest"))
    p.one_of(up, down, rest)
    p.ode(x, up - down - x**3)
    p.least_squares(x, at="nodes")
    assert miocp.solve(p, Lagrangian(max_milps=1))["rest"].all()


def test_infeasible_linear_rows_are_proved_so():
    p = miocp.Problem(4.0, 4)
    x, y, b = p.state("x", 0.0), p.state("y", 1.0), p.binary("b")
    p.next(x, x + b), p.next(y, y**2 / 2 + p.control("u", 0, 1))
    p.subject_to(x == 1.5, at="end")
    for method in ("lagrangian", "auto"):
        with pytest.raises(InfeasibleError, match="proved") as caught:
            miocp.solve(p, method)
        assert caught.value.proved


@pytest.mark.parametrize("drag", [0.05])
def test_too_much_drag_is_a_local_verdict(drag):
    with pytest.raises(InfeasibleError, match="local verdict") as caught:
        miocp.solve(car(drag=drag), "lagrangian")
    assert not caught.value.proved


@pytest.mark.slow
def test_a_time_limit_returns_the_best_plan_so_far(monkeypatch):
    problem, skipped, rounds = miocp.load_model("unstable", intervals=20), [0.0], []

    def run_out_in_the_third_round(message):
        rounds.extend([message] * message.startswith("round "))
        skipped[0] = 1e6 * (len(rounds) >= 3)

    clock = SimpleNamespace(
        perf_counter=lambda: time.perf_counter() + skipped[0], monotonic=time.monotonic
    )
    monkeypatch.setattr("miocp.budget.time", clock)
    plan = miocp.solve(problem, "lagrangian", time_limit=1e5, progress=run_out_in_the_third_round)
    assert plan.reason == "time limit reached"
    assert plan.check()
    skipped[0] = 0.0
    assert plan.objective <= miocp.solve(problem, Lagrangian(max_rounds=2)).objective


def test_counted_limits_end_the_search():
    problem = miocp.load_model("lotka", intervals=30)
    plan = miocp.solve(problem, Lagrangian(max_milps=3))
    assert (plan.reason, plan.details["milp_calls"]) == ("max_milps reached", 3)
    assert miocp.solve(problem, Lagrangian(max_rounds=1)).reason == "max_rounds reached"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "native"}, "highs, gurobi"),
        ({"tolerance": 0}, "tolerance"),
        ({"patience": 0}, "patience"),
        ({"max_round": 3}, "Did you mean 'max_rounds'"),
        ({"nlp_steps": "no"}, "True or False"),
        ({"relaxation": "relaxed"}, "Relaxed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ModelError, match=message):
        Lagrangian(**options)
