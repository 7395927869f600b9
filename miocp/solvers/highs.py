"""LP and MILP on HiGHS."""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from miocp.budget import Budget
from miocp.solvers.program import Program, Result, Status
from miocp.validation import Array

_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: Status.TIME_LIMIT,
    highspy.HighsModelStatus.kInterrupt: Status.TIME_LIMIT,
    highspy.HighsModelStatus.kSolutionLimit: Status.WORK_LIMIT,
}
# For many short searches from a feasible point, where these cost more than they find.
_LEAN = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "presolve_rule_off": 1 << 15 | 1 << 16,  # probing and enumeration
}


def solve(
    program: Program,
    budget: Budget,
    start: Array | None = None,
    gap: float = 1e-6,
    max_nodes: int | None = None,
) -> Result:
    highs = load(program)
    highs.setOptionValue("mip_rel_gap", gap)
    if max_nodes is not None:
        highs.setOptionValue("mip_max_nodes", max_nodes)
    return _solve_loaded(highs, program, budget, start)


class Resident:
    """A MILP that stays loaded while its costs, its bounds and some further rows change."""

    def __init__(self, program: Program, gap: float, max_nodes: int) -> None:
        self._rows, self._highs = program.matrix.shape[0], load(program)
        for option, value in {"mip_rel_gap": gap, "mip_max_nodes": max_nodes, **_LEAN}.items():
            self._highs.setOptionValue(option, value)

    def solve(self, program: Program, budget: Budget, start: Array) -> Result:
        """Solve a program that has the variables of the first, and begins with its rows."""
        highs, size = self._highs, len(program.cost)
        columns = np.arange(size, dtype=np.int32)
        highs.changeColsCost(size, columns, program.cost)
        highs.changeObjectiveOffset(program.offset)
        highs.changeColsBounds(size, columns, program.lower, program.upper)
        stale = np.arange(self._rows, highs.getNumRow(), dtype=np.int32)
        highs.deleteRows(len(stale), stale)
        added = program.matrix[self._rows :]
        limits = program.row_lower[self._rows :], program.row_upper[self._rows :]
        highs.addRows(added.shape[0], *limits, added.nnz, added.indptr, added.indices, added.data)
        return _solve_loaded(highs, program, budget, start)

    def close(self) -> None:
        self._highs.clear()


def _solve_loaded(highs: Any, program: Program, budget: Budget, start: Array | None) -> Result:
    if start is not None:
        columns = np.flatnonzero(program.integer).astype(np.int32)
        highs.setSolution(len(columns), columns, start[columns].astype(float))
    result = run(highs, program.integer, budget)
    if highs.getModelStatus() == highspy.HighsModelStatus.kUnboundedOrInfeasible:
        any_point = load(replace(program, cost=np.zeros_like(program.cost)))
        status = run(any_point, program.integer, budget).status
        return Result(Status.UNBOUNDED if status is Status.OPTIMAL else status)
    return result


def load(program: Program) -> Any:
    """A silent HiGHS instance that holds the linear part of `program`."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_, lp.offset_ = program.cost, program.offset
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    matrix = program.matrix.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if program.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[int(flag)] for flag in program.integer]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_abs_gap", 1e-9)
    # Rules on time are kept to a millionth of an interval, so rows must be tighter than that.
    highs.setOptionValue("mip_feasibility_tolerance", 1e-7)
    highs.passModel(lp)
    return highs


def run(highs: Any, integer: Array, budget: Budget) -> Result:
    """Solve the loaded model, which may have been changed since the last run."""

    def poll(event: Any) -> None:
        budget.report(f"MILP node {event.data_out.mip_node_count}")
        if budget.expired:
            event.interrupt()

    if budget.expired:
        return Result(Status.TIME_LIMIT)
    highs.setOptionValue("time_limit", budget.remaining)
    highs.cbMipInterrupt.subscribe(poll)
    try:
        highs.run()
    finally:
        highs.cbMipInterrupt.unsubscribe(poll)
    status, info = _STATUS.get(highs.getModelStatus(), Status.FAILED), highs.getInfo()
    nodes = max(info.mip_node_count, 0)
    bound = info.mip_dual_bound if integer.any() else -math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible or status is Status.UNBOUNDED:
        return Result(status, bound=bound, nodes=nodes)
    solution, objective = highs.getSolution(), info.objective_function_value
    x = np.array(solution.col_value)
    x[integer] = np.round(x[integer]) + 0.0
    if integer.any():
        return Result(status, x, objective, min(bound, objective), nodes=nodes, pool=[x])
    bound = objective if status is Status.OPTIMAL else bound
    return Result(status, x, objective, bound, -np.array(solution.row_dual), pool=[x])
