"""The program as the methods see it: without parameters, restated, and in units near 1."""

from __future__ import annotations

import contextlib

import casadi as ca
import numpy as np

from miocp.effort import MOST_READ_OPERATIONS
from miocp.lazy import sparse
from miocp.minlp.guess import first_guess
from miocp.minlp.problem import PlainProgram
from miocp.modeling.flat import FlatProgram
from miocp.modeling.flat_restating import Restated, without_cost_variables, without_kinks
from miocp.modeling.flat_units import in_units, variable_sizes
from miocp.validation import Array


class WorkingForm:
    """It has the optimum of the user's program. Its first variables and rows are the user's.

    Args:
        restate: Also take out kinks, and variables that only define the cost.

    Attributes:
        flat: The program to solve, and `units` what it was scaled by.
    """

    def __init__(self, program: PlainProgram, *, restate: bool) -> None:
        self._program, flat = program, _without_parameters(program)
        sizes = variable_sizes(flat, program.x0)
        guess = first_guess(
            flat, program.x0, np.where(sizes > 100, sizes / 100, np.minimum(sizes, 1))
        )
        flat = flat.changed(guess=guess, known_sums=flat.sums)
        self._first = without_cost_variables(flat) if restate else Restated(flat)
        shorter = self._first.program
        self._second = without_kinks(shorter) if restate else Restated(shorter)
        self.units = in_units(self._second.program, self._second.sizes(sizes))
        self.flat = self.units.program

    @property
    def stated_units(self) -> tuple[Array, Array]:
        """Of the user's variables and rows."""
        bounds = self._program.bounds
        return self.units.columns[: len(bounds.lower)], self.units.rows[: len(bounds.row_lower)]

    def forth(self, x: Array) -> Array:
        return self._second.forth(self._first.forth(x)) / self.units.columns

    def back(self, x: Array) -> Array:
        return self._first.back(self._second.back(x * self.units.columns))

    def gauss_newton_hessian(self, x: Array) -> sparse.csr_array:
        """That of the sum of the user's squared residuals, linearised at x."""
        program = self._program
        assert program.residuals is not None
        slopes = sparse.csr_array(program.residuals(self.back(x), program.p).sparse())
        slopes.resize((slopes.shape[0], len(x)))
        slopes = slopes @ sparse.diags_array(self.units.columns)
        return sparse.csr_array(2 / self.units.cost * slopes.T @ slopes)


def _without_parameters(program: PlainProgram) -> FlatProgram:
    """In SX, whose graph can be read, unless that would unroll a very large program."""
    function, bounds = program.function, program.bounds
    if not function.is_a("SXFunction"):
        with contextlib.suppress(RuntimeError):  # as for a call to an integrator
            expanded = function.expand()
            calls = expanded.find_functions()
            if expanded.n_instructions() <= MOST_READ_OPERATIONS and not calls:
                function = expanded
    kind = ca.SX if function.is_a("SXFunction") else ca.MX
    x = kind.sym("x", len(program.discrete))
    f, g = function.call([x, kind(ca.DM(program.p))], True)
    guess = np.clip(0.0, bounds.lower, bounds.upper)
    return FlatProgram(x, f, ca.vec(g), bounds, program.discrete, guess)
