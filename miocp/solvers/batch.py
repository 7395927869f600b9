"""Calling a CasADi function on many points, without the cost of converting to and from DM."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from miocp.validation import Array

IS_CASADI_3_7 = ca.__version__.startswith("3.7.")

_CHUNKS = (512, 64, 8, 1)
_MOST_BUFFERS = 8


class Batch:
    """A function that takes one row per point. An input with a single row serves all points.

    A vector output comes back as points x m, a matrix as points x m x n. A point at which the
    function fails, as an integrator may, gives NaN.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffers: dict[int, tuple[Any, Any, list[Array], list[Array]]] = {}
        self._last_points = 0

    def __call__(self, *inputs: Array) -> list[Array]:
        results = []
        for (places, shape), nonzeros in zip(self._patterns, self.nonzeros(*inputs)):
            dense = np.zeros((len(nonzeros), math.prod(shape)))
            dense[:, places] = nonzeros
            results.append(dense.reshape(len(nonzeros), *shape))
        return results

    @cached_property
    def _patterns(self) -> list[tuple[Array, tuple[int, ...]]]:
        """For each output, where its nonzeros lie in it row by row, and its shape."""
        patterns = []
        for index in range(self.function.n_out()):
            pattern = self.function.sparsity_out(index)
            rows, columns = (np.array(part, dtype=int) for part in pattern.get_triplet())
            is_matrix = self.function.name_out(index).startswith("jacobian")
            shape = pattern.shape if is_matrix else (pattern.numel(),)
            patterns.append((rows * pattern.size2() + columns, shape))
        return patterns

    def nonzeros(self, *inputs: Array) -> list[Array]:
        """The structural nonzeros of each output: all there is to a dense vector."""
        points = max(map(len, inputs))
        if points in self._buffers and self._call(points, inputs):
            return [result.copy() for result in self._buffers[points][3]]
        outputs = [np.empty((points, buffer.shape[1])) for buffer in self._buffer(1)[3]]
        done = 0
        # A number of points that comes twice in a row is most likely a grid's, and will come again.
        repeats = points == self._last_points and len(self._buffers) < _MOST_BUFFERS
        whole = 0 < points < _CHUNKS[0] and repeats
        self._last_points = points
        for size in (points,) if whole else _CHUNKS:
            while points - done >= size:
                if not self._run(size, done, inputs, outputs) and size > 1:
                    for single in range(done, done + size):
                        self._run(1, single, inputs, outputs)
                done += size
        return outputs

    def _run(self, size: int, at: int, inputs: tuple[Array, ...], outputs: list[Array]) -> bool:
        part = slice(at, at + size)
        succeeded = self._call(size, [rows if len(rows) == 1 else rows[part] for rows in inputs])
        for output, result in zip(outputs, self._buffer(size)[3]):
            output[part] = result if succeeded else np.nan
        return succeeded

    def _call(self, size: int, inputs: Sequence[Array]) -> bool:
        buffer, run, arguments, _ = self._buffer(size)
        for argument, values in zip(arguments, inputs):
            argument[:] = values
        try:
            run()
        except RuntimeError:
            return False
        return self._is_arithmetic or bool(buffer.ret() == 0)

    @cached_property
    def _is_arithmetic(self) -> bool:
        """Then it cannot fail. Asking whether it has takes longer than a small function's run."""
        return bool(self.function.is_a("SXFunction") and not self.function.find_functions(0))

    def _buffer(self, size: int) -> tuple[Any, Any, list[Array], list[Array]]:
        if size not in self._buffers:
            function = self.function
            buffer, run = (function.map(size) if size > 1 else function).buffer()
            arguments = [np.zeros((size, function.nnz_in(i))) for i in range(function.n_in())]
            results = [np.zeros((size, function.nnz_out(i))) for i in range(function.n_out())]
            for arrays, attach in ((arguments, buffer.set_arg), (results, buffer.set_res)):
                for index, values in enumerate(arrays):
                    if values.size:
                        attach(index, values.reshape(-1).data)
            self._buffers[size] = (buffer, run, arguments, results)
        return self._buffers[size]


def sharing_terms(name: str, inputs: list[Any], outputs: list[Any]) -> ca.Function:
    """A function that computes each common subexpression once."""
    if IS_CASADI_3_7:
        # There, merging the calls of a function with several outputs corrupts the graph.
        plain = ca.Function(name, inputs, outputs)
        if plain.is_a("SXFunction") and plain.find_functions(0):
            return plain
    return ca.Function(name, inputs, outputs, {"cse": True})


def with_jacobians(inputs: list[Any], values: list[Any], differentiated: list[Any]) -> Batch:
    """A batch that gives `values`, then the Jacobians of `differentiated` in the first input."""
    outputs = [*values, *(ca.jacobian(value, inputs[0]) for value in differentiated)]
    names = [f"value{i}" for i in range(len(values))]
    names += [f"jacobian{i}" for i in range(len(differentiated))]
    arguments = [f"input{i}" for i in range(len(inputs))]
    return Batch(ca.Function("with_jacobians", inputs, outputs, arguments, names))
