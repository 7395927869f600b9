import numpy as np
import pytest

from miocp import InfeasibleError, ModelError, SolveError
from miocp.hybrid.relaxations import RELAXATIONS, MixedInputProblem, relax, round_randomly, solve
from tests.hybrid.relaxations.instances import CHOPPER, assert_is_plan, cost, random_problem


@pytest.mark.parametrize("seed", range(12))
def test_a_rounded_plan_is_feasible_and_its_real_inputs_are_optimal(seed):
    problem = random_problem(seed, periods=5)
    relaxed = relax(problem, RELAXATIONS[seed % len(RELAXATIONS)])
    plan, optimum = round_randomly(relaxed), solve(problem).objective
    assert_is_plan(problem, plan)
    assert optimum * (1 - 1e-6) <= plan.objective
    assert plan.status == "feasible" or plan.objective == pytest.approx(optimum, rel=1e-5)
    completed = solve(problem, start=plan, time_limit=1e-9)
    assert plan.objective == pytest.approx(completed.objective, rel=1e-7)


def test_a_seed_repeats_and_more_samples_only_help():
    relaxed = relax(CHOPPER)
    costs = [round_randomly(relaxed, samples).objective for samples in (1, 5, 25, 125)]
    assert costs == sorted(costs, reverse=True) and costs[-1] < costs[0]
    schedules = [round_randomly(relaxed, 25, seed).u.tobytes() for seed in (1, 1, 2, 3)]
    assert schedules[0] == schedules[1] and len(set(schedules)) > 1


@pytest.mark.parametrize("name", ["qp", "stagewise_sdp", "standard_sdp", "condensed_sdp"])
def test_the_draws_have_the_moments_of_the_relaxation(name):
    problem = CHOPPER.replace(periods=4, Qu=[[0.3, 0.2], [0.2, 0.3]])
    relaxed, generator = relax(problem, name), np.random.default_rng(0)
    draws = np.array([relaxed._noise(generator) for _ in range(4000)]).reshape(-1, 4, 2)
    np.testing.assert_allclose(draws.var(axis=0), relaxed.u * (1 - relaxed.u), atol=0.015)
    if name in ("standard_sdp", "condensed_sdp"):
        # That bound is the expected cost of the random inputs, before they are rounded.
        costs = [cost(problem, relaxed.u + sign * own) for own in draws[:1500] for sign in (1, -1)]
        assert np.mean(costs) == pytest.approx(relaxed.bound, rel=0.03)


def test_at_the_time_limit_the_best_plan_so_far_is_kept():
    plan = round_randomly(relax(CHOPPER), samples=10**9, time_limit=1e-9)
    assert (plan.nodes, plan.reason) == (1, "time limit reached")


def test_failing_to_round_proves_nothing():
    problem = MixedInputProblem(A=1, B=1, Qx=1, Qu=1, initial=0, periods=30, Hu=-1, h=0.01)
    relaxed = relax(problem)
    with pytest.raises(SolveError, match="Draw more samples, or call solve") as caught:
        round_randomly(relaxed)
    assert not isinstance(caught.value, InfeasibleError)
    assert caught.value.found["relaxed"] is relaxed


def test_wrong_arguments_name_the_remedy():
    with pytest.raises(ModelError, match=r"result of relax\(problem\)"):
        round_randomly(CHOPPER)
    for options in ({"samples": 0}, {"seed": None}, {"sample": 3}):
        with pytest.raises(ModelError, match="samples|seed"):
            round_randomly(relax(CHOPPER, "qp"), **options)
