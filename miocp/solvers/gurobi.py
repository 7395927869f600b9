"""MILP and MIQP on Gurobi, through gurobipy."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.errors import BackendError
from miocp.solvers.program import Program, Result, Status
from miocp.validation import Array, optional_module

_STATUS = {
    "OPTIMAL": Status.OPTIMAL,
    "INFEASIBLE": Status.INFEASIBLE,
    "UNBOUNDED": Status.UNBOUNDED,
    "TIME_LIMIT": Status.TIME_LIMIT,
    "INTERRUPTED": Status.TIME_LIMIT,
    "NODE_LIMIT": Status.WORK_LIMIT,
}
_WITHOUT_GUROBI = "leave out backend=: the default back end needs no licence"


def require_gurobi() -> ModuleType:
    return optional_module("gurobipy", f"Run `pip install gurobipy`, or {_WITHOUT_GUROBI}.")


def solve(
    program: Program,
    budget: Budget,
    start: Array | None = None,
    gap: float = 1e-6,
    max_nodes: int | None = None,
) -> Result:
    gp = require_gurobi()
    # Fixed variables would count against the size limit of the free licence.
    fixed = program.lower == program.upper
    reduced = program.without(fixed, program.lower)
    settings = {"OutputFlag": 0, "MIPGap": gap, "MIPGapAbs": 1e-10, "FeasibilityTol": 1e-8}
    settings |= {"IntFeasTol": 1e-8, "TimeLimit": min(budget.remaining, gp.GRB.INFINITY)}
    if max_nodes is not None:
        settings["NodeLimit"] = max_nodes

    def poll(model: Any, _: int) -> None:
        if budget.interrupted:
            model.terminate()

    try:
        with gp.Env(params=settings) as env, gp.Model(env=env) as model:
            x = _state(gp, model, reduced)
            if start is not None:
                x.Start = np.where(reduced.integer, start[~fixed], gp.GRB.UNDEFINED)
            model.optimize(poll)
            if model.Status == gp.GRB.INF_OR_UNBD:
                model.Params.DualReductions = 0
                model.optimize(poll)
            return _read(gp, model, x, program, fixed)
    except gp.GurobiError as error:
        cause = f"Gurobi failed: {error}"
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            rows, columns = reduced.matrix.shape
            cause = (
                f"This problem has {columns} variables and {rows} rows, past the size limit of "
                "Gurobi's free licence (200 variables with a quadratic cost, else 2000 variables "
                "and rows)"
            )
        default = "highs" if program.hessian is None else "native"
        raise BackendError(
            f"{cause}. Use a full licence, or {_WITHOUT_GUROBI} (here {default!r})."
        ) from error


def _state(gp: ModuleType, model: Any, program: Program) -> Any:
    kinds = np.where(program.integer, gp.GRB.INTEGER, gp.GRB.CONTINUOUS)
    x = model.addMVar(len(program.cost), lb=program.lower, ub=program.upper, vtype=kinds)
    equal = program.row_lower == program.row_upper
    for rows, sense, limits in (
        (equal, "=", program.row_upper),
        (~equal & np.isfinite(program.row_upper), "<", program.row_upper),
        (~equal & np.isfinite(program.row_lower), ">", program.row_lower),
    ):
        if rows.any():
            model.addMConstr(program.matrix[np.flatnonzero(rows)], x, sense, limits[rows])
    quadratic = None if program.hessian is None else program.hessian / 2
    model.setMObjective(quadratic, program.cost, program.offset, x, x, x)
    return x


def _read(gp: ModuleType, model: Any, x: Any, program: Program, fixed: Array) -> Result:
    by_code = {getattr(gp.GRB, name): status for name, status in _STATUS.items()}
    status = by_code.get(model.Status, Status.FAILED)
    if model.SolCount == 0 or status is Status.UNBOUNDED:
        return Result(status)
    pool = []
    for index in range(model.SolCount if model.IsMIP else 1):
        model.Params.SolutionNumber = index
        point = program.lower.astype(float)
        point[~fixed] = x.Xn if model.IsMIP else x.X
        point[program.integer] = np.round(point[program.integer]) + 0.0
        pool.append(point)
    if model.IsMIP:
        return Result(
            status, pool[0], model.ObjVal, model.ObjBound, None, int(model.NodeCount), pool
        )
    bound = model.ObjVal if status is Status.OPTIMAL else -math.inf
    return Result(status, pool[0], model.ObjVal, bound, pool=pool)
