"""A MINLP as a MILP with convex curves: exactly where that can be, and else as a relaxation.

Each nonlinear term gets a variable that must be at least the term, or at most, or both. That is
stated by a curve if the term is convex on that side, and by linear rows if it is a product with an
integer or a function of one. Any other term is open: its variable keeps only to the term's range,
and to its chords or McCormick's planes.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from miocp.lazy import sparse
from miocp.modeling.convexity import affine_factors, quadratic_part
from miocp.modeling.envelopes import Builder, matrix_of
from miocp.modeling.sums import (
    Atom,
    Sum,
    atoms_within,
    combination,
    make_atom,
    write_sums,
)
from miocp.solvers.native.on_off import pinned_values
from miocp.solvers.native.squares import split_into_squares
from miocp.solvers.native.tangents import Curves
from miocp.solvers.program import Program
from miocp.validation import Array

# An integer with more values than these is not spelt out in binaries: by its bits, one by one.
_MOST_MULTIPLES, _MOST_TABLE_ENTRIES = 1024, 256
# Up to this many products of binaries, linear rows beat the tangents of a convex form.
_FEW_PRODUCTS = 100
_DEEPEST = 50


@dataclass(frozen=True, eq=False)
class OpenTerm:
    """A term whose variable may be on the wrong side of it.

    Attributes:
        argument: The affine sum whose range can be split to narrow the error, if there is one.
    """

    column: int
    side: float
    argument: Sum | None


class OuterModel:
    """The MILP and its curves.

    Args:
        rows: Each is a sum with its lower and upper limit.
        box: Bounds that every feasible point keeps.
        breaks: Points at which to split the argument of an open term, by the argument's key.

    Attributes:
        program: The MILP. Its first variables are those of the MINLP.
        open: With none of these, the MILP with its curves is the MINLP itself.
    """

    def __init__(
        self,
        cost: Sum,
        rows: Sequence[tuple[Sum, float, float]],
        box: tuple[Array, Array],
        integer: Array,
        breaks: Mapping[object, Sequence[float]] | None = None,
    ) -> None:
        self._builder = builder = Builder(*box, integer)
        self._analysis, self._breaks = builder.analysis, breaks or {}
        self.open: list[OpenTerm] = []
        self._curves: list[tuple[Sum, int]] = []
        self._stand_ins: dict[tuple[object, float], Sum] = {}
        self._variables: dict[object, Sum] = {}
        self._depth = 0
        builder.rows += [row for row in rows if row[0].is_affine]
        self._linear_rows = builder.program(Sum())
        for total, low, high in (row for row in rows if not row[0].is_affine):
            above = self._linear(total, 1) if high < math.inf else None
            below = self._linear(total, -1) if low > -math.inf else None
            if above and below and above.key == below.key:
                builder.rows.append((above, low, high))
                continue
            builder.rows += [(above, -math.inf, high)] if above else []
            builder.rows += [(below, low, math.inf)] if below else []
        self.program: Program = builder.program(self._linear(cost, 1))
        self._extension = builder.extension()

    @property
    def curve_count(self) -> int:
        return len(self._curves)

    @property
    def can_close(self) -> bool:
        """Whether every relaxed term can be made exact by splitting."""
        return all(term.argument is not None for term in self.open)

    def extended(self, x: Array) -> Array:
        """A point of the MINLP with the values of the further variables."""
        return np.nan_to_num(self._extension(x).full().ravel(), posinf=0.0, neginf=0.0)

    def curves(self, centre: Array, sizes: Array) -> Curves:
        """The curves, from a typical point of the MINLP and the sizes of its variables."""
        arguments, owners, symbols, values = [], [], [], []
        for index, (total, _) in enumerate(self._curves):
            inner = _arguments(total)
            fresh = ca.SX.sym("y", len(inner)).nonzeros()
            named = dict(zip((next(iter(argument.terms)) for argument in inner), fresh))
            replaced: dict[object, ca.SX] = {}
            if len(inner) == 1:
                replaced = {part.key: fresh[0] + part.constant for part in _affine_parts(total)}
                replaced = replaced if len(inner[0].terms) > 1 else {}
            values += write_sums([total], named.__getitem__, replaced)
            arguments += inner
            symbols += fresh
            owners += [index] * len(inner)
        y, value = ca.vertcat(ca.SX(0, 1), *symbols), ca.vertcat(ca.SX(0, 1), *values)
        function = ca.Function("curves", [y], [value, ca.densify(ca.gradient(ca.sum1(value), y))])

        def evaluate(point: Array) -> tuple[Array, Array]:
            heights, slopes = function(point)
            return heights.full().ravel(), slopes.full().ravel()

        matrix = matrix_of(arguments, len(self.program.cost))
        lower, upper = np.reshape([self._builder.span(part) for part in arguments], (-1, 2)).T
        columns = np.array([column for _, column in self._curves], dtype=int)
        stated = matrix[:, : len(centre)]
        widths = np.minimum(abs(stated) @ sizes, upper - lower)
        # At a bound, a root or a logarithm may have no slope.
        middle = np.clip(stated @ centre, lower + widths / 100, upper - widths / 100)
        place = (lower, upper, middle, widths, np.ones(len(columns)))
        return _with_heights(Curves(matrix, np.array(owners, dtype=int), columns, evaluate, *place))

    @cached_property
    def _switched(self) -> Array:
        program = self._linear_rows
        pinned = pinned_values(program, np.ones(len(program.cost), dtype=bool))
        return np.isin(np.arange(len(program.cost)), list(pinned))

    def _linear(self, total: Sum, side: float) -> Sum:
        """An affine sum that is held to be at least `total`, or with side -1 at most."""
        parts: list[tuple[float, Sum]] = []
        if self._should_expand(total, side):
            matrix, total = quadratic_part(total)
            parts += self._quadratic(matrix, side)
        # Terms in one variable can be convex together, as those of a cubic are.
        alone: dict[frozenset[int], Sum] = defaultdict(Sum)
        for term, weight in total.terms.items():
            if not isinstance(term, Atom):
                parts.append((weight, Sum({term: 1.0})))
            elif len(term.variables) == 1:
                alone[term.variables].terms[term] = weight
            else:
                parts.append((weight, self._stand_in(Sum({term: 1.0}), side * np.sign(weight))))
        for group in alone.values():
            weight = next(iter(group.terms.values()))
            if len(group.terms) == 1 or self._analysis.of(group).bends(side):
                unit = combination([(1 / weight, group)])
                parts.append((weight, self._stand_in(unit, side * np.sign(weight))))
            else:
                for term, weight in group.terms.items():
                    parts.append((weight, self._stand_in(Sum({term: 1.0}), side * np.sign(weight))))
        return combination(parts, total.constant)

    def _should_expand(self, total: Sum, side: float) -> bool:
        """Squares of one sign are kept as they are stated. Other quadratics are multiplied out."""
        signs = set()
        for atom, weight in total.atoms.items():
            if (pair := affine_factors(atom)) is not None:
                signs.add(np.sign(weight) if pair[0] is pair[1] else 0)
                whole = all(self._builder.values_of(index) <= 2 for index in atom.variables)
                if whole and side * weight < 0:
                    return True
        return 0 in signs or len(signs) > 1

    def _quadratic(self, matrix: sparse.csr_array, side: float) -> list[tuple[float, Sum]]:
        from scipy.sparse.csgraph import connected_components

        binary = np.array([self._builder.values_of(k) <= 2 for k in range(matrix.shape[0])])
        labels = connected_components(matrix, directed=False)[1]
        entries, parts = sparse.triu(matrix, format="coo"), []
        blocks = defaultdict(list)
        for i, j, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist()):
            blocks[labels[i]].append((i, j, weight if i == j else 2 * weight))
        for block in blocks.values():
            squares = None
            exact = [entry for entry in block if binary[entry[0]] or binary[entry[1]]]
            if len(exact) < len(block) or len(block) > _FEW_PRODUCTS:
                squares = self._squares(block, side)
            if squares is None and exact:
                squares = self._squares(sorted(set(block) - set(exact)), side)
                block = block if squares is None else exact
            elif squares is not None:
                block = []
            parts += squares or []
            for i, j, weight in block:
                factors = Sum({i: 1.0}), Sum({j: 1.0})
                atom = make_atom(ca.OP_SQ, factors[0]) if i == j else make_atom(ca.OP_MUL, *factors)
                stand_in = self._stand_in(Sum({atom: 1.0}), side * np.sign(weight), (i, j))
                parts.append((weight, stand_in))
        return parts

    def _squares(
        self, block: list[tuple[int, int, float]], side: float
    ) -> list[tuple[float, Sum]] | None:
        if len(block) < 3:
            return None
        i, j, weights = map(np.array, zip(*block))
        used, places = np.unique([i, j], return_inverse=True)
        half = sparse.csr_array(
            (side * weights / 2, tuple(places.reshape(2, -1))), (len(used),) * 2
        )
        roots = split_into_squares(half + half.T, self._switched[used])
        if roots is None:
            return None
        parts = []
        for start, end in zip(roots.indptr, roots.indptr[1:]):
            largest = float(np.abs(roots.data[start:end]).max())
            entries = used[roots.indices[start:end]], roots.data[start:end] / largest
            square = make_atom(ca.OP_SQ, Sum(dict(zip(*(side.tolist() for side in entries)))))
            parts.append((side * largest**2, self._stand_in(Sum({square: 1.0}), 1)))
        return parts

    def _stand_in(self, term: Sum, side: float, key: object = None) -> Sum:
        key = key or term.key
        if (key, side) not in self._stand_ins:
            self._depth += 1
            found = self._exactly(term, side) if self._depth < _DEEPEST else None
            self._depth -= 1
            self._stand_ins[key, side] = found or self._by_variable(term, side, key)
        return self._stand_ins[key, side]

    def _exactly(self, term: Sum, side: float) -> Sum | None:
        """Linear rows for a term that holds integers, unless a curve does better."""
        builder, shape = self._builder, self._analysis.of(term)
        if len(term.variables) == 1:
            (column,) = term.variables
            count = builder.values_of(column)
            if count <= (2 if shape.bends(side) else _MOST_TABLE_ENTRIES):
                values = self._values(term, builder.analysis.lower[column] + np.arange(count))
                if np.isfinite(values).all():
                    return builder.table(column, values)
        atom = next(iter(term.atoms))
        if shape.bends(side) or len(term.terms) > 1 or not shape.defined:
            return None
        if atom.op not in (ca.OP_MUL, ca.OP_DIV, ca.OP_SQ):
            return None
        first, second = atom.parts[0], atom.parts[-1]
        if atom.op == ca.OP_DIV:
            second = Sum({make_atom(ca.OP_INV, second): 1.0})
        pairs = [(first, second), (second, first)]
        for whole, other in sorted(pairs, key=lambda pair: self._values_in(pair[0])):
            if self._values_in(whole) < math.inf and builder.is_bounded(other):
                return self._times(whole, other, side)
        return None

    def _values_in(self, factor: Sum) -> float:
        """A measure of the binaries that a factor takes; infinite if it holds other variables."""
        counts = [self._builder.values_of(index) for index in factor.variables]
        simple = factor.is_affine or (
            max(counts) <= 2 and all(atom.op == ca.OP_MUL for atom in atoms_within([factor]))
        )
        return sum(counts) if simple and max(counts, default=0) <= _MOST_MULTIPLES else math.inf

    def _times(self, whole: Sum, other: Sum, side: float) -> Sum | None:
        """A sum of integers, or of products of binaries, times any bounded sum."""
        builder = self._builder
        sides = [side] if builder.span(whole)[0] >= 0 else [side, -side]
        factor = self._on_sides(other, sides)
        sides = [side] if builder.span(other)[0] >= 0 else [side, -side]
        switch = self._on_sides(whole, sides)
        if factor is None or switch is None or not builder.is_bounded(factor):
            return None
        if builder.is_two_valued(switch):
            return builder.product(switch, factor, side)
        parts = [(switch.constant, factor)]
        for column, weight in switch.terms.items():
            assert isinstance(column, int)
            variable, needed = Sum({column: 1.0}), side * np.sign(weight)
            if builder.is_two_valued(variable):
                parts.append((weight, builder.product(variable, factor, needed)))
            elif builder.values_of(column) <= _MOST_MULTIPLES:
                parts.append((weight, builder.multiple(column, factor, needed)))
            else:
                return None
        return combination(parts)

    def _on_sides(self, total: Sum, sides: list[float]) -> Sum | None:
        if total.is_affine:
            return total
        found = [self._linear(total, side) for side in sides]
        return found[0] if found[0].key == found[-1].key else None

    def _by_variable(self, term: Sum, side: float, key: object) -> Sum:
        shape = self._analysis.of(term)
        # A curve lies below its variable, so that of a concave term holds minus the term.
        sign = -1.0 if shape.concave and not shape.convex else 1.0
        signed = combination([(sign, term)])
        if key not in self._variables:
            self._variables[key] = self._builder.variable(signed, *self._builder.span(signed))
        variable = self._variables[key]
        (column,) = variable.variables
        if shape.convex != shape.concave and side == sign or shape.affine and side > 0:
            self._curves.append((signed, column))
        else:
            argument = self._envelope(signed, variable, side * sign)
            self.open.append(OpenTerm(column, side * sign, argument))
        return combination([(sign, variable)])

    def _envelope(self, term: Sum, variable: Sum, side: float) -> Sum | None:
        """Add the rows that an open term allows. Returns the argument that they depend on."""
        builder, arguments, atom = self._builder, _arguments(term), next(iter(term.atoms))
        if len(arguments) == 1 and self._analysis.of(term).bends(-side):
            ends = self.ends(arguments[0])
            values = self._values(term, np.array(ends), arguments[0])
            if ends and np.isfinite(values).all():
                chords = builder.chords(arguments[0], ends, values.tolist())
                builder.require(side, [(1, variable), (-1, chords)])
                return arguments[0]
        elif term.terms == {atom: 1.0} and (pair := affine_factors(atom)) is not None:
            ends = self.ends(pair[0])
            if ends and builder.is_bounded(pair[1]):
                for plane in builder.planes(pair[0], ends, pair[1], side):
                    builder.require(side, [(1, variable), (-1, plane)])
                return pair[0]
        return None

    def ends(self, argument: Sum) -> list[float]:
        """The ends of the pieces of an argument's range; none if that is not bounded."""
        low, high = self._builder.span(argument)
        if not 0 < high - low < math.inf:
            return []
        inner = (end for end in self._breaks.get(argument.key, ()) if low < end < high)
        return [low, *sorted(set(inner)), high]

    def _values(self, term: Sum, points: Array, argument: Sum | None = None) -> Array:
        """A term of one variable, or of one affine sum, at these points."""
        if not len(points):
            return points
        y, replaced = ca.SX.sym("y"), dict[object, ca.SX]()
        if argument is not None and len(argument.terms) > 1:
            replaced = {part.key: y + part.constant for part in _affine_parts(term)}
        function = ca.Function("term", [y], write_sums([term], lambda _: y, replaced))
        return function(ca.DM(points).T).full().ravel()


def _with_heights(curves: Curves) -> Curves:
    """The lesser change of each curve to either side of its centre, as one side may be a pole."""
    if not len(curves.columns):
        return curves
    rises = []
    with np.errstate(all="ignore"):
        for step in (-0.25, 0.0, 0.25):
            y = np.clip(curves.centre + step * curves.widths, curves.lower, curves.upper)
            rises.append(curves.sums(np.abs(curves.evaluate(y)[1]) * curves.widths) / 4)
    rises = [np.where(np.isfinite(rise), rise, np.inf) for rise in rises]
    heights = np.minimum(
        np.median(rises, axis=0), 100 * np.maximum(rises[1], np.min(rises[::2], 0))
    )
    return replace(curves, heights=np.where((heights > 0) & (heights < np.inf), heights, 1.0))


def _affine_parts(term: Sum) -> list[Sum]:
    parts = (part for atom in atoms_within([term]) for part in atom.parts)
    return [part for part in parts if any(isinstance(inner, int) for inner in part.terms)]


def _arguments(term: Sum) -> list[Sum]:
    """The one linear form that a term depends on, or else its variables."""
    parts = _affine_parts(term)
    if (
        parts
        and len(parts[0].terms) > 1
        and all(p.is_affine and p.terms == parts[0].terms for p in parts)
    ):
        return [replace(parts[0], constant=0.0)]
    return [Sum({index: 1.0}) for index in sorted(term.variables)]
