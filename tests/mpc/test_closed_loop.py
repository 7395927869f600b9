import math

import numpy as np
import pandas as pd
import pytest

import miocp
from miocp import MPC, ModelError, SolveError
from tests.mpc.examples import heater, integrator


def weak_heater(t, state, controls, duration):
    level = 1.6 * controls["on"] - 0.1
    return {"x": level + (state["x"] - level) * math.exp(-duration)}


def test_a_problem_as_the_plant_matches_its_exact_solution():
    as_problem = MPC(heater(min_up=0.2), "cia").simulate(12, heater(gain=1.6, outside=-0.1))
    as_function = MPC(heater(min_up=0.2), "cia").simulate(12, weak_heater)
    assert as_problem["x"] == pytest.approx(as_function["x"], abs=1e-7)
    assert list(as_problem["on"]) == list(as_function["on"])
    assert list(as_problem["outside"]) == [-0.1] * 12
    assert abs(as_problem["x"][1] - as_problem.steps[0].solution["x"][1]) > 1e-3


def test_the_cost_is_that_of_the_applied_schedule():
    p = heater(min_up=0.2, switch_cost=0.001, previous=0)
    loop = MPC(p).simulate()
    evaluated = miocp.evaluate(p, {"on": loop["on"]}, miocp.Shooting("rk4", 8))
    assert loop.switches == evaluated.switches
    assert loop.cost == pytest.approx(evaluated.objective, rel=1e-5)


def test_discrete_time_with_previous():
    loop = MPC(integrator(previous=0.0)).simulate(8, initial={"x": 2.0})
    assert loop["x"] == pytest.approx(2 + np.cumsum([0, *loop["u"]]))
    moves = np.diff(loop["u"], prepend=0)
    assert loop.cost == pytest.approx(loop["x"] @ loop["x"] + 3 * moves @ moves)


def test_the_plant_may_declare_its_variables_in_another_order():
    def build(names):
        p = miocp.Problem(1.0, 4)
        states = {name: p.state(name, initial=float(ord(name) - 96)) for name in names}
        u = p.control("u", -1, 1)
        p.ode(states["a"], u + p.previous(u))
        p.ode(states["b"], states["a"])
        p.ode(states["c"], p.time)
        p.least_squares(states["b"], u)
        return p

    same, other = (MPC(build("abc")).simulate(3, build(names)) for names in ("abc", "bca"))
    assert other["c"][-1] == pytest.approx(3 + 0.75**2 / 2)
    for name in same:
        assert other[name] == pytest.approx(same[name], abs=1e-7)


def test_a_loop_can_be_continued():
    whole, mpc = MPC(heater(min_up=0.3), "cia").simulate(8), MPC(heater(min_up=0.3), "cia")
    first, second = mpc.simulate(2), mpc.simulate(6)
    assert [*first["on"], *second["on"]] == list(whole["on"])
    assert not second.broken_rules


def test_table_summary_and_plot(tmp_path):
    def pushed(t, state, controls, duration):
        return {"x": 5.0} if 0.15 < t < 0.25 else {"x": 1.0}

    loop = MPC(heater(upper=2.0), "cia").simulate(5, pushed, forecast=lambda t: {"outside": t})
    assert loop.violation == 3.0
    assert loop["outside"] == pytest.approx(loop.t[:-1])
    assert "fallbacks    1" in str(loop)
    loop.to_csv(tmp_path / "loop.csv")
    table = pd.read_csv(tmp_path / "loop.csv", index_col="t")
    assert list(table["fallback"]) == [False, False, False, True, False, False]
    assert list(table["x"]) == list(loop["x"])
    figure = loop.plot(path=tmp_path / "loop.png")
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {"closed loop", "bound", "fallback"}


def test_a_plant_that_escapes_keeps_the_steps_so_far():
    with pytest.raises(SolveError, match="escapes") as caught:
        p = heater()
        plant = miocp.Problem(1.0, 10)
        x = plant.state("x", initial=2.9)
        plant.ode(x, x**2 + plant.binary("on"))
        MPC(p, "cia").simulate(10, plant)
    assert len(caught.value.found["closed_loop"].steps) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be at least 1"),
        ({"plant": "heater"}, "plant must be a Problem"),
        ({"plant": integrator()}, "Only the controller has the control 'on'"),
        ({"plant": lambda *_: None}, "returned None"),
        ({"plant": lambda *_: {"y": 1.0}}, "Unknown state"),
        ({"forecast": {"outside": 1}}, "forecast must be a function"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ModelError, match=message):
        MPC(heater(), "sur").simulate(**options)
