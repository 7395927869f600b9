"""The pycombina back end, against the real package where that is installed."""

import sys

import numpy as np
import pytest

import miocp
from miocp.rounding import pycombina as backend
from miocp.switching.checker import rule_violations
from tests.rounding.enumeration import problem_of, random_grid, random_shares

PYCOMBINA = miocp.CIA(backend="pycombina")
HALVES = np.full((6, 2), 0.5)


@pytest.fixture
def installed():
    pytest.importorskip("pycombina")


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"min_up": 0.25},
        {"max_total": {0: 0.3}, "allowed": {1: [(0.2, 5.8)]}},
        {"transitions": [(0, 1), (1, 2), (2, 0)], "min_up": 0.2},
    ],
)
def test_it_reaches_the_optimum_of_the_label_search(seed, rules):
    rng = np.random.default_rng(seed)
    t, relaxed = random_grid(rng, 10), random_shares(rng, 10, 3)
    given = relaxed.copy()
    theirs = miocp.round_schedule(t, relaxed, PYCOMBINA, **rules)
    assert theirs.status == "optimal"
    assert theirs.deviation == pytest.approx(miocp.round_schedule(t, relaxed, **rules).deviation)
    assert not rule_violations(problem_of(t, relaxed, **rules).switching, theirs.schedule)
    assert np.array_equal(relaxed, given)


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize("seed", range(12))
def test_under_max_switches_its_status_tells_whether_it_found_the_optimum(seed):
    """It can give different answers to the same call here, and calls each optimal."""
    rng, rules = np.random.default_rng(seed), {"max_switches": 3, "min_up": 0.25}
    t, relaxed = random_grid(rng, 10), random_shares(rng, 10, 3)
    theirs = miocp.round_schedule(t, relaxed, PYCOMBINA, **rules)
    best = miocp.round_schedule(t, relaxed, **rules).deviation
    assert theirs.bound == pytest.approx(best)
    assert (theirs.status == "optimal") == (theirs.deviation <= best + 1e-9)


@pytest.mark.usefixtures("installed")
def test_it_serves_solve_and_prints_nothing(capfd):
    solution = miocp.solve(miocp.load_model("unstable"), PYCOMBINA)
    assert solution.details["deviation"] == pytest.approx(0.056095, abs=2e-6)
    assert capfd.readouterr().out == ""


@pytest.mark.usefixtures("installed")
def test_a_mode_that_is_never_relaxed_on_can_still_be_used():
    rounding = miocp.round_schedule(range(5), np.ones(4), PYCOMBINA, max_total=3)
    assert rounding.schedule.sum() == 3


@pytest.mark.usefixtures("installed")
def test_its_claim_of_optimality_is_not_taken_on_trust():
    """It also bounds the deviation of "all off", which miocp's deviation leaves out."""
    rounding = miocp.round_schedule(range(2), [[0.3] * 3], PYCOMBINA)
    assert (rounding.status, rounding.bound) == ("feasible", pytest.approx(0.3))
    assert "pycombina reports 'Optimal solution found'" in rounding.reason


@pytest.mark.usefixtures("installed")
def test_infeasible_rules_raise_where_it_would_return_zeros():
    with pytest.raises(miocp.InfeasibleError):
        miocp.round_schedule(range(7), HALVES, PYCOMBINA, allowed=[(0, 1), (2, 6)])


@pytest.mark.usefixtures("installed")
def test_a_schedule_that_breaks_a_rule_is_caught(monkeypatch):
    monkeypatch.setattr(backend, "_rules_by_mode", lambda group: [s.rules for s in group.signals])
    relaxed = np.repeat(np.eye(2), [2, 4], axis=0)
    with pytest.raises(miocp.SolveError, match="pycombina reports .* outside its allowed"):
        miocp.round_schedule(range(7), relaxed, PYCOMBINA, max_switches=1, allowed={1: [(0, 4)]})


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"min_down": 2}, "min_down of 'column 0'"),
        ({"max_up": 2}, "max_up"),
        ({"switch_cost": 1}, "switch_cost"),
        ({"max_switches": 0}, "max_switches = 0"),
        ({"max_switches": 2, "previous": [0, 1]}, "previous"),
        ({"transitions": [(0, 1)], "previous": [0, 1]}, "previous"),
        ({"max_switches": {0: 2}, "allowed": {1: [(0, 4)]}}, "allowed together with max_switches"),
        ({"min_up": 2, "max_total": 4}, "max_total together with min_up"),
    ],
)
def test_rules_that_it_mishandles_are_refused(rules, message):
    with pytest.raises(miocp.BackendError, match=f"pycombina cannot take {message}"):
        miocp.round_schedule(range(7), HALVES, PYCOMBINA, **rules)


def test_without_it_the_error_says_where_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycombina", None)
    with pytest.raises(miocp.BackendError, match="github.com/adbuerger/pycombina"):
        miocp.round_schedule(range(7), HALVES, PYCOMBINA)
