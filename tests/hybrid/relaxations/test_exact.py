import numpy as np
import pytest

from miocp import InfeasibleError, ModelError, SolveError
from miocp.budget import Budget
from miocp.hybrid.relaxations import MixedInputProblem, relax, round_randomly, solve
from miocp.hybrid.relaxations.forms import sparse_form
from miocp.hybrid.relaxations.plan import checked_plan
from tests.hybrid.relaxations.instances import (
    CHOPPER,
    assert_is_plan,
    enumerated_optimum,
    random_problem,
)


@pytest.mark.parametrize("backend", ["native", "gurobi"])
@pytest.mark.parametrize("seed", range(200, 204))
def test_every_form_finds_the_enumerated_optimum(seed, backend):
    if backend == "gurobi":
        pytest.importorskip("gurobipy")
    problem = random_problem(seed)
    optimum = enumerated_optimum(problem)
    for form in ("sparse", "condensed"):
        for shift in (True, False):
            plan = solve(problem, backend, form=form, shift=shift)
            assert_is_plan(problem, plan)
            assert plan.status == "optimal" and plan.gap <= 1e-5
            assert plan.objective == pytest.approx(optimum, rel=1e-6)


def test_the_shift_saves_nodes():
    plain, shifted = solve(CHOPPER, shift=False), solve(CHOPPER)
    assert shifted.objective == pytest.approx(plain.objective, rel=1e-6)
    assert shifted.nodes < plain.nodes


def test_at_a_limit_the_start_is_kept_and_not_called_optimal():
    start = round_randomly(relax(CHOPPER), samples=1)
    for limit in ({"max_nodes": 1}, {"time_limit": 1e-9}):
        plan = solve(CHOPPER, start=start, **limit)
        assert plan.status == "feasible" and "limit" in plan.reason
        assert 0 <= plan.bound < solve(CHOPPER).objective
        assert plan.objective <= start.objective * (1 + 1e-9)


def test_a_limit_before_the_first_plan_is_no_proof_of_infeasibility():
    with pytest.raises(SolveError, match="no plan: time limit") as caught:
        solve(CHOPPER, time_limit=1e-9)
    assert not isinstance(caught.value, InfeasibleError)


def test_infeasibility_that_only_integrality_causes_is_proved():
    problem = MixedInputProblem(
        A=1, B=1, Qx=1, Qu=1, initial=0, periods=3, Hu=[1, -1], h=[-0.7, 0.3]
    )
    assert relax(problem).bound > 0
    with pytest.raises(InfeasibleError, match="no schedule") as caught:
        solve(problem)
    assert caught.value.proved


def test_a_constraint_on_inputs_does_not_bind_the_last_state():
    at_least_one = MixedInputProblem(
        A=0, B=[1, 2], Qx=1, Qu=0, initial=0, periods=2, Hu=[-1, -1], h=1
    )
    assert solve(at_least_one).u.tolist() == [[1, 0], [1, 0]]


def test_a_point_that_breaks_the_dynamics_is_never_returned():
    form = sparse_form(CHOPPER)
    with pytest.raises(SolveError, match="breaks the dynamics"):
        checked_plan(form, np.zeros(len(form.program.cost)), 0.0, "", 0, Budget())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "highs"}, "Choose from: native, gurobi"),
        ({"form": "dense"}, "Unknown form"),
        ({"shift": "no"}, "True or False"),
        ({"max_node": 3}, "Did you mean 'max_nodes'"),
        ({"max_nodes": 0}, "at least 1"),
        ({"start": np.zeros(8)}, r"needs \(8, 2\)"),
        ({"start": np.full((8, 2), 0.5)}, "must be 0 or 1"),
    ],
)
def test_wrong_options_name_the_remedy(options, message):
    with pytest.raises(ModelError, match=message):
        solve(CHOPPER, **options)
