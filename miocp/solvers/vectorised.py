"""A CasADi function run in NumPy, one operation at a time on all points at once.

CasADi interprets its graph anew for each point. On hundreds of points that takes several times as
long as the arithmetic.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from miocp.validation import Array

# Few enough that the values in use stay in the processor's cache.
_POINTS_AT_ONCE = 4096


def _as_number(test: np.ufunc) -> Callable[[Array, Array], Array]:
    return lambda a, b: test(a, b).astype(float)


# With CasADi's results for NaN.
_UNARY: dict[int, Callable[[Array], Array]] = {
    ca.OP_ASSIGN: np.positive,
    ca.OP_NEG: np.negative,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_NOT: lambda a: (a == 0).astype(float),
    ca.OP_FABS: np.abs,
    ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos,
    ca.OP_ATAN: np.arctan,
    ca.OP_SQRT: np.sqrt,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TAN: np.tan,
    ca.OP_SINH: np.sinh,
    ca.OP_COSH: np.cosh,
    ca.OP_TANH: np.tanh,
    ca.OP_SIGN: np.sign,
    ca.OP_FLOOR: np.floor,
    ca.OP_CEIL: np.ceil,
}
_BINARY: dict[int, Callable[[Array, Array], Array]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_POW: np.float_power,
    ca.OP_CONSTPOW: np.float_power,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_ATAN2: np.arctan2,
    ca.OP_LT: _as_number(np.less),
    ca.OP_LE: _as_number(np.less_equal),
    ca.OP_EQ: _as_number(np.equal),
    ca.OP_NE: _as_number(np.not_equal),
    ca.OP_AND: _as_number(np.logical_and),
    ca.OP_OR: _as_number(np.logical_or),
    ca.OP_IF_ELSE_ZERO: lambda condition, value: np.where(condition != 0, value, 0.0),
}


class Vectorised:
    """Takes one row per point, as `Batch` does, and gives the nonzeros of the only output."""

    def __init__(self, function: ca.Function) -> None:
        # The values are the entries of the inputs, then the work registers, then the constants.
        starts = np.cumsum([0, *(function.nnz_in(i) for i in range(function.n_in()))]).tolist()
        self._values: list[Any] = [None] * (starts[-1] + function.sz_w())
        self._steps: list[tuple[Callable[..., Array] | None, int, int, int]] = []
        self._width = function.nnz_out(0)
        holder: dict[int, int] = {}  # the place of the value that a work register stands for
        for step in range(function.n_instructions()):
            operation = function.instruction_id(step)
            sources, targets = function.instruction_input(step), function.instruction_output(step)
            if operation == ca.OP_INPUT:
                holder[targets[0]] = starts[sources[0]] + sources[1]
            elif operation == ca.OP_CONST:
                holder[targets[0]] = len(self._values)
                self._values.append(np.float64(function.instruction_constant(step)))
            elif operation == ca.OP_OUTPUT:
                self._steps.append((None, targets[1], holder[sources[0]], -1))
            else:
                left, right = holder[sources[0]], holder[sources[-1]]
                holder[targets[0]] = target = starts[-1] + targets[0]
                if operation in _UNARY:
                    self._steps.append((_UNARY[operation], target, left, -1))
                else:
                    self._steps.append((_BINARY[operation], target, left, right))

    def __call__(self, *inputs: Array) -> Array:
        output = np.empty((max(map(len, inputs)), self._width))
        with np.errstate(all="ignore"):
            for first in range(0, len(output), _POINTS_AT_ONCE):
                part = slice(first, first + _POINTS_AT_ONCE)
                tables = [rows[0] if len(rows) == 1 else rows[part].T for rows in inputs]
                self._run([np.ascontiguousarray(table, float) for table in tables], output[part])
        return output

    def _run(self, tables: list[Array], output: Array) -> None:
        entries = [entry for table in tables for entry in table]
        values = entries + self._values[len(entries) :]
        for operation, target, left, right in self._steps:
            if operation is None:
                output[:, target] = values[left]
            elif right < 0:
                values[target] = operation(values[left])
            else:
                values[target] = operation(values[left], values[right])


def vectorise(function: ca.Function, most_operations: int) -> Vectorised | None:
    """None if the graph is larger, or has an operation that NumPy lacks, such as a call."""
    if not function.is_a("SXFunction") or function.n_instructions() > most_operations:
        return None
    used = {function.instruction_id(step) for step in range(function.n_instructions())}
    known = {*_UNARY, *_BINARY, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST}
    return Vectorised(function) if used <= known else None
