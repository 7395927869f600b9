import numpy as np
import pandas as pd
import pytest

import miocp
from miocp import MPC, ModelError
from tests.mpc.examples import heater

HOURS = np.arange(5.0)


def seen(mpc, forecast=None):
    return list(mpc.step(forecast=forecast).solution["outside"])


def controller(outside=0.0, **options):
    return MPC(heater(HOURS, outside=outside, time_unit="h"), "sur", **options)


def dated(start, values, **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h", **options))


@pytest.mark.parametrize(
    "source",
    [
        lambda t: t,
        pd.Series([0.0, 9.0], [0.0, 9.0]),
        pd.Series([0.0, 9.0], pd.to_timedelta([0, 9], "h")),
        dated("2024-05-01 06:00", np.arange(9.0)),
    ],
)
def test_the_problems_own_series_move_with_the_window(source):
    mpc = controller(source)
    assert [seen(mpc) for _ in range(3)] == [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]


@pytest.mark.parametrize(
    "source", [[0, 1, 2, 3], pd.Series([0.0, 1, 2, 3]), pd.Series(HOURS[:4], HOURS[:4])]
)
def test_a_forecast_that_runs_out_is_an_error(source):
    mpc = controller(source)
    assert seen(mpc) == [0, 1, 2, 3]
    with pytest.raises(ModelError, match=r"'outside'.*Nothing is extrapolated.*forecast="):
        mpc.step()
    assert seen(mpc, {"outside": [5, 6, 7, 8]}) == [5, 6, 7, 8]


def test_a_long_array_is_copied_and_lasts():
    mpc, values = controller(), np.arange(5.0)
    mpc.step()
    assert seen(mpc, {"outside": values}) == [0, 1, 2, 3]
    values[:] = -1
    assert seen(mpc) == [1, 2, 3, 4]
    assert seen(mpc, {"outside": 0.5}) == seen(mpc) == [0.5] * 4


def test_set_parameter_is_a_new_forecast():
    p = heater(HOURS)
    mpc = MPC(p, "sur")
    mpc.step()
    p.set_parameter("outside", [1, 2, 3, 4])
    assert seen(mpc) == [1, 2, 3, 4]
    assert seen(mpc, {"outside": 7}) == seen(mpc) == [7] * 4


def test_dated_forecasts_are_placed_by_their_dates():
    mpc = controller(dated("2024-05-01 06:00", np.zeros(9), tz="UTC"))
    mpc.step()
    newer = dated("2024-05-01 07:00", np.arange(9.0), tz="Europe/Berlin")  # 05:00 UTC
    assert seen(mpc, {"outside": newer}) == [2, 3, 4, 5]
    with pytest.raises(ModelError, match="time zone for both"):
        mpc.step(forecast={"outside": newer.tz_localize(None)})
    with pytest.raises(ModelError, match="covers t = 18"):
        mpc.step(forecast={"outside": dated("2024-05-02", np.zeros(9), tz="UTC")})


def test_the_clock_is_set_by_date_or_by_the_first_dated_forecast():
    series = dated("2024-05-01 06:00", np.arange(9.0))
    assert seen(controller(date="2024-05-01 08:00"), {"outside": series}) == [2, 3, 4, 5]
    mpc = controller()
    mpc.step()
    assert seen(mpc, {"outside": series}) == [0, 1, 2, 3]
    assert seen(mpc, {"outside": series}) == [1, 2, 3, 4]


def test_files_and_frames(tmp_path):
    path = tmp_path / "weather.csv"
    path.write_text("Time;OUTSIDE;wind\n" + "".join(f"{k};{k},5;3\n" for k in range(9)))
    mpc = controller()
    assert seen(mpc, path) == [0.5, 1.5, 2.5, 3.5]
    assert seen(mpc, {"outside": str(path)}) == [1.5, 2.5, 3.5, 4.5]
    assert seen(mpc, pd.DataFrame({"outside": [4.0, 3, 2, 1]})) == [4, 3, 2, 1]


def test_time_is_absolute():
    p = miocp.Problem(3, 3)
    x, u = p.state("x", initial=0.0), p.control("u")
    p.next(x, x + u)
    p.least_squares(u - p.time, at="nodes")
    assert MPC(p).simulate(5)["u"] == pytest.approx([0, 1, 2, 3, 4], abs=1e-6)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ({"outsde": 1}, "Did you mean 'outside'"),
        ({"outside": [1, 2]}, "4 or more values"),
        ({"outside": [1, 2, np.nan, 4]}, "NaN at index 2"),
        (pd.DataFrame({"wind": HOURS}), "No column of the forecast names a parameter"),
        ([1, 2, 3, 4], "must be a dict"),
    ],
)
def test_bad_forecasts(forecast, message):
    with pytest.raises(ModelError, match=message):
        controller().step(forecast=forecast)
