"""The conic program of a graph of convex sets.

Each edge has a flow, and its own copy of (x, y, next x) scaled by that flow. Flows and states are
conserved at the vertices, and each copy pays the perspective of the cost. On a chain this is the
convex hull of each period.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from miocp.hybrid.graphs import Graph
from miocp.hybrid.miqp import rows_at
from miocp.hybrid.periods import Periods
from miocp.hybrid.tightening import Boxes
from miocp.lazy import sparse
from miocp.solvers.clarabel import Cones
from miocp.solvers.program import Program
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class FlowModel:
    """Its variables are the binaries, then the flows, then the rest."""

    graph: Graph
    program: Program
    cones: Cones

    def mixed_integer(self) -> Program:
        """The program with the bounds that its rows imply, which mixed-integer solvers look for."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        shares = slice(int(self.program.integer.sum()) + len(self.graph.mode))
        lower[shares], upper[shares], lower[self.cones.epigraph] = 0.0, 1.0, 0.0
        return replace(self.program, lower=lower, upper=upper)

    def likeliest_modes(self, solution: Array) -> Array:
        """The modes along the path that has the largest product of flows."""
        graph, first = self.graph, int(self.program.integer.sum())
        lengths = -np.log(np.maximum(solution[first : first + len(graph.mode)], 1e-12))
        best: dict[int, tuple[float, int]] = {0: (0.0, -1)}
        for edge, (tail, head) in enumerate(zip(graph.tail.tolist(), graph.head.tolist())):
            if tail in best:
                entry = (best[tail][0] + lengths[edge], edge)
                best[head] = min(best.get(head, entry), entry)
        last = (graph.period[-1] + 1) * graph.width
        edge, modes = min(entry for vertex, entry in best.items() if vertex >= last)[1], []
        while edge >= 0:
            modes.append(graph.mode[edge])
            edge = best[graph.tail[edge]][1]
        return np.array(modes[::-1])


def flow_model(stages: Periods, boxes: Boxes, *, both_sides: bool) -> FlowModel:
    """With `both_sides`, a state pays the higher of its costs on the edges in and the edges out."""
    n, dx, dy, dz = stages.shape
    graph, t = boxes.graph, boxes.graph.period
    edges, vertices = len(t), (n + 1) * graph.width
    x, y, following = slice(0, dx), slice(dx, dx + dy), slice(dx + dy, 2 * dx + dy)
    variables = _Variables(n * dz)
    flow = variables.add(edges)
    copies = _Copies(boxes, flow, variables)

    # The side of a vertex that has one edge is never the higher.
    entering, leaving = (np.bincount(end, minlength=vertices) for end in (graph.head, graph.tail))
    pays_out = ((leaving > 1) | (entering == 0)) & (leaving > 0) & both_sides
    pays_in = (entering > 0) & ((entering > 1) | ~pays_out)
    contested = pays_in & pays_out
    factors, arriving, departing = stages.state_factors, pays_in[graph.head], pays_out[graph.tail]
    squares = np.zeros((3, edges, dx + dy, 2 * dx + dy))
    squares[0, :, x, following] = factors[t + 1] * contested[graph.head, None, None]
    squares[1, :, x, x] = factors[t] * departing[:, None, None]
    squares[2, :, x, following] = (
        factors[t + 1] * (arriving & ~contested[graph.head])[:, None, None]
    )
    squares[2, :, y, y] = stages.control_factors[t]
    local = copies.in_variables(squares)
    used = local.any(axis=3)
    kind, edge = np.nonzero(local.any(axis=(2, 3)))
    epigraph, highest = variables.add(len(edge)), variables.add(int(contested.sum()))
    size = variables.count
    cone_rows = rows_at(local[used], copies.columns[np.nonzero(used)[1]], size)
    owner = np.repeat(np.arange(len(edge)), used.sum(axis=2)[kind, edge])

    cost = np.zeros(size)
    linear = np.hstack([stages.q[t] * (t == 0)[:, None], stages.r[t], stages.q[t + 1]])
    np.add.at(cost, copies.columns, copies.in_variables(linear[:, None])[:, 0])
    cost[flow] += stages.mode_cost[t, graph.mode]
    vertex = np.where(kind == 0, graph.head[edge], graph.tail[edge])
    compared = (kind < 2) & contested[vertex]
    cost[epigraph[~compared]] = cost[highest] = 1.0
    rank, sides = np.cumsum(contested) - 1, 2 * len(highest)
    side = 2 * rank[vertex[compared]] + kind[compared]
    lower_side = _sums(side, epigraph[compared], (sides, size))
    lower_side -= _sums(np.arange(sides), highest.repeat(2), (sides, size))

    dynamics = np.zeros((edges, dx, 2 * dx + dy))
    dynamics[:, :, x], dynamics[:, :, y] = stages.A[t], stages.B[t]
    dynamics[:, :, following] = -np.eye(dx)
    dynamics = copies.in_variables(dynamics)
    dynamics[:, :, -1] += stages.drift[t, graph.mode]
    conserved, first_state = _conservation(graph, n, dx, copies, size)
    on = graph.mode > 0
    binaries = _sums(t[on] * dz + graph.mode[on] - 1, flow[on], (n * dz, size))
    binaries -= sparse.eye_array(n * dz, size, format="csr")
    source = _sums(t[t == 0], flow[t == 0], (1, size))
    equal = sparse.vstack([source, binaries, conserved, copies.rows(dynamics, size)], format="csr")
    unequal = sparse.vstack([copies.bound_rows(size), lower_side], format="csr")
    limits = np.zeros(equal.shape[0] + unequal.shape[0])
    limits[0] = 1.0
    hessian = None
    if not both_sides:
        hessian = first_state.T @ sparse.csr_array(2 * stages.Q[0]) @ first_state
    lower = np.full(size, -np.inf)
    lower[flow] = 0.0
    program = Program(
        cost,
        sparse.vstack([equal, unequal], format="csr"),
        np.where(np.arange(len(limits)) < equal.shape[0], limits, -np.inf),
        limits,
        lower,
        np.full(size, np.inf),
        np.arange(size) < n * dz,
        hessian,
        stages.constant,
    )
    return FlowModel(graph, program, Cones(epigraph, flow[edge], cone_rows, owner))


class _Variables:
    def __init__(self, count: int) -> None:
        self.count = count

    def add(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)


class _Copies:
    """The edges' scaled copies. A component with a fixed value is a multiple of the flow.

    Attributes:
        columns: For each edge, the variable of each component, and last that of its flow.
    """

    def __init__(self, boxes: Boxes, flow: Array, variables: _Variables) -> None:
        self.boxes, self.free = boxes, boxes.lower < boxes.upper
        self.columns = np.repeat(flow[:, None], self.free.shape[1] + 1, axis=1)
        self.columns[:, :-1][self.free] = variables.add(int(self.free.sum()))

    def in_variables(self, blocks: Array) -> Array:
        """Each edge's rows on (x, y, next x), as rows on its `columns`."""
        fixed = np.where(self.free, 0.0, self.boxes.lower)
        on_flow = np.einsum("...eij,ej->...ei", blocks, fixed)
        return np.concatenate([blocks * self.free[:, None], on_flow[..., None]], axis=-1)

    def rows(self, blocks: Array, size: int) -> sparse.csr_array:
        flat = blocks.reshape(-1, blocks.shape[2])
        return rows_at(flat, self.columns.repeat(blocks.shape[1], axis=0), size)

    def bound_rows(self, size: int) -> sparse.csr_array:
        edge, component = np.nonzero(self.free)
        columns = np.column_stack([self.columns[edge, component], self.columns[edge, -1]])
        ones = np.ones(len(edge))
        below = np.column_stack([ones, -self.boxes.upper[self.free]])
        above = np.column_stack([-ones, self.boxes.lower[self.free]])
        return rows_at(np.vstack([below, above]), np.vstack([columns, columns]), size)


def _conservation(
    graph: Graph, periods: int, dx: int, copies: _Copies, size: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The rows that conserve state and flow at the inner vertices, and those of the first state."""
    edges, components = copies.free.shape
    totals = []
    for end, offset in ((graph.tail, 0), (graph.head, components - dx)):
        blocks = copies.in_variables(np.tile(np.eye(dx + 1, components, offset), (edges, 1, 1)))
        blocks[:, -1] = np.arange(components + 1) == components
        targets = (end[:, None] * (dx + 1) + np.arange(dx + 1)).ravel()
        shape = ((periods + 1) * graph.width * (dx + 1), len(targets))
        totals.append(_sums(targets, np.arange(len(targets)), shape) @ copies.rows(blocks, size))
    inner = (totals[0] - totals[1])[dx + 1 : periods * graph.width * (dx + 1)]
    return inner[np.diff(inner.indptr) > 0], totals[0][:dx]


def _sums(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
