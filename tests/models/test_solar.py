import json
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import miocp
import miocp_models.solar
from miocp_models.solar.scenario import cooling_load

REFERENCE = json.loads(Path(__file__).with_name("solar-rhs-reference.json").read_text())
WEATHER = Path(miocp_models.solar.__file__).with_name("weather.csv")
HOURLY = np.arange(25) * 3600.0


@pytest.mark.parametrize(("flows", "key"), [("fit", "dxdt"), ("table", "dxdt_table")])
def test_the_right_hand_side_matches_the_reference(flows, key):
    p = miocp.load_model("solar", flows=flows, grid=[0, 60])
    declared = p._statement.declared
    for point in REFERENCE["points"]:
        given = point["x"] | point["u"] | point["b"] | point["c"]
        rates = ca.vertcat(*(declared.dynamics[name] for name in point[key]))
        rhs = ca.Function("rhs", [ca.vertcat(*(p[name] for name in given))], [rates])
        expected = pytest.approx(
            [*point[key].values()], rel=REFERENCE["rtol"], abs=REFERENCE["atol"]
        )
        assert rhs(list(given.values())).full().ravel() == expected


def test_the_day_has_82_intervals_and_a_load_of_62_5_kwh():
    grid = miocp.load_model("solar").grid
    assert (len(grid), grid[9], grid[77], grid[-1]) == (83, 4.5 * 3600, 21.5 * 3600, 86400)
    assert np.mean([cooling_load(0, t) for t in range(0, 86400, 60)]) * 24e-3 == pytest.approx(62.5)


def test_weather_as_a_file_a_frame_or_in_utc_gives_the_same_problem():
    frame = pd.read_csv(WEATHER)
    in_utc = frame.assign(time=pd.to_datetime(frame["time"], utc=True)).set_index("time")
    tables = [
        miocp.load_model("solar", weather=weather, grid=HOURLY)._statement.scenario().parameters
        for weather in (None, WEATHER, frame, in_utc)
    ]
    assert tables[0][:, 2] == pytest.approx(frame["T_amb"][:25])
    assert all(np.array_equal(table, tables[0]) for table in tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weather": pd.read_csv(WEATHER)[:12]}, "ends"),
        ({"weather": pd.read_csv(WEATHER).drop(columns="T_amb")}, "T_amb"),
        ({"days": 9}, "ends"),
        ({"days": 0}, "whole number"),
        ({"form": "bigM"}, "big_m"),
        ({"timezone": "Karlsruhe"}, "Europe/Berlin"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(miocp.ModelError, match=message):
        miocp.load_model("solar", **options)


@pytest.mark.slow
def test_gauss_newton_keeps_the_store_colder_than_cia_and_auto_does_better():
    p = miocp.load_model("solar")
    cia, gn, auto = (miocp.solve(p, method) for method in ("cia", "gn", "auto"))
    assert auto.relaxed_objective < auto.objective <= gn.objective < cia.objective
    # Every plan overshoots until the hot store can drive the machine, so compare kelvin hours.
    excess = [np.diff(s.t) @ np.maximum(s["T_lts1"][1:] - 18, 0) / 3600 for s in (auto, gn, cia)]
    assert excess[0] <= excess[1] < excess[2] / 2
    assert gn.details["miqp_bound"] <= gn.details["miqp_objective"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"form": "vanishing"}, {"flows": "table"}])
def test_the_variants_give_checked_plans(options):
    s = miocp.solve(miocp.load_model("solar", **options), "gn")
    assert s.check() and s.relaxed_objective < s.objective and s["b_ac"].any()
