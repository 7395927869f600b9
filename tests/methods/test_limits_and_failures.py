import signal
import time

import casadi as ca
import numpy as np
import pytest

import miocp
from miocp.budget import Budget
from miocp.solvers.native.augmented_lagrangian import AugmentedLagrangian


def overflowing():
    """Relaxed values keep the level in its band, but no whole interval of pumping does."""
    p = miocp.Problem(4.0, 4)
    level, pump = p.state("level", 0.0, lower=-0.1, upper=0.1), p.binary("pump")
    p.ode(level, pump - 0.5 + 0.1 * level**2)
    p.least_squares(level)
    return p


def test_integer_infeasibility_is_proved_by_enumeration():
    for method in ("auto", "exact"):
        with pytest.raises(miocp.InfeasibleError, match="proved") as caught:
            miocp.solve(overflowing(), method)
        assert caught.value.proved
        assert caught.value.found["relaxed"]["pump"] == pytest.approx(0.5, abs=1e-4)


def test_one_failed_rounding_is_not_called_infeasibility():
    with pytest.raises(miocp.SolveError, match="bound of 'level'.*t = 1.*auto") as caught:
        miocp.solve(overflowing(), "cia")
    assert not isinstance(caught.value, miocp.InfeasibleError)
    assert caught.value.found["schedule"]["pump"].shape == (4,)


@pytest.mark.parametrize(("cubic", "verdict"), [(0.0, "proved"), (0.1, "local verdict")])
def test_an_infeasible_relaxation_says_how_sure_it_is(cubic, verdict):
    p = miocp.Problem(1.0, 10)
    x, u, b = p.state("x", 0.0), p.control("u", 0, 1), p.binary("b")
    p.ode(x, u + b - cubic * x**3)
    p.subject_to(x >= 5, at="end")
    with pytest.raises(miocp.InfeasibleError, match=verdict):
        miocp.solve(p, "gn")


@pytest.mark.parametrize("with_control", [False, True])
@pytest.mark.slow
def test_auto_repairs_a_rounding_that_breaks_a_state_bound(with_control):
    p = miocp.Problem(1.5, 30, transcription=miocp.Shooting())
    x, b = p.state("x", 0.8, lower=0.68), p.binary("b", min_up=0.15)
    p.ode(x, x**3 - b + (p.control("u", -0.01, 0.01) if with_control else 0))
    p.least_squares(x - 0.7)
    with pytest.raises(miocp.SolveError):
        miocp.solve(p, "cia")
    assert miocp.solve(p)["x"].min() >= 0.68 - 1e-7


def test_auto_holds_an_unstable_plant_that_runs_away_under_rounding():
    p = miocp.Problem(6.0, 60, transcription=miocp.Shooting())
    x, b = p.state("x", 0.8), p.binary("b", min_up=0.2)
    p.ode(x, x**3 - b)
    p.least_squares(x - 0.7)
    assert np.abs(miocp.solve(p)["x"] - 0.7).max() < 0.2


def test_a_diverging_plan_names_the_state_and_the_time():
    p = miocp.load_model("unstable")
    with pytest.raises(miocp.SolveError, match="'x' diverges by t = 0.[89]"):
        miocp.evaluate(p, {"b": np.zeros(30)})


def test_a_model_that_gives_nan_says_where():
    p = miocp.Problem(2.0, 4)
    x, b = p.state("x", 1.0), p.binary("b")
    p.ode(x, b * ca.sqrt(1.2 - p.time))
    with pytest.raises(miocp.ModelError, match="dynamics of 'x' gives NaN.* at t = 1.5"):
        miocp.solve(p)


@pytest.mark.parametrize("method", ["auto", "gn", "exact"])
def test_a_search_is_never_worse_than_its_start(method):
    p = miocp.load_model("unstable", intervals=90)
    best = miocp.solve(p, "exact")
    chosen = miocp.Exact(max_nodes=1) if method == "exact" else method
    assert miocp.solve(p, chosen, start={"b": best["b"]}).objective <= best.objective


def test_runs_without_a_time_limit_repeat_exactly():
    first, second = (miocp.solve(miocp.load_model("lotka", intervals=50)) for _ in range(2))
    assert np.array_equal(first["fish"], second["fish"]) and first.objective == second.objective


@pytest.mark.parametrize("method", ["auto", "gn", "cia", "exact"])
@pytest.mark.parametrize("ticks", [1, 40, 400])
def test_a_time_limit_returns_the_best_checked_plan(method, ticks, monkeypatch):
    clock = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(clock)))
    s = miocp.solve(miocp.load_model("lotka", min_up=0.3), method, time_limit=ticks)
    assert s.status == "feasible" and s.check()
    assert next(clock) < 1.1 * ticks + 1500


def test_ctrl_c_stops_the_search_and_keeps_the_best_plan():
    messages = []

    def press_ctrl_c(message):
        messages.append(message)
        if "nodes" in message and sum("nodes" in own for own in messages) == 1:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            miocp.solve(miocp.load_model("lotka", intervals=60), "exact", progress=press_ctrl_c)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught.value.solution.reason == "interrupted" and caught.value.solution.check()
    assert sum("nodes" in own for own in messages) == 1


def test_nested_steps_are_timed_once(monkeypatch):
    clock = iter(range(100))
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    budget = Budget()
    with budget.timed("outer"), budget.timed("inner"):
        pass
    assert budget.timings == {"inner": 1, "outer": 2}


def test_ipopt_is_silent_unless_its_options_say_otherwise(capfd):
    p = miocp.load_model("unstable")
    miocp.solve(p, "gn")
    assert capfd.readouterr() == ("", "")
    with pytest.raises(miocp.SolveError, match="maximum iterations"):
        miocp.solve(p, "relaxed", ipopt={"max_iter": 1, "print_level": 5})
    assert "Number of Iterations....: 1" in capfd.readouterr().out


@pytest.mark.parametrize("options", [{"max_itr": 5}, {"linear_solver": "none"}, {"tol": "small"}])
def test_wrong_ipopt_options_are_named(options):
    with pytest.raises(miocp.ModelError, match=next(iter(options))):
        miocp.solve(miocp.load_model("unstable"), "relaxed", ipopt=options)


def test_a_relaxation_that_circles_a_kink_is_still_rounded():
    p = miocp.Problem(6, 24, transcription=miocp.Shooting())
    x = p.state("x", 0.0)
    p.ode(x, 2 * p.binary("b", min_up=0.5) - x)
    p.minimize(ca.if_else(x > 1, x - 1, 1 - x))  # as fabs, it would become a slack
    brief = {"max_iter": 50}
    with pytest.raises(miocp.SolveError, match="Smooth any kinks"):
        miocp.solve(p, "relaxed", ipopt=brief)
    rounded = miocp.solve(p, "cia", ipopt=brief)
    assert rounded.relaxed_objective is None and "last iterate" in rounded.details["relaxation"]
    assert rounded.check() and set(rounded["b"]) == {0, 1}


def test_an_unfinished_nlp_is_steered_into_a_plan():
    p = miocp.Problem(4.0, 20, transcription=miocp.Shooting())
    x, valve = p.state("x", 0.0), p.control("valve", 0, 1, guess=0.0)
    p.ode(x, 2 * p.binary("heat") - valve * x)
    p.subject_to((x - 1) * (1 - valve) ** 2 <= 0.01)
    p.least_squares(valve)
    schedule = {"heat": np.ones(20)}
    steered = miocp.evaluate(p, schedule, ipopt={"max_iter": 1})
    assert "not optimised" in steered.details["continuous_controls"]
    assert ((steered["x"][:-1] - 1) * (1 - steered["valve"]) ** 2).max() <= 0.01 + 1e-6
    assert steered.objective >= miocp.evaluate(p, schedule).objective


def test_a_rescue_that_runs_out_of_time_is_not_called_infeasibility(monkeypatch):
    def stall(self, start, multipliers):
        time.sleep(self.budget.remaining)
        return "stalled"

    monkeypatch.setattr(AugmentedLagrangian, "solve", stall)
    p = overflowing()
    p.subject_to(p.control("unused", 0, 1) <= 1)
    with pytest.raises(miocp.SolveError, match="Allow more time") as caught:
        miocp.solve(p, time_limit=2)
    assert not isinstance(caught.value, miocp.InfeasibleError)
