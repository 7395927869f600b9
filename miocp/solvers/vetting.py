"""What stands between a program in the caller's units and a mixed-integer back end.

The back end gets the scaled program. Its answer is tested on the original, mended where that is
possible, and stripped of its proof and its bound where it is not.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from miocp.budget import Budget
from miocp.effort import MOST_RESCALINGS, MOST_WIDE_ROWS
from miocp.lazy import sparse
from miocp.solvers.big_m import WideRows
from miocp.solvers.program import INFINITE, Program, Result, Status, Stopping, gap_is_closed
from miocp.solvers.scaling import FAR, Scaling, with_values
from miocp.validation import Array

Solver: TypeAlias = Callable[[Program, Budget, Array | None, Stopping], Result]

# HiGHS and SCIP take a smaller coefficient for zero.
DROPPED = 1e-9
# Of a scaled row or cost: what solvers' tolerances blur, and a term that clearly counts.
_BLURRED, _STRONG = 1e-7, 1e-3
# What a wide big-M is cut down to, as a multiple of the terms that it switches.
_ROOM = 2.0**10


def solve_vetted(
    solver: Solver, program: Program, budget: Budget, start: Array | None, stopping: Stopping
) -> Result:
    if not program.is_finite:
        return Result(Status.FAILED)
    scaling = Scaling(program)
    wide = WideRows.of(scaling)
    if wide is None:
        return _solve(solver, scaling, budget, start, stopping)
    return _solve_narrowed(solver, scaling, wide, budget, start, stopping)


def without_dropped(program: Program) -> tuple[Program, Array]:
    """A scaled program less the entries that solvers drop, and the variables where that matters.

    It does not where the variable stays near its size: by its bounds, or by an equation.
    """
    matrix, size = program.matrix, len(program.cost)
    magnitude = np.abs(matrix.data)
    dropped, doubtful = (magnitude <= DROPPED) & (magnitude > 0), np.zeros(size, dtype=bool)
    if not dropped.any():
        return program, doubtful
    columns = matrix.indices[dropped]
    box = np.maximum(np.abs(program.lower), np.abs(program.upper))
    doubtful[columns[magnitude[dropped] * box[columns] > _BLURRED]] = True
    equation = (program.row_lower == program.row_upper).repeat(np.diff(matrix.indptr))
    doubtful[matrix.indices[equation & (magnitude >= _STRONG)]] = False
    matrix = with_values(matrix, np.where(dropped, 0.0, matrix.data))
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix), doubtful


def _solve(
    solver: Solver, scaling: Scaling, budget: Budget, start: Array | None, stopping: Stopping
) -> Result:
    """Solve, and again in other units for as long as the answer shows these to be wrong."""
    original = scaling.original
    stated, doubtful = without_dropped(scaling.program)
    if doubtful.any():
        box = np.maximum(np.abs(original.lower), np.abs(original.upper))
        sizes = np.where(doubtful, np.where(box < INFINITE, box, np.nan), scaling.sizes)
        resized = Scaling(replace(original, scale=sizes))
        if without_dropped(resized.program)[1].sum() < doubtful.sum():
            scaling = resized
    judge, anchor, nodes = scaling, _first_anchor(scaling), 0
    points: list[Array] = []
    for _ in range(MOST_RESCALINGS + 1):
        stated, doubtful = without_dropped(scaling.program)
        answer = _attempt(solver, scaling, stated, anchor, budget, start, stopping)
        valid = [x for x in answer.pool if judge.is_feasible(x)]
        points, nodes = valid + points, nodes + answer.nodes
        broken = answer.x is not None and not judge.is_feasible(answer.x)
        start = valid[0] if valid else start
        if (rescaled := _rescaled(scaling, answer, broken=broken)) is not None:
            scaling, answer = rescaled, Result(Status.FAILED)
        elif (nearer := _nearer_anchor(scaling, answer, anchor, stopping.gap)) is not None:
            anchor, answer = nearer, replace(answer, status=Status.WORK_LIMIT)
        else:
            break
    if answer.x is not None and broken:
        answer = _polished(solver, judge, answer, budget, stopping)
        points = answer.pool + points
    # A variable with a price stays near its size in an optimum, but not in a proof of no optimum.
    priced = np.abs(stated.cost) >= _STRONG if answer.x is not None else False
    if (doubtful & ~np.asarray(priced)).any() or math.isnan(answer.bound):
        answer = _unproved(answer)
    return _with_points(replace(answer, nodes=nodes), points, original)


def _attempt(
    solver: Solver,
    scaling: Scaling,
    stated: Program,
    anchor: float,
    budget: Budget,
    start: Array | None,
    stopping: Stopping,
) -> Result:
    """One call of the back end, whose gap is relative to the cost less `anchor`."""
    offset = (scaling.constant - anchor) / scaling.cost_unit
    start = None if start is None else start / scaling.columns
    answer = solver(replace(stated, offset=offset), budget, start, stopping)
    return scaling.restore(answer, offset)


def _first_anchor(scaling: Scaling) -> float:
    """The constant is left out, unless the other terms may cancel it."""
    program = scaling.program
    rising = (program.cost >= 0) & (program.lower >= 0)
    if scaling.constant == 0 or (scaling.constant > 0 and (rising | (program.cost == 0)).all()):
        return scaling.constant
    terms = np.abs(program.cost * np.nan_to_num(np.asarray(program.scale))).sum()
    return scaling.constant if abs(scaling.constant) > 2 * terms * scaling.cost_unit else 0.0


def _nearer_anchor(scaling: Scaling, answer: Result, anchor: float, gap: float) -> float | None:
    """The constant to judge the gap from, if it was closed only beside a farther one."""
    if answer.status is not Status.OPTIMAL or is_settled(scaling, answer, gap):
        return None
    nearest = scaling.cost_scale.nearest_constant(answer.objective)
    return nearest if abs(answer.objective - nearest) < abs(answer.objective - anchor) else None


def is_settled(scaling: Scaling, answer: Result, gap: float) -> bool:
    """Whether the gap is closed but for what a solver's tolerances blur."""
    bound = answer.bound + _BLURRED * scaling.cost_unit
    return answer.objective <= bound or gap_is_closed(
        answer.objective, bound, gap, scaling.cost_scale
    )


def _rescaled(scaling: Scaling, answer: Result, *, broken: bool) -> Scaling | None:
    """Better units, if the answer lies far outside these or its cost far below."""
    if answer.status is Status.UNBOUNDED and scaling.has_far_limits:
        return Scaling(scaling.widened(None), keep_bounds=True)
    if answer.x is None or not np.isfinite(answer.x).all():
        return None
    if broken and scaling.has_far_limits:
        return Scaling(scaling.widened(answer.x), keep_bounds=True)
    original = scaling.original
    if broken and (np.abs(answer.x) > FAR * scaling.columns)[~original.integer].any():
        return Scaling(scaling.widened(answer.x), keep_bounds=True)
    if answer.status is Status.OPTIMAL and not broken:
        x = answer.x / scaling.columns
        spent = np.abs(scaling.program.cost * x).sum()
        if scaling.program.hessian is None and DROPPED < spent < _STRONG / 8:
            unit = scaling.cost_unit * 2.0 ** max(round(math.log2(spent)), -20)
            return Scaling(original, like=scaling, cost_unit=unit)
    return None


def _polished(
    solver: Solver, scaling: Scaling, answer: Result, budget: Budget, stopping: Stopping
) -> Result:
    """The answer with its continuous variables found anew, for its rounded integers."""
    program, x = replace(scaling.original, scale=scaling.sizes), np.array(answer.x)
    rest = program.without(program.integer, x)
    if np.isfinite(x).all() and program.integer.any() and len(rest.cost):
        again = _solve(solver, Scaling(rest), budget, None, stopping)
        x[~program.integer] = np.nan if again.x is None else again.x
    if not scaling.is_feasible(x):
        return _unproved(Result(answer.status))
    answer = replace(answer, x=x, objective=program.objective(x), pool=[x])
    if answer.status is Status.OPTIMAL and not is_settled(scaling, answer, stopping.gap):
        return _unproved(answer)
    return answer


def _solve_narrowed(
    solver: Solver,
    scaling: Scaling,
    wide: WideRows,
    budget: Budget,
    start: Array | None,
    stopping: Stopping,
) -> Result:
    """Solve with a modest big-M, and then prove that no better point needs a wider one."""
    program, room = wide.program, _ROOM * wide.sizes
    answer = _solve(solver, Scaling(wide.narrowed(room)), budget, start, stopping)
    if answer.status is Status.UNBOUNDED:
        return answer
    needed = math.inf if answer.status is Status.INFEASIBLE else answer.bound
    if needed == -math.inf or _nothing_beyond(solver, wide, room, needed, budget):
        return answer

    def is_large(x: Array) -> bool:
        return bool((wide.body @ x - wide.limit > room / 2).any())

    if answer.status is Status.INFEASIBLE or (answer.x is not None and is_large(answer.x)):
        switched = (abs(wide.body).sum(axis=0) > 0) & ~program.integer
        larger = replace(program, scale=np.where(switched, _ROOM, 1.0) * scaling.sizes)
        wider = solve_vetted(solver, larger, budget, start, stopping)
        if wider.x is None or (is_large(wider.x) and scaling.is_feasible(wider.x)):
            return _with_points(wider, wider.pool + answer.pool, program)
    return _unproved(answer)


def _nothing_beyond(
    solver: Solver, wide: WideRows, room: Array, bound: float, budget: Budget
) -> bool:
    """Whether every point that needs more than a row's room costs at least `bound`."""
    program, body = wide.program, wide.body.tocoo()
    ends = np.where(body.data > 0, program.upper[body.col], program.lower[body.col])
    highest = np.bincount(body.row, body.data * np.where(body.data == 0, 0.0, ends), len(room))
    open_rows = np.flatnonzero(highest > wide.limit + room)
    if len(open_rows) > MOST_WIDE_ROWS:
        return False
    relaxed = wide.with_slacks()
    relaxed = replace(relaxed, integer=np.zeros_like(relaxed.integer))
    bodies = sparse.hstack([wide.body, sparse.csr_array((len(room), len(room)))], format="csr")
    for row in open_rows:
        beyond = relaxed.with_rows(bodies[[row]], wide.limit[row] + room[row], np.inf)
        answer = _solve(solver, Scaling(beyond), budget, None, Stopping())
        if answer.status is not Status.INFEASIBLE and not answer.bound >= bound:
            return False
    return True


def _unproved(answer: Result) -> Result:
    status = answer.status if answer.status is Status.TIME_LIMIT else Status.FAILED
    return replace(answer, status=status, bound=-math.inf, duals=None)


def _with_points(answer: Result, points: list[Array], program: Program) -> Result:
    """The answer with these feasible points, each once and the best first."""
    if not points:
        return replace(answer, x=None, objective=math.inf, pool=[])
    if answer.status is Status.INFEASIBLE:
        answer = _unproved(answer)
    if answer.status is Status.UNBOUNDED:
        return answer
    moving = replace(program, offset=0.0)
    pool = sorted({x.tobytes(): x for x in points}.values(), key=moving.objective)
    objective = program.objective(pool[0])
    bound = min(answer.bound, objective)
    if answer.status is Status.OPTIMAL and answer.bound >= answer.objective:
        bound = objective
    return replace(answer, x=pool[0], objective=objective, bound=bound, pool=pool)
