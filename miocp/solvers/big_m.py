"""Rows with a big-M so wide that a binary within its tolerance of 0 can carry a real flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from miocp.lazy import sparse
from miocp.solvers.program import Program
from miocp.solvers.scaling import Scaling, with_values
from miocp.validation import Array

# As a multiple of the row's continuous terms. At an integer tolerance of 1e-7, 0.3 % of them leaks.
WIDE = 2.0**15


@dataclass(frozen=True, eq=False)
class WideRows:
    """Each says `body @ x <= limit` when all its binaries are `tight`, and else next to nothing.

    Attributes:
        rows: Their positions in the program.
        sign: -1 for a row that is stated with a lower limit, else 1.
        switches: The wide coefficients, times `sign`.
        sizes: The typical size of each body.
    """

    program: Program
    rows: Array
    sign: Array
    body: sparse.csr_array
    switches: sparse.csr_array
    limit: Array
    sizes: Array

    @classmethod
    def of(cls, scaling: Scaling) -> WideRows | None:
        program, entries = scaling.original, scaling.entries
        sizes = entries.largest_term(np.where(program.integer, 0.0, scaling.sizes))
        binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        threshold = np.where(sizes > 0, WIDE * sizes, np.inf)
        wide = binary[entries.column] & (entries.magnitude > threshold[entries.row])
        if not wide.any():
            return None
        program = replace(program, scale=scaling.sizes)
        sign = np.where(np.isfinite(program.row_upper), 1.0, -1.0)
        values = program.matrix.data * sign[entries.row]
        limit = np.where(sign > 0, program.row_upper, -program.row_lower)
        limit = limit - entries.row_sum(np.where(wide, np.maximum(values, 0.0), 0.0))
        one_sided = np.isinf(program.row_lower) | np.isinf(program.row_upper)
        rows = np.flatnonzero(one_sided & (entries.row_sum(wide) > 0) & (abs(limit) < threshold))
        if not len(rows):
            return None
        body, switches = (
            with_values(program.matrix, np.where(part, values, 0.0))[rows] for part in (~wide, wide)
        )
        switches.eliminate_zeros()
        return cls(program, rows, sign[rows], body, switches, limit[rows], sizes[rows])

    def narrowed(self, room: Array) -> Program:
        """The program with each big-M cut down to its row's `room`, which only removes points."""
        widest = room.repeat(np.diff(self.switches.indptr))
        switches = with_values(self.switches, np.clip(self.switches.data, -widest, widest))
        limit = self.limit + switches.maximum(0).sum(axis=1)
        return self._replaced(self.program, self.body + switches, limit)

    def with_slacks(self) -> Program:
        """The program with a last variable for each row, in place of all its binaries."""
        count = len(self.rows)
        program = self.program.with_variables(np.zeros(count), 0.0, np.inf, self.sizes)
        rows = sparse.hstack([self.body, -sparse.eye_array(count)], format="csr")
        return self._replaced(program, rows, self.limit)

    def slack(self, lower: Array, upper: Array) -> Array:
        """The most that the binaries can add to each limit, within these bounds."""
        values, columns = self.switches.data, self.switches.indices
        added = np.where(values > 0, values * (1 - lower[columns]), -values * upper[columns])
        return np.add.reduceat(added, self.switches.indptr[:-1])

    def loosened(self, x: Array, free: Array) -> Array:
        """x with a free binary moved in each row that its rounded binaries would break."""
        x, rounded = x.copy(), np.round(x)
        excess = self.body @ x - self.limit - self.slack(rounded, rounded)
        for row in np.flatnonzero(excess > 1e-6 * self.sizes):
            span = slice(*self.switches.indptr[row : row + 2])
            columns, loose = self.switches.indices[span], self.switches.data[span] < 0
            first = np.flatnonzero(free[columns])[:1]
            x[columns[first]] = np.where(loose[first], 0.75, 0.25)
        return x

    def _replaced(self, program: Program, matrix: sparse.csr_array, limit: Array) -> Program:
        height = len(program.row_lower)
        order = np.arange(height)
        order[self.rows] = height + np.arange(len(self.rows))
        program = program.with_rows(
            sparse.diags_array(self.sign) @ matrix,
            np.where(self.sign > 0, -np.inf, -limit),
            np.where(self.sign > 0, limit, np.inf),
        )
        return replace(
            program,
            matrix=program.matrix[order],
            row_lower=program.row_lower[order],
            row_upper=program.row_upper[order],
        )
