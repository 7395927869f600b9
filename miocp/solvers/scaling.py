"""A program in the units that solvers expect, and the way back for their answers.

Solvers' tolerances are absolute, and they drop small coefficients. So variables, rows and cost are
brought to a size near 1. All factors are powers of two, which change no digit, and a program that
is well scaled keeps its numbers.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from miocp.lazy import sparse
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.solvers.program import INFINITE, CostScale, Program, Result
from miocp.solvers.sizes import (
    LARGEST_PLAIN,
    SMALLEST_PLAIN,
    Entries,
    distance_from_zero,
    typical_sizes,
)
from miocp.validation import Array

# A bound this many times a variable's size is left out, and checked afterwards.
FAR = 2.0**17
# A row is scaled for its continuous terms, unless that takes an integer's coefficient past this.
_LARGEST_STEP = 2.0**20
_PLAIN_COST = 2.0**8
# A term this much smaller than the largest is the rounding error of a derivative.
_COST_NOISE = 1e-12


class Scaling:
    """The variables of `original` are `columns` times those of `program`; so with the rows.

    Args:
        like: The scaling of a program with the same variables and first rows, to be kept.
        keep_bounds: Leave out no finite bound, however far.
        cost_unit: To divide the cost by, in place of the size of its terms.

    Attributes:
        program: What the solver gets. It has no offset, and fixed variables have no cost.
        sizes: The typical size of each variable, in its original unit.
        constant: The part of the original cost that `program` lacks.
    """

    def __init__(
        self,
        original: Program,
        *,
        like: Scaling | None = None,
        keep_bounds: bool = False,
        cost_unit: float | None = None,
    ) -> None:
        self.original, self.entries = original, Entries(original.matrix)
        self.fixed = original.lower == original.upper
        self.sizes: Array = like.sizes if like else typical_sizes(original, self.entries)
        self.row_sizes = self._row_sizes()
        self.columns, self.rows = self._units(like)
        self._far = math.inf if keep_bounds else FAR
        cost, hessian, self.constant = self._moving_cost()
        curvature = 0.0 if hessian is None else hessian.diagonal()
        self.cost_unit = cost_unit or cost_unit_of(np.maximum(np.abs(cost), curvature))
        if hessian is not None and self.cost_unit != 1:
            hessian = with_values(hessian, hessian.data / self.cost_unit)

        matrix = original.matrix
        if (self.columns != 1).any() or (self.rows != 1).any():
            factors = self.columns[self.entries.column] / self.rows[self.entries.row]
            matrix = with_values(matrix, matrix.data * factors)
        lower, upper = self.bounds(original.lower, original.upper)
        row_lower, row_upper = self._row_limits()
        self.program = Program(
            cost=cost / self.cost_unit,
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=original.integer,
            hessian=hessian,
            scale=self.sizes / self.columns,
        )

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on the original variables, as the solver gets them."""
        lower, upper = _within(lower, upper, self._far * np.maximum(self.sizes, self.columns))
        return lower / self.columns, upper / self.columns

    def restore(self, result: Result, offset: float = 0.0) -> Result:
        """The answer to `program`, with this offset, in the original units."""
        return replace(
            result,
            x=None if result.x is None else result.x * self.columns,
            objective=(result.objective - offset) * self.cost_unit + self.constant,
            bound=(result.bound - offset) * self.cost_unit + self.constant,
            duals=None if result.duals is None else result.duals * self.cost_unit / self.rows,
            pool=[point * self.columns for point in result.pool],
        )

    def broken_rows(self, x: Array) -> Array:
        """The original rows that x breaks, by more than the tolerance relative to their terms."""
        original, entries = self.original, self.entries
        terms = entries.magnitude * np.abs(x)[entries.column]
        # A big-M is no measure of how well its row should hold, beyond its rounding error.
        terms[original.integer[entries.column]] *= 1e-8
        sizes = np.maximum(np.maximum(self.row_sizes, self.rows), entries.row_sum(terms))
        values = original.matrix @ x
        excess = np.maximum(original.row_lower - values, values - original.row_upper)
        return ~(excess <= FEASIBILITY_TOLERANCE * sizes)

    def is_feasible(self, x: Array) -> bool:
        original = self.original
        excess = np.maximum(original.lower - x, x - original.upper)
        allowed = FEASIBILITY_TOLERANCE * np.maximum(np.maximum(self.columns, self.sizes), abs(x))
        return bool((excess <= allowed).all() and not self.broken_rows(x).any())

    @cached_property
    def has_far_limits(self) -> bool:
        """Whether a finite bound or row limit was left out."""
        stated, kept = self.original, self.program
        return self.has_far_rows or _lost([stated.lower, stated.upper], [kept.lower, kept.upper])

    @cached_property
    def has_far_rows(self) -> bool:
        stated, kept = self.original, self.program
        return _lost([stated.row_lower, stated.row_upper], [kept.row_lower, kept.row_upper])

    def widened(self, x: Array | None) -> Program:
        """The original with sizes that reach x, or without a point its finite bounds."""
        limits, sizes = np.abs([self.original.lower, self.original.upper]), self.sizes
        reach = np.where(limits < INFINITE, limits, 0.0).max(axis=0) if x is None else np.abs(x)
        reach = np.minimum(reach, limits.max(axis=0))
        grown = reach > LARGEST_PLAIN * sizes
        if x is None and grown.any():
            # A variable with no bound of its own may grow with them, which the rows will tell.
            sizes = np.where(limits.max(axis=0) < INFINITE, sizes, np.nan)
        return replace(self.original, scale=np.where(grown, reach, sizes))

    @cached_property
    def cost_scale(self) -> CostScale:
        """The constants are the cost nearest the origin, and at the bottom of its squares."""
        program = self.program
        points = [np.clip(0.0, program.lower, program.upper)]
        if program.hessian is not None:
            slopes, curvatures = (
                program.cost + program.hessian @ points[0],
                program.hessian.diagonal(),
            )
            step = -slopes / np.where(curvatures > 0, curvatures, np.inf)
            step = np.clip(points[0] + step, program.lower, program.upper) - points[0]
            bend = step @ (program.hessian @ step)
            if bend > 0:
                points.append(points[0] - step * (slopes @ step) / bend)
        values = (self.constant + self.cost_unit * program.objective(x) for x in points)
        return CostScale(self.cost_unit, tuple(values))

    def _row_sizes(self) -> Array:
        """The largest continuous term, for a big-M must not loosen the row's tolerance."""
        original, entries = self.original, self.entries
        continuous = entries.largest_term(np.where(original.integer, 0.0, self.sizes))
        steps = entries.largest_term(original.integer.astype(float))
        sizes = np.where(continuous > 0, np.maximum(continuous, steps / _LARGEST_STEP), steps)
        return np.where(sizes > 0, sizes, 1.0)

    def _units(self, like: Scaling | None) -> tuple[Array, Array]:
        sizes, row_sizes = self.sizes, self.row_sizes
        if like is not None:
            rows = np.where(_is_plain(row_sizes), 1.0, power_of_two(row_sizes))
            rows[: len(like.rows)] = like.rows
            return like.columns, rows
        if self.fixed.any():
            # A small fixed value says nothing of its variable's unit. The rows do.
            matching = np.minimum(self.entries.size_to_match(row_sizes), 1.0)
            sizes = np.where(
                self.fixed & ~self.original.integer, np.maximum(sizes, matching), sizes
            )
        if _is_plain(sizes).all() and _is_plain(row_sizes).all():
            return np.ones(len(sizes)), np.ones(len(row_sizes))
        return power_of_two(np.where(sizes > 0, sizes, 1.0)), power_of_two(row_sizes)

    def _row_limits(self) -> tuple[Array, Array]:
        original = self.original
        steps = self.entries.largest_term(original.integer.astype(float))
        needed = distance_from_zero(original.row_lower, original.row_upper)
        far = self._far * np.maximum.reduce([self.row_sizes, self.rows, steps, needed])
        lower, upper = _within(original.row_lower, original.row_upper, far)
        return lower / self.rows, upper / self.rows

    def _moving_cost(self) -> tuple[Array, sparse.csr_array | None, float]:
        """Slopes and Hessian in the scaled variables that are not fixed, and the constant."""
        original, hessian, constant = self.original, self.original.hessian, self.original.offset
        cost, factors = original.cost, np.where(self.fixed, 0.0, self.columns)
        if self.fixed.any():
            held = np.where(self.fixed, original.lower, 0.0)
            constant = original.objective(held)
            cost = cost if hessian is None else cost + hessian @ held
        if hessian is not None and (factors != 1).any():
            hessian = hessian.tocsr()
            rows = factors.repeat(np.diff(hessian.indptr))
            hessian = with_values(hessian, hessian.data * rows * factors[hessian.indices])
        return cost * factors, hessian, constant


def cost_scale(program: Program) -> CostScale:
    """What `gap_is_closed` needs to know of this program."""
    return Scaling(program).cost_scale


def power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))


def with_values(matrix: sparse.csr_array, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def _is_plain(sizes: Array) -> Array:
    return (sizes >= SMALLEST_PLAIN) & (sizes <= LARGEST_PLAIN)


def _lost(stated: list[Array], kept: list[Array]) -> bool:
    return bool(((np.abs(stated) < INFINITE) & np.isinf(kept)).any())


def _within(lower: Array, upper: Array, far: Array) -> tuple[Array, Array]:
    far = np.minimum(far, INFINITE)
    return np.where(lower <= -far, -np.inf, lower), np.where(upper >= far, np.inf, upper)


def cost_unit_of(terms: Array) -> float:
    """Midway between the small terms and the large, so that a penalty does not hide the rest."""
    largest = terms.max(initial=0.0)
    if not 0 < largest < math.inf:
        return 1.0
    terms = terms[terms > _COST_NOISE * largest]
    small = np.partition(terms, len(terms) // 10)[len(terms) // 10]
    unit = math.sqrt(small) * math.sqrt(largest)
    return 1.0 if 1 / _PLAIN_COST <= unit <= _PLAIN_COST else 2.0 ** round(math.log2(unit))
