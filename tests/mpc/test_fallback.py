import itertools
import signal

import numpy as np
import pytest

import miocp
from miocp import MPC, InfeasibleError, ModelError, SolveError
from miocp.mpc.shifting import within_rules
from miocp.search.compiled import window
from miocp.switching.checker import rule_violations
from tests.mpc.examples import assert_dwell_times, heater, integrator

NO_TIME = 1e-9


@pytest.mark.parametrize("method", ["auto", "gn", "cia", "exact"])
def test_without_time_the_last_plan_goes_on_and_says_so(method, caplog):
    p = miocp.load_model("unstable")
    mpc = MPC(p, method, start=miocp.solve(p), time_limit=NO_TIME)
    steps = [mpc.step() for _ in range(4)]
    assert steps[0].fallback
    assert "MPC falls back at t = 0: time limit reached; the last plan was shifted" in caplog.text
    for before, controls in itertools.pairwise(steps):
        # Even with no time, a search may come upon a better end for the plan.
        plan = before.solution["b"]
        assert controls.fallback == (list(controls.solution["b"]) == [*plan[1:], plan[-1]])
        assert controls["b"] == plan[1]
        assert controls.reason.startswith("time limit reached")
        assert ("fallback" in repr(controls)) == controls.fallback
        assert controls.solution.check()
    mpc.time_limit = None
    assert not mpc.step().fallback


def test_continuous_controls_fall_back_too():
    mpc = MPC(integrator(lower=-1, upper=1))
    plan = mpc.step().solution
    mpc.time_limit = NO_TIME
    controls = mpc.step()
    assert controls.fallback
    assert controls["u"] == pytest.approx(plan["u"][1])


@pytest.mark.parametrize("method", ["auto", "cia"])
def test_an_infeasible_window_follows_the_plan_until_it_is_used_up(method):
    mpc = MPC(heater(upper=2.0, min_up=0.2), method)
    plan = mpc.step().solution
    for k in range(1, 10):
        controls = mpc.step({"x": 50.0})
        assert (controls["on"], controls.fallback, controls.solution) == (plan["on"][k], True, None)
        assert "a bound of 'x' is broken" in controls.reason
    with pytest.raises(SolveError, match="At t = 1 the last plan, from t = 0, is used up"):
        mpc.step({"x": 50.0})
    assert mpc.t == 1
    assert not mpc.step({"x": 1.0}).fallback


def test_a_first_step_that_fails_raises_and_can_be_repeated():
    mpc = MPC(heater(upper=2.0), "cia")
    with pytest.raises(InfeasibleError):
        mpc.step({"x": 50.0})
    assert mpc.t == 0
    assert mpc.step().solution.objective == MPC(heater(upper=2.0), "cia").step().solution.objective


def test_failed_steps_leave_no_trace():
    def interrupt(t):
        signal.raise_signal(signal.SIGINT)

    tried, untouched = (MPC(heater(min_up=0.3, max_switches=4), "cia") for _ in range(2))
    for _ in range(4):
        with pytest.raises(ModelError):
            tried.step({"x": np.inf}, {"outside": 5.0})
        with pytest.raises(ModelError):
            tried.step(forecast={"outside": 5.0, "inside": 1.0})
        with pytest.raises(KeyboardInterrupt):
            tried.step(forecast={"outside": interrupt})
        assert tried.step().solution.to_frame().equals(untouched.step().solution.to_frame())


def test_ctrl_c_in_the_compiled_search_ends_the_step_and_leaves_no_trace(monkeypatch):
    tried, untouched = (MPC(miocp.load_model("unstable")) for _ in range(2))
    assert tried.step() == untouched.step()
    with monkeypatch.context() as patch, pytest.raises(miocp.Interrupted):
        patch.setattr(window, "explore", lambda *_: signal.raise_signal(signal.SIGINT))
        tried.step()
    assert tried.step().solution.to_frame().equals(untouched.step().solution.to_frame())


def test_a_solver_that_crashes_is_a_fallback(monkeypatch):
    def crash(*_):
        raise RuntimeError("Error in Function::call\nCV_TOO_MUCH_WORK")

    mpc = MPC(heater(min_up=0.3), "cia")
    plan = mpc.step().solution
    monkeypatch.setattr(miocp.CIA, "_search", crash)
    controls = mpc.step()
    assert controls.fallback
    assert "CV_TOO_MUCH_WORK" in controls.reason
    assert list(controls.solution["on"][:-1]) == list(plan["on"][1:])


@pytest.mark.parametrize("window", ["slide", "repeat"])
@pytest.mark.slow
def test_fallbacks_keep_the_rules_on_an_uneven_grid(window):
    grid = np.cumsum([0, 0.1, 0.15, 0.1, 0.25, 0.15, 0.3, 0.3, 0.3])
    mpc = MPC(heater(grid, upper=2.0, min_up=0.3, min_down=0.25, max_up=0.7), "cia", window=window)
    count = itertools.count()
    loop = mpc.simulate(20, measure=lambda t, state: {"x": 50.0} if next(count) % 5 else state)
    assert loop.fallbacks == 16
    assert_dwell_times(loop, "on", 0.3, 0.25)


def test_a_dead_end_of_the_rules_is_an_error():
    p = heater([0, 0.1, 0.2], gain=0.5, min_up=1.0, max_total=0.4)
    mpc = MPC(p, "cia")
    assert [mpc.step()["on"] for _ in range(4)] == [1] * 4
    with pytest.raises(InfeasibleError, match="no choice keeps the rules"):
        mpc.step()


def test_the_repair_departs_from_the_plan_as_late_as_any_schedule_can():
    p = heater(np.arange(8.0), min_up=3, min_down=2, max_up=4, allowed=[(0, 6)])
    switching = p._statement.scenario().switching
    every = np.array(list(itertools.product([0.0, 1.0], repeat=7)))
    valid = [own for own in every if not rule_violations(switching, own[:, None])]
    for wanted in every:
        schedule, reach = within_rules(switching, wanted[:, None])
        assert reach == 7
        assert list(schedule[:, 0]) == list(min(valid, key=lambda own: list(own != wanted)))
