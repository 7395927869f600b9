import json
from pathlib import Path

import numpy as np
import pytest

from miocp import hybrid
from miocp.hybrid import HybridProblem
from tests.hybrid.instances import FORMULATIONS, SMALL, feasible_plans, random_arguments

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text("utf-8"))["instances"]
each_reference = pytest.mark.parametrize("known", REFERENCE, ids=range(len(REFERENCE)))


def reference_problem(known):
    return HybridProblem(**SMALL | {name: known[name] for name in ("A", "B", "periods")})


@each_reference
def test_bounds_and_optimum_match_the_reference(known):
    problem = reference_problem(known)
    bounds = {name: hybrid.bound(problem, name) for name in FORMULATIONS}
    assert bounds["miqp"] == pytest.approx(known["miqp_bound"], rel=1e-5)
    assert bounds["hull"] == pytest.approx(known["hull_bound"], rel=1e-5)
    assert bounds["miqp"] < bounds["cuts"]
    assert bounds["hull"] < min(bounds["shortest_path"], bounds["history"])
    assert max(bounds.values()) <= known["optimum"] * (1 + 1e-5)
    plan = hybrid.solve(problem)
    assert (plan.status, plan.formulation) == ("optimal", "history")
    assert plan.objective == pytest.approx(known["optimum"], rel=1e-5)


@pytest.mark.parametrize("known", REFERENCE[:2], ids=range(2))
def test_cuts_give_the_hull_of_a_scalar_state(known):
    found = hybrid.bound(reference_problem(known), "cuts", tighten=False)
    assert found == pytest.approx(known["hull_bound"], rel=1e-5)


@pytest.mark.slow
@each_reference
@pytest.mark.parametrize("formulation", FORMULATIONS[:4])
def test_every_formulation_proves_the_reference_optimum(known, formulation):
    # These root gaps take the native tree many thousands of nodes.
    weak = formulation == "miqp" or (known in REFERENCE[:2] and formulation != "shortest_path")
    plan = hybrid.solve(reference_problem(known), formulation, backend="scip" if weak else "native")
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(known["optimum"], rel=1e-5)


@pytest.mark.parametrize("seed", range(18))
def test_formulations_agree_with_enumeration(seed):
    given = random_arguments(seed)
    optimum, problem = min(plan[0] for plan in feasible_plans(given)), HybridProblem(**given)
    slack = 3e-6 * max(abs(optimum), 1)
    for formulation in FORMULATIONS:
        plan = hybrid.solve(problem, formulation, tighten=None if seed % 2 else False)
        assert plan.status == "optimal"
        assert plan.objective == pytest.approx(optimum, abs=slack)
        assert plan.bound <= optimum + slack
    for tighten in (False, True):
        miqp, hull, cuts, *graphs = (
            hybrid.bound(problem, name, tighten=tighten) for name in FORMULATIONS
        )
        assert miqp <= cuts + slack
        assert cuts <= min(graphs) + slack
        assert hull <= min(graphs) + slack
        assert max(graphs) <= optimum + slack


@pytest.mark.parametrize("backend", ["scip", "gurobi"])
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("seed", [0, 3])
def test_other_back_ends_agree(seed, formulation, backend):
    if backend == "gurobi":
        pytest.importorskip("gurobipy")
    problem = HybridProblem(**random_arguments(seed, periods=3))
    plan = hybrid.solve(problem, formulation, backend=backend)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(hybrid.solve(problem).objective, rel=1e-5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(("size", "price"), [(1e3, 1.0), (1e-3, 1.0), (1.0, 1e5), (1.0, 1e-3)])
def test_units_do_not_change_the_optimum(formulation, size, price):
    lengths = {name: SMALL[name] * size for name in ("C", "G", "H", "lower", "upper")}
    costs = {name: SMALL[name] * price / size**2 for name in "QR"} | {"S": price}
    plan = hybrid.solve(HybridProblem(**SMALL | lengths | costs), formulation)
    expected = hybrid.solve(HybridProblem(**SMALL), "miqp").objective * price
    assert plan.objective == pytest.approx(expected, rel=1e-5)


def test_the_plan_follows_the_stated_system():
    given = random_arguments(5)
    plan = hybrid.solve(HybridProblem(**given))
    pushes = [
        np.einsum("tij,tj->ti", given[M], v) for M, v in zip("ABC", (plan.x[:-1], plan.y, plan.z))
    ]
    np.testing.assert_allclose(plan.x[1:], sum(pushes) + given["f"], atol=1e-7)
    np.testing.assert_array_equal(plan.x[0], given["initial"])
    assert set(plan.z.ravel()) <= {0.0, 1.0}


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_system_without_continuous_controls(formulation):
    given = SMALL | {"A": 1.0, "B": np.zeros((1, 0)), "C": [-1.0, 0.4], "f": 0.3, "initial": 1.0}
    plan = hybrid.solve(HybridProblem(**given | {"periods": 3, "lower": 0}), formulation)
    # Down by 0.7 at once, then the drift: x = 1, 0.3, 0.6, 0.9.
    assert plan.objective == pytest.approx(1 + 2 * (1 + 0.09 + 0.36 + 0.81))


def test_a_limit_returns_the_best_plan_so_far():
    plan = hybrid.solve(reference_problem(REFERENCE[0]), "miqp", max_nodes=60)
    assert (plan.status, plan.reason, plan.nodes) == ("feasible", "work limit reached", 60)
    assert plan.bound < REFERENCE[0]["optimum"] < plan.objective + 1e-5


def test_runs_repeat_exactly():
    first, second = (hybrid.solve(HybridProblem(**SMALL), "cuts") for _ in range(2))
    assert first.nodes == second.nodes
    np.testing.assert_array_equal(first.x, second.x)
