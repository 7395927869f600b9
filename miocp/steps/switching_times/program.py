"""The NLP in which the durations are variables: the usual one, with two more states.

These are the time and the duration of the current arc, both in the problem's mean interval. Each
interval still depends on its neighbours only, so the exact Hessian stays block diagonal.
"""

import copy
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from miocp.budget import Budget
from miocp.lazy import sparse
from miocp.modeling.model import Model
from miocp.solvers.ipopt import Bounds, NlpResult
from miocp.steps.switching_times.mesh import Mesh
from miocp.steps.switching_times.rules import duration_rows
from miocp.switching.structure import Switching
from miocp.transcription.assembly import build_nlp
from miocp.transcription.bounds import bounds_at
from miocp.transcription.instance import Instance, Point
from miocp.transcription.layout import Layout
from miocp.transcription.program import Transcribed
from miocp.transcription.stages import Piece, Stages
from miocp.validation import Array

_OPTIONS = {
    # A rounded start is close to a solution, and a large barrier would even out its arcs.
    "bound_push": 1e-4,
    "mu_strategy": "monotone",
    "mu_init": 1e-5,
    # Spare arcs can slide almost for free, and Ipopt would follow them for hundreds of steps.
    "acceptable_tol": 1e-6,
    "acceptable_iter": 3,
    # With its own scaling and loose pivots, MUMPS misreads the inertia of long chains of copies.
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivtol": 1e-3,
    "mumps_pivot_order": 0,
}
# Equal arcs are far from a solution, and there a large barrier keeps them from collapsing at once.
_FROM_AFAR = {"mu_init": 0.1}
# In mean intervals. Without it, the slacks of an empty arc would cost nothing and drift away.
_SLACK_TIME = 1e-6


@dataclass(frozen=True, eq=False)
class Optimised:
    """The last iterate of the NLP.

    Attributes:
        times: Of the arcs, and `w` the other variables as laid out in the start.
        slopes: The derivative of the Lagrangian in each interval's columns, in the cost's unit.
    """

    times: Array
    w: Array
    slopes: Array
    result: NlpResult


def optimise_times(
    mesh: Mesh,
    start: Point,
    shortest: Array,
    budget: Budget,
    *,
    iterations: int,
    from_afar: bool,
    anchor: float,
) -> Optimised:
    """Solve the NLP once.

    Args:
        anchor: The price of changing an arc's duration by one mean interval. It grows as a square.
    """
    arcs, origin = mesh.arcs, mesh.arcs.times[0]
    unit = (arcs.times[-1] - origin) / mesh.frame.instance.scenario.intervals
    instance = _timed_instance(start.instance, mesh, unit, anchor)
    layout, (clock, duration) = instance.layout, instance.layout.states[:, -2:].T
    others = np.setdiff1d(np.arange(layout.size), [clock, duration])
    w, scale = np.zeros(layout.size), instance.built.scale
    w[others] = start.w
    w[clock] = (start.instance.grid - origin) / unit
    w[duration[1:]] = np.diff(arcs.times)[mesh.owners] / unit

    bounds = bounds_at(Point(instance, w, np.nan, np.nan), start.columns)
    movable, opening = mesh.frame.movable(arcs), mesh.firsts[:-1]
    pinned = clock[mesh.firsts[~movable]]
    bounds.lower[pinned] = bounds.upper[pinned] = w[pinned]
    # On every copy of a duration, as an iterate may otherwise profit from a negative one.
    bounds.lower[duration[1:]] = shortest[mesh.owners] / unit
    bounds.upper[duration[opening + 1]] = mesh.longest / unit
    # The last defect carries the duration on, except where a new arc begins.
    carried = layout.defects[opening, -1]
    bounds.row_lower[carried], bounds.row_upper[carried] = -np.inf, np.inf

    matrix, lower, upper = duration_rows(mesh.frame, arcs)
    used, variables = np.flatnonzero(abs(matrix) @ movable), sparse.eye_array(layout.size).tocsr()
    rows = matrix[used] @ variables[clock[mesh.firsts]]
    lower, upper = lower[used] / unit, upper[used] / unit
    if mesh.frame.horizons is not None:
        horizon = layout.states[-1, instance.model.horizon_position]
        tie = variables[[horizon]] * (scale[horizon] / unit) - variables[[clock[-1]]]
        rows, lower, upper = sparse.vstack([rows, tie]), np.append(lower, 0), np.append(upper, 0)
    linear = (sparse.csr_array(rows), np.zeros(layout.size)) if len(lower) else None
    # The barrier and the tolerances are meant for a cost of 1, so a small one is scaled up.
    cost = abs(start.objective - start.instance.constant_cost) / instance.sizes.cost
    options = _OPTIONS | {"obj_scaling_factor": 1 / max(min(cost, 1.0), 1e-3)}
    options |= (_FROM_AFAR if from_afar else {}) | {"max_iter": iterations} | instance.ipopt
    solver = build_nlp(instance.stages, layout, scale, options, linear)
    scaled = Bounds(
        bounds.lower / scale,
        bounds.upper / scale,
        np.append(bounds.row_lower, lower),
        np.append(bounds.row_upper, upper),
    )
    first = np.clip(w, bounds.lower, bounds.upper) / scale
    result = solver.solve(first, scaled, budget, instance.parameters)
    w = np.clip(result.x * scale, bounds.lower, bounds.upper)
    times = np.where(movable, origin + unit * w[clock[mesh.firsts]], arcs.times)
    slopes = -result.bound_duals[layout.columns] * instance.sizes.cost
    return Optimised(times, w[others], slopes, result)


def _timed_instance(plain: Instance, mesh: Mesh, unit: float, anchor: float) -> Instance:
    """Each piece's data gains the first time, the unit of time, the anchor and its own share."""
    instance = copy.copy(plain)
    pieces = plain.model.cache.get(_Timed, plain.stages, lambda: _Timed(plain.built))
    instance.built, instance.stages = copy.copy(pieces), pieces.stages
    instance.layout = layout = Layout(instance.stages, plain.scenario.intervals)
    instance.built.scale = np.ones(layout.size)
    instance.built.scale[np.delete(np.arange(layout.size), layout.states[:, -2:])] = (
        plain.built.scale
    )
    # The rules become rows, so they must not also narrow the bounds of a free horizon.
    instance.scenario = replace(plain.scenario, switching=Switching(plain.grid, ()))
    instance.initial = np.append(plain.initial, [0.0, 0.0])
    timed, durations = [], np.diff(mesh.arcs.times)[mesh.owners] / unit
    for data, shares in zip(plain.data, (mesh.shares, np.append(0.0, mesh.shares), np.ones(1))):
        constants = np.tile([plain.grid[0], unit, anchor], (len(data), 1))
        timed.append(np.column_stack([data, constants, np.resize(durations, len(data)), shares]))
        # An arc that is empty now may grow, so the bounds must not take its slacks for unused.
        timed[-1][:, 1] = shares
    instance.data = (timed[0], timed[1], timed[2])
    return instance


class _Timed(Transcribed):
    """The pieces with variable times, for any number of intervals; so it has no layout."""

    def __init__(self, plain: Transcribed) -> None:
        self.model, self.transcription = plain.model, plain.transcription
        self.stages: Stages = copy.copy(plain.stages)
        self.stages.scale = np.append(plain.stages.scale, [1.0, 1.0])
        for name in ("interval", "node", "end"):
            setattr(self.stages, name, _timed_piece(name, getattr(plain.stages, name), self.model))
        _ = self.row_derivatives  # built now, so that all copies share them


def _timed_piece(name: str, piece: Piece, model: Model) -> Piece:
    local, data = piece.symbols()
    kind, nz, is_interval = type(local), piece.parts["state"].stop, name == "interval"
    local, data = (
        kind.sym("local", piece.size + 2 + 2 * is_interval),
        kind.sym("data", data.numel() + 5),
    )
    added = [nz, nz + 1] + [piece.size + 2, piece.size + 3] * is_interval
    clock, duration, *following = (local[index] for index in added)
    origin, unit, anchor, anchored, share = ca.vertsplit(data[-5:])
    h = share * (following[1] if is_interval else duration)
    plain = local[[index for index in range(local.numel()) if index not in added]]
    moved = ca.vertcat(origin + unit * clock, data[1] if name == "end" else unit * h, data[2:-5, 0])
    if model.horizon_position is not None:
        # The clock is in real time, so the grid ends at the horizon and nothing is stretched.
        is_end = [ca.is_equal(model.declared.grid_end, p) for p in model.p.nonzeros()]
        moved[2 + model.q.numel() + is_end.index(True)] = plain[model.horizon_position]

    def timed(function: ca.Function) -> ca.Function:
        outputs = function.call([plain, moved])
        for index, row in enumerate(piece.soft, piece.parts["slack"].start):
            outputs[0] += _SLACK_TIME * unit * piece.rows[row].weight * plain[index] ** 2
        if is_interval:
            outputs[0] += anchor * share * (following[1] - anchored) ** 2
            outputs[2] = ca.vertcat(outputs[2], clock + h - following[0], duration - following[1])
        return ca.Function(name, [local, data], outputs)

    parts = {part: slice(own.start + 2, own.stop + 2) for part, own in piece.parts.items()}
    parts["state"], parts["next"] = slice(0, nz + 2), slice(parts["next"].start, local.numel())
    function = timed(piece.function)
    pattern = ca.DM(function.jac_sparsity(3, 0), 1.0).full().reshape(-1, local.numel())
    affine = piece.affine & ~pattern[:, added].any(axis=1)
    return replace(
        piece, function=function, settled=timed(piece.settled), parts=parts, affine=affine
    )
