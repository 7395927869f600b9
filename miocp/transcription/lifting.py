"""An instance's twin in which kinks, and products with a binary, are variables with rows.

A kink's row says only that it is at least its argument, so the twin is a relaxation. It is exact
where nothing is gained by raising the kink. A caller maps its solutions back, and so finds out.
"""

import copy
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from miocp.modeling import graph
from miocp.modeling.declarations import Expression, column
from miocp.modeling.model import Model
from miocp.modeling.terms import Row
from miocp.solvers.batch import Batch, sharing_terms
from miocp.solvers.ipopt import Bounds
from miocp.transcription.instance import FEASIBLE, Instance, Point
from miocp.transcription.lifting_terms import LiftedTerms
from miocp.transcription.program import Transcribed
from miocp.transcription.stages import Piece, Stages
from miocp.validation import Array

_KINK_NAMES = {ca.OP_FMAX: "fmax", ca.OP_FMIN: "fmin", ca.OP_FABS: "fabs"}
# Lifting walks a piece's graph in Python.
_MOST_OPERATIONS = 60_000


@dataclass(frozen=True, eq=False)
class Lifting:
    """The twin of an instance, and the ways between the two.

    Attributes:
        variables: Where the original's variables lie among the twin's, and `rows` likewise.
        gates: For each piece, the column of each of its auxiliaries; None for a kink. They are its
            last slacks and its last rows, which say "argument - auxiliary" is 0, or at most 0.
        complete: Whether no kink is left.
    """

    original: Instance
    twin: Instance
    variables: Array
    rows: Array
    gates: list[list[int | None]]
    complete: bool

    def up(self, point: Point) -> Point:
        w, duals = np.zeros(self.twin.layout.size), None
        w[self.variables] = point.w
        if point.duals is not None:
            duals = np.zeros(len(w)), np.zeros(self.twin.layout.height)
            duals[0][self.variables], duals[1][self.rows] = point.duals
        return self.twin.settle(w, duals)

    def widened(self, bounds: Bounds, twin_bounds: Bounds) -> Bounds:
        """The twin's bounds, with those of the original's variables replaced."""
        lower, upper = twin_bounds.lower.copy(), twin_bounds.upper.copy()
        lower[self.variables], upper[self.variables] = bounds.lower, bounds.upper
        row_lower, row_upper = twin_bounds.row_lower.copy(), twin_bounds.row_upper.copy()
        row_lower[self.rows], row_upper[self.rows] = bounds.row_lower, bounds.row_upper
        return Bounds(lower, upper, row_lower, row_upper)

    def down(self, point: Point) -> Point:
        """The same controls on the true model; simulated if the twin's states do not follow it."""
        duals = point.duals and (point.duals[0][self.variables], point.duals[1][self.rows])
        return following_dynamics(self.original.settle(point.w[self.variables], duals))


def following_dynamics(point: Point) -> Point:
    instance = point.instance
    local = point.w[instance.layout.local[0]]
    defects = instance.built.settled[0].nonzeros(local, instance.data[0])[2]
    if np.abs(defects).max(initial=0.0) <= 5 * FEASIBLE:
        return point
    simulated = instance.simulate(point.controls, point.columns, point.states[0])
    return replace(simulated, duals=point.duals)


def stated_kinks(model: Model) -> tuple[str, ...]:
    """In words, each kink that the user's expressions have in the continuous variables."""

    def find() -> tuple[str, ...]:
        declared = model.declared
        named = [
            ("the dynamics", model.stated_rhs),
            *(("the cost", c.terms) for c in declared.costs),
        ]
        named += [(f"the constraint {c.label}", c.value) for c in declared.constraints]
        found = [f"{kink} in {place}" for place, terms in named for kink in _kinks_of(model, terms)]
        found += [
            f"the linear penalty of {c.label}"
            for c in declared.constraints
            if c.at == "path" and c.soft and c.penalty == "linear"
        ]
        return tuple(dict.fromkeys(found))

    return model.cache.get(tuple, stated_kinks, find)


def lift(point: Point, *, products: bool = False) -> Lifting | None:
    """The twin of a point's instance; None if there is nothing to lift.

    Args:
        products: Lift all kinks and products, for a MILP that adds rows to make them exact. Else
            only the kinks that seem exact as they are, for an NLP.
    """
    instance = point.instance
    stages, cache = instance.stages, instance.model.cache
    functions = [piece.function for piece in stages.pieces]
    if not (products or stated_kinks(instance.model)):
        return None
    if not all(f.is_a("SXFunction") and f.n_instructions() <= _MOST_OPERATIONS for f in functions):
        return None
    probes = [
        cache.get(_Probe, (piece, products), lambda piece=piece: _Probe(piece, products))  # type: ignore[misc]
        for piece in stages.pieces
    ]
    sizes = tuple(probe.sizes(point, position) for position, probe in enumerate(probes))
    if not any(any(chosen) for chosen in sizes):
        return None
    key = (stages, products, sizes)
    lifted = cache.get(Stages, key, lambda: _lifted_stages(stages, probes, sizes))
    intervals = instance.scenario.intervals
    twin = copy.copy(instance)
    twin.built = cache.get(Transcribed, (lifted, intervals), lambda: Transcribed(lifted, intervals))
    twin.stages, twin.layout = lifted, twin.built.layout
    gates = [
        [auxiliary.gate for auxiliary, size in zip(probe.terms.auxiliaries, chosen) if size]
        for probe, chosen in zip(probes, sizes)
    ]
    variables = np.ones(twin.layout.size, dtype=bool)
    rows = np.ones(twin.layout.height, dtype=bool)
    for position, (piece, added) in enumerate(zip(lifted.pieces, map(len, gates))):
        end = piece.parts["slack"].stop
        variables[twin.layout.local[position][:, end - added : end]] = False
        rows[twin.layout.rows[position][:, len(piece.rows) - added :]] = False
    complete = all(all(chosen) for chosen in sizes)
    return Lifting(instance, twin, np.flatnonzero(variables), np.flatnonzero(rows), gates, complete)


class _Probe:
    """The lifted terms of a piece, and their slopes in its variables at the true auxiliaries."""

    def __init__(self, piece: Piece, products: bool) -> None:
        self.piece, self.products = piece, products
        self.terms = terms = LiftedTerms(piece, products=products)
        arguments = column([auxiliary.argument for auxiliary in terms.auxiliaries])
        cost, _, defects, rows, _ = terms.outputs
        slopes = [ca.jacobian(column([cost, rows, defects]), terms.symbols)]
        slopes += [ca.jacobian(arguments, symbols) for symbols in (terms.symbols, terms.local)]
        definitions = [terms.definition(auxiliary) for auxiliary in terms.auxiliaries]
        outputs = _inlined(terms.symbols.nonzeros(), definitions, slopes)
        names = [f"jacobian{index}" for index in range(3)]
        inputs = [terms.local, terms.data]
        self._slopes = Batch(ca.Function("probe", inputs, outputs, ["local", "data"], names))

    def sizes(self, point: Point, position: int) -> tuple[float, ...]:
        """The typical size of each auxiliary, or 0 for a kink that is to stay."""
        count, instance = len(self.terms.auxiliaries), point.instance
        if not count:
            return ()
        index = instance.layout.local[position]
        slopes = self._slopes(point.w[index], instance.data[position])
        effects, nested, direct = (np.nan_to_num(each, posinf=0, neginf=0) for each in slopes)
        sizes = (np.abs(direct).max(axis=0) * instance.built.scale[index[0]]).max(axis=1)
        for row, weights in enumerate(np.abs(nested).max(axis=0)):
            sizes[row] = max(sizes[row], (weights * sizes).max()) or 1.0
        ordinary = (sizes > 1 / 64) & (sizes < 256)
        sizes = np.where(ordinary, 1.0, 8.0 ** np.round(np.log2(sizes) / 3))
        if not self.products:
            sizes *= self._never_pays(effects, nested, instance.model)
        return tuple(sizes.tolist())

    def _never_pays(self, effects: Array, nested: Array, model: Model) -> Array:
        """The kinks whose rise lowers no cost, eases no row and drives only an accumulator."""
        height = len(self.piece.rows)
        cost, rows, defects = np.split(effects, [1, 1 + height], axis=1)
        for outer in reversed(range(nested.shape[1])):
            # An outer kink follows its argument with a slope between 0 and 1.
            inner = nested[:, outer : outer + 1]
            cost = cost + np.minimum(cost[:, :, outer : outer + 1] * inner, 0.0)
        limited = [np.isfinite(limit)[:, None] for limit in self.piece.limits]
        safe = (cost >= -1e-12 * np.abs(effects[:, :1]).max()).all(axis=(0, 1))
        safe &= ~((rows > 0) & limited[0] | (rows < 0) & limited[1]).any(axis=(0, 1))
        states = model.state_count
        pattern = ca.DM(ca.jacobian_sparsity(model.rhs, model.x), 1.0).sparse()
        feeds_others = np.ravel(pattern.sum(axis=0)) > pattern.diagonal()
        of_states = defects[:, : defects.shape[1] - model.q.numel()] != 0
        if of_states.size:
            driven = of_states.any(axis=0).reshape(-1, states, len(safe)).any(axis=0)
            safe &= ~(driven & feeds_others[:, None]).any(axis=0)
        return safe


def _lifted_stages(
    stages: Stages, probes: list[_Probe], sizes: tuple[tuple[float, ...], ...]
) -> Stages:
    lifted = copy.copy(stages)
    for name, probe, chosen in zip(("interval", "node", "end"), probes, sizes):
        if any(chosen):
            setattr(lifted, name, _lifted_piece(name, probe.piece, probe.terms, chosen))
    return lifted


def _lifted_piece(name: str, piece: Piece, terms: LiftedTerms, sizes: tuple[float, ...]) -> Piece:
    kept = [(auxiliary, size) for auxiliary, size in zip(terms.auxiliaries, sizes) if size]
    added, symbols = ca.SX.sym("auxiliary", len(kept)), terms.symbols.nonzeros()
    definitions = [terms.definition(auxiliary) for auxiliary in terms.auxiliaries]
    variables = iter(added.nonzeros())
    meanings = [size * next(variables) if size else d for d, size in zip(definitions, sizes)]
    arguments = column([auxiliary.argument / size for auxiliary, size in kept])
    cost, residuals, defects, rows, active = terms.outputs
    rows, active = column([rows, arguments - added]), column([active, ca.SX.ones(len(kept))])
    outputs = _inlined(symbols, meanings, [cost, residuals, defects, rows, active])

    split = piece.parts["slack"].stop
    before, after = ca.vertsplit(terms.local, [0, split, piece.size])
    inputs = [column([before, added, after]), terms.data]
    least_cost, slacks, true_defects, violations = piece.settled(terms.local, terms.data)
    values = _inlined(symbols, definitions, [column([a.symbol / size for a, size in kept])])[0]
    settled = [least_cost, column([slacks, values]), true_defects, violations]
    parts = dict(piece.parts, slack=slice(piece.parts["slack"].start, split + len(kept)))
    for part in ("inner", "next"):
        parts[part] = slice(parts[part].start + len(kept), parts[part].stop + len(kept))
    kink = Row("a kink", None, -np.inf, 0.0, weight=0.0, gain=-1.0, linear=True)
    product = replace(kink, label="a product", lower=0.0, linear=False)
    return replace(
        piece,
        function=sharing_terms(name, inputs, outputs),
        settled=sharing_terms(name, inputs, settled),
        parts=parts,
        rows=piece.rows + [kink if auxiliary.gate is None else product for auxiliary, _ in kept],
        affine=np.append(piece.affine, np.zeros(len(kept), dtype=bool)),
    )


def _inlined(
    symbols: list[Expression], definitions: list[Expression], expressions: list[Expression]
) -> list[Expression]:
    """The expressions with each symbol's definition put in, which may use the symbols before it."""
    values: list[Expression] = []
    for definition in definitions:
        values.append(ca.substitute(definition, column(symbols[: len(values)]), column(values)))
    return list(ca.substitute(expressions, [column(symbols)], [column(values)]))


def _kinks_of(model: Model, expressions: Expression) -> list[str]:
    def combine(op: int, parts: list[frozenset[int]]) -> frozenset[int]:
        below = frozenset[int]().union(*parts)
        return below | {op} if below and op in _KINK_NAMES else below

    continuous, varies = column([model.x, model.u, model.q]), frozenset([ca.OP_INPUT])
    leaves, none = [varies] * continuous.numel(), frozenset[int]()
    found = none.union(*graph.fold(expressions, continuous, leaves, lambda _: none, combine, none))
    return [name for op, name in _KINK_NAMES.items() if op in found]
