"""Facts read off the graph of an SX expression: degrees, ranges, and nonlinear coupling."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import casadi as ca
import numpy as np

from miocp.modeling.declarations import Expression, column
from miocp.validation import Array

T = TypeVar("T")
Range: TypeAlias = tuple[Any, Any]

_SUMS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN)
_TRUTHS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
_INCREASING: dict[int, Callable[[Any], Any]] = {
    ca.OP_ASSIGN: np.positive,
    ca.OP_TWICE: lambda x: 2 * x,
    ca.OP_EXP: np.exp,
    ca.OP_TANH: np.tanh,
    ca.OP_SINH: np.sinh,
    ca.OP_ATAN: np.arctan,
    ca.OP_SIGN: np.sign,
    ca.OP_FLOOR: np.floor,
    ca.OP_CEIL: np.ceil,
    ca.OP_SQRT: lambda x: np.sqrt(np.maximum(x, 0)),
    ca.OP_LOG: lambda x: np.log(np.maximum(x, 0)),
}


def fold(
    expressions: Expression,
    symbols: Expression,
    leaves: Sequence[T],
    constant: Callable[[float], T],
    combine: Callable[[int, list[T]], T],
    other: T,
) -> list[T]:
    """Evaluate each expression in another algebra. Symbols that are not listed take `other`."""
    if expressions.is_empty():
        return []
    listed = {symbol.element_hash(): leaf for symbol, leaf in zip(symbols.nonzeros(), leaves)}
    used = ca.symvar(expressions)
    inputs = [listed.get(symbol.element_hash(), other) for symbol in used]
    function = ca.Function("fold", [column(used)], [ca.densify(expressions)])
    work: dict[int, T] = {}
    results = [other] * expressions.numel()
    for step in range(function.n_instructions()):
        op = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if op == ca.OP_OUTPUT:
            results[targets[1]] = work[sources[0]]
        elif op == ca.OP_INPUT:
            work[targets[0]] = inputs[sources[1]]
        elif op == ca.OP_CONST:
            work[targets[0]] = constant(function.instruction_constant(step))
        else:
            work |= dict.fromkeys(targets, combine(op, [work[source] for source in sources]))
    return results


def holds_nan(expressions: Expression) -> bool:
    return any(fold(expressions, ca.SX(0, 1), [], math.isnan, lambda _, parts: any(parts), False))


def degrees(expressions: Expression, symbols: Expression) -> Array:
    """The polynomial degree of each expression in `symbols`; infinite if it is no polynomial."""

    def combine(op: int, parts: list[float]) -> float:
        if op in _SUMS or _scales(op, [part > 0 for part in parts]):
            return max(parts)
        if op in (ca.OP_MUL, ca.OP_SQ):
            return parts[0] + parts[-1]
        return math.inf if any(parts) else 0.0

    leaves = [1.0] * symbols.numel()
    return np.array(fold(expressions, symbols, leaves, lambda _: 0.0, combine, 0.0))


def couplings(
    expressions: Expression, symbols: Expression, owners: Sequence[int]
) -> list[frozenset[frozenset[int]]]:
    """For each expression, the sets of owners whose symbols meet in a nonlinear operation."""
    Usage: TypeAlias = tuple[frozenset[int], frozenset[frozenset[int]]]
    unused: Usage = (frozenset(), frozenset())

    def combine(op: int, parts: list[Usage]) -> Usage:
        used = frozenset[int]().union(*(part[0] for part in parts))
        if not used or op in _SUMS or _scales(op, [bool(part[0]) for part in parts]):
            return used, unused[1].union(*(part[1] for part in parts))
        return used, frozenset([used])

    leaves: list[Usage] = [(frozenset([owner]), frozenset()) for owner in owners]
    found = fold(expressions, symbols, leaves, lambda _: unused, combine, unused)
    return [usage[1] for usage in found]


def ranges(expressions: Expression, symbols: Expression, boxes: Sequence[Range]) -> list[Range]:
    """Interval arithmetic: bounds on each expression. The ends of a box may be arrays."""
    anything = (-np.inf, np.inf)
    with np.errstate(all="ignore"):
        return fold(expressions, symbols, boxes, lambda c: (np.float64(c),) * 2, _range, anything)


def _scales(op: int, varies: list[bool]) -> bool:
    """Whether the operation only multiplies its varying operand by something that does not vary."""
    return (
        (op == ca.OP_MUL and not all(varies))
        or (op == ca.OP_DIV and not varies[1])
        or (op == ca.OP_IF_ELSE_ZERO and not varies[0])
    )


def _range(op: int, parts: list[Range]) -> Range:
    low, high = _unchecked_range(op, parts)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _unchecked_range(op: int, parts: list[Range]) -> Range:
    (a, b), (c, d) = parts[0], parts[-1]
    nearest, farthest = np.maximum(np.maximum(a, -b), 0), np.maximum(-a, b)
    if op in _INCREASING:
        return _INCREASING[op](a), _INCREASING[op](b)
    if op in _TRUTHS:
        return 0.0, 1.0
    match op:
        case ca.OP_ADD:
            return a + c, b + d
        case ca.OP_SUB:
            return a - d, b - c
        case ca.OP_NEG:
            return -b, -a
        case ca.OP_MUL:
            corners = np.array(np.broadcast_arrays(a * c, a * d, b * c, b * d))
            corners[np.isnan(corners)] = 0.0  # zero times infinity
            return corners.min(axis=0), corners.max(axis=0)
        case ca.OP_INV:
            spans_zero = (a <= 0) & (b >= 0)
            return np.where(spans_zero, -np.inf, 1 / b), np.where(spans_zero, np.inf, 1 / a)
        case ca.OP_DIV:
            return _range(ca.OP_MUL, [parts[0], _range(ca.OP_INV, parts[1:])])
        case ca.OP_SQ:
            return nearest**2, farthest**2
        case ca.OP_FABS:
            return nearest, farthest
        case ca.OP_POW | ca.OP_CONSTPOW:
            exponent = _range(ca.OP_MUL, [_range(ca.OP_LOG, parts[:1]), parts[1]])
            low, high = _range(ca.OP_EXP, [exponent])
            # A negative base is defined only for whole exponents, and then has either sign.
            signed = (a < 0) & ((c != d) | (c == np.round(c)))
            return np.where(signed, -np.inf, low), np.where(signed, np.inf, high)
        case ca.OP_FMIN:
            return np.minimum(a, c), np.minimum(b, d)
        case ca.OP_FMAX:
            return np.maximum(a, c), np.maximum(b, d)
        case ca.OP_IF_ELSE_ZERO:
            return np.minimum(c, 0), np.maximum(d, 0)
        case ca.OP_SIN | ca.OP_COS | ca.OP_ERF:
            return -1.0, 1.0
    return -np.inf, np.inf
