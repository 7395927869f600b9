"""`round_schedule` as its users call it."""

import numpy as np
import pandas as pd
import pytest

import miocp
from tests.rounding.enumeration import assert_best, enumerate_figures, problem_of, smooth_shares


def two_modes(digits):
    first = np.array([float(digit) for digit in digits])
    return np.column_stack([first, 1 - first])


def text(rounding):
    return "".join(str(int(value)) for value in rounding.schedule[:, 0])


@pytest.mark.parametrize(
    ("digits", "rules", "expected"),
    [
        ("11001100", {"max_up": [2, None]}, "11001100"),
        ("11000111", {"min_down": [3, None], "min_up": [None, 2]}, "11000111"),
        ("111000", {"min_up": [2, None], "max_up": [3, None]}, "111000"),
        ("111100", {"max_switches": [0, None]}, "111111"),
        ("1111", {"max_up": [2, None]}, "1101"),
    ],
)
def test_small_cases_with_known_answers(digits, rules, expected):
    rounding = miocp.round_schedule(np.arange(len(digits) + 1), two_modes(digits), **rules)
    assert (text(rounding), rounding.status) == (expected, "optimal")


@pytest.mark.parametrize(
    ("t", "digits", "rules"),
    [
        (range(7), "110000", {"max_switches": 1, "allowed": [None, [(0, 4)]]}),
        ([0, 1, 2, 5, 6], "1011", {"min_down": [3, None]}),
    ],
)
def test_a_binary_input_that_breaks_a_rule_is_changed(t, digits, rules):
    rounding = miocp.round_schedule(t, two_modes(digits), **rules)
    problem = problem_of(t, two_modes(digits), **rules)
    assert text(rounding) != digits
    assert_best(problem, rounding, enumerate_figures(problem))


def test_a_gap_in_all_windows_is_infeasible():
    with pytest.raises(miocp.InfeasibleError, match="'column 0' has allowed.*'column 1' has"):
        miocp.round_schedule(range(5), np.full((4, 2), 0.5), allowed=[(0, 1), (2, 4)])


def test_a_conflict_names_only_the_rules_that_cause_it():
    relaxed = pd.DataFrame({"pump": [0.5] * 6, "fan": [0.2] * 6})
    rules = {"min_up": 4, "max_up": {"pump": 3}, "max_switches": 3, "max_total": 5}
    with pytest.raises(miocp.InfeasibleError) as caught:
        miocp.round_schedule(range(7), relaxed, previous=[1, 0], previous_duration=0, **rules)
    assert "conflict: 'pump' has min_up = 4 and max_up = 3 and previous_duration = 0" in str(
        caught.value
    )
    assert not any(word in str(caught.value) for word in ("fan", "max_switches", "max_total"))


def test_rows_that_sum_to_one_keep_one_mode_on_and_others_need_not():
    assert miocp.round_schedule(range(5), np.full((4, 2), 0.5)).schedule.sum() == 4
    assert miocp.round_schedule(range(5), np.full((4, 2), 0.25)).schedule.sum() == 2
    assert miocp.round_schedule(range(5), np.ones(4), max_total=1).schedule.sum() == 1


def test_groups_are_independent_of_each_other():
    relaxed = np.column_stack([np.full(8, 0.75), smooth_shares(8, 2)])
    rounding = miocp.round_schedule(range(9), relaxed, groups=[[1, 2]])
    assert rounding.schedule[:, 0].sum() == 6
    assert (rounding.schedule[:, 1:].sum(axis=1) == 1).all()


def test_transitions_skip_no_gear_even_at_the_start():
    relaxed = pd.DataFrame(np.eye(3)[[2] * 4], columns=["low", "mid", "high"])
    upwards = [("low", "mid"), (1, 2)]
    rounding = miocp.round_schedule(range(5), relaxed, transitions=upwards, previous=[1, 0, 0])
    assert rounding.schedule.argmax(axis=1).tolist() == [1, 2, 2, 2]


def test_switch_costs_enter_the_objective_and_not_the_deviation():
    rounding = miocp.round_schedule(range(5), [1, 1, 0, 0], switch_cost=0.5)
    assert (rounding.deviation, rounding.objective, rounding.bound) == (0, 0.5, 0.5)
    assert miocp.round_schedule(range(5), [1, 1, 1, 0], switch_cost=1.5).schedule.all()


@pytest.mark.parametrize("method", ["cia", "sur"])
@pytest.mark.parametrize("shape", [(4,), (4, 1)])
def test_the_input_keeps_its_values_and_gives_its_shape(method, shape):
    relaxed = np.array([-1e-7, 5e-4, 1 + 1e-7, 1.0]).reshape(shape)
    relaxed.flags.writeable = False
    rounding = miocp.round_schedule(range(5), relaxed, method)
    assert rounding.schedule.shape == shape
    assert rounding.deviation == pytest.approx(5e-4, rel=1e-9)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_sum_up_rounding_keeps_its_known_bound(size):
    """The longest step times the sum of 1/i for i from 2 to the number of modes."""
    rng = np.random.default_rng(size)
    t, relaxed = np.cumsum(rng.uniform(0.5, 1, 501)), rng.dirichlet(np.ones(size), 500)
    rounding = miocp.round_schedule(t, relaxed, miocp.SumUpRounding())
    assert (rounding.schedule.sum(axis=1) == 1).all()
    assert rounding.deviation <= np.diff(t).max() * (1 / np.arange(2, size + 1)).sum()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "sur", "min_up": 2}, "Use method='cia'"),
        ({"method": "sur", "switch_cost": 1}, "Use method='cia'"),
        ({"method": "gn"}, "Choose from: cia, sur"),
        ({"method": miocp.GaussNewton()}, "Unknown rounding method"),
        ({"time_limit": -1}, "time_limit must be above 0"),
        ({"minup": 1}, "Did you mean 'min_up'"),
        ({"min_up": [1, 2, 3]}, "min_up has 3 entries"),
        ({"min_up": [1, -2]}, "min_up of 'column 1' must be at least 0"),
        ({"min_up": {2: 1}}, "the last is 1"),
        ({"max_switches": 1.5}, "whole number"),
        ({"allowed": (0, 2)}, r"list of \(start, end\) pairs"),
        ({"allowed": [(0, 1, 2)]}, r"list of \(start, end\) pairs"),
        ({"previous": 1}, "at most one 1"),
        ({"transitions": [(0, None)]}, "on at all times"),
        ({"transitions": [(0, 1)], "groups": []}, "one group"),
        ({"groups": [0, 1]}, "list of lists"),
        ({"groups": [[0, 1], [1]]}, "twice"),
        ({"t": [0, 1, 1, 2]}, "t must increase"),
        ({"t": [0, 1, 2]}, "Transpose"),
        ({"t": [0, 1, 2], "relaxed": [0, 0, 0]}, "Drop its last row"),
        ({"relaxed": [0, np.nan, 0]}, "NaN at index 1"),
        ({"relaxed": [0, 1.01, 0]}, "is 1.01 at t = 1"),
        ({"relaxed": np.full((3, 2), 0.6)}, r"sum to 1.2 .* groups=\[\]"),
        ({"relaxed": []}, "one row per interval"),
    ],
)
def test_bad_input_names_the_cause(changes, message):
    with pytest.raises(miocp.ModelError, match=message):
        miocp.round_schedule(**{"t": range(4), "relaxed": np.full((3, 2), 0.5)} | changes)
