"""MILP, MIQP and mixed-integer conic programs on SCIP, through PySCIPOpt."""

from __future__ import annotations

import math
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from miocp.budget import Budget
from miocp.errors import BackendError
from miocp.lazy import sparse
from miocp.solvers.clarabel import INSTALL_HINT, Cones
from miocp.solvers.highs import rows_are_infeasible
from miocp.solvers.program import Program, Result, Status, Stopping
from miocp.validation import Array, optional_module

_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.TIME_LIMIT,
    "totalnodelimit": Status.WORK_LIMIT,
}
_POOL_SIZE = 10


def require_scip() -> ModuleType:
    return optional_module("pyscipopt", INSTALL_HINT)


def solve(
    program: Program,
    budget: Budget,
    start: Array | None,
    stopping: Stopping,
    cones: Cones | None = None,
) -> Result:
    scip = require_scip()
    model = scip.Model()
    model.hideOutput()
    try:
        x = _state(scip, model, program, cones)
    except Exception as error:  # PySCIPOpt raises nothing narrower
        raise BackendError(f"SCIP refused the problem: {error} Leave out backend=.") from error
    gap, max_nodes, settled = min(stopping.gap, model.infinity()), stopping.max_nodes, False
    # The NLP component has been seen to abort the process, and convex problems do not need it.
    model.setParams({"nlp/disable": True, "misc/catchctrlc": False, "numerics/feastol": 1e-7})
    model.setParams({"limits/gap": gap, "limits/absgap": 1e-9})
    if program.hessian is not None:
        # After a restart, or without its weak cuts, it may branch for ever on the last millionths.
        model.setParam("presolving/maxrestarts", 0)
        model.setParam("constraints/nonlinear/weakcutminviolfactor", 0.0)
    model.setParam("limits/time", min(budget.remaining, model.infinity()))
    model.setParam("limits/totalnodes", -1 if max_nodes is None else max_nodes)
    if start is not None:
        partial = model.createPartialSol()
        for column in np.flatnonzero(program.integer):
            model.setSolVal(partial, x[column], start[column])
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)
        model.addSol(partial)

    def poll(running: Any, _: Any) -> None:
        nonlocal settled
        nodes, best = running.getNTotalNodes(), running.getPrimalbound()
        budget.report(f"SCIP node {nodes}")
        if not running.isInfinity(best):
            settled = settled or stopping.settles(nodes, best, running.getDualbound())
        if budget.interrupted or settled:
            running.interruptSolve()

    events = scip.SCIP_EVENTTYPE
    model.attachEventHandlerCallback(poll, [events.NODESOLVED, events.LPSOLVED])
    try:
        model.optimize()
    except Exception:
        return _with_pool(Result(Status.FAILED), model, x, program)
    result = _read(model, x, program)
    if settled and result.status is Status.TIME_LIMIT:
        return replace(result, status=Status.WORK_LIMIT)
    return result


def _state(scip: ModuleType, model: Any, program: Program, cones: Cones | None) -> list[Any]:
    def limit(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    x = [
        model.addVar(vtype="I" if integer else "C", lb=limit(lower), ub=limit(upper), obj=cost)
        for integer, lower, upper, cost in zip(
            program.integer, program.lower, program.upper, program.cost
        )
    ]
    model.addObjoffset(program.offset)

    def sums(matrix: sparse.csr_array) -> list[Any]:
        terms = [value * x[j] for j, value in zip(matrix.indices, matrix.data.tolist())]
        return [scip.quicksum(terms[a:b]) for a, b in zip(matrix.indptr, matrix.indptr[1:])]

    for row, lower, upper in zip(sums(program.matrix), program.row_lower, program.row_upper):
        if math.isfinite(lower) or math.isfinite(upper):
            model.addCons(scip.scip.ExprCons(row, lhs=limit(lower), rhs=limit(upper)))
    if program.hessian is not None:
        # An epigraph for each block makes the outer approximation converge far sooner than one.
        entries, blocks = program.hessian.tocoo(), {}  # type: ignore[var-annotated]
        block = sparse.csgraph.connected_components(program.hessian, directed=False)[1]
        for i, j, value in zip(entries.row, entries.col, entries.data.tolist()):
            blocks.setdefault(block[i], []).append(value / 2 * x[i] * x[j])
        for terms in blocks.values():
            model.addCons(scip.quicksum(terms) <= model.addVar(obj=1.0))
    for epigraph, scale, rows in () if cones is None else cones.each():
        members = [model.addVar(lb=None) for _ in range(rows.shape[0])]
        for member, row in zip(members, sums(rows)):
            model.addCons(member == row)
        model.addCons(
            scip.quicksum(member * member for member in members) <= x[epigraph] * x[scale]
        )
    return x


def _read(model: Any, x: list[Any], program: Program) -> Result:
    status, nodes = _STATUS.get(model.getStatus(), Status.FAILED), model.getNTotalNodes()
    if model.getStatus() == "inforunbd":
        status = Status.INFEASIBLE if rows_are_infeasible(program) else Status.UNBOUNDED
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Result(status, nodes=nodes)
    bound = -math.inf if model.isInfinity(-model.getDualbound()) else model.getDualbound()
    bound = -math.inf if status is Status.FAILED else bound
    return _with_pool(Result(status, bound=bound, nodes=nodes), model, x, program)


def _with_pool(result: Result, model: Any, x: list[Any], program: Program) -> Result:
    pool = [np.array([found[entry] for entry in x]) for found in model.getSols()[:_POOL_SIZE]]
    for point in pool:
        point[program.integer] = np.round(point[program.integer]) + 0.0
    if not pool:
        return result
    pool.sort(key=program.objective)
    objective = program.objective(pool[0])
    bound = min(result.bound, objective)
    return replace(result, x=pool[0], objective=objective, bound=bound, pool=pool)
