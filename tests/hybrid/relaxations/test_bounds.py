import pickle
import sys

import numpy as np
import pytest

from miocp import BackendError, InfeasibleError, ModelError, SolveError
from miocp.hybrid.relaxations import RELAXATIONS, MixedInputProblem, relax, solve
from tests.hybrid.relaxations import instances
from tests.hybrid.relaxations.instances import random_problem

SDPS = [name for name in RELAXATIONS if name.endswith("sdp")]


def assert_chain(problem, optimum):
    """The paper's (16). Returns the four steps between the five levels."""
    bound = {name: relax(problem, name).bound for name in RELAXATIONS}
    assert bound["qp"] == pytest.approx(bound["condensed_qp"], rel=1e-6)
    assert bound["standard_sdp"] == pytest.approx(bound["condensed_sdp"], rel=1e-6)
    levels = [bound[name] for name in ("qp", "shifted_qp", "stagewise_sdp", "standard_sdp")]
    steps = np.diff([*levels, optimum]) / optimum
    assert (steps > -1e-6).all()
    return steps


@pytest.mark.slow
def test_the_chain_of_bounds_holds_and_no_link_is_an_identity():
    steps = []
    for seed in range(12):
        problem = random_problem(seed, constrained=seed % 3 > 0)
        optimum = instances.enumerated_optimum(problem)
        assert solve(problem).objective == pytest.approx(optimum, rel=1e-6)
        steps.append(assert_chain(problem, optimum))
    assert (np.max(steps, axis=0) > 1e-4).all()


@pytest.mark.parametrize("seed", range(8))
def test_each_bound_is_that_of_the_program_as_printed(seed):
    problem = random_problem(100 + seed)
    for name, printed in (
        ("qp", instances.printed_qp),
        ("stagewise_sdp", instances.printed_stagewise_sdp),
        ("standard_sdp", instances.printed_standard_sdp),
    ):
        assert relax(problem, name).bound == pytest.approx(printed(problem), rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_with_a_diagonal_input_cost_the_stagewise_sdp_is_a_qp(seed):
    problem = random_problem(seed, periods=12, diagonal=True)
    sdp = relax(problem, "stagewise_sdp").bound
    assert relax(problem, "shifted_qp").bound == pytest.approx(sdp, rel=1e-6)


def _other_units(p):
    x, u = np.diag([1e-2, 1, 1e2]), np.diag(np.where(np.isin(range(4), p.binary), 1, 1e3))
    back = np.linalg.inv(x)
    states = {"A": x @ p.A @ back, "initial": x @ p.initial}
    costs = {"Qx": back @ p.Qx @ back, "Qf": back @ p.Qf @ back, "Qu": u @ p.Qu @ u}
    return p.replace(B=x @ p.B @ u, **states, **costs)


AWKWARD = {
    "one period": lambda p: p.replace(periods=1),
    "no input cost": lambda p: p.replace(Qu=0, input_lower=-1, input_upper=1),
    "no state cost": lambda p: p.replace(Qx=0),
    "tiny costs": lambda p: p.replace(Qx=1e-9 * p.Qx, Qu=1e-9 * p.Qu, Qf=1e-9 * p.Qf),
    "far away": lambda p: p.replace(initial=1e3 * p.initial, input_lower=-1, input_upper=1),
    "no memory": lambda p: p.replace(A=0 * p.A),
    "no effect": lambda p: p.replace(B=0 * p.B),
    "uncontrollable": lambda p: p.replace(A=np.diag([0.5, 0.5, 1]), B=p.B * [[1], [1], [0]]),
    "fixed inputs": lambda p: p.replace(input_lower=[1, 1, 0, 0], input_upper=np.ones(4)),
    "exactly one on": lambda p: p.replace(
        Hx=None, Hu=np.outer([1, -1], np.isin(range(4), p.binary)), h=[-1, 1]
    ),
    "other units": _other_units,
}


@pytest.mark.parametrize("change", AWKWARD.values(), ids=AWKWARD)
def test_the_chain_holds_on_awkward_problems(change):
    problem = change(random_problem(0, periods=6, real=2, constrained=False))
    assert_chain(problem, solve(problem).objective)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_the_relaxed_trajectory_keeps_the_dynamics_and_survives_pickling(name):
    problem = random_problem(4, periods=5)
    relaxed = pickle.loads(pickle.dumps(relax(problem, name)))
    np.testing.assert_allclose(relaxed.x, instances.simulate(problem, relaxed.u), atol=1e-6)
    assert (problem.input_lower <= relaxed.u).all() and (relaxed.u <= problem.input_upper).all()
    assert instances.cost(problem, relaxed.u) <= relaxed.bound * (1 + 1e-6)


def test_a_long_unstable_horizon_needs_the_states():
    problem = MixedInputProblem(
        A=1.5, B=[1, -2], Qx=1, Qu=[10, 1], initial=3, periods=100, binary=[1]
    )
    bounds = [relax(problem, name).bound for name in ("qp", "stagewise_sdp", "standard_sdp")]
    assert bounds[0] < bounds[1] < bounds[2] <= solve(problem).objective * (1 + 1e-6)
    for name in ("condensed_qp", "condensed_sdp"):
        with pytest.raises(ModelError, match="eigenvalue of size 1.5.*not condensed"):
            relax(problem, name)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_an_infeasible_relaxation_is_a_proof(name):
    problem = MixedInputProblem(A=2, B=-1, Qx=1, Qu=1, initial=1.5, periods=4, Hx=1, h=-5)
    with pytest.raises(InfeasibleError, match="even with the binaries between 0 and 1") as caught:
        relax(problem, name)
    assert caught.value.proved


@pytest.mark.parametrize("name", SDPS)
def test_a_time_limit_is_kept(name):
    with pytest.raises(SolveError, match="time limit"):
        relax(random_problem(0), name, time_limit=1e-9)


def test_only_the_sdps_need_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    problem = random_problem(0)
    assert relax(problem, "shifted_qp").bound <= solve(problem).objective * (1 + 1e-6)
    for name in SDPS:
        with pytest.raises(BackendError, match=r"pip install.*\[hybrid\]"):
            relax(problem, name)


def test_wrong_requests_name_the_remedy():
    problem = random_problem(0, constrained=False)
    with pytest.raises(ModelError, match="Did you mean 'stagewise_sdp'"):
        relax(problem, "stagewise")
    with pytest.raises(ModelError, match="takes no time_limit"):
        relax(problem, "qp", time_limit=1)
    with pytest.raises(ModelError, match="Pass a MixedInputProblem"):
        relax({})
    with pytest.raises(ModelError, match='order 121.*Use "standard_sdp"'):
        relax(problem.replace(A=0 * problem.A, periods=60), "condensed_sdp")
