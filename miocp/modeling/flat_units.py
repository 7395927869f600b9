"""A flat program in units near 1, since the tolerances of solvers are absolute.

All factors are powers of two, which change no digit. A program of plain numbers keeps them.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from miocp.lazy import sparse
from miocp.modeling.flat import FlatProgram
from miocp.modeling.sums import Atom, Sum, Term, atoms_within, write_sums
from miocp.solvers.ipopt import Bounds
from miocp.solvers.program import CostScale
from miocp.solvers.scaling import power_of_two
from miocp.validation import Array

_SMALLEST, _LARGEST = 2.0**-6, 2.0**12
# Up to this size a row can be held to the absolute tolerance, so it keeps its numbers.
_LARGEST_ROW = 2.0**22
_SAMPLES, _REWEIGHTINGS, _ATOMS_PER_SUM = 5, 8, 50
# A bound may stand for "no limit", and so says less of a size than a constant in a row does.
_WEIGHT_OF_BOUND = 0.4
_DEGREES = {ca.OP_MUL: (1, 1), ca.OP_DIV: (1, -1), ca.OP_SQ: (2,), ca.OP_SQRT: (0.5,)}
_DEGREES |= {ca.OP_INV: (-1,), ca.OP_FABS: (1,), ca.OP_IF_ELSE_ZERO: (0, 1), ca.OP_LOG: (0,)}
_LIKE_OPERANDS = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_HYPOT)
_OF_PLAIN_NUMBERS = (ca.OP_EXP, ca.OP_EXPM1, ca.OP_LOG1P, ca.OP_SIN, ca.OP_COS, ca.OP_TANH)


@dataclass(frozen=True, eq=False)
class Units:
    """The original variables are `columns` times those of `program`; so with rows and cost.

    Attributes:
        sizes: The typical size of each variable of `program`.
        cost_size: That of a term of the cost of `program`.
        constant: The part of the original cost that `program` lacks.
    """

    program: FlatProgram
    columns: Array
    sizes: Array
    rows: Array
    cost: float
    cost_size: float
    constant: float

    @property
    def cost_scale(self) -> CostScale:
        """What a gap of `program` is measured against."""
        kept = (self.program.sums or [Sum()])[0].constant
        return CostScale(self.cost_size, (kept, -self.constant / self.cost))

    def original_cost(self, cost: float) -> float:
        return cost * self.cost + self.constant


def in_units(flat: FlatProgram, sizes: Array) -> Units:
    """Scale a program whose variables have these typical sizes, and drop its constant cost."""
    bounds, plain = flat.bounds, (sizes >= _SMALLEST) & (sizes <= _LARGEST)
    columns = np.where(plain | flat.integer, 1.0, power_of_two(sizes))
    cost_size, row_sizes = _sizes_of_terms(flat, sizes)
    rows = power_of_two(row_sizes / np.clip(row_sizes, 2.0**-2, _LARGEST))
    rows[(row_sizes >= _SMALLEST) & (row_sizes <= _LARGEST_ROW)] = 1.0
    cost = 1.0 if 2.0**-3 <= cost_size <= _LARGEST else float(power_of_two(np.array(cost_size)))

    constant, f, sums = 0.0, flat.f, flat.sums
    if sums is not None and abs(sums[0].constant) > _LARGEST * cost_size:
        constant, sums = sums[0].constant, [replace(sums[0], constant=0.0), *sums[1:]]
        f = write_sums(sums[:1], flat.x.nonzeros().__getitem__)[0]
    program = flat.changed(f=f, known_sums=sums) if constant else flat
    if cost != 1 or (columns != 1).any() or (rows != 1).any():
        x = type(flat.x).sym("x", len(columns))
        f, g = program.function.call([x * columns], isinstance(x, ca.SX))
        scaled = Bounds(
            bounds.lower / columns,
            bounds.upper / columns,
            bounds.row_lower / rows,
            bounds.row_upper / rows,
        )
        g = g / rows if len(rows) else g
        program = flat.changed(x=x, f=f / cost, g=g, bounds=scaled, guess=flat.guess / columns)
    return Units(program, columns, sizes / columns, rows, cost, cost_size / cost, constant)


def variable_sizes(flat: FlatProgram, hint: Array | None = None) -> Array:
    """A typical size for each variable, from its bounds, a hint, and the terms that it meets."""
    lower, upper = flat.bounds.lower, flat.bounds.upper
    box, least = np.maximum(-lower, upper), np.maximum(np.maximum(lower, -upper), 0.0)
    known = flat.integer | ~flat.free | (box <= _LARGEST) | (box <= 100 * least)
    guessed = np.where(np.isfinite(box), box, 1.0)
    if flat.sums is not None and not known.all():
        guessed = _Dimensions(flat, np.where(known & (box > 0), box, np.nan), hint).solve()
    elif hint is not None:
        guessed = np.where(np.abs(hint) > _SMALLEST * guessed, np.abs(hint), guessed)
    sizes = np.where(known, box, np.clip(guessed, least, box))
    return np.where(flat.integer | (sizes == 0), 1.0, sizes)


class _Dimensions:
    """Sizes at which the terms of each sum are alike, as a robust fit of their logarithms.

    A change of units shifts the solution by just that change.
    """

    def __init__(self, flat: FlatProgram, known: Array, hint: Array | None) -> None:
        self.size = self.count = len(known)
        self.places: dict[Atom, int] = {}
        self.equations: list[tuple[dict[int, float], float, float]] = []
        ends = np.abs([flat.bounds.lower, flat.bounds.upper])
        ends = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
        for index in range(self.size):
            if flat.integer[index]:
                self._state({index: 1.0}, math.sqrt(np.clip(ends[index], 1.0, 100.0)), 100.0)
            elif np.isfinite(known[index]):
                self._state({index: 1.0}, known[index], 100.0)
            else:
                self._state({index: 1.0}, ends[index], _WEIGHT_OF_BOUND)
                self._state({index: 1.0}, 0.0 if hint is None else hint[index], 1.0)
        cost = _thinned(replace((flat.sums or [Sum()])[0], constant=0.0))
        rows = [(_thinned(total), low, high) for total, low, high in flat.rows]
        for atom in atoms_within([cost, *(row[0] for row in rows)]):
            self._atom(atom)
        self._sum(cost, 0.2)
        for total, low, high in rows:
            place = self._sum(replace(total, constant=0.0), 1.0)
            for limit in {low, high}:
                self._state({place: 1.0}, limit - total.constant, 1.0 if low == high else 0.7)

    def solve(self) -> Array:
        from scipy.sparse.linalg import spsolve

        if not self.equations:
            return np.ones(self.size)
        terms, targets, weights = zip(*self.equations)
        rows = [row for row, entry in enumerate(terms) for _ in entry]
        entries = (
            [v for entry in terms for v in entry.values()],
            (rows, [c for e in terms for c in e]),
        )
        matrix = sparse.csr_array(entries, shape=(len(terms), self.count))
        # Where nothing speaks of a size, it is 1.
        prior, misfit = 1e-7 * sparse.eye_array(self.count), np.ones(len(terms))
        for _ in range(_REWEIGHTINGS):
            weighted = matrix.T @ sparse.diags_array(np.array(weights) / np.maximum(misfit, 1.0))
            normal = sparse.csc_array(weighted @ matrix + prior)
            logs = spsolve(normal, weighted @ np.array(targets), permc_spec="MMD_AT_PLUS_A")
            misfit = np.abs(matrix @ logs - targets)
        return np.exp(np.clip(logs[: self.size], -60, 60))

    def _state(self, terms: dict[int, float], size: float, weight: float) -> None:
        if 0 < abs(size) < math.inf:
            self.equations.append((terms, math.log(abs(size)), weight))

    def _place(self, term: Term) -> int:
        return self.places[term] if isinstance(term, Atom) else term

    def _sum(self, total: Sum, weight: float) -> int:
        place, self.count = self.count, self.count + 1
        for term, factor in total.terms.items():
            self._state({place: 1.0, self._place(term): -1.0}, factor, weight)
        self._state({place: 1.0}, total.constant, weight)
        return place

    def _atom(self, atom: Atom) -> None:
        parts = [self._sum(part, 2.0) for part in atom.parts]
        self.places[atom] = place = self.count
        self.count += 1
        degrees = _DEGREES.get(atom.op, ())
        if atom.op in (ca.OP_POW, ca.OP_CONSTPOW) and not atom.parts[1].terms:
            degrees = (atom.parts[1].constant,)
        if atom.op in _LIKE_OPERANDS:
            for part in parts:
                self._state({place: 1.0, part: -1.0}, 1.0, 2.0)
            return
        self._state({place: 1.0} | {part: -d for part, d in zip(parts, degrees)}, 1.0, 10.0)
        if atom.op in _OF_PLAIN_NUMBERS or (atom.op == ca.OP_POW and not degrees):
            self._state({parts[-1]: 1.0}, 1.0, 2.0)
        elif atom.op == ca.OP_LOG:
            self._state({parts[0]: 1.0}, 1.0, 0.5)


def _thinned(total: Sum) -> Sum:
    """A long sum with only some of its nonlinear terms, which say as much of its size as all."""
    atoms = list(total.atoms.items())
    kept = atoms[:: 1 + len(atoms) // _ATOMS_PER_SUM]
    return Sum({**total.linear, **dict(kept)}, total.constant)  # type: ignore[dict-item]


def _sizes_of_terms(flat: FlatProgram, sizes: Array) -> tuple[float, Array]:
    """Slopes times sizes at a few points. A low one is taken: too large a size loosens a row."""
    bounds, random = flat.bounds, np.random.default_rng(0)
    low = np.maximum(bounds.lower, flat.guess - sizes)
    high = np.minimum(bounds.upper, flat.guess + sizes)
    found = []
    for _ in range(_SAMPLES):
        gradient, jacobian = flat.derivatives(random.uniform(low, high))
        entries = sparse.coo_array(jacobian.sparse())
        with np.errstate(invalid="ignore", over="ignore"):
            terms = np.abs(entries.data) * (sizes * flat.free)[entries.col]
            costs = np.abs(gradient.full().ravel()) * sizes * flat.free
        costs, largest = costs[costs > 0], []
        for kind in (~flat.integer, flat.integer):
            largest.append(np.zeros(jacobian.size1()))
            np.fmax.at(largest[-1], entries.row, np.where(kind[entries.col], terms, 0.0))
        # A big-M is no measure of how well its row should hold.
        rows = np.where(largest[0] > 0, *largest)
        found.append([np.median(costs) if len(costs) else np.nan, *rows])
    ranked = np.sort(np.where(np.isfinite(found) & (np.array(found) > 0), found, np.inf), axis=0)
    chosen = np.where(np.isfinite(ranked[1]), ranked[1], ranked[0])
    chosen = np.where(np.isfinite(chosen), chosen, 1.0)
    return float(chosen[0]), chosen[1:]
