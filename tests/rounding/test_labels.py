"""The label search against enumeration and the MILP, and at its limits."""

from dataclasses import replace

import numpy as np
import pytest

import miocp
from miocp.budget import Budget
from miocp.rounding import cluster_search, labels, reach
from miocp.rounding.cia import cia
from miocp.rounding.milp import milp_rounding
from miocp.switching.checker import rule_violations
from tests.rounding.enumeration import (
    assert_best,
    enumerate_figures,
    problem_of,
    random_problem,
    random_shares,
    smooth_shares,
)


def check_against_enumeration(seed):
    problem = random_problem(seed)
    table = enumerate_figures(problem)
    if len(table):
        assert_best(problem, cia(problem, Budget()), table)
    else:
        with pytest.raises(miocp.InfeasibleError, match="These conflict") as caught:
            cia(problem, Budget())
        assert caught.value.proved
    return bool(len(table))


@pytest.mark.slow
def test_random_mixes_of_rules_match_enumeration():
    feasible = [check_against_enumeration(seed) for seed in range(140)]
    assert 5 <= feasible.count(False) <= 60


@pytest.mark.slow
def test_many_more_mixes_match_enumeration():
    feasible = [check_against_enumeration(seed) for seed in range(140, 630)]
    assert 20 <= feasible.count(False) <= 200


@pytest.mark.parametrize("seed", range(14))
def test_longer_horizons_match_the_milp(seed):
    problem = random_problem(1000 + seed, scale=2)
    try:
        other = milp_rounding(problem, Budget(), "highs", np.inf, None, 0.0)
    except miocp.InfeasibleError:
        with pytest.raises(miocp.InfeasibleError):
            cia(problem, Budget())
    else:
        rounding = cia(problem, Budget())
        assert rounding.status == other.status == "optimal"
        assert rounding.objective == pytest.approx(other.objective, abs=1e-6)


@pytest.mark.parametrize("shortage", ["memory", "sets", "work"])
def test_bounds_stay_valid_and_proofs_true_when_short_of_something(shortage, monkeypatch):
    problems = [random_problem(seed, scale=4) for seed in range(2000, 2042)]
    solved = []
    for problem in problems:
        try:
            solved.append((problem, cia(problem, Budget(), effort=0.05)))
        except miocp.InfeasibleError:
            continue
    if shortage == "memory":
        monkeypatch.setattr(cluster_search, "_ROW_BYTES", 1e4)
        monkeypatch.setattr(cluster_search, "_HISTORY_ENTRIES", 150)
    elif shortage == "sets":
        monkeypatch.setattr(reach, "_MAX_SETS", 150)
        monkeypatch.setattr(reach, "_MAX_RUN_ENDS", 0)
    unproved = 0
    for problem, best in solved:
        rounding = cia(problem, Budget(), effort=4e-4 if shortage == "work" else 0.05)
        assert not rule_violations(problem.switching, rounding.schedule)
        assert rounding.bound <= best.objective + 1e-9
        assert rounding.objective >= best.bound - 1e-9
        if rounding.status == "feasible":
            unproved += 1
            assert shortage == "sets" or rounding.reason == f"{shortage} limit reached"
    assert unproved or shortage == "sets"


def test_a_time_limit_gives_the_best_schedule_so_far(monkeypatch):
    problem = problem_of(np.linspace(0, 12, 301), smooth_shares(300, 3), max_switches=[5, 2, 3])
    best = cia(problem, Budget())
    monkeypatch.setattr(labels, "LABEL_GRACE_WORK", 0.0)
    rounding = cia(problem, Budget(1e-9))
    assert (rounding.status, rounding.reason) == ("feasible", "time limit reached")
    assert rounding.bound <= best.deviation < rounding.deviation
    assert not rule_violations(problem.switching, rounding.schedule)


@pytest.mark.parametrize("rules", [{}, {"min_up": 0.3}, {"max_switches": 6}, {"switch_cost": 0.02}])
def test_an_expired_budget_still_gives_a_good_schedule(rules):
    problem = problem_of(np.linspace(0, 12, 201), smooth_shares(200, 3), **rules)
    rounding = cia(problem, Budget(1e-9))
    assert not rule_violations(problem.switching, rounding.schedule)
    assert rounding.objective <= 1.25 * cia(problem, Budget()).objective


def test_five_modes_on_a_fine_grid_are_proved_and_beat_sum_up_rounding():
    t, relaxed = np.linspace(0, 12, 1501), smooth_shares(1500, 5)
    rounding = cia(problem_of(t, relaxed), Budget())
    assert rounding.status == "optimal"
    assert rounding.deviation < miocp.round_schedule(t, relaxed, "sur").deviation


def test_a_search_that_runs_out_of_work_repeats_exactly():
    problem = problem_of(np.linspace(0, 12, 601), smooth_shares(600, 5), max_switches=10)
    first, second = (cia(problem, Budget(), effort=0.05) for _ in range(2))
    assert first.reason == "work limit reached"
    assert 0 < first.bound == second.bound < first.deviation
    assert np.array_equal(first.schedule, second.schedule)


@pytest.mark.parametrize(
    "rules", [{"max_switches": 6, "min_up": 0.3}, {"max_up": 0.5, "min_down": 0.3}]
)
def test_one_control_on_a_grid_without_a_tick_is_proved(rules):
    grid = np.cumsum([0, *np.random.default_rng(0).uniform(0.05, 0.15, 120)])
    problem = problem_of(grid, smooth_shares(120, 2)[:, 0], **rules)
    rounding = cia(problem, Budget())
    assert rounding.status == "optimal"
    assert rounding.bound == pytest.approx(rounding.deviation, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_more_modes_than_a_narrow_pass_tries_match_enumeration(seed):
    relaxed = random_shares(np.random.default_rng(seed), 2, 30)
    problem = problem_of([0, 1, 2.5], relaxed, max_up=[None, 1] * 15, min_up=[2, None, None] * 10)
    assert_best(problem, cia(problem, Budget()), enumerate_figures(problem))


@pytest.mark.parametrize("rules", [{"max_switches": 6}, {"switch_cost": 0.05}])
def test_a_fine_grid_is_no_worse_than_a_coarse_part_of_it(rules):
    coarse = smooth_shares(350, 3)
    fine = problem_of(np.linspace(0, 7, 1401), coarse.repeat(4, axis=0), **rules)
    rounding = cia(fine, Budget(), effort=0.3)
    assert not rule_violations(fine.switching, rounding.schedule)
    rough = miocp.round_schedule(np.linspace(0, 7, 351), coarse, **rules)
    assert rounding.objective <= rough.objective + 1e-9


def test_rules_that_only_the_fine_grid_can_keep_are_kept():
    problem = problem_of(range(1401), np.full((1400, 2), 0.5), max_up=2, max_switches=1000)
    rounding = cia(problem, Budget(), effort=0.05)
    assert not rule_violations(problem.switching, rounding.schedule)
    assert rounding.deviation <= 1


def test_ties_leave_a_negligible_mode_off():
    relaxed = np.zeros((12, 2))
    relaxed[:, 0], relaxed[8:, 1] = 1e-3, 0.5
    rounding = miocp.round_schedule(np.arange(13), relaxed, min_up=[None, 4])
    assert rounding.deviation > 0.5
    assert not rounding.schedule[:, 0].any()


def test_a_binary_table_of_the_most_columns_is_reproduced():
    modes = np.repeat([3, 1000, 17], 4)
    relaxed = np.eye(1024)[modes]
    assert np.array_equal(miocp.round_schedule(np.arange(13), relaxed).schedule, relaxed)


@pytest.mark.parametrize(("offset", "unit"), [(0.0, 1e-9), (1.7e9, 900.0), (-3.0, 1e7)])
def test_the_answer_does_not_depend_on_the_unit_of_time(offset, unit):
    t, relaxed = np.arange(61.0), smooth_shares(60, 3)
    plain = problem_of(t, relaxed, min_up=4, max_switches=5)
    scaled = problem_of(offset + unit * t, relaxed, min_up=4 * unit, max_switches=5)
    assert np.array_equal(cia(plain, Budget()).schedule, cia(scaled, Budget()).schedule)


def test_no_groups_give_an_empty_schedule():
    problem = problem_of([0, 1, 2], [0.5, 0.5])
    switching = replace(problem.switching, groups=())
    rounding = cia(replace(problem, switching=switching, relaxed=np.empty((2, 0))), Budget())
    assert rounding.schedule.shape == (2, 0)
    assert rounding.deviation == 0


@pytest.mark.parametrize("seed", range(30))
def test_with_a_gap_the_deviation_is_that_near_the_least_and_the_bound_holds(seed):
    problem = random_problem(seed)
    if not len(enumerate_figures(problem)):
        with pytest.raises(miocp.InfeasibleError):
            cia(replace(problem, gap=0.2), Budget())
        return
    least, near = cia(problem, Budget()).objective, cia(replace(problem, gap=0.2), Budget())
    assert not rule_violations(problem.switching, near.schedule)
    assert near.bound - 1e-9 <= least <= near.objective + 1e-9
    assert near.objective <= 1.2 * least + 1e-9
    assert near.status == "feasible" or near.objective == pytest.approx(least, abs=1e-9)
