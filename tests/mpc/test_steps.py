import numpy as np
import pytest

import miocp
from miocp import MPC, ModelError
from miocp.solvers.ipopt import NlpSolver
from tests.mpc.examples import heater, integrator


def test_a_step_gives_the_first_interval_of_the_plan():
    p = miocp.load_model("unstable")
    mpc = MPC(p)
    controls = mpc.step({"x": 0.8})
    solved = miocp.solve(p)
    assert controls == {"b": solved["b"][0]}
    assert controls.solution.objective == pytest.approx(solved.objective)
    assert (controls.t, controls.duration, controls.fallback) == (0.0, 0.05, False)
    assert mpc.t == pytest.approx(0.05)
    assert mpc.grid == pytest.approx(p.grid + 0.05)


def test_later_steps_are_as_good_as_a_new_problem_with_that_history():
    mpc, x, since, last = MPC(heater(min_up=0.3, min_down=0.2)), 0.9, None, None
    for k in range(9):
        controls = mpc.step({"x": x})
        again = heater(min_up=0.3, min_down=0.2, previous=last, previous_duration=since)
        again.set_initial("x", x)
        assert controls.solution.status == "optimal"
        assert controls.solution.objective == pytest.approx(
            miocp.solve(again, "exact").objective, rel=1e-4
        )
        if controls["on"] == last:
            since = since and since + 0.1
        elif last is not None or controls["on"]:
            since = 0.1
        last, x = controls["on"], controls.solution["x"][1] + 0.03 * (-1) ** k


def test_previous_is_the_control_that_was_applied():
    mpc, x, before = MPC(integrator(previous=0.0)), 4.0, 0.0
    sums, differences = np.tril(np.ones((6, 6))), np.eye(6) - np.eye(6, k=-1)
    for _ in range(4):
        target = np.concatenate([np.full(6, -x), np.sqrt(3) * before * np.eye(6)[0]])
        best = np.linalg.lstsq(np.vstack([sums, np.sqrt(3) * differences]), target)[0]
        before = mpc.step({"x": x})["u"]
        assert before == pytest.approx(best[0], abs=1e-6)
        x += before + 0.2


def test_solvers_are_built_once_and_start_warm(monkeypatch):
    p = miocp.load_model("lotka", intervals=30, min_up=0.8)
    mpc, solve, calls = MPC(p, "cia", transcription=miocp.Shooting("rk4", 2)), NlpSolver.solve, []

    def spy(self, start, bounds, budget, parameters=None, duals=None):
        result = solve(self, start, bounds, budget, parameters, duals)
        calls.append((duals is not None, result.iterations))
        return result

    monkeypatch.setattr(NlpSolver, "solve", spy)
    monkeypatch.setattr("casadi.nlpsol", None)
    for _ in range(4):
        mpc.step()
    assert [warm for warm, _ in calls] == [False, True, True, True]
    assert max(iterations for _, iterations in calls[1:]) < calls[0][1]


def test_stepping_leaves_the_problem_alone():
    p = heater(min_up=0.3, max_switches=3)
    before = miocp.solve(p, "cia")
    mpc = MPC(p, "cia")
    for _ in range(4):
        mpc.step({"x": 0.2}, {"outside": -0.5})
    after = miocp.solve(p, "cia")
    assert after.to_frame().equals(before.to_frame())


@pytest.mark.parametrize("method", ["auto", "gn", "cia"])
@pytest.mark.parametrize("as_bound", [True, False])
@pytest.mark.parametrize("continuous", [True, False])
def test_a_measurement_just_outside_a_limit_is_planned_from(method, as_bound, continuous):
    p = heater(gain=1.05, upper=1.2 if as_bound else None)
    if not as_bound:
        p.subject_to(p["x"] <= 1.2)
    if continuous:
        p.least_squares(p.control("spare") - 1)
    mpc = MPC(p, method)
    for _ in range(2):
        controls = mpc.step({"x": 1.21})
        assert not controls.fallback
        assert controls.solution["x"][0] == 1.21
        assert controls.solution["x"][1:].max() <= 1.2
        assert controls.solution.check()


def test_vectors_and_predictions():
    p = miocp.Problem(1.0, 5)
    x, energy = p.state("x", initial=[1.0, -1.0]), p.state("energy", initial=0.0)
    b, u = p.binary("b", size=2, min_up=0.4), p.control("u", -0.1, 0.1)
    p.ode(x, 1 - 2 * b + u)
    p.ode(energy, b[0] + b[1])
    p.least_squares(x, u)
    mpc = MPC(p, "cia")
    first = mpc.step()
    assert list(first["b"]) == [1, 0]
    assert first["u"] == first.solution["u"][0]
    second = mpc.step({"x": [0.7, -0.7], "energy": None})
    assert second.solution["energy"][0] == pytest.approx(0.2)
    assert list(second.solution["x"][0]) == [0.7, -0.7]


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        ({}, "lacks 'x'"),
        ({"x": 1.0, "X": 1.0}, "Did you mean 'x'"),
        ({"x": float("nan")}, "'x' in measured is NaN"),
        ({"x": [1, 2]}, "has shape"),
        ({"x": "warm"}, "real numbers"),
        ([0.5], "must be a dict"),
    ],
)
def test_bad_measurements(measured, message):
    mpc = MPC(heater(), "cia")
    with pytest.raises(ModelError, match=message):
        mpc.step(measured)
    assert mpc.t == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "relaxed"}, "no integer plan"),
        ({"method": "cai"}, "Unknown method"),
        ({"time_limit": -1}, "time_limit"),
        ({"timelimit": 1}, "Did you mean 'time_limit'"),
        ({"window": "slid"}, "Did you mean 'slide'"),
        ({"date": "2024-05-01"}, "unit of time"),
        ({"start": {"on": [1, 0] * 5}}, "start breaks a rule"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ModelError, match=message):
        MPC(heater(min_up=0.3), **options)
