"""CIA as a MILP, for rows that couple the controls and for the norms that sum."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import FEWEST_ROUNDING_NODES, ROUNDING_MILP_WORK
from miocp.errors import InfeasibleError, SolveError
from miocp.lazy import sparse
from miocp.rounding.problem import Rounding, RoundingProblem
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.program import Program, Status
from miocp.switching.inequalities import inequalities
from miocp.validation import Array

_TIE_SHARE = 0.1


def milp_rounding(
    problem: RoundingProblem,
    budget: Budget,
    backend: str,
    effort: float,
    start: Array | None,
    bound: float,
) -> Rounding:
    """Solve the MILP.

    Args:
        start: A schedule that keeps the rules and the coupling, if one is known.
        bound: A lower bound on the objective that is known already.
    """
    unit, size = float(np.diff(problem.switching.grid).mean()), problem.relaxed.size
    program = _program(problem, unit, sizes=problem.norm != "max")
    schedules = [] if start is None else [start]
    result = solve_mixed_integer(
        program,
        backend,
        budget.share(1 - _TIE_SHARE),
        start=None if start is None else _start(program, start),
        max_nodes=_nodes(effort, size),
    )
    if result.x is not None:
        schedules.insert(0, result.x[:size].reshape(problem.relaxed.shape))
    if not schedules and result.status is Status.INFEASIBLE:
        names = ", ".join(group.name for group in problem.switching.groups)
        raise InfeasibleError(
            f"No schedule of {names} keeps both the switching rules and the linear constraints "
            "among these controls (proved). Loosen one or the other.",
            proved=True,
        )
    if not schedules:
        raise SolveError(f"Rounding found no schedule: {result.status.value}. Allow more time.")
    best = min(schedules, key=problem.objective)
    if result.status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.WORK_LIMIT):
        bound = max(bound, result.bound * unit)
    limit = "" if result.status is Status.OPTIMAL else result.status.value
    if not limit:  # a MILP that was too hard once is too hard for this smaller gain
        best = _break_ties(problem, best, unit, backend, budget, _TIE_SHARE * min(effort, 10.0))
    return problem.answer(best, bound, limit, 1e-9 * unit)


def _break_ties(
    problem: RoundingProblem, best: Array, unit: float, backend: str, budget: Budget, effort: float
) -> Array:
    """A schedule with a smaller summed deviation and an objective no worse, if one is found."""
    if budget.expired:
        return best
    program, size = _program(problem, unit, sizes=True), best.size
    ceiling = problem.objective(best) + 1e-9 * unit
    objective = sparse.csr_array(program.cost[None])
    program = program.with_rows(objective, -np.inf, ceiling / unit - program.offset + 1e-7)
    summed = np.zeros(len(program.cost))
    summed[-size - 1 : -1] = 1.0
    program = replace(program, cost=summed, offset=0.0)
    result = solve_mixed_integer(
        program, backend, budget, start=_start(program, best), max_nodes=_nodes(effort, size)
    )
    if result.x is None:
        return best
    found = result.x[:size].reshape(best.shape)
    if problem.objective(found) > ceiling:
        return best
    return min(best, found, key=lambda schedule: np.abs(problem.differences(schedule)).sum())


def _nodes(effort: float, size: int) -> int | None:
    return (
        None
        if math.isinf(effort)
        else int(min(max(effort * ROUNDING_MILP_WORK / size, FEWEST_ROUNDING_NODES), 1e9))
    )


def _start(program: Program, schedule: Array) -> Array:
    return np.append(schedule, np.zeros(len(program.cost) - schedule.size))


def _program(problem: RoundingProblem, unit: float, *, sizes: bool) -> Program:
    """Times are in multiples of `unit`, so that the solver's tolerances mean the same for all.

    Variables: the schedule, the rules' extras, the accumulated differences, their absolute values
    if `sizes`, and the norm.
    """
    switching, size = problem.switching, problem.relaxed.size
    program = _rules(problem, unit)
    known = len(program.cost)
    program = program.with_variables(np.zeros(size), -np.inf, np.inf)
    program = program.with_variables(np.append(np.zeros(size * sizes), 1.0), 0.0, np.inf)
    total = len(program.cost)

    def variables(first: int, count: int = size) -> sparse.csr_array:
        return sparse.eye_array(count, total, k=first, format="csr")

    def norm(rows: int) -> sparse.csr_array:
        return sparse.csr_array(np.ones((rows, 1))) @ variables(total - 1, 1)

    steps = np.repeat(np.diff(switching.grid), switching.width) / unit
    differences, target = variables(known), problem.relaxed.ravel() * steps
    change = (sparse.eye_array(size) - sparse.eye_array(size, k=-switching.width)) @ differences
    program = program.with_rows(change + sparse.diags_array(steps) @ variables(0), target, target)
    ceiling = variables(known + size) if sizes else norm(size)
    rows = [differences - ceiling, -differences - ceiling]
    if sizes:
        intervals, width = problem.relaxed.shape
        sums = {
            "max": sparse.eye_array(size),
            "column_sum": sparse.kron(sparse.eye_array(intervals), np.ones((1, width))),
            "row_sum": sparse.kron(np.ones((1, intervals)), sparse.eye_array(width)),
        }[problem.norm]
        rows.append(sums @ ceiling - norm(sums.shape[0]))
    return program.with_rows(sparse.vstack(rows, format="csr"), -np.inf, 0.0)


def _rules(problem: RoundingProblem, unit: float) -> Program:
    switching, size = problem.switching, problem.relaxed.size
    rules = inequalities(switching)
    width = size + rules.extra
    program = Program(
        cost=rules.cost / unit,
        matrix=rules.matrix,
        row_lower=np.full(len(rules.upper), -np.inf),
        row_upper=rules.upper,
        lower=np.zeros(width),
        upper=np.ones(width),
        integer=np.arange(width) < size,
        offset=rules.offset / unit,
    )
    schedule = sparse.eye_array(size, width, format="csr")
    sums, least = switching.group_sums()
    each_interval = sparse.kron(sparse.eye_array(switching.intervals), sums)
    program = program.with_rows(each_interval @ schedule, np.tile(least, switching.intervals), 1.0)
    if problem.coupling is not None:
        program = program.with_rows(problem.coupling[0] @ schedule, *problem.coupling[1:])
    return program
