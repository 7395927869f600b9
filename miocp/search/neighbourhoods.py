"""Improving the MIQP's incumbent where there are continuous controls, so each trial costs a QP."""

import numpy as np

from miocp.budget import Budget
from miocp.effort import FRUITLESS_MOVES, WINDOW_NODES, WORTHWHILE_GAIN
from miocp.search.forward import search_forward
from miocp.search.linear_stepper import LinearStepper
from miocp.search.moves import Moves, ranked
from miocp.search.space import CostToGo
from miocp.solvers.native.branch_and_bound import BranchAndBound
from miocp.solvers.piqp import QpSolver
from miocp.solvers.program import Result
from miocp.switching.checker import switch_cost
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array

_PLAY = 1e-3
_ALTERNATIONS = 4
_WINDOW_COLUMNS = 24


def improve_with_controls_held(
    tree: BranchAndBound, model: Linearisation, root: Result, work: float, budget: Budget
) -> None:
    """Search forward in time with the continuous controls held, let a QP adapt them, repeat."""
    to_go = CostToGo.tangent(model, root)
    if to_go is None:
        return
    held = root
    for _ in range(_ALTERNATIONS):
        before, starts = tree.objective, [_schedule(tree, model)] if tree.pool else []
        stepper, switching = LinearStepper(model, held), model.instance.switching
        for _, schedule in search_forward(stepper, switching, to_go, starts, work, budget).best(3):
            result = None if budget.expired else tree.offer(schedule.ravel())
            # The others differ little from the best, and so are not worth a large QP each.
            if result is not None and result.x is not None and model.is_costly:
                break
        budget.report(f"forward search, MIQP cost {tree.objective:.6g}")
        if not tree.pool or budget.expired or (held is not root and stalls(tree, model, before)):
            return
        held = held_at(model, tree.qp, _schedule(tree, model))
        if held.x is None:
            return


def stalls(tree: BranchAndBound, model: Linearisation, before: float) -> bool:
    """Whether a round has gained nothing, or on a large problem next to nothing."""
    share = WORTHWHILE_GAIN if model.instance.has_many_columns else 0.0
    return tree.objective >= before - share * abs(tree.objective - model.instance.constant_cost)


def held_at(model: Linearisation, qp: QpSolver, schedule: Array) -> Result:
    """The QP's solution at a schedule, with multipliers that are fit to serve as prices.

    With the columns fixed exactly, a row such as u <= b leaves no room at b = 0, and its multiplier
    is arbitrarily large.
    """
    lower, upper, columns = qp.program.lower.copy(), qp.program.upper.copy(), model.layout.columns
    lower[columns], upper[columns] = (
        np.maximum(schedule - _PLAY, 0),
        np.minimum(schedule + _PLAY, 1),
    )
    return qp.solve(lower, upper)


def improve_by_moves(
    tree: BranchAndBound, model: Linearisation, ends_at: int, budget: Budget
) -> None:
    """Try the most promising moves of switching times, until the QP solves reach `ends_at`.

    The QP's value is convex in the schedule, so one QP's multipliers rule out other moves.
    """
    moves = Moves(model.instance.switching)
    cuts = [_cut(model, result) for result in tree.pool]
    while tree.qp.solves < ends_at and not budget.expired:
        schedule, incumbent, tried = _schedule(tree, model), tree.objective, 0
        present = switch_cost(model.instance.switching, schedule)
        held = held_at(model, tree.qp, schedule)
        if held.x is None:
            return
        for neighbour, change in zip(*ranked(LinearStepper(model, held), moves, schedule, budget)):
            values = neighbour.ravel().astype(float)
            if (
                max(offset + slope @ values for offset, slope in cuts) + present + change
                >= incumbent
            ):
                continue
            result = tree.offer(values)
            tried += result is not None
            if result is not None and result.x is not None:
                cuts.append(_cut(model, result))
            if tree.objective < incumbent or tried >= FRUITLESS_MOVES or budget.expired:
                break
        if tree.objective >= incumbent:
            return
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
        tree.search(budget, WINDOW_NODES, (lower.ravel(), upper.ravel()))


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
