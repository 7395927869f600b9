"""Steps by MIQPs or MILPs on the linearised program, with cuts that bar what was tried."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import FRUITLESS_STEPS, LARGEST_EIGEN_BLOCK, SEQUENTIAL_NODES
from miocp.lazy import sparse
from miocp.search.flat_points import Points
from miocp.solvers.native import outer_approximation
from miocp.solvers.program import Program
from miocp.validation import Array

_GAP = 1e-2
# The price of breaking a linearised row by its own size, in terms of the cost.
_PRICE = 100.0


class SequentialSteps:
    """Each step picks integers on the linearisation, and an NLP completes them.

    Args:
        sizes: The typical size of each variable.
        curvature: From a point to a convex Hessian, in place of the Lagrangian's.
    """

    def __init__(
        self,
        points: Points,
        sizes: Array,
        curvature: Callable[[Array], sparse.csr_array] | None = None,
    ) -> None:
        self._points, self._sizes, self._curvature = points, sizes, curvature
        flat = points.flat
        self._integers = np.flatnonzero(flat.integer & flat.free)
        self._binary = bool(((flat.bounds.upper - flat.bounds.lower)[self._integers] == 1).all())
        self.steps, self._curved = 0, True

    def descend(self, x: Array, until: float, budget: Budget) -> None:
        """From any point, until the points' work reaches a mark or the steps gain no more."""
        points, tried, cost, failures = self._points, list[Array](), math.inf, 0
        if np.array_equal(x, points.rounded(x)):
            tried, cost = [x], points.offer(x).objective
        # A curved model steps better, and a linear one farther and for less, so they take turns.
        radius, curved, self._curved = math.inf, self._curved, not self._curved
        while points.work < until and failures < FRUITLESS_STEPS and not budget.expired:
            program = self._model(x, curved)
            if program is None:
                return
            program = self._with_cuts(program, x, tried, radius, settled=cost < math.inf)
            self.steps += 1
            with budget.timed("round"):
                answer = outer_approximation.solve(
                    program, budget.share(0.5), None, _GAP, SEQUENTIAL_NODES
                )
            points.charge(program, answer.nodes)
            if answer.x is None:
                return
            proposal = points.rounded(answer.x[: len(x)])
            if any(points.key(proposal) == points.key(earlier) for earlier in tried):
                return
            found = points.complete(proposal, budget)
            tried.append(found.x)
            moved = np.abs(proposal - x)[self._integers].sum()
            if found.objective < cost:
                x, cost, failures, radius = found.x, found.objective, 0, 2 * max(moved, 1.0)
            elif cost == math.inf:
                x = found.x  # the least infeasible point shows what these integers lack
            else:
                failures, radius = failures + 1, max(moved // 2, 2.0)

    def _model(self, x: Array, curved: bool) -> Program | None:
        """Nonlinear rows may be broken at a price, for their tangents need not have a point."""
        minlp, size = self._points.minlp, len(x)
        (g, jacobian), gradient = minlp.rows(x), minlp.gradient(x)
        if not np.isfinite([*g, *gradient, *jacobian.data]).all():
            return None
        rows = jacobian[~minlp.smooth.linear]
        terms = abs(rows) @ sparse.diags_array(self._sizes)
        heights = np.maximum(terms.max(axis=1).toarray().ravel(), 1e-3) if terms.nnz else 1.0
        rows = sparse.csr_array(rows.multiply(terms > 1e-7 * np.max(heights)))
        shift = rows @ x - g[~minlp.smooth.linear]
        hessian = self._hessian(x) if curved else None
        cost = gradient if hessian is None else gradient - hessian @ x
        program = replace(minlp.region, cost=cost, hessian=hessian, scale=self._sizes)
        program = replace(program, offset=minlp.values(x)[0] - program.objective(x))
        count = rows.shape[0]
        heights = np.broadcast_to(heights, count)
        price = _PRICE * max(np.abs(gradient * self._sizes).max(), 1e-3)
        program = program.with_variables(np.full(2 * count, price), 0.0, np.inf, 1.0)
        slack = sparse.diags_array(heights, shape=(count, count))
        program = program.with_rows(
            sparse.hstack([rows, slack, -slack], format="csr"),
            minlp.lower + shift,
            minlp.upper + shift,
        )
        # Where no bound stops it, a linear model would run off.
        reach = np.append(10 * np.maximum(self._sizes, np.abs(x)), np.full(2 * count, np.inf))
        reach[:size][~minlp.smooth.curved] *= 1e3
        centre = np.pad(x, (0, 2 * count))
        lower = np.maximum(program.lower, np.floor(centre - reach))
        return replace(
            program, lower=lower, upper=np.minimum(program.upper, np.ceil(centre + reach))
        )

    def _hessian(self, x: Array) -> sparse.csr_array | None:
        if self._curvature is not None:
            hessian = self._curvature(x)
        else:
            hessian = self._points.minlp.hessian(x, self._points.multipliers_at(x))
            hessian = convexified(hessian, self._sizes * self._points.flat.free)
        return hessian if hessian.nnz and np.isfinite(hessian.data).all() else None

    def _with_cuts(
        self, program: Program, x: Array, tried: list[Array], radius: float, *, settled: bool
    ) -> Program:
        """Bar each tried point: alone among binaries, else with all that is nearer to it than x."""
        integers, lower = self._integers, self._points.flat.bounds.lower[self._integers]
        here, rows, limits = x[integers], [], []
        for there in (point[integers] for point in tried):
            if self._binary:
                rows.append(np.where(there > lower, 1.0, -1.0))
                limits.append(rows[-1] @ there - 1)
            elif (there != here).any():
                rows.append(2 * (there - here))
                limits.append(there @ there - here @ here - 1)
        if settled and radius < math.inf and self._binary:
            rows.append(np.where(here > lower, -1.0, 1.0))
            limits.append(rows[-1] @ here + radius)
        if not rows:
            return program
        placing = sparse.eye_array(len(program.cost), format="csr")[integers]
        return program.with_rows(sparse.csr_array(rows) @ placing, -np.inf, np.array(limits))


def convexified(hessian: sparse.csr_array, sizes: Array) -> sparse.csr_array:
    """Each block without its negative curvature, as measured with variables of these sizes."""
    from scipy.sparse.csgraph import connected_components

    scale = sparse.diags_array(sizes)
    scaled = sparse.csr_array(scale @ hessian @ scale)
    if not np.isfinite(scaled.data).all():
        return scaled
    scaled.data[np.abs(scaled.data) < 1e-8 * np.abs(scaled.data).max(initial=0.0)] = 0.0
    scaled.eliminate_zeros()
    labels = connected_components(scaled, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    ends = np.flatnonzero(np.diff(labels[order], append=-1)) + 1
    scaled, blocks = scaled[order][:, order], []
    diagonal = np.maximum(scaled.diagonal(), 0.0)
    for start, end in zip([0, *ends], ends):
        if not 1 < end - start <= LARGEST_EIGEN_BLOCK:
            blocks.append(sparse.diags_array(diagonal[start:end]))
            continue
        values, vectors = np.linalg.eigh(scaled[start:end, start:end].toarray())
        roots = vectors * np.sqrt(values * (values > 1e-6 * np.abs(values).max()))
        roots[np.abs(roots) < 1e-6 * np.abs(roots).max()] = 0.0
        blocks.append(sparse.coo_array(roots @ roots.T))
    inverse = sparse.diags_array(np.divide(1, sizes, out=0 * sizes, where=sizes > 0), format="csr")
    return sparse.csr_array(inverse[order].T @ sparse.block_diag(blocks) @ inverse[order])
