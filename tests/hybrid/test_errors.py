import subprocess
import sys

import numpy as np
import pytest

from miocp import BackendError, InfeasibleError, ModelError, SolveError, hybrid
from miocp.hybrid import HybridProblem
from miocp.hybrid.solution import checked_cost
from tests.hybrid.instances import FORMULATIONS, SMALL

PLANAR = SMALL | {"A": np.eye(2), "B": np.ones((2, 3))}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": [[1, 2], [2, 1]]}, "Q is indefinite: it has the eigenvalue -1"),
        ({"R": -0.1}, "R is indefinite"),
        ({"S": np.array([1, 1, -1, 1, 1, 1]).reshape(6, 1, 1)}, "S is indefinite in period 2"),
        ({"A": np.ones((3, 2))}, r"A has shape \(3, 2\)"),
        ({"A": np.ones((5, 2, 2))}, r"\(6, 2, 2\) if it varies in time"),
        ({"B": np.ones((3, 3))}, r"B has shape \(3, 3\). Give \(2, 3\)"),
        ({"C": np.ones((2, 2)), "G": np.ones((3, 1))}, r"G has shape \(3, 1\). Give \(3, 2\)"),
        ({"Q": np.ones((6, 2, 2))}, r"\(7, 2, 2\)"),
        ({"f": [1, 2, 3]}, r"f has shape \(3,\)"),
        ({"initial": [1, 2, 3]}, r"initial has shape \(3,\)"),
        ({"lower": [0, 11]}, "lower is 11 and upper is 10"),
        ({"G": 3.0}, "G is 3 and H is 2.3"),
        ({"H": np.inf}, "H is infinite"),
        ({"A": [[1, np.nan], [0, 1]]}, "A is NaN at index 0, 1"),
        ({"B": "one"}, "B must be real numbers"),
        ({"periods": 0}, "periods must be at least 1"),
        ({"allowed": 2}, "True and False"),
        ({"inital": 1}, "Did you mean 'initial'"),
    ],
)
def test_a_wrong_problem_is_refused(change, message):
    with pytest.raises(ModelError, match=message):
        HybridProblem(**PLANAR | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "hul"}, "Did you mean 'hull'"),
        ({"backend": "highs"}, "native, scip, gurobi"),
        ({"timelimit": 1}, "Did you mean 'time_limit'"),
        ({"tighten": "yes"}, "tighten must be"),
        ({"gap": -1}, "gap must be at least 0"),
        ({"max_nodes": 0}, "max_nodes must be at least 1"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        hybrid.solve(HybridProblem(**SMALL), **options)


@pytest.mark.parametrize("call", [hybrid.solve, hybrid.bound])
@pytest.mark.parametrize("formulation", FORMULATIONS[1:])
def test_cuts_need_finite_bounds(call, formulation):
    with pytest.raises(ModelError, match="needs finite bounds.*state 0.*formulation='miqp'"):
        call(HybridProblem(**SMALL | {"upper": np.inf}), formulation)


def test_infinite_bounds_do_where_they_can():
    assert hybrid.solve(HybridProblem(**SMALL | {"upper": None})).formulation == "miqp"
    reachable = HybridProblem(**SMALL | {"upper": np.inf, "initial": 0.3})
    expected = hybrid.solve(reachable, "miqp").objective
    assert hybrid.solve(reachable, "cuts").objective == pytest.approx(expected, rel=1e-6)
    assert hybrid.bound(reachable, "hull") <= expected


@pytest.mark.parametrize("formulation", ["auto", *FORMULATIONS])
@pytest.mark.parametrize("tighten", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        {"B": 0.01, "periods": 9},
        {"initial": 11.0},
        {"allowed": False},
        # Only half a switch would do.
        {"A": 0.0, "B": 0.0, "C": 2.0, "lower": 0.9, "upper": 1.1},
    ],
)
def test_an_infeasible_problem_says_so(formulation, tighten, change):
    with pytest.raises(InfeasibleError, match=r"infeasible \(proved\)") as caught:
        hybrid.solve(HybridProblem(**SMALL | change), formulation, tighten=tighten)
    assert caught.value.proved


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_an_infeasible_relaxation_has_no_bound(formulation):
    with pytest.raises(InfeasibleError):
        hybrid.bound(HybridProblem(**SMALL | {"B": 0.01, "periods": 9}), formulation)


def test_a_limit_without_a_plan_is_no_verdict():
    with pytest.raises(SolveError, match="work limit") as caught:
        hybrid.solve(HybridProblem(**SMALL), "miqp", max_nodes=1)
    assert not isinstance(caught.value, InfeasibleError)


def test_the_check_catches_a_broken_plan():
    problem = HybridProblem(**SMALL)
    plan = hybrid.solve(problem)
    for x, y, z, what in (
        (plan.x * 1.01, plan.y, plan.z, "the dynamics"),
        (plan.x, plan.y, plan.z / 2, "integrality"),
        (plan.x - 1, plan.y + 1, plan.z, "a bound on x"),
        (plan.x + 1, plan.y - 1, plan.z, "a bound on y"),
    ):
        with pytest.raises(SolveError, match=what):
            checked_cost(problem._stages, x, y, z)


def test_the_callers_arrays_are_left_alone():
    lower = np.full((7, 1), 0.1)
    problem = HybridProblem(**SMALL | {"lower": lower, "initial": 1.0})
    before = hybrid.solve(problem).objective
    assert (lower == 0.1).all()
    lower[:] = 5.0
    assert hybrid.solve(problem).objective == before


def test_without_the_extra_the_default_is_cuts(monkeypatch):
    problem = HybridProblem(**SMALL)
    expected = hybrid.solve(problem).objective
    for name in ("clarabel", "cvxpy", "pyscipopt"):
        monkeypatch.setitem(sys.modules, name, None)
    plan = hybrid.solve(problem)
    assert (plan.formulation, plan.objective) == ("cuts", pytest.approx(expected, rel=1e-6))
    for options in ({"formulation": "hull"}, {"backend": "scip"}):
        with pytest.raises(BackendError, match=r'pip install "\.\[hybrid\]"'):
            hybrid.solve(problem, **options)


def test_the_import_loads_no_extra():
    heavy = "{'clarabel', 'cvxpy', 'pyscipopt', 'numba'}"
    code = f"import sys, miocp.hybrid; sys.exit(len({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
