"""Outer approximation of a flat MINLP: it proves a convex one, and bounds any other.

A term that is not convex on the side that matters is relaxed, so the bound always holds. Where
that leaves a gap, the range of the term's argument is split, which closes the gap in the end.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from miocp.budget import Budget
from miocp.effort import MOST_SPLITS, SPLITS_PER_ROUND
from miocp.lazy import sparse
from miocp.modeling.envelopes import linear_box
from miocp.modeling.flat import FlatProgram
from miocp.modeling.flat_restating import without_kinks
from miocp.modeling.flat_units import Units, in_units
from miocp.modeling.outer_model import OuterModel
from miocp.modeling.sums import Sum
from miocp.solvers.native.outer_approximation import Complete, Completion, OuterApproximation
from miocp.solvers.native.tangents import Tangents
from miocp.solvers.native.vicinity import Walk
from miocp.solvers.program import Program, Result, Status
from miocp.switching.inequalities import Inequalities
from miocp.validation import Array

# A split keeps this share of its piece on either side, so that the pieces shrink.
_MARGIN = 0.05
# The relaxed terms of a nearly convex program lower its relaxed cost by less than this share.
_NEARLY = 0.01


class ConvexSearch:
    """One search of a program in plain units whose graph can be read. It can be continued.

    Args:
        complete: Solves the program with the integers of a point fixed.
        gap: The relative gap that counts as closed.
        extend: Adds rows, and variables after all others, to the MILP.
        centre: Where the first tangents lie; by default the guess.
    """

    def __init__(
        self,
        units: Units,
        complete: Complete,
        gap: float = 1e-6,
        extend: Callable[[Program], Program] = lambda program: program,
        centre: Array | None = None,
    ) -> None:
        self.flat = flat = units.program
        self._centre = flat.guess if centre is None else centre
        self._complete, self._sizes, self._extend = complete, units.sizes, extend
        self._box = linear_box(flat.rows, flat.bounds.lower, flat.bounds.upper, flat.integer)
        self._breaks: dict[object, list[float]] = defaultdict(list)
        self._build()
        self.engine = OuterApproximation(self._tangents, self._completed, gap, units.cost_scale)
        self._seeded = False

    @property
    def exact(self) -> bool:
        """Whether the MILP with its curves is the program itself."""
        return not self.model.open

    def keep(self, point: Completion) -> None:
        """Learn from a point of the program. Its cost is infinite if it is not feasible."""
        self.engine.keep(replace(point, x=self._extended(point.x)))

    def offer(self, x: Array, budget: Budget) -> None:
        self.engine.offer(self._extended(x), budget)

    def seed(self, budget: Budget) -> None:
        """Place the first tangents, and take the bound of the LP. Only the first call does so."""
        if self._seeded:
            return
        self._seeded, tangents, curves = True, self._tangents, self._tangents.curves
        if len(curves.columns):
            tangents.add(curves.centre)
            tangents.add_at(self._extended(self._centre))
            single = curves.sums(np.ones(len(curves.owners))) == 1
            near = curves.upper - curves.lower <= 30 * curves.widths
            narrow = single & (curves.sums(near) == 1)
            tangents.spread(narrow)
            for step in (-3.0, -0.3, 0.3, 3.0):
                tangents.add(curves.centre + step * curves.widths, single & ~narrow)
        self.engine.tighten_root(budget)

    def search(self, budget: Budget, max_nodes: int | None = None) -> Result:
        """`FAILED` means that this search can close no more of the gap. Its bound holds."""
        self.seed(budget.share(0.3))
        result = self.engine.search(budget, max_nodes, None if self.exact else self._split)
        size, status = len(self._sizes), result.status
        if status is Status.UNBOUNDED and (self.model.curve_count or not self.exact):
            status = Status.FAILED
        pool = [x[:size] for x in result.pool]
        return replace(result, status=status, x=pool[0] if pool else None, pool=pool)

    def search_near(self, milps: int, budget: Budget) -> None:
        """Solve MILPs in which only some integers are free. The program must be `exact`."""
        self._walk.search(milps, budget)

    @cached_property
    def _walk(self) -> Walk:
        return Walk(self.engine)

    def _build(self) -> None:
        flat, size = self.flat, len(self._sizes)
        cost = (flat.sums or [Sum()])[0]
        self.model = OuterModel(cost, flat.rows, self._box, flat.integer, self._breaks)
        program, curves = self.model.program, self.model.curves(self._centre, self._sizes)
        # A further variable is as large as its range, or as its value at the centre plus one.
        spans = np.maximum(-program.lower, program.upper)[size:]
        typical = np.minimum(spans, 1 + np.abs(self.model.extended(self._centre)[size:]))
        scale = np.append(self._sizes, np.where(typical > 0, typical, 1.0))
        scale[curves.columns] = curves.heights
        program = self._extend(replace(program, scale=scale))
        arguments = sparse.csr_array(curves.arguments, copy=True)
        arguments.resize((arguments.shape[0], len(program.cost)))
        self._tangents = Tangents(program, replace(curves, arguments=arguments))

    def _extended(self, x: Array) -> Array:
        extended = self.model.extended(x[: len(self._sizes)])
        return np.pad(extended, (0, len(self._tangents.program.cost) - len(extended)))

    def _completed(self, x: Array, budget: Budget) -> Completion | None:
        point = self._complete(x[: len(self._sizes)], budget)
        return point and replace(point, x=self._extended(point.x))

    def _split(self, x: Array) -> bool:
        """Split the open terms that x gets most wrong. False if there is none to split."""
        true, wrong = self._extended(x), {}
        for term in self.model.open:
            error = term.side * (true[term.column] - x[term.column])
            size = abs(true[term.column]) + abs(x[term.column])
            if term.argument is not None and error > 1e-7 * max(size, 1.0):
                wrong[term.argument.key] = error / max(size, 1.0), term.argument
        room = min(SPLITS_PER_ROUND, MOST_SPLITS - sum(map(len, self._breaks.values())))
        chosen = sorted(wrong.values(), key=lambda entry: -entry[0])[: max(room, 0)]
        for _, argument in chosen:
            value = argument.constant + sum(w * x[k] for k, w in argument.terms.items())  # type: ignore[index]
            ends = self.model.ends(argument)
            piece = int(np.clip(np.searchsorted(ends, value), 1, len(ends) - 1))
            low, high = ends[piece - 1 : piece + 1]
            margin = _MARGIN * (high - low)
            self._breaks[argument.key].append(float(np.clip(value, low + margin, high - margin)))
        if chosen:
            earlier = self._tangents
            self._build()
            self._tangents.take_over(earlier)
            self.engine.move_to(self._tangents, self._extended)
        return bool(chosen)


def solve_flat(
    flat: FlatProgram,
    budget: Budget,
    complete: Complete,
    *,
    sizes: Array,
    rules: tuple[Inequalities, Array],
    starts: Sequence[Array] = (),
    gap: float = 1e-6,
    max_nodes: int | None = None,
) -> Result | None:
    """Search a MINLP in any units. None, at little cost, if it is not nearly convex.

    It is nearly convex if each term is convex where that matters, is a product with an integer,
    or is a bounded product or concave curve whose relaxation hardly lowers the cost at the guess.
    The status and the bound speak of the program itself.
    `OPTIMAL` and `INFEASIBLE` are proofs; `FAILED` and the limits may come with points and a bound.

    Args:
        flat: The program. Its guess should be the relaxed solution, where the first tangents lie.
        complete: From a point to the best with its integers, and its cost with that of the rules.
        sizes: The typical size of each variable.
        rules: Further rows and costs on the integers at these positions.
        starts: Points whose integers are tried first.
        gap: The relative gap that counts as closed.
        max_nodes: The nodes of all MILPs together. Each is charged some for its root.
    """
    if flat.sums is None:
        return None
    smooth = without_kinks(flat)
    units = in_units(smooth.program, smooth.sizes(sizes))

    def forth(x: Array) -> Array:
        return smooth.forth(x) / units.columns

    def back(x: Array) -> Array:
        return smooth.back(x * units.columns)

    def extend(program: Program) -> Program:
        cost, offset = rules[0].cost / units.cost, rules[0].offset / units.cost
        return program.with_rules(replace(rules[0], cost=cost, offset=offset), rules[1])

    def complete_in_units(x: Array, part: Budget) -> Completion | None:
        point = complete(back(x), part)
        return point and Completion(forth(point.x), (point.objective - units.constant) / units.cost)

    search = ConvexSearch(units, complete_in_units, gap, extend)
    if not search.model.can_close:
        return None
    if not search.exact:
        # Splitting is slow, so it is left to other methods where the relaxation starts far off.
        search.seed(budget.share(0.3))
        cost = units.program.values(units.program.guess)[0]
        if cost - search.engine.bound > units.cost_scale.allowance(cost, _NEARLY):
            return None
    for x in starts:
        search.offer(forth(x), budget)
    result = search.search(budget, max_nodes)
    pool = [back(x) for x in result.pool]
    objective, bound = map(units.original_cost, (result.objective, result.bound))
    return replace(result, x=pool[0] if pool else None, objective=objective, bound=bound, pool=pool)
