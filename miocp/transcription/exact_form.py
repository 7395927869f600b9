"""A problem that is linear or convex quadratic once lifted, as the MILP or MIQP that it is."""

import math
from dataclasses import replace

import numpy as np

from miocp.errors import SolveError
from miocp.lazy import sparse
from miocp.modeling import graph
from miocp.modeling.declarations import column
from miocp.modeling.model import WIDEST_BIG_M
from miocp.solvers.program import Program
from miocp.switching.recurring import RuleRows
from miocp.transcription.implied import Auxiliaries, box_of, implied_big_m
from miocp.transcription.instance import FEASIBLE, Point
from miocp.transcription.lifting import Lifting, following_dynamics, lift
from miocp.transcription.linearisation import Linearisation
from miocp.transcription.stages import Piece
from miocp.validation import Array


class ExactForm:
    """Use `exact_form`. Its program is a relaxation, and exact once no kink is loose.

    Attributes:
        model: The stages of the program, and `lifting` what they were lifted by, if anything.
        relaxation: The program without the rules and without binaries for kinks.
        has_products: Whether rows stand for products, so that `relaxation` is not step S1's.
    """

    def __init__(self, point: Point, lifting: Lifting | None) -> None:
        self.instance, self.lifting = point.instance, lifting
        self._point = point if lifting is None else lifting.up(point)
        self._gates = [] if lifting is None else lifting.gates
        self.derive_big_m()

    @property
    def proves(self) -> bool:
        """Whether every plan is a point of the program, so that its bounds hold for the problem."""
        return not self.instance.big_m.assumed.any()

    @property
    def usable(self) -> bool:
        """Whether the cost is convex and every product's factor is bounded."""
        hessians = (piece.hessian for piece in self.model.pieces if piece.hessian.any())
        convex = self.instance.model.linear_quadratic or all(map(_is_convex, hessians))
        return convex and bool(self._bounded[self._auxiliaries.gates >= 0].all())

    def derive_big_m(self, cutoff: float = math.inf) -> None:
        """Build the program. With a `cutoff`, it need hold only the plans that cost no more."""
        if not self.proves:
            big_m = implied_big_m(self._point, self._gates, cutoff)
            for instance in (self.instance, self._point.instance):
                instance.set_big_m(big_m)
        self.model = Linearisation(self._point, exact=not self.instance.model.linear_quadratic)
        self._auxiliaries = found = Auxiliaries.of(self.model, self._gates)
        self.has_products = bool((found.gates >= 0).any())
        self.relaxation = program = self.model.relaxation
        self._low = self._high = np.empty(0)
        if len(found.variables):
            self._low, self._high = found.ranges(*box_of(self.model, found))
        self._bounded = np.maximum(-self._low, self._high) <= WIDEST_BIG_M
        # A kink with a negative price would rise without end.
        self._switched = (found.gates < 0) & self._bounded & (program.cost[found.variables] < 0)
        if self.has_products and self._bounded[found.gates >= 0].all():
            self.relaxation = self._with_products(program)

    def program(self) -> Program:
        """With the rules. The first variables are those of `model`."""
        rules = self.instance.model.cache.get(RuleRows, (), RuleRows).of(self.instance.switching)
        return self._with_switched_kinks(
            self.relaxation.with_rules(rules, self.model.layout.columns)
        )

    def switch_loose_kinks(self, x: Array) -> bool:
        """Give binaries to the kinks that x has raised. False if there is none to give them to."""
        found = self._auxiliaries
        true_values = np.maximum(found.arguments @ x[: self.model.layout.size] + found.offsets, 0)
        loose = (found.gates < 0) & (x[found.variables] > true_values + 10 * FEASIBLE)
        wanted = np.isin(found.families, found.families[loose]) & self._bounded & ~self._switched
        self._switched |= wanted
        return bool(wanted.any())

    def switch_all_kinks(self) -> bool:
        wanted = (self._auxiliaries.gates < 0) & self._bounded & ~self._switched
        self._switched |= wanted
        return bool(wanted.any())

    def point_of(self, x: Array) -> Point:
        """The plan, or the relaxed point, with the states and controls of x."""
        instance, layout, bounds = self.instance, self.model.layout, self.model.relaxation
        x = np.clip(x[: layout.size], bounds.lower, bounds.upper) + 0.0
        states, controls, columns = x[layout.states], x[layout.controls], x[layout.columns]
        inner = None
        if instance.layout.inner.size:
            inputs = (states[:-1], controls, columns, instance.data[0])
            inner = instance.built.simulator.steps.nonzeros(*inputs)[1]
        return following_dynamics(instance.point(states, controls, columns, inner))

    def _with_products(self, program: Program) -> Program:
        """McCormick's rows: w is 0 while its column is off, and its factor f while that is on."""
        found, identity = self._auxiliaries, sparse.eye_array(len(program.cost), format="csr")
        gated = np.flatnonzero(found.gates >= 0)
        low, high = self._low[gated], self._high[gated]
        w, b = identity[found.variables[gated]], identity[found.gates[gated]]
        rest, offsets = found.arguments[gated] - w, found.offsets[gated]
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        row_lower[found.rows[gated]], row_upper[found.rows[gated]] = -np.inf, np.inf
        program = replace(program, row_lower=row_lower, row_upper=row_upper)
        at_low, at_high = sparse.diags_array(low) @ b, sparse.diags_array(high) @ b
        program = program.with_rows(w - at_low, 0.0, np.inf).with_rows(w - at_high, -np.inf, 0.0)
        program = program.with_rows(rest + at_low, low - offsets, np.inf)
        return program.with_rows(rest + at_high, -np.inf, high - offsets)

    def _with_switched_kinks(self, program: Program) -> Program:
        """With a binary z that tells the side: s <= high z, and s <= argument - low (1 - z)."""
        found, size = self._auxiliaries, len(program.cost)
        chosen = np.flatnonzero(self._switched)
        if not len(chosen):
            return program
        low, high = np.minimum(self._low[chosen], 0), np.maximum(self._high[chosen], 0)
        program = program.with_variables(np.zeros(len(chosen)), 0.0, 1.0, scale=1.0)
        program = replace(program, integer=program.integer | (np.arange(len(program.cost)) >= size))
        identity = sparse.eye_array(len(program.cost), format="csr")
        s, z = identity[found.variables[chosen]], identity[size:]
        argument = found.arguments[chosen] @ identity[: self.model.layout.size]
        program = program.with_rows(s - sparse.diags_array(high) @ z, -np.inf, 0.0)
        rows = s - argument - sparse.diags_array(low) @ z
        return program.with_rows(rows, -np.inf, found.offsets[chosen] - low)


def exact_form(point: Point) -> ExactForm | None:
    """The form of a point's instance; None if the problem has no such form."""
    model, lifting = point.instance.model, None
    if model.rules_move:
        return None
    if not model.linear_quadratic:
        if model.piecewise_degree > 2:
            return None
        lifting = lift(point, products=True)
        pieces = (point.instance if lifting is None else lifting.twin).stages.pieces
        if not model.cache.get(bool, pieces, lambda: all(map(_is_quadratic, pieces))):
            return None
    try:
        form = ExactForm(point, lifting)
    except SolveError:  # the other steps say what is wrong, in the model's terms
        return None
    return form if form.usable else None


def _is_quadratic(piece: Piece) -> bool:
    if not piece.function.is_a("SXFunction"):
        return False
    local, data = piece.symbols()
    cost, _, defects, rows, _ = piece.function(local, data)
    degrees = graph.degrees(column([cost, defects, rows]), local)
    return bool(degrees[0] <= 2 and (degrees[1:] <= 1).all())


def _is_convex(hessians: Array) -> bool:
    sizes = np.sqrt(np.abs(np.diagonal(hessians, axis1=1, axis2=2)))
    sizes[sizes == 0] = 1e-150  # so that any entry beside a zero on the diagonal counts
    scaled = np.clip(hessians / sizes[:, :, None] / sizes[:, None, :], -2.0, 2.0)
    return bool(np.linalg.eigvalsh(scaled).min() >= -1e-10)
