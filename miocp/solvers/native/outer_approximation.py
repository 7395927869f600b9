"""Outer approximation on HiGHS: MILPs on tangents give bounds, and their integers give points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from miocp.budget import Budget
from miocp.effort import COMPLETED_POINTS, FIRST_NODES, NODE_GROWTH, ROOT_NODES, TANGENT_ROUNDS
from miocp.lazy import sparse
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.native.diagonal_shift import shift_diagonal
from miocp.solvers.native.on_off import implied_bounds, pinned_values
from miocp.solvers.native.squares import split_into_squares
from miocp.solvers.native.tangents import Curves, Tangents, linear_ranges
from miocp.solvers.piqp import QpSolver
from miocp.solvers.program import CostScale, Program, Result, Status, Style
from miocp.solvers.scaling import Scaling
from miocp.validation import Array

_POOL_SIZE = 10
_FIRST_GAP = 1e-3
# Multiples of the typical distance between a square's relaxed and integer values.
_SPREAD = (0.25, 0.6, 1.1, 1.8, 3.0)


@dataclass(frozen=True, eq=False)
class Completion:
    """The best point with given integers. Without one, a point near to it, at an infinite cost."""

    x: Array
    objective: float


Complete: TypeAlias = Callable[[Array, Budget], Completion | None]


class OuterApproximation:
    """One search, which can be continued.

    Args:
        tangents: The MILP and its curves: the problem, or a relaxation of it.
        complete: Solves the problem with the integers of a point of the MILP fixed.
        gap: The gap that counts as closed, relative to the cost.
        scale: What the gap is measured against.

    Attributes:
        pool: The feasible points, best first.
        bound: A lower bound on the cost.
    """

    def __init__(
        self, tangents: Tangents, complete: Complete, gap: float, scale: CostScale
    ) -> None:
        self.tangents, self._complete, self._gap, self._scale = tangents, complete, gap, scale
        self.pool: list[Completion] = []
        self.bound, self.nodes, self.milps = -math.inf, 0, 0
        self._tried: set[bytes] = set()
        self._step_gap, self._step_nodes = max(_FIRST_GAP, gap), FIRST_NODES
        self._style: Style = "proving"

    @property
    def objective(self) -> float:
        return self.pool[0].objective if self.pool else math.inf

    @property
    def closed(self) -> bool:
        return bool(self.pool) and self.objective - self.bound <= self.allowed(self._gap)

    def keep(self, point: Completion) -> None:
        """Take the tangents at a point, and pool it if it is feasible."""
        self.tangents.add_at(point.x)
        if math.isfinite(point.objective):
            self.pool = sorted([*self.pool, point], key=lambda entry: entry.objective)[:_POOL_SIZE]

    def offer(self, x: Array, budget: Budget) -> bool:
        """Complete the integers of x. False if they were tried before."""
        integer = self.tangents.program.integer
        x = np.where(integer, np.round(x) + 0.0, x)
        key = x[integer].tobytes()
        if key in self._tried:
            return False
        self._tried.add(key)
        point = self._complete(x, budget)
        if point is not None:
            self.keep(point)
        return True

    def move_to(self, tangents: Tangents, restate: Callable[[Array], Array]) -> None:
        """Go on with a tighter relaxation, which has other variables."""
        self.tangents, self._tried = tangents, set()
        self.pool = [replace(entry, x=restate(entry.x)) for entry in self.pool]

    def tighten_root(self, budget: Budget) -> None:
        """Gather tangents at the solutions of LPs, while they raise the bound."""
        continuous = np.zeros_like(self.tangents.program.integer)
        for _ in range(TANGENT_ROUNDS):
            relaxed = replace(self.tangents.master(), integer=continuous)
            result = solve_mixed_integer(relaxed, "highs", budget)
            if result.x is None or result.status is not Status.OPTIMAL:
                return
            gain, self.bound = result.bound - self.bound, max(self.bound, result.bound)
            if not self._separate(result.x) or gain <= self.allowed(10 * self._gap):
                return

    def search(
        self,
        budget: Budget,
        max_nodes: int | None = None,
        tighten: Callable[[Array], bool] | None = None,
    ) -> Result:
        """Alternate MILPs and completions. `FAILED` means that no more of the gap can be closed.

        Args:
            tighten: Is shown each MILP's point while a gap is left, and says if it cut that off.
        """
        status, last = Status.OPTIMAL, self.nodes + (math.inf if max_nodes is None else max_nodes)
        while not self.closed and status is Status.OPTIMAL:
            if budget.expired or self.nodes >= last:
                status = Status.TIME_LIMIT if budget.expired else Status.WORK_LIMIT
            else:
                status = self._step(budget, last - self.nodes, tighten)
        if not self.pool:
            return Result(status, bound=self.bound, nodes=self.nodes)
        points, bound = [entry.x for entry in self.pool], min(self.bound, self.objective)
        status = Status.OPTIMAL if self.closed else status
        return Result(status, points[0], self.objective, bound, nodes=self.nodes, pool=points)

    def _step(
        self, budget: Budget, nodes: float, tighten: Callable[[Array], bool] | None
    ) -> Status:
        """One MILP and its completions. `OPTIMAL` means that the search can go on."""
        alone = tighten is None and not len(self.tangents.curves.columns)
        finest = alone or self._step_gap <= self._gap
        gap = self._gap / 2 if finest else self._step_gap
        if self.pool and self.objective:
            gap = min(gap, self.allowed(gap) / abs(self.objective))
        nodes = nodes if alone else min(nodes, self._step_nodes)
        style: Style = "full" if alone else self._style
        result = solve_mixed_integer(
            self.tangents.master(),
            "highs",
            budget.share(0.95),  # the rest is for the completions
            start=self.pool[0].x if self.pool else None,
            gap=gap,
            max_nodes=None if nodes == math.inf else math.ceil(nodes),
            style=style,
        )
        self.milps, self.nodes = self.milps + 1, self.nodes + max(result.nodes, ROOT_NODES)
        if result.status is Status.INFEASIBLE:
            return Status.FAILED if self.pool else result.status
        news = any([self.offer(x, budget) for x in result.pool[:COMPLETED_POINTS]])  # noqa: C419
        self.bound = max(self.bound, result.bound)
        if self.bound > self.objective + max(10 * self.allowed(self._gap), self.allowed(1e-5)):
            self.bound = -math.inf  # it is above a known point, so the arithmetic went wrong
            return Status.FAILED
        budget.report(f"MILP {self.milps}, best {self.objective:.6g}, bound {self.bound:.6g}")
        if self.closed:
            return Status.OPTIMAL
        cut = sum(self._separate(x) for x in result.pool[:COMPLETED_POINTS]) > 0
        if tighten is not None and result.x is not None:
            cut |= tighten(result.x)

        if result.status is Status.WORK_LIMIT:
            # HiGHS's heuristics get one turn. After that, many cheap nodes do more.
            self._style = "full" if style == "proving" or not self.pool else "lean"
            self._step_nodes *= 1 if self._style == "full" and self.pool else NODE_GROWTH
            return Status.OPTIMAL
        if result.status is not Status.OPTIMAL:
            return Status.OPTIMAL if result.status is Status.FAILED and news else result.status
        self._style = "lean" if result.nodes > ROOT_NODES else "proving"
        self._step_nodes = max(self._step_nodes, NODE_GROWTH * max(result.nodes, FIRST_NODES))
        # A MILP need not be solved more exactly than its tangents fit.
        if self.pool or not (news or cut):
            misfit = (self.objective - result.objective) / self.allowed(1.0) if news or cut else 0
            self._step_gap = min(self._step_gap, misfit / 10) if misfit > _FIRST_GAP else 0.0
        return Status.OPTIMAL if news or cut or not finest else Status.FAILED

    def _separate(self, x: Array) -> int:
        """Cut off errors that matter to the cost, or that a row may feel."""
        curves = self.tangents.curves
        prices = np.abs(self.tangents.program.cost[curves.columns])
        share = self.allowed(self._gap) / (4 * max(len(prices), 1))
        tolerance = np.divide(share, prices, out=1e-8 * curves.heights, where=prices > 0)
        return self.tangents.separate(x, tolerance)

    def allowed(self, gap: float) -> float:
        """The difference in cost that a relative gap stands for."""
        cost = self.objective if self.pool else self.bound
        return self._scale.allowance(cost, gap) if math.isfinite(cost) else 0.0


def solve(
    program: Program,
    budget: Budget,
    start: Array | None = None,
    gap: float = 1e-6,
    max_nodes: int | None = None,
) -> Result:
    """Solve a convex MIQP. The status is `FAILED` if its Hessian cannot be split into squares.

    Args:
        start: A point whose integer entries give the first incumbent.
        gap: The relative gap that counts as closed.
        max_nodes: The nodes of all MILPs together. Each is charged some for its root.
    """
    program = shift_diagonal(program)
    if program.hessian is None or not program.hessian.count_nonzero():
        linear = replace(program, hessian=None)
        return solve_mixed_integer(
            linear, "highs", budget, start=start, gap=gap, max_nodes=max_nodes
        )
    if budget.expired:
        return Result(Status.TIME_LIMIT)
    size, qp, box = len(program.cost), QpSolver(program), implied_bounds(program)
    relaxed = qp.solve()
    if relaxed.x is None or not program.integer.any():
        return relaxed
    curved = program.hessian.diagonal() > 0
    switched = list(pinned_values(replace(program, lower=box[0], upper=box[1]), curved))
    roots = split_into_squares(program.hessian, np.isin(np.arange(size), switched))
    if roots is None:
        return Result(Status.FAILED, bound=relaxed.bound)
    scaling = Scaling(program)
    sizes = np.where(scaling.sizes > 0, scaling.sizes, 1.0)
    tangents = _tangents_of_squares(replace(program, scale=sizes), roots, relaxed.x, box)

    def complete(x: Array, _: Budget) -> Completion | None:
        lower = np.where(program.integer, np.maximum(x[:size], program.lower), program.lower)
        upper = np.where(program.integer, np.minimum(x[:size], program.upper), program.upper)
        found = qp.solve(lower, upper).x
        if found is None and scaling.is_feasible(x[:size]):
            found = x[:size]  # the QP has stalled, but a MILP's point keeps the same rows
        if found is None:
            return None
        return Completion(np.pad(found, (0, roots.shape[0])), program.objective(found))

    search = OuterApproximation(tangents, complete, gap, scaling.cost_scale)
    search.bound = relaxed.bound
    first = relaxed.x if start is None else start
    search.offer(np.pad(first, (0, roots.shape[0])), budget)
    _seed(search, roots @ relaxed.x, budget)
    result = search.search(budget, None if max_nodes is None else max(max_nodes - search.nodes, 1))
    pool = [x[:size] for x in result.pool]
    return replace(result, x=pool[0] if pool else None, pool=pool)


def _tangents_of_squares(
    program: Program, roots: sparse.csr_array, centre: Array, box: tuple[Array, Array]
) -> Tangents:
    """The squares are taken about the relaxed optimum, so that they are small where it matters."""
    count, size, middle = roots.shape[0], len(centre), roots @ centre
    lower, upper = linear_ranges(roots, *box)
    # Too small a size only tightens a tolerance, and a set point is often held to a small share.
    widths = np.minimum(abs(roots) @ program.scale, upper - lower) / 16
    widths = np.where(widths > 0, widths, 1.0)
    linear = replace(
        program,
        cost=program.cost + roots.T @ middle,
        offset=program.offset - middle @ middle / 2,
        hessian=None,
    ).with_variables(np.ones(count), 0.0, np.inf, widths**2)
    arguments = sparse.csr_array(roots, copy=True)
    arguments.resize((count, size + count))

    def evaluate(y: Array) -> tuple[Array, Array]:
        # Without this, rounding would give a tangent at the centre a slope that is all noise.
        slopes = np.where(np.abs(y - middle) > 1e-9 * np.abs(middle), y - middle, 0.0)
        return slopes * (y - middle - slopes / 2), slopes

    each = np.arange(count)
    curves = Curves(arguments, each, size + each, evaluate, lower, upper, middle, widths, widths**2)
    return Tangents(linear, curves)


def _seed(search: OuterApproximation, middle: Array, budget: Budget) -> None:
    """Place tangents where integer points will lie: a MILP costs as much as many LPs."""
    tangents, curves = search.tangents, search.tangents.curves
    bounded = tangents.switched & np.isfinite(curves.upper - curves.lower)
    tangents.spread(bounded)
    if tangents.switched.any():
        search.tighten_root(budget.share(0.2))
    if bounded.all() or search.closed:
        return
    if not search.pool:
        search.search(budget, FIRST_NODES)
    if search.pool:
        distance = np.sqrt(np.mean((curves.arguments @ search.pool[0].x - middle)[~bounded] ** 2))
        for multiple in _SPREAD:
            tangents.add(middle + multiple * distance, ~bounded)
            tangents.add(middle - multiple * distance, ~bounded)
