"""The rules hold over the applied sequence, measured here from the controls alone."""

import numpy as np
import pytest

import miocp
from miocp import MPC
from tests.mpc.examples import assert_dwell_times, heater, runs

FINE_BY_DAY = np.cumsum([0, 0.2, 0.2, 0.1, 0.1, 0.1, 0.1, 0.2])
FINE_FIRST = np.cumsum([0, 0.1, 0.1, 0.15, 0.25, 0.4])


@pytest.mark.parametrize("method", ["auto", "gn", "cia", "exact"])
def test_unstable_system(method):
    random = np.random.default_rng(0)
    loop = MPC(miocp.load_model("unstable"), method).simulate(
        24, measure=lambda t, state: {"x": state["x"] + 0.005 * random.normal()}
    )
    assert_dwell_times(loop, "b", 0.15, 0)
    assert abs(loop["x"] - 0.7).max() < 0.2
    assert loop.fallbacks == 0


@pytest.mark.parametrize(
    ("grid", "window", "durations"),
    [
        (FINE_BY_DAY, "auto", np.tile(np.diff(FINE_BY_DAY), 3)[:20]),
        (FINE_BY_DAY, "slide", np.full(20, 0.2)),
        (FINE_FIRST, "auto", np.full(20, 0.1)),
        (FINE_FIRST, "repeat", np.tile(np.diff(FINE_FIRST), 4)),
    ],
)
def test_uneven_grids(grid, window, durations):
    mpc = MPC(heater(grid, min_up=0.35, min_down=0.25), "cia", window=window)
    assert np.array_equal(mpc.grid, grid)
    loop = mpc.simulate(20)
    assert np.diff(loop.t) == pytest.approx(durations)
    assert_dwell_times(loop, "on", 0.35, 0.25)


def test_switches_and_on_time_stay_spent():
    mpc = MPC(heater(max_switches=3, previous=0), "cia")
    applied = [mpc.step({"x": x})["on"] for x in (-9, 9, -9, 9, -9, 9)]
    assert np.count_nonzero(np.diff(applied, prepend=0)) == 3
    loop = MPC(heater(max_total=0.7), "cia").simulate(25)
    assert loop["on"].sum() == 7


def test_a_long_run_is_ended_although_no_window_sees_all_of_it():
    loop = MPC(heater(gain=0.5, max_up=1.3, min_up=0.2, previous=1), "cia").simulate(18)
    assert 1.0 < max(length for value, length in runs(loop, "on") if value) <= 1.3 + 1e-9
    assert not loop.broken_rules


def test_allowed_windows_are_in_absolute_time():
    loop = MPC(heater(gain=0.5, allowed=[(0.2, 0.4), (1.3, 1.6)]), "cia").simulate(18)
    assert list(np.flatnonzero(loop["on"])) == [2, 3, 13, 14, 15]


def test_no_gear_is_skipped_between_steps():
    p = miocp.Problem(1.0, 5)
    x = p.state("x", initial=0.0)
    p.ode(x, p.integer("gear", [-2, -1, 0, 1, 2], transitions="adjacent", min_up=0.4))
    p.least_squares(x)
    mpc = MPC(p, "gn")
    gears = [mpc.step({"x": 9.0 if k < 2 else -9.0})["gear"] for k in range(10)]
    assert gears == [-2, -2, -1, -1, 0, 0, 1, 1, 2, 2]


def test_transitions_of_a_group_hold_between_steps():
    p = miocp.Problem(1.0, 5)
    x, heat, cool = p.state("x", initial=0.0), p.binary("heat"), p.binary("cool")
    p.at_most_one(heat, cool, transitions=[(heat, None), (None, heat), (cool, None), (None, cool)])
    p.ode(x, heat - cool)
    p.least_squares(x)
    mpc = MPC(p)
    applied = [mpc.step({"x": x}) for x in (-9.0, 9.0, 9.0)]
    assert [own["heat"] - own["cool"] for own in applied] == [1, 0, -1]


@pytest.mark.slow
def test_a_few_steps_of_the_solar_plant():
    grid = 3600 * np.r_[11:12:0.5, 12:13:0.25, 13:22.5:0.5]
    p = miocp.load_model("solar", grid=grid)
    for layer in range(1, 5):
        p.set_initial(f"T_hts{layer}", 70.0)
    loop = MPC(p, "cia", transcription=miocp.Collocation(2)).simulate(8)
    assert loop.t == pytest.approx(grid[:9])
    assert (loop.fallbacks, loop.broken_rules) == (0, ())
    finished = [length for value, length in runs(loop, "b_ac") if value]
    assert loop["b_ac"].any()
    assert min(finished, default=3600) >= 3600
