"""A CasADi expression graph as a list of operations that compiled code can run.

A search calls the model once for each node. Going through Python for that would take a hundred
times as long as the arithmetic, and generated C code would need a compiler.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from miocp.kernels import kernel
from miocp.solvers.batch import sharing_terms
from miocp.validation import Array

_NAMES = (
    "ADD SUB MUL DIV NEG TWICE SQ INV ASSIGN FABS FMIN FMAX LT LE EQ NE NOT AND OR IF_ELSE_ZERO "
    "SQRT EXP LOG POW CONSTPOW SIN COS TAN ASIN ACOS ATAN ATAN2 SINH COSH TANH SIGN FLOOR CEIL ERF"
)
# Numbered here, because compiled code is kept on disk while CasADi's numbers may change.
_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_NAMES.split())}
(ADD, SUB, MUL, DIV, NEG, TWICE, SQ, INV, ASSIGN, FABS, FMIN, FMAX, LT, LE, EQ, NE) = range(16)
(NOT, AND, OR, IF_ELSE_ZERO, SQRT, EXP, LOG, POW, CONSTPOW, SIN, COS, TAN) = range(16, 28)
(ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, SIGN, FLOOR, CEIL, ERF) = range(28, 39)


class Loaded(NamedTuple):
    """A tape with all that depends only on its data worked out, for several rows of data.

    To evaluate it, write the varying inputs to the start of a row of `registers`, `run` the
    `code` on that row, and read the registers that `outputs` lists.
    """

    code: Array  # a row is (operation, target, first operand, second operand)
    outputs: Array
    registers: Array


class Tape:
    """A function from (varying inputs, data) to one dense vector. Use `record` to make one.

    Attributes:
        length: The operations that depend on the varying inputs.
        size: The registers, one for each input, constant and operation.
    """

    def __init__(self, function: ca.Function) -> None:
        varying, data = function.nnz_in(0), function.nnz_in(1)
        values, varies = [0.0] * (varying + data), [True] * varying + [False] * data
        sections: tuple[list[tuple[int, ...]], ...] = ([], [])
        self._outputs = np.zeros(function.nnz_out(0), dtype=np.uint32)
        register: dict[int, int] = {}
        for step in range(function.n_instructions()):
            operation = function.instruction_id(step)
            sources, targets = function.instruction_input(step), function.instruction_output(step)
            if operation == ca.OP_OUTPUT:
                self._outputs[targets[1]] = register[sources[0]]
                continue
            if operation == ca.OP_INPUT:
                register[targets[0]] = sources[0] * varying + sources[1]
                continue
            if operation == ca.OP_CONST:
                values.append(function.instruction_constant(step))
                varies.append(False)
            else:
                left, right = register[sources[0]], register[sources[-1]]
                varies.append(varies[left] or varies[right])
                sections[varies[-1]].append((_CODES[operation], len(values), left, right))
                values.append(0.0)
            register[targets[0]] = len(values) - 1
        self._whole = np.array(sections[0] + sections[1], dtype=np.uint32).reshape(-1, 4)
        self._setup, self._code = np.split(self._whole, [len(sections[0])])
        self._values, self._first_datum = np.array(values), varying
        self.length, self.size = len(self._code), len(values)

    def load(self, data: Array) -> Loaded:
        return Loaded(self._code, self._outputs, self._registers(self._setup, data))

    def __call__(self, data: Array) -> Array:
        """The outputs for each row of data, with the varying inputs at zero."""
        return self._registers(self._whole, data).take(self._outputs, axis=1)

    def _registers(self, code: Array, data: Array) -> Array:
        registers = np.empty((len(data), self.size))
        _run_all(code, self._values, self._first_datum, data, registers)
        return registers


def record(varying: ca.SX, data: ca.SX, outputs: ca.SX, most_operations: int) -> Tape | None:
    """None if the graph is larger, or has an operation that is not listed, such as a call."""
    function = sharing_terms("tape", [varying, data], [ca.densify(outputs)])
    if function.n_instructions() > most_operations:
        return None
    used = {function.instruction_id(step) for step in range(function.n_instructions())}
    return Tape(function) if used <= {*_CODES, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST} else None


@kernel()
def run(code: Array, registers: Array, row: int) -> None:
    for step in range(len(code)):
        operation = code[step, 0]
        a, b = registers[row, code[step, 2]], registers[row, code[step, 3]]
        if operation == MUL:
            value = a * b
        elif operation == ADD:
            value = a + b
        elif operation == SUB:
            value = a - b
        else:
            value = _rarer(operation, a, b)
        registers[row, code[step, 1]] = value


@kernel()
def _run_all(code: Array, values: Array, first_datum: int, data: Array, registers: Array) -> None:
    for row in range(len(registers)):
        for index in range(len(values)):
            registers[row, index] = values[index]
        for index in range(data.shape[1]):
            registers[row, first_datum + index] = data[row, index]
        run(code, registers, row)


@kernel()
def _rarer(operation: int, a: float, b: float) -> float:
    """With CasADi's results for NaN."""
    if operation == DIV:
        return a / b
    if operation == NEG:
        return -a
    if operation == TWICE:
        return 2 * a
    if operation == SQ:
        return a * a
    if operation == INV:
        return 1 / a
    if operation == FABS:
        return abs(a)
    if operation == FMIN:
        return a if a < b or b != b else b
    if operation == FMAX:
        return a if a > b or b != b else b
    if operation == LT:
        return 1.0 * (a < b)
    if operation == LE:
        return 1.0 * (a <= b)
    if operation == EQ:
        return 1.0 * (a == b)
    if operation == NE:
        return 1.0 * (a != b)
    if operation == NOT:
        return 1.0 * (a == 0)
    if operation == AND:
        return 1.0 * ((a != 0) & (b != 0))
    if operation == OR:
        return 1.0 * ((a != 0) | (b != 0))
    if operation == IF_ELSE_ZERO:
        return b if a != 0 else 0.0
    if operation == SQRT:
        return math.sqrt(a)
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if (operation == POW) | (operation == CONSTPOW):
        return a**b
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == TAN:
        return math.tan(a)
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == ATAN2:
        return math.atan2(a, b)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == SIGN:
        return -1.0 if a < 0 else 1.0 if a > 0 else a
    if operation == FLOOR:
        return np.floor(a)
    if operation == CEIL:
        return np.ceil(a)
    if operation == ERF:
        return math.erf(a)
    return a
