"""Proves expressions convex or concave on a box, by the rules of composition and a few more.

The further rules cover quadratic forms, products of powers, norms, ratios of affine functions,
`x log x`, logarithms of sums of exponentials, and one variable with a second derivative of one
sign. A root or logarithm is judged on the part of the box where it is defined.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import casadi as ca
import numpy as np

from miocp.lazy import sparse
from miocp.modeling import graph
from miocp.modeling.sums import (
    Atom,
    Sum,
    Term,
    atoms_within,
    combination,
    write_sums,
)
from miocp.solvers.native.squares import split_into_squares
from miocp.validation import Array

# Each factor's key, with the factor and its exponent.
Powers: TypeAlias = dict[object, tuple[Sum, float]]

_PIECES = 256
_MOST_ATOMS_IN_A_CURVE = 30
_MOST_PRODUCTS = 1_000_000
_POWERS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}
# Rising functions: their values, the signs of their curvature below and above 0, and their domain.
_RISING: dict[int, tuple[Callable[[Array], Array], int, int, float]] = {
    ca.OP_EXP: (np.exp, 1, 1, -math.inf),
    ca.OP_EXPM1: (np.expm1, 1, 1, -math.inf),
    ca.OP_LOG: (np.log, -1, -1, 0.0),
    ca.OP_LOG1P: (np.log1p, -1, -1, -1.0),
    ca.OP_TANH: (np.tanh, 1, -1, -math.inf),
    ca.OP_ATAN: (np.arctan, 1, -1, -math.inf),
    ca.OP_ASINH: (np.arcsinh, 1, -1, -math.inf),
    ca.OP_SINH: (np.sinh, -1, 1, -math.inf),
}
_ALWAYS_DEFINED = {ca.OP_SIN, ca.OP_COS, ca.OP_ERF, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL}
_ALWAYS_DEFINED |= {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}


@dataclass(frozen=True, slots=True)
class Shape:
    """What is proved of an expression. False means only that it is not proved.

    Attributes:
        low: No value is lower.
        high: No value is higher.
        defined: It has a finite value on the whole box.
        log_convex: It is positive, and its logarithm is convex.
        squared_norm: It is the square of a convex function.
    """

    low: float = -math.inf
    high: float = math.inf
    convex: bool = False
    concave: bool = False
    defined: bool = False
    log_convex: bool = False
    squared_norm: bool = False

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    def bends(self, sign: float) -> bool:
        """Whether it is convex once it is multiplied by this sign."""
        return self.convex if sign > 0 else self.concave


class Analysis:
    """The shapes of sums on one box. The lists of bounds may grow."""

    def __init__(self, lower: Sequence[float] | Array, upper: Sequence[float] | Array) -> None:
        self.lower, self.upper = [float(end) for end in lower], [float(end) for end in upper]
        self._shapes: dict[Atom, Shape] = {}
        self._powers: dict[Atom, tuple[float, Powers]] = {}

    def of(self, total: Sum | Term) -> Shape:
        total = total if isinstance(total, Sum) else Sum({total: 1.0})
        with np.errstate(all="ignore"):
            for atom in atoms_within([total], self._shapes):
                self._shapes[atom] = self._of_atom(atom)
            return self._of_sum(total)

    def _of_term(self, term: Term) -> Shape:
        if isinstance(term, Atom):
            return self._shapes[term]
        return Shape(self.lower[term], self.upper[term], True, True, True)

    def _of_sum(self, total: Sum) -> Shape:
        shape = self._term_by_term(total)
        if shape.convex or shape.concave:
            return shape
        products = [atom for atom in total.atoms if affine_factors(atom)]
        if len(products) > 1 or any(
            len(a.variables) < sum(len(p.terms) for p in a.parts) for a in products
        ):
            hessian, rest = quadratic_part(total)
            others = self._term_by_term(rest)
            convex = others.convex and split_into_squares(hessian) is not None
            concave = others.concave and split_into_squares(-hessian) is not None
            shape = replace(shape, convex=convex, concave=concave)
        return self._by_second_derivative(total, shape)

    def _term_by_term(self, total: Sum) -> Shape:
        low = high = total.constant
        convex = concave = defined = True
        log_convex = squared_norm = total.constant >= 0
        for term, weight in total.terms.items():
            shape = self._of_term(term)
            ends = weight * shape.low, weight * shape.high
            low, high = low + min(ends), high + max(ends)
            convex, concave = convex and shape.bends(weight), concave and shape.bends(-weight)
            defined &= shape.defined
            log_convex &= shape.log_convex and weight > 0
            squared_norm &= shape.squared_norm and weight > 0
        low, high = _span([low, high])
        return Shape(low, high, convex, concave, defined, log_convex, squared_norm)

    def _of_atom(self, atom: Atom) -> Shape:
        op = atom.op
        parts = [self._of_sum(part) for part in atom.parts]
        first, last, defined = parts[0], parts[-1], all(part.defined for part in parts)
        if op in _RISING:
            return _rising(op, first)
        if op in (ca.OP_POW, ca.OP_CONSTPOW) and not atom.parts[0].terms and first.low > 0:
            exponent = combination([(math.log(first.low), atom.parts[1])])
            return _rising(ca.OP_EXP, self._of_sum(exponent))
        if (product := self._as_product(atom)) is not None:
            self._powers[atom] = product
            return self._of_product(atom, parts)
        ranges = [(np.float64(part.low), np.float64(part.high)) for part in parts]
        low, high = map(float, graph._range(op, ranges))
        if op in (ca.OP_FABS, ca.OP_COSH, ca.OP_HYPOT):
            convex = all(map(_has_convex_size, parts))
            return Shape(max(low, 0.0), high, convex, False, defined)
        if op in (ca.OP_FMAX, ca.OP_FMIN):  # where one side is NaN, these give the other
            convex = op == ca.OP_FMAX and first.convex and last.convex
            concave = op == ca.OP_FMIN and first.concave and last.concave
            return Shape(low, high, convex, concave, True) if defined else Shape()
        if op == ca.OP_IF_ELSE_ZERO:
            fixed = defined and not atom.parts[0].variables
            return Shape(low, high, fixed and last.convex, fixed and last.concave, defined)
        shape = Shape(low, high, defined=defined and op in _ALWAYS_DEFINED)
        return self._by_second_derivative(Sum({atom: 1.0}), shape)

    def _factors(self, total: Sum) -> tuple[float, Powers]:
        if len(total.terms) != 1 or total.constant:
            return (1.0, {total.key: (total, 1.0)}) if total.terms else (total.constant, {})
        ((term, weight),) = total.terms.items()
        if isinstance(term, Atom) and term in self._powers:
            return weight * self._powers[term][0], self._powers[term][1]
        return weight, {term: (Sum({term: 1.0}), 1.0)}

    def _as_product(self, atom: Atom) -> tuple[float, Powers] | None:
        exponents: tuple[float, ...]
        if atom.op in (ca.OP_MUL, ca.OP_DIV):
            exponents = (1.0, 1.0 if atom.op == ca.OP_MUL else -1.0)
        elif atom.op in _POWERS:
            exponents = (_POWERS[atom.op],)
        elif atom.op in (ca.OP_POW, ca.OP_CONSTPOW) and not atom.parts[1].terms:
            exponents = (atom.parts[1].constant,)
        else:
            return None
        number, powers = 1.0, Powers()
        for part, exponent in zip(atom.parts, exponents):
            weight, factors = self._factors(part)
            # The root of x² is not x, so only factors of one sign are opened.
            signed = weight <= 0 or any(self._of_sum(f).low < 0 for f, _ in factors.values())
            if exponent % 1 and signed:
                weight, factors = 1.0, {part.key: (part, 1.0)}
            number *= float(np.float64(weight) ** exponent)
            for key, (factor, power) in factors.items():
                powers[key] = factor, powers.get(key, (factor, 0.0))[1] + power * exponent
        return number, {key: entry for key, entry in powers.items() if entry[1]}

    def _of_product(self, atom: Atom, parts: list[Shape]) -> Shape:
        number, powers = self._powers[atom]
        if not math.isfinite(number):
            return Shape()
        span = scale = (number, number)
        defined = all(part.defined for part in parts)
        if atom.op not in (ca.OP_MUL, ca.OP_SQ):
            base, exponent = (parts[0], _POWERS.get(atom.op, parts[-1].low))
            base, exponent = (parts[1], -1.0) if atom.op == ca.OP_DIV else (base, exponent)
            defined &= base.low > 0 or (exponent >= 0 and base.low == 0) or exponent % 1 == 0
            defined &= exponent >= 0 or base.low > 0 or base.high < 0
        varying = []
        for factor, power in powers.values():
            shape = self._of_sum(factor)
            span = _times(span, _power_span(shape, power))
            if factor.variables:
                varying.append((factor, shape, power))
            else:
                scale = _times(scale, _power_span(shape, power))
        core = _monomial([entry[1:] for entry in varying])
        if len(varying) == 2 and not (core.convex or core.concave):
            core = _pair(*sorted(varying, key=lambda entry: entry[2]))
        up, down = scale[0] >= 0, scale[1] <= 0
        shape = Shape(
            *span,
            convex=core.affine or (up and core.convex) or (down and core.concave),
            concave=core.affine or (up and core.concave) or (down and core.convex),
            defined=defined,
            log_convex=scale[0] > 0 and core.log_convex,
            squared_norm=up and core.squared_norm,
        )
        return self._by_second_derivative(Sum({atom: 1.0}), shape)

    def _by_second_derivative(self, total: Sum, shape: Shape) -> Shape:
        if shape.convex or shape.concave or not shape.defined or len(total.variables) != 1:
            return shape
        (index,), inner = total.variables, atoms_within([total])
        smooth = {*_RISING, *_POWERS, ca.OP_MUL, ca.OP_DIV, ca.OP_CONSTPOW, ca.OP_POW}
        smooth |= {ca.OP_SIN, ca.OP_COS}
        bounded = math.isfinite(self.upper[index] - self.lower[index])
        if not bounded or len(inner) > _MOST_ATOMS_IN_A_CURVE or {a.op for a in inner} - smooth:
            return shape
        x, ends = ca.SX.sym("x"), np.linspace(self.lower[index], self.upper[index], _PIECES + 1)
        second = ca.hessian(write_sums([total], lambda _: x)[0], x)[0]
        low, high = graph.ranges(second, x, [(ends[:-1], ends[1:])])[0]
        if not np.isfinite(high - low).all():  # as at the kink of sqrt(x²)
            return shape
        return replace(shape, convex=bool(np.all(low >= 0)), concave=bool(np.all(high <= 0)))


def affine_factors(atom: Atom) -> tuple[Sum, Sum] | None:
    """The two factors of a square or product of affine sums."""
    square = atom.op == ca.OP_SQ or (
        atom.op in (ca.OP_POW, ca.OP_CONSTPOW) and atom.parts[1].key == (frozenset(), 2.0)
    )
    if not (square or atom.op == ca.OP_MUL) or not all(part.is_affine for part in atom.parts):
        return None
    return atom.parts[0], atom.parts[0 if square else 1]


def quadratic_part(total: Sum) -> tuple[sparse.csr_array, Sum]:
    """A symmetric Q and the rest, so that the sum is `x @ Q @ x + rest`."""
    entries: dict[tuple[Term, Term], float] = defaultdict(float)
    rest: list[tuple[float, Sum | Term]] = []
    room, constant = _MOST_PRODUCTS, total.constant
    for term, weight in total.terms.items():
        pair = affine_factors(term) if isinstance(term, Atom) else None
        if pair is None or (room := room - len(pair[0].terms) * len(pair[1].terms)) < 0:
            rest.append((weight, term))
            continue
        left, right = pair
        rest += [(weight * left.constant, right), (weight * right.constant, left)]
        constant -= weight * left.constant * right.constant
        for i, a in left.terms.items():
            for j, b in right.terms.items():
                entries[i, j] += weight * a * b / 2
                entries[j, i] += weight * a * b / 2
    places = np.array(list(entries), dtype=int).reshape(-1, 2).T
    size = places.max(initial=0) + 1
    matrix = sparse.csr_array((list(entries.values()), tuple(places)), (size, size), dtype=float)
    matrix.eliminate_zeros()
    return matrix, combination(rest, constant)


def _span(values: Sequence[float] | Array) -> tuple[float, float]:
    if any(map(math.isnan, values)):
        return -math.inf, math.inf
    return float(min(values)), float(max(values))


def _times(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    return _span([a * b if a and b else 0.0 for a in first for b in second])


def _power_span(base: Shape, power: float) -> tuple[float, float]:
    low, high = (max(base.low, 0.0) if power % 1 else base.low) + 0.0, base.high or -0.0
    inner = [0.0, -0.0] if low < 0 < high else []
    return _span(np.array([low, high, *inner]) ** power)


def _has_convex_size(shape: Shape) -> bool:
    return shape.affine or (shape.convex and shape.low >= 0) or (shape.concave and shape.high <= 0)


def _rising(op: int, inner: Shape) -> Shape:
    function, below, above, edge = _RISING[op]
    sign = above if inner.low >= 0 or below == above else below if inner.high <= 0 else 0
    return Shape(
        *_span(function(np.array([max(inner.low, edge), inner.high]))),
        convex=(sign > 0 and inner.convex) or (op == ca.OP_LOG and inner.log_convex),
        concave=sign < 0 and inner.concave,
        defined=inner.defined and (inner.low > edge or edge == -math.inf),
        log_convex=op == ca.OP_EXP and inner.convex,
        squared_norm=op == ca.OP_EXP and inner.convex,
    )


def _monomial(factors: list[tuple[Shape, float]]) -> Shape:
    """The curvature of a product of powers."""
    if len(factors) == 1 and factors[0][1] == 1:
        return factors[0][0]
    if len(factors) == 1 and factors[0][0].high <= 0 and factors[0][1] % 1 == 0:
        (base, power), *_ = factors
        if base.low < 0:
            mirror = _monomial([(Shape(-base.high, -base.low, base.concave, base.convex), power)])
            return Shape(convex=mirror.concave, concave=mirror.convex) if power % 2 else mirror
    # The exponents that remain once the factors with a convex logarithm are set aside.
    rising, falling, others, concave = [], 0.0, 0, True
    for base, power in factors:
        # A fractional power is defined only where its base is not negative.
        positive = base.low >= 0 or (power % 1 != 0 and base.concave)
        concave &= positive and base.concave and power > 0
        if power < 0 and positive and base.concave:
            falling += power
        elif power > 0 and base.log_convex:
            others += 1
        elif power > 0 and base.squared_norm:
            rising.append(2 * power)
        elif power > 0 and (_has_convex_size(base) if power % 2 == 0 else positive and base.convex):
            rising.append(power)
        else:
            rising.append(-math.inf)
    degree = rising[0] + falling if len(rising) == 1 and not others else -math.inf
    return Shape(
        convex=not rising or degree >= 1,
        concave=concave and sum(power for _, power in factors) <= 1,
        log_convex=not rising,
        squared_norm=not rising or degree >= 2,
    )


def _pair(first: tuple[Sum, Shape, float], second: tuple[Sum, Shape, float]) -> Shape:
    """The curvature of `(a u + b) / u` and of `u log u`, for an affine u."""
    for (u, shape, power), (other, _, exponent) in ((first, second), (second, first)):
        if not u.is_affine or exponent != 1:
            continue
        if power == -1 and other.terms.keys() == u.terms.keys():
            ratios = {other.terms[term] / weight for term, weight in u.terms.items()}
            if len(ratios) == 1 and (shape.low >= 0 or shape.high <= 0):
                sign = (other.constant - ratios.pop() * u.constant) * (1 if shape.low >= 0 else -1)
                return Shape(convex=sign >= 0, concave=sign <= 0)
        logs = [atom.parts[0].key for atom in other.atoms if atom.op == ca.OP_LOG]
        if power == 1 and len(other.terms) == 1 and logs == [u.key]:
            (weight,) = other.terms.values()
            return Shape(convex=weight > 0, concave=weight < 0)
    return Shape()
