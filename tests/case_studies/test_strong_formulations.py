import numpy as np
import pytest

from case_studies import hybrid_vehicle as vehicle
from case_studies import strong_formulations as study
from miocp import hybrid


@pytest.mark.slow
def test_table_3_orders_the_formulations_and_the_cuts_reach_the_hull():
    runs = study.synthetic_study([(2, 3)], horizons=[6])
    assert runs["proved"].all()
    np.testing.assert_allclose(runs["cost"], runs["cost"][0], rtol=1e-5)
    assert (runs["bound"] <= runs["cost"] * (1 + 1e-6)).all()
    row = study.table_3(runs).iloc[0]
    gaps = row["ours"]
    assert gaps["cuts"] == pytest.approx(gaps["hull"], abs=0.11)
    assert gaps["miqp"] - 10 > gaps["cuts"] > gaps["shortest_path"] + 10
    assert row["published"].tolist() == [50.9, 33.5, 33.3, 0.2]


def test_with_two_states_only_the_shortest_path_keeps_a_small_gap_as_in_figure_3():
    runs = study.synthetic_study(
        [(2, 3)], horizons=[5, 15], variants=["cuts", "shortest_path"], search=False
    )
    gaps = runs.pivot(index="periods", columns="variant", values="gap")
    assert gaps["cuts"][15] > gaps["cuts"][5] + 1 > 30
    assert gaps["shortest_path"].between(-1e-3, 5).all()


@pytest.mark.parametrize("step", [1.0, 0.5])
@pytest.mark.slow
def test_the_vehicle_follows_the_cycle_within_its_bounds(step):
    drive = vehicle.drive(vehicle.Setting(sampling_time=step))
    assert len(drive) == 100 / step
    assert drive["reference"].iloc[0] == pytest.approx(9.924)
    assert (drive["speed"] - drive["reference"]).abs().max() < 0.05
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


@pytest.mark.slow
def test_table_5_shows_what_the_cuts_do_without_tightening():
    runs = study.vehicle_study([vehicle.Setting(sampling_time=1.0)], duration=6.0)
    costs, gaps = (runs.pivot(index="time", columns="variant", values=v) for v in ("cost", "gap"))
    for variant in ("cuts", "tightening"):
        np.testing.assert_allclose(costs[variant], costs["miqp"], rtol=1e-6)
    # Cuts that are missing leave the MIQP's gap. Invalid ones, or tightening, leave none.
    weak = gaps[gaps["miqp"] > 80]
    assert len(weak) == 3
    assert weak["cuts"].between(2, 6.5).all()
    assert (weak["tightening"].abs() < 1e-3).all()
    worst = study.table_5(runs).xs(("gap", "max"), axis="columns", level=(1, 2)).to_numpy()
    assert worst[:2, 1].tolist() == [85.77, 6.06]
    assert worst[:2, 0] == pytest.approx(worst[:2, 1], rel=0.05)


def test_the_cuts_bound_a_step_whose_linearisation_holds_round_off():
    step = vehicle.drive(vehicle.Setting(sampling_time=1.0), 7.0)["problem"][6.0]
    plain, cuts = (hybrid.bound(step, name, tighten=False) for name in ("miqp", "cuts"))
    assert plain <= cuts <= hybrid.solve(step).objective * (1 + 1e-6)


def test_formulations_agree_at_light_load():
    step = vehicle.light_load_steps(vehicle.Setting())[3]
    plain, default = (hybrid.solve(step, name) for name in ("miqp", "auto"))
    assert default.objective == pytest.approx(plain.objective, rel=2e-6)
    assert 0 < default.z.sum() < len(default.z)
    assert 10 * default.nodes < plain.nodes


@pytest.mark.parametrize("index", [0, 1])
def test_scip_closes_the_last_millionths_of_the_gap(index):
    pytest.importorskip("pyscipopt")
    step = vehicle.light_load_steps(vehicle.Setting())[index]
    plan = hybrid.solve(step, "miqp", backend="scip", max_nodes=500)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(hybrid.solve(step).objective, rel=2e-6)
