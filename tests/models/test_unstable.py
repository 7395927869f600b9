"""Table 1 of the Gauss-Newton paper, and independently computed values on finer grids."""

import sys

import numpy as np
import pytest

import miocp

# Intervals: the relaxed cost, the MIQP's optimum, the cost after S3, the global optimum.
REFERENCE = {
    30: (8.97463e-3, 0.0206891, 2.072374e-2, 2.072374e-2),
    60: (1.514371e-2, 0.0364680, 3.663315e-2, 3.663315e-2),
    90: (2.138058e-2, 0.0522844, 5.247003e-2, 5.212852e-2),
}


@pytest.fixture
def without_gurobi(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)


@pytest.mark.parametrize("intervals", REFERENCE)
def test_reference_values_come_out_without_gurobi(intervals, without_gurobi):
    relaxed, miqp, resolved, optimum = REFERENCE[intervals]
    p = miocp.load_model("unstable", intervals=intervals)
    gn = miocp.solve(p, "gn")
    found = gn.relaxed_objective, gn.details["miqp_objective"], gn.objective
    assert found == pytest.approx((relaxed, miqp, resolved), rel=1e-5)
    assert gn.status == "feasible"
    for method in ("exact", "auto"):
        s = miocp.solve(p, method)
        assert (s.status, s.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))


def test_cia_reaches_the_least_deviation():
    s = miocp.solve(miocp.load_model("unstable"), "cia")
    assert s.details["deviation"] == pytest.approx(0.056095, abs=2e-6)


@pytest.mark.parametrize("intervals", [30, 60, pytest.param(90, marks=pytest.mark.slow)])
def test_gurobi_agrees(intervals):
    pytest.importorskip("gurobipy")
    p = miocp.load_model("unstable", intervals=intervals)
    s = miocp.solve(p, miocp.GaussNewton(backend="gurobi"))
    assert (s.details["miqp_objective"], s.objective) == pytest.approx(
        REFERENCE[intervals][1:3], rel=1e-5
    )


def test_gurobi_past_its_free_licence_names_the_default_back_end():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        model.addVars(2001)
        try:
            model.optimize()
            pytest.skip("this Gurobi licence has no size limit")
        except gurobipy.GurobiError:
            pass
    with pytest.raises(miocp.BackendError, match="free licence.*'native'"):
        miocp.solve(miocp.load_model("unstable", intervals=120), miocp.GaussNewton("gurobi"))


def test_a_missing_gurobi_says_what_to_install(without_gurobi):
    with pytest.raises(miocp.BackendError, match="pip install gurobipy"):
        miocp.solve(miocp.load_model("unstable"), miocp.GaussNewton("gurobi"))


def test_step_two_may_linearise_another_transcription():
    method = miocp.GaussNewton(transcription=miocp.Shooting("rk4"))
    s = miocp.solve(miocp.load_model("unstable"), method, miocp.Collocation(3))
    assert s.objective == pytest.approx(2.072374e-2, rel=1e-4) and "Collocation" in s.transcription


def test_a_fine_grid_still_holds_the_state():
    s = miocp.solve(miocp.load_model("unstable", intervals=480), "gn")
    assert np.abs(s["x"][120:] - 0.7).max() < 0.08
