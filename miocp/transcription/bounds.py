"""Bounds on an instance's variables and rows, with the rows that say nothing taken out."""

from __future__ import annotations

import casadi as ca
import numpy as np

from miocp.errors import InfeasibleError
from miocp.lazy import sparse
from miocp.modeling import graph
from miocp.modeling.declarations import column
from miocp.modeling.model import ONE_MODE
from miocp.solvers.ipopt import Bounds
from miocp.switching.checker import rule_violations
from miocp.transcription.horizon import horizon_of, horizons_for
from miocp.transcription.instance import FEASIBLE, Point
from miocp.validation import Array


def bounds_at(point: Point, schedule: Array | None = None, controls: Array | None = None) -> Bounds:
    """The bounds of the relaxed problem, or of the one with `schedule` fixed.

    Rows without a free variable are checked and dropped, and with a schedule, linear rows in one
    free variable become bounds. Left in, either would leave Ipopt no interior.

    Args:
        point: Any point at which the model is finite.
        controls: Values to hold the continuous controls at; NaN leaves one free.

    Raises:
        InfeasibleError: A dropped row cannot hold.
    """
    instance, layout, model = point.instance, point.instance.layout, point.instance.model
    lower, upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
    for kind, index in (("state", layout.states), ("control", layout.controls)):
        own = index[:, : len(model.declared.labels(kind))]
        lower[own], upper[own] = model.stacked("lower", kind), model.stacked("upper", kind)
    lower[layout.columns], upper[layout.columns] = 0.0, 1.0
    held = (
        (instance.initial, layout.states[0]),
        (schedule, layout.columns),
        (controls, layout.controls),
    )
    for values, index in held:
        if values is not None:
            given = ~np.isnan(values)
            lower[index[given]] = upper[index[given]] = values[given]
    if schedule is not None and model.rules_move:
        horizon = layout.states[0, model.horizon_position]
        lower[horizon], upper[horizon] = _horizons(point, schedule)
    bounds = Bounds(lower, upper, np.zeros(layout.height), np.zeros(layout.height))
    w, free = np.clip(point.w, lower, upper), lower < upper
    for position in range(len(instance.stages.pieces)):
        _presolve(point, position, w, free, bounds, fixed_schedule=schedule is not None)
    return bounds


def _horizons(point: Point, schedule: Array) -> tuple[float, float]:
    """A run of so many intervals keeps a rule in time only for some lengths of the horizon."""
    instance = point.instance
    found = horizons_for(instance.model, instance.scenario, schedule, horizon_of(point))
    if found is None:
        broken = rule_violations(instance.switching, schedule)[0]
        raise InfeasibleError(
            f"At no horizon does this schedule keep its rules (proved). At {instance.grid[-1]:g}, "
            f"{broken}.",
            proved=True,
        )
    return found


def _presolve(
    point: Point, position: int, w: Array, free: Array, bounds: Bounds, *, fixed_schedule: bool
) -> None:
    instance = point.instance
    piece, data = instance.stages.pieces[position], instance.data[position]
    index, rows = instance.layout.local[position], instance.layout.rows[position]
    if not piece.rows:
        return
    derivatives = instance.built.row_derivatives[position]
    values, active, jacobian = derivatives(w[index], data)
    lower, upper = piece.limits

    idle = (active == 0) & fixed_schedule
    constants = data[:, 2 + instance.model.q.numel() :]
    for row, gates in enumerate(row.gates for row in piece.rows):
        if gates:
            idle[:, row] |= (constants[:, gates] == 0).any(axis=1)
    idle[:, [bool(row.weight) for row in piece.rows]] |= data[:, 1:2] == 0
    if instance.scenario.measured and piece is instance.stages.node:
        idle[0] |= [row.weight != 0 for row in piece.rows]
    slacks = index[:, piece.parts["slack"]]
    bounds.lower[
        slacks[:, np.array([piece.rows[row].linear for row in piece.soft], dtype=bool)]
    ] = 0.0
    unused_slacks = slacks[idle[:, piece.soft]]
    bounds.lower[unused_slacks] = bounds.upper[unused_slacks] = 0.0

    linear = piece.affine & fixed_schedule
    pattern = ca.DM(derivatives.function.sparsity_out(2), 1.0).full() != 0
    uses = np.where(linear[:, None], jacobian != 0, pattern) & free[index][:, None, :]
    constant = ~idle & ~uses.any(axis=2)
    single = ~idle & linear & (uses.sum(axis=2) == 1)
    single[:, piece.soft] = False

    def refuse(k: int, row: int) -> InfeasibleError:
        cause = "this schedule" if fixed_schedule else "the initial state and the bounds"
        return InfeasibleError(
            f"The constraint {piece.rows[row].label} cannot hold at t = {data[k, 0]:g} with "
            f"{cause} (proved). Loosen it, or make it soft.",
            proved=True,
        )

    broken = constant & ((values < lower - FEASIBLE) | (values > upper + FEASIBLE))
    if broken.any():
        raise refuse(*np.argwhere(broken)[0])
    for k, row in np.argwhere(single):
        local = uses[k, row].argmax()
        j, slope = index[k, local], jacobian[k, row, local]
        ends = w[j] + (np.array([lower[row], upper[row]]) - values[k, row]) / slope
        low, high = max(bounds.lower[j], ends.min()), min(bounds.upper[j], ends.max())
        if (low - high) * abs(slope) > FEASIBLE:
            raise refuse(k, row)
        # A row is divided by its size, so its slope tells the size of the variable.
        if low > high - 1e-11 * max(1 / abs(slope), abs(high) if np.isfinite(high) else 0.0):
            low = high = np.clip(low, bounds.lower[j], bounds.upper[j])
        bounds.lower[j], bounds.upper[j] = low, high
    dropped = idle | constant | single
    bounds.row_lower[rows] = np.where(dropped, -np.inf, lower)
    bounds.row_upper[rows] = np.where(dropped, np.inf, upper)


def coupling_rows(point: Point) -> tuple[sparse.csr_array, Array, Array] | None:
    """The hard linear constraints among the columns alone, as rows over the flattened schedule."""
    instance, model = point.instance, point.instance.model
    stated = model.terms["interval"].rows
    values = column([row.value for row in stated])
    among_columns = graph.degrees(values, column([model.x, model.u, model.q])) == 0
    among_columns &= graph.degrees(values, model.b) == 1
    chosen = [
        position
        for position, row in enumerate(stated)
        if among_columns[position] and row.weight is None and row.label != ONE_MODE
    ]
    if not chosen:
        return None
    piece, local = instance.stages.interval, point.w[instance.layout.local[0]]
    local[:, piece.parts["column"]] = 0.0
    offsets, _, jacobian = instance.built.row_derivatives[0](local, instance.data[0])
    blocks = [sparse.csr_array(block) for block in jacobian[:, chosen, piece.parts["column"]]]
    lower, upper = ((limit[chosen] - offsets[:, chosen]).ravel() for limit in piece.limits)
    return sparse.csr_array(sparse.block_diag(blocks)), lower, upper
