"""Combinatorial integral approximation as a MILP."""

import numpy as np
from scipy import sparse

from miocp.budget import Budget
from miocp.errors import InfeasibleError, SolveError
from miocp.rounding.problem import Rounding, RoundingProblem
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.program import Program, Status
from miocp.switching.inequalities import inequalities

CIA_BACKENDS = ("highs", "gurobi")


def cia(problem: RoundingProblem, budget: Budget, backend: str = "highs") -> Rounding:
    """The schedule with the least deviation, plus switch costs, among those that keep the rules."""
    result = solve_mixed_integer(_milp(problem), backend, budget, max_nodes=2000)
    if result.status is Status.INFEASIBLE:
        raise InfeasibleError("No schedule keeps the switching rules (proved).", proved=True)
    if result.x is None:
        raise SolveError(f"Rounding found no schedule: {result.status.value}.")
    schedule = result.x[: problem.relaxed.size].reshape(problem.relaxed.shape)
    status = "optimal" if result.status is Status.OPTIMAL else "feasible"
    return Rounding(schedule, problem.deviation(schedule), max(result.bound, 0.0), status)


def _milp(problem: RoundingProblem) -> Program:
    """Variables: the schedule, the rules' extras, the accumulated differences, the deviation."""
    switching, size = problem.switching, problem.relaxed.size
    rules, steps = inequalities(switching), np.repeat(np.diff(switching.grid), switching.width)
    width = size + rules.extra
    integer = np.arange(width) < size
    no_floor = np.full(len(rules.upper), -np.inf)
    program = Program(
        rules.cost,
        rules.matrix,
        no_floor,
        rules.upper,
        np.zeros(width),
        np.ones(width),
        integer,
        offset=rules.offset,
    )
    schedule = sparse.eye_array(size, width, format="csr")
    sums, least = switching.group_sums()
    each_interval = sparse.kron(sparse.eye_array(switching.intervals), sums)
    program = program.with_rows(each_interval @ schedule, np.tile(least, switching.intervals), 1.0)
    if problem.coupling is not None:
        program = program.with_rows(problem.coupling[0] @ schedule, *problem.coupling[1:])
    program = program.with_variables(np.append(np.zeros(size), 1.0), -np.inf, np.inf)
    total = width + size + 1
    differences = sparse.eye_array(size, total, k=width, format="csr")
    change = (sparse.eye_array(size) - sparse.eye_array(size, k=-switching.width)) @ differences
    target = problem.relaxed.ravel() * steps
    rounded = sparse.diags_array(steps) @ sparse.eye_array(size, total)
    program = program.with_rows(change + rounded, target, target)
    deviation = sparse.csr_array(np.ones((size, 1))) @ sparse.eye_array(1, total, k=total - 1)
    both_sides = sparse.vstack([differences - deviation, -differences - deviation], format="csr")
    return program.with_rows(both_sides, -np.inf, 0.0)
