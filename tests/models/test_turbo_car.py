from functools import cache

import numpy as np
import pytest

import miocp


def assert_replays(plan, drag):
    """Drive the pedals through a relay of our own."""
    q = v = turbo = 0.0
    h = plan.t[1]
    for a, brake, planned in zip(plan["a"], plan["brake"], plan["turbo"]):
        turbo = 1.0 if v > 10 else 0.0 if v < 5 else turbo
        assert turbo == planned
        q, v = q + h * v, v + h * ((3 * a if turbo else a) - brake - drag * v**2)
        assert abs(v) <= 25 + 1e-5
    assert (q, v) == pytest.approx((150, 0), abs=1e-4)
    assert plan["turbo"].any()


@cache
def global_optimum(intervals):
    """The car without drag as a convex MINLP in SCIP, with no margin at the thresholds."""
    scip = pytest.importorskip("pyscipopt")
    model, h = scip.Model(), 10 / intervals
    model.hideOutput()
    q = cost = before = 0
    v = model.addVar(lb=0, ub=0)
    for _ in range(intervals):
        a, extra, brake = model.addVar(ub=5), model.addVar(ub=5), model.addVar(ub=10)
        on, effort, following = model.addVar(vtype="B"), model.addVar(), model.addVar(lb=-25, ub=25)
        model.addConss([extra <= 5 * on, extra <= a, extra >= a - 5 * (1 - on)])
        model.addConss([v <= 10 + 15 * on, v >= 5 - 30 * (1 - on)])
        model.addConss([v >= 10 - 35 * (1 - on + before), v <= 5 + 20 * (1 + on - before)])
        model.addCons(following == v + h * (a + 2 * extra - brake))
        model.addCons(effort >= a * a + 0.01 * brake**3)
        q, v, before, cost = q + h * v, following, on, cost + h * effort
    model.addConss([q == 150, v == 0])
    model.setObjective(cost)
    model.setParam("limits/gap", 1e-5)
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit")
    return model.getDualbound()


@pytest.mark.parametrize("intervals", [12, 20])
def test_without_drag_the_cost_is_the_global_optimum(intervals):
    plan = miocp.solve(miocp.load_model("turbo_car", intervals=intervals), "lagrangian")
    assert plan.objective == pytest.approx(global_optimum(intervals), rel=1e-3)
    assert_replays(plan, 0.0)


@pytest.mark.parametrize(
    ("intervals", "drags"),
    [
        (20, (0.0, 0.005, 0.01, 0.02, 0.029)),
        pytest.param(100, (0.0, 0.029), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_hysteresis_holds_across_the_drags_with_a_quarter_of_the_milps(intervals, drags):
    costs = []
    for drag in drags:
        car = miocp.load_model("turbo_car", intervals=intervals, drag=drag)
        plan = miocp.solve(car, "lagrangian")
        assert_replays(plan, drag)
        assert plan.details["milp_calls"] <= (965 if drag else 338) / 4
        costs.append(plan.objective)
    assert (np.diff(costs) > 0).all()


def test_the_default_method_drives_the_car():
    plan = miocp.solve(miocp.load_model("turbo_car", intervals=20))
    assert plan.objective == pytest.approx(global_optimum(20), rel=1e-2)
    assert_replays(plan, 0.0)


@pytest.mark.parametrize("drag", [-0.1, float("nan"), "high"])
def test_a_bad_drag_is_refused(drag):
    with pytest.raises(miocp.ModelError, match="drag"):
        miocp.load_model("turbo_car", drag=drag)
