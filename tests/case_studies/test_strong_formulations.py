import numpy as np
import pytest

from case_studies import hybrid_vehicle as vehicle
from case_studies import strong_formulations as study
from miocp import hybrid


def test_table_3_orders_the_formulations():
    runs = study.synthetic_study([(2, 3)], periods=6, count=1)
    assert runs["proved"].all()
    np.testing.assert_allclose(runs["cost"], runs["cost"][0], rtol=1e-5)
    gaps = study.table_3(runs)["gap"].iloc[0]
    assert gaps["miqp"] > gaps["cuts"] > gaps["hull"] > gaps["shortest_path"]


@pytest.mark.parametrize("step", [1.0, 0.5])
def test_the_vehicle_follows_the_cycle_within_its_bounds(step):
    drive = vehicle.drive(vehicle.Setting(sampling_time=step))
    assert len(drive) == 100 / step
    assert drive["reference"].iloc[0] == pytest.approx(9.924)
    assert (drive["speed"] - drive["reference"]).abs().max() < 0.05
    assert drive["charge"].between(0.05, 0.55).all()
    on = drive["engine"] > 0
    assert 0 < on.sum() < len(drive)
    assert drive["engine_speed"][on].between(80, 600).all()
    assert not drive[~on][["engine_speed", "engine_torque"]].to_numpy().any()


def test_the_plant_keeps_the_balance_of_power():
    # With the engine off the motor drives alone. The battery is at a point of its table.
    power = 10.0 / 0.32 * 200.0 / 0.85
    following, _ = vehicle.plant(
        vehicle.Setting(), np.array([0.4, 1.0]), np.array([10.0, 0, 0]), 200
    )
    current = (0.4 - following[0]) * 24.7 * 3600 / 0.5
    assert 218.9 * current - 0.37 * current**2 == pytest.approx(power)
    assert following[1] == pytest.approx(0.02)


def test_the_linear_model_is_the_plant_to_first_order():
    setting, state, control = vehicle.Setting(), vehicle.INITIAL_STATE, vehicle.INITIAL_CONTROL
    plan = hybrid.solve(vehicle.linearised(setting, 0.0, state, control))
    speed, torque = vehicle.demand(np.zeros(1), setting.sampling_time)
    move = plan.y[0] + [speed[0], 0, 0] - control
    here, near = (
        vehicle.plant(setting, state, control + h * move, torque[0])[0] for h in (0, 1e-5)
    )
    predicted = plan.x[1] + [vehicle.TARGET_CHARGE, 0]
    np.testing.assert_allclose(predicted - here, (near - here) / 1e-5, rtol=1e-3)


def test_table_5_shows_that_cuts_close_the_gap():
    runs = study.vehicle_study([vehicle.Setting(sampling_time=1.0)], duration=6.0)
    costs = runs.pivot(index="time", columns="formulation", values="cost")
    np.testing.assert_allclose(costs["miqp"], costs["cuts"], rtol=1e-6)
    worst = study.table_5(runs).xs("max", level="metric").iloc[0]
    assert worst["gap", "cuts"] < 1e-3 < 50 < worst["gap", "miqp"]
    assert worst["nodes", "cuts"] == 1 < worst["nodes", "miqp"]


def test_formulations_agree_at_light_load():
    step = vehicle.light_load_steps(vehicle.Setting())[3]
    plain, default = (hybrid.solve(step, name) for name in ("miqp", "auto"))
    assert default.objective == pytest.approx(plain.objective, rel=2e-6)
    assert 0 < default.z.sum() < len(default.z)
    assert 10 * default.nodes < plain.nodes
