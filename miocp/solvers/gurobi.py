"""MILP and MIQP on Gurobi, through gurobipy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.errors import BackendError
from miocp.lazy import sparse
from miocp.solvers.clarabel import Cones
from miocp.solvers.program import Program, Result, Status, Stopping
from miocp.solvers.resident import ScaledResident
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
    start: Array | None,
    stopping: Stopping,
    cones: Cones | None = None,
) -> Result:
    gp = require_gurobi()
    # Fixed variables would count against the size limit of the free licence.
    fixed = (program.lower == program.upper) & (cones is None)
    reduced = program.without(fixed, program.lower)
    with (
        _explained(gp, reduced),
        gp.Env(params=_settings(stopping)) as env,
        gp.Model(env=env) as model,
    ):
        x = _state(gp, model, reduced)
        for epigraph, scale, rows in () if cones is None else cones.each():
            product = sparse.csr_array(([1.0], ([epigraph], [scale])), shape=(x.size, x.size))
            model.addMQConstr(rows.T @ rows - product, None, "<", 0.0, x, x)
        if start is not None:
            x.Start = np.where(reduced.integer, start[~fixed], gp.GRB.UNDEFINED)
        return _read(model, x, program, fixed, _optimise(gp, model, budget, stopping))


class Resident(ScaledResident):
    def __init__(self, program: Program, gap: float, max_nodes: int) -> None:
        super().__init__(program, Stopping(gap, max_nodes), solve)

    def _load(self, program: Program) -> None:
        self._gp = gp = require_gurobi()
        self._rows = program.matrix.shape[0]
        self._added: list[Any] = []
        with _explained(gp, program):
            self._env = gp.Env(params=_settings(self.stopping))
            self._model = gp.Model(env=self._env)
            self._x = _state(gp, self._model, program)

    def _solve_loaded(self, program: Program, budget: Budget, start: Array) -> Result:
        gp, model, x = self._gp, self._model, self._x
        with _explained(gp, program):
            for rows in self._added:
                model.remove(rows)
            self._added = _add_rows(model, x, program, self._rows)
            x.LB, x.UB, x.Obj = program.lower, program.upper, program.cost
            model.ObjCon = program.offset
            x.Start = np.where(program.integer, start, gp.GRB.UNDEFINED)
            status = _optimise(gp, model, budget, self.stopping)
            return _read(model, x, program, np.zeros_like(program.integer), status)

    def close(self) -> None:
        self._model.dispose()
        self._env.dispose()


def _settings(stopping: Stopping) -> dict[str, float]:
    gap, max_nodes = stopping.gap, stopping.max_nodes
    settings = {"OutputFlag": 0, "MIPGap": gap, "MIPGapAbs": 1e-10, "FeasibilityTol": 1e-8}
    return settings | {"IntFeasTol": 1e-8} | ({} if max_nodes is None else {"NodeLimit": max_nodes})


def _optimise(gp: ModuleType, model: Any, budget: Budget, stopping: Stopping) -> Status:
    codes, settled = gp.GRB.Callback, False

    def poll(model: Any, where: int) -> None:
        nonlocal settled
        if where == codes.MIP and stopping.settle is not None:
            wanted = (codes.MIP_NODCNT, codes.MIP_OBJBST, codes.MIP_OBJBND)
            nodes, best, bound = map(model.cbGet, wanted)
            settled = settled or (best < gp.GRB.INFINITY and stopping.settles(nodes, best, bound))
        if budget.interrupted or settled:
            model.terminate()

    for reductions in (1, 0):
        model.Params.DualReductions = reductions
        model.Params.TimeLimit = min(budget.remaining, gp.GRB.INFINITY)
        try:
            model.optimize(poll)
        except gp.GurobiError:
            if model.SolCount == 0:
                raise
            return Status.FAILED
        if model.Status != gp.GRB.INF_OR_UNBD:
            break
    if settled and model.Status == gp.GRB.INTERRUPTED:
        return Status.WORK_LIMIT
    by_code = {getattr(gp.GRB, name): status for name, status in _STATUS.items()}
    return by_code.get(model.Status, Status.FAILED)


@contextmanager
def _explained(gp: ModuleType, program: Program) -> Iterator[None]:
    """Turn Gurobi's errors into ones that name a remedy."""
    try:
        yield
    except gp.GurobiError as error:
        cause = f"Gurobi failed: {error}"
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            rows, columns = program.matrix.shape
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
    _add_rows(model, x, program)
    quadratic = None if program.hessian is None else program.hessian / 2
    model.setMObjective(quadratic, program.cost, program.offset, x, x, x)
    return x


def _add_rows(model: Any, x: Any, program: Program, first: int = 0) -> list[Any]:
    equal, added = program.row_lower == program.row_upper, []
    for marked, sense, limits in (
        (equal, "=", program.row_upper),
        (~equal & np.isfinite(program.row_upper), "<", program.row_upper),
        (~equal & np.isfinite(program.row_lower), ">", program.row_lower),
    ):
        rows = first + np.flatnonzero(marked[first:])
        if len(rows):
            added.append(model.addMConstr(program.matrix[rows], x, sense, limits[rows]))
    return added


def _read(model: Any, x: Any, program: Program, fixed: Array, status: Status) -> Result:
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
        bound = -math.inf if status is Status.FAILED else model.ObjBound
        return Result(status, pool[0], model.ObjVal, bound, None, int(model.NodeCount), pool)
    bound = model.ObjVal if status is Status.OPTIMAL else -math.inf
    return Result(status, pool[0], model.ObjVal, bound, pool=pool)
