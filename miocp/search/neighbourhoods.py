"""Improving the MIQP's incumbent where there are continuous controls, so each trial costs a QP."""

import numpy as np

from miocp.budget import Budget
from miocp.search.moves import Moves
from miocp.solvers.branch_and_bound import BranchAndBound
from miocp.solvers.program import Result
from miocp.switching.checker import switch_cost
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array

_FRUITLESS_MOVES = 12
_WINDOW_NODES = 12
_WINDOW_COLUMNS = 24


def improve_by_moves(
    tree: BranchAndBound, model: Linearisation, ends_at: int, budget: Budget
) -> None:
    """Try the moves of switching times with the best bounds, until the solves reach `ends_at`.

    The QP's value is convex in the schedule, so one QP's multipliers bound every other move.
    """
    switching = model.instance.switching
    moves, cuts = Moves(switching), [_cut(model, result) for result in tree.pool]
    while tree.qp.solves < ends_at and not budget.expired:
        schedule, incumbent = _schedule(tree, model), tree.objective
        batches = [batch for batch, _ in zip(moves.around(schedule, pairs=False), range(20))]
        if not batches:
            return
        neighbours = np.concatenate([own for own, _ in batches]).reshape(-1, schedule.size)
        switch_costs = np.concatenate([own for _, own in batches]) + switch_cost(
            switching, schedule
        )
        bounds = np.max([offset + neighbours @ slope for offset, slope in cuts], axis=0)
        failures = 0
        while tree.objective >= incumbent:
            row = int(np.argmin(bounds + switch_costs))
            hopeless = bounds[row] + switch_costs[row] >= incumbent
            if (
                hopeless
                or failures >= _FRUITLESS_MOVES
                or tree.qp.solves >= ends_at
                or budget.expired
            ):
                return
            result, bounds[row] = tree.offer(neighbours[row].astype(float)), np.inf
            failures += result is not None
            if result is not None and result.x is not None:
                cuts.append(_cut(model, result))
                bounds = np.maximum(bounds, cuts[-1][0] + neighbours @ cuts[-1][1])
        budget.report(f"moves, MIQP cost {tree.objective:.6g}")


def improve_by_windows(
    tree: BranchAndBound, model: Linearisation, ends_at: int, budget: Budget
) -> None:
    """Free one stretch of time after another, with the incumbent held outside it."""
    intervals, width = model.layout.columns.shape
    length = max(_WINDOW_COLUMNS // width, intervals // 8, 2)
    for begin in range(0, intervals - length // 2, length // 2):
        if tree.qp.solves >= ends_at or budget.expired:
            return
        lower = _schedule(tree, model)
        upper = lower.copy()
        lower[begin : begin + length], upper[begin : begin + length] = 0.0, 1.0
        tree.search(budget, _WINDOW_NODES, (lower.ravel(), upper.ravel()))


def _schedule(tree: BranchAndBound, model: Linearisation) -> Array:
    return np.round(np.asarray(tree.pool[0].x)[model.layout.columns])


def _cut(model: Linearisation, result: Result) -> tuple[float, Array]:
    """Offset and slope of a plane under the QP's value as a function of the schedule."""
    program, columns = model.relaxation, model.layout.columns.ravel()
    x = np.asarray(result.x)[: model.layout.size]
    duals = np.asarray(result.duals)[: model.layout.height]
    slope = program.cost + program.matrix.T @ duals
    if program.hessian is not None:
        slope = slope + program.hessian @ x
    return program.objective(x) - float(slope[columns] @ x[columns]), slope[columns]
