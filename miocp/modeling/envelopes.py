"""Further variables and linear rows that stand for products, tables and concave curves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import casadi as ca
import numpy as np

from miocp.lazy import sparse
from miocp.modeling.convexity import Analysis
from miocp.modeling.sums import Sum, combination, make_atom, write_sums
from miocp.solvers.native.on_off import implied_bounds
from miocp.solvers.program import Program
from miocp.validation import Array

ONE = Sum({}, 1.0)


class Builder:
    """A growing set of variables and rows. A side of 1 asks for "at least", and -1 for "at most".

    Attributes:
        analysis: Holds the bounds of all variables.
        rows: Each is a sum with its lower and upper limit.
    """

    def __init__(self, lower: Array, upper: Array, integer: Array) -> None:
        self.analysis, self.size = Analysis(lower, upper), len(integer)
        self.integer: list[bool] = integer.tolist()
        self.rows: list[tuple[Sum, float, float]] = []
        self._whole = set(np.flatnonzero(integer).tolist())
        self._meanings: list[Sum] = []
        self._products: dict[object, Sum] = {}
        self._stated: set[object] = set()
        self._bits: dict[int, list[Sum]] = {}
        self._choices: dict[int, list[Sum]] = {}

    def variable(self, meaning: Sum, low: float, high: float, *, integer: bool = False) -> Sum:
        """A new variable. `meaning` gives its value from those before it, where all is exact."""
        column = len(self.integer)
        self.analysis.lower.append(low)
        self.analysis.upper.append(high)
        self.integer.append(integer)
        self._meanings.append(meaning)
        if integer:
            self._whole.add(column)
        return Sum({column: 1.0})

    def require(self, side: float, parts: Iterable[tuple[float, Sum]]) -> None:
        """The weighted parts add up to at least zero, at most zero, or with side 0 to zero."""
        limits = -math.inf if side < 0 else 0.0, math.inf if side > 0 else 0.0
        self.rows.append((combination(parts), *limits))

    def span(self, total: Sum) -> tuple[float, float]:
        shape = self.analysis.of(total)
        return shape.low, shape.high

    def is_bounded(self, total: Sum) -> bool:
        return all(map(math.isfinite, self.span(total)))

    def is_two_valued(self, total: Sum) -> bool:
        """Whether an affine sum is at one end of its range at every integer point."""
        if not total.terms or not self._whole.issuperset(total.terms):
            return False
        low, high = self.span(total)
        return len(total.terms) == 1 and math.isclose(high - low, abs(*total.terms.values()))

    def values_of(self, column: int) -> float:
        """How many values a variable can take."""
        span = self.analysis.upper[column] - self.analysis.lower[column]
        return span + 1 if self.integer[column] else math.inf

    def product(self, switch: Sum, factor: Sum, side: float) -> Sum:
        """Stands exactly for a two-valued sum times a bounded affine one."""
        (off, on), (low, high) = self.span(switch), self.span(factor)
        if (off, on) != (0, 1):
            unit = combination([(1 / (on - off), switch)], -off / (on - off))
            ((column, weight),) = unit.terms.items()
            unit = Sum({column: math.copysign(1.0, weight)}, round(unit.constant) + 0.0)
            return combination([(off, factor), (on - off, self.product(unit, factor, side))])
        if low == high:
            return combination([(low, switch)])
        key = frozenset([switch.key, factor.key])
        if key not in self._products:
            meaning = Sum({make_atom(ca.OP_MUL, switch, factor): 1.0})
            self._products[key] = self.variable(meaning, min(low, 0.0), max(high, 0.0))
            if (low, high) == (0, 1) and self.is_two_valued(factor):
                self._whole.update(self._products[key].variables)
        result = self._products[key]
        if (key, side) not in self._stated:
            self._stated.add((key, side))
            near, far = (low, high) if side > 0 else (high, low)
            if near:
                self.require(side, [(1, result), (-near, switch)])
            self.require(side, [(1, result), (-1, factor), (far, ONE), (-far, switch)])
        return result

    def multiple(self, column: int, factor: Sum, side: float) -> Sum:
        """Stands exactly for a bounded integer times a bounded affine sum."""
        low = self.analysis.lower[column]
        if column not in self._bits:
            rest, bits = Sum({column: 1.0}, -low), []
            for power in reversed(range(int(self.values_of(column) - 1).bit_length())):
                meaning = Sum({make_atom(ca.OP_LE, Sum({}, 2.0**power), rest): 1.0})
                bits.append(self.variable(meaning, 0.0, 1.0, integer=True))
                rest = combination([(1, rest), (-(2.0**power), bits[-1])])
            self.require(0, [(1, rest)])
            self._bits[column] = bits[::-1]
        parts = [
            (2.0**k, self.product(bit, factor, side)) for k, bit in enumerate(self._bits[column])
        ]
        return combination([(low, factor), *parts])

    def table(self, column: int, values: Array) -> Sum:
        """Stands exactly for a function of one integer, given at each of its values."""
        low, variable = self.analysis.lower[column], Sum({column: 1.0})
        if len(values) <= 2:
            slope = float(values[-1] - values[0])
            return combination([(slope, variable)], float(values[0]) - slope * low)
        if column not in self._choices:
            points = [low + step for step in range(len(values))]
            tests = (make_atom(ca.OP_EQ, variable, Sum({}, point)) for point in points)
            chosen = [self.variable(Sum({test: 1.0}), 0.0, 1.0, integer=True) for test in tests]
            self.require(0, [(-1, ONE), *((1, choice) for choice in chosen)])
            self.require(0, [(-1, variable), *zip(points, chosen)])
            self._choices[column] = chosen
        return combination(zip(values.tolist(), self._choices[column]))

    def chords(self, argument: Sum, ends: Sequence[float], values: Sequence[float]) -> Sum:
        """The broken line through these points."""
        parts = []
        pieces = self._pieces(argument, ends)
        for (inside, share), (a, b), (p, q) in zip(pieces, pairwise(ends), pairwise(values)):
            slope = (q - p) / (b - a)
            parts += [(slope, share), (p - slope * a, inside)]
        return combination(parts)

    def planes(self, first: Sum, ends: Sequence[float], second: Sum, side: float) -> list[Sum]:
        """McCormick's two planes on one side of a product, with its first factor in pieces."""
        low, high = self.span(second)
        planes: list[list[tuple[float, Sum]]] = [[], []]
        for (inside, share), (a, b) in zip(self._pieces(first, ends), pairwise(ends)):
            other = second
            if inside is not ONE:
                other = self.product(inside, second, 1)
                self.product(inside, second, -1)
            for plane, x, y in zip(planes, (a, b), (low, high) if side > 0 else (high, low)):
                plane += [(x, other), (y, share), (-x * y, inside)]
        return [combination(plane) for plane in planes]

    def program(self, cost: Sum) -> Program:
        """The MILP of the rows so far, which must all be affine."""
        totals, lower, upper = zip(*self.rows) if self.rows else ((), (), ())
        constants, size = np.array([total.constant for total in totals]), len(self.integer)
        return Program(
            matrix_of([cost], size).toarray()[0],
            matrix_of(totals, size),
            lower - constants,
            upper - constants,
            np.array(self.analysis.lower),
            np.array(self.analysis.upper),
            np.array(self.integer),
            offset=cost.constant,
        )

    def extension(self) -> ca.Function:
        """From the first variables to all."""
        x = ca.SX.sym("x", self.size)
        columns = x.nonzeros()
        for meaning in self._meanings:
            columns += write_sums([meaning], columns.__getitem__)
        return ca.Function("extension", [x], [ca.vertcat(*columns)])

    def _pieces(self, argument: Sum, ends: Sequence[float]) -> list[tuple[Sum, Sum]]:
        """For each piece of a range, whether the argument is in it, and the argument if so."""
        if len(ends) == 2:
            return [(ONE, argument)]
        pieces = []
        past = [Sum({make_atom(ca.OP_LT, Sum({}, end), argument): 1.0}) for end in ends[1:-1]]
        for (a, b), (entered, left) in zip(pairwise(ends), pairwise([ONE, *past, Sum()])):
            inside = self.variable(combination([(1, entered), (-1, left)]), 0, 1, integer=True)
            meaning = Sum({make_atom(ca.OP_MUL, inside, argument): 1.0})
            share = self.variable(meaning, min(a, 0.0), max(b, 0.0))
            self.require(1, [(1, share), (-a, inside)])
            self.require(-1, [(1, share), (-b, inside)])
            pieces.append((inside, share))
        self.require(0, [(-1, ONE), *((1, inside) for inside, _ in pieces)])
        self.require(0, [(-1, argument), *((1, share) for _, share in pieces)])
        return pieces


def linear_box(
    rows: Sequence[tuple[Sum, float, float]], lower: Array, upper: Array, integer: Array
) -> tuple[Array, Array]:
    """Bounds that follow from the rows, with each nonlinear term anywhere in its range."""
    box = lower, upper
    for _ in range(2):
        builder = Builder(*box, integer)
        for total, low, high in rows:
            if not total.is_affine:
                least, most = builder.span(Sum(dict(total.atoms.items())))
                total = Sum(dict(total.linear.items()), total.constant)
                low = low - most if math.isfinite(most) else -math.inf
                high = high - least if math.isfinite(least) else math.inf
            builder.rows.append((total, low, high))
        box = implied_bounds(builder.program(Sum()))
        if (box[0] > box[1]).any():
            return lower, upper  # the MILP will say so, with a tolerance
    return box


def matrix_of(totals: Sequence[Sum], width: int) -> sparse.csr_array:
    """The weights of affine sums, a row for each."""
    pointers = np.cumsum([0, *(len(total.terms) for total in totals)])
    columns = np.array([column for total in totals for column in total.terms], dtype=np.int32)
    weights = np.array([weight for total in totals for weight in total.terms.values()], dtype=float)
    matrix = sparse.csr_array((weights, columns, pointers), shape=(len(totals), width))
    matrix.sort_indices()
    return matrix
