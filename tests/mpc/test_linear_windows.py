"""Warm steps on linear windows: the same optimum as a cold solve, from rows that are reused."""

import numpy as np
import pytest

import miocp
from benchmarks import energy_windows
from benchmarks.mpc import cold_solve
from miocp.solvers.ipopt import NlpSolver
from miocp.solvers.native import outer_approximation
from miocp.switching.history import after_first_interval
from miocp.switching.inequalities import inequalities
from miocp.switching.recurring import RuleRows
from miocp.switching.structure import Switching


@pytest.mark.parametrize(
    ("name", "method"), [("battery", "gn"), ("heat_pump", "gn"), ("unit_commitment", "auto")]
)
def test_a_warm_step_solves_no_nlp_and_costs_what_a_cold_one_does(name, method, monkeypatch):
    problem = getattr(energy_windows, name)()
    mpc = miocp.MPC(problem)
    mpc.step()
    for shift in (1, 2):
        with monkeypatch.context() as patched:
            patched.delattr(NlpSolver, "solve")
            solution = mpc.step().solution
        cold = cold_solve(problem, method, mpc._memory.applied.instance, shift, rebuild=True)
        assert solution.status == "optimal" and solution.check()
        if cold.status == "optimal":
            assert solution.objective == pytest.approx(cold.objective, rel=2e-5)
        assert solution.objective <= cold.objective + 2e-5 * abs(cold.objective)


def test_a_small_quadratic_window_is_proved_by_the_native_tree(monkeypatch):
    monkeypatch.delattr(outer_approximation, "solve")
    mpc = miocp.MPC(energy_windows.tracking(intervals=8))
    assert [mpc.step().solution.status for _ in range(3)] == ["optimal"] * 3


@pytest.mark.slow
def test_kept_rows_equal_those_built_anew():
    p = miocp.Problem(horizon=0.8, intervals=8)
    x = p.state("x", initial=0)
    first = p.binary("first", min_up=0.3, min_down=0.2, start_cost=2.0)
    second = p.binary("second", allowed=[(0, 1.1), (1.5, 9)], max_up=0.4)
    level = p.integer("level", [0, 1, 3], switch_cost=0.5, transitions="adjacent", previous=0)
    p.ode(x, first + second + level + p.binary("free") + p.binary("spent", max_total=0.7))
    p.least_squares(x)
    switching, kept = p._statement.scenario().switching, RuleRows()
    random = np.random.default_rng(0)
    for _ in range(16):
        found, expected = kept.of(switching), inequalities(switching)
        assert (found.extra, found.offset) == (expected.extra, expected.offset)
        assert found.matrix.toarray() == pytest.approx(expected.matrix.toarray())
        assert found.upper == pytest.approx(expected.upper)
        assert found.cost == pytest.approx(expected.cost)
        modes = [[random.integers(group.size) for group in switching.groups]]
        groups = after_first_interval(switching, switching.schedule(np.array(modes))[0])
        switching = Switching(switching.grid + 0.1, groups)
