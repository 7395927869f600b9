import pytest

import miocp

SOLVERS = [miocp.Relaxed(), miocp.Relaxed(solver="second_order")]


@pytest.mark.slow
@pytest.mark.parametrize("relaxed", SOLVERS, ids=lambda own: own.solver)
@pytest.mark.parametrize(
    ("model", "intervals", "published", "digits"),
    [("egerstedt", 200, 0.9891, 4), ("lotka", 200, 1.3442, 4), ("tank", 50, 1.858, 3)],
)
def test_relaxed_costs_are_the_published_ones(model, intervals, published, digits, relaxed):
    solution = miocp.solve(miocp.load_model(model, intervals=intervals), relaxed)
    assert round(solution.objective, digits) == published
    assert "finished by" not in solution.details.get("second_order", "")


@pytest.mark.parametrize(
    ("model", "published", "digits", "relaxed"),
    [("egerstedt", 0.9891, 4, 0.9891), ("lotka", 1.3449, 4, 1.344), ("tank", 1.858, 3, 1.858)],
)
def test_switching_times_reach_the_published_costs(model, published, digits, relaxed):
    solution = miocp.solve(miocp.load_model(model), "switching_times")
    assert solution.details["converged"]
    assert round(solution.objective, digits) <= published
    assert solution.objective > relaxed


@pytest.mark.parametrize("model", ["egerstedt", "tank"])
def test_rules_reach_every_binary(model):
    solution = miocp.solve(miocp.load_model(model, intervals=20, max_switches=2), "cia")
    assert max(solution.switches.values()) <= 2
