"""The default method for a plain MINLP: its structure picks the searches, which take turns.

Each round gives them twice the counted work of the last, so an easy program ends early.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from miocp.budget import Budget
from miocp.effort import (
    ENUMERATION_WORK,
    FIRST_NODES,
    FRUITLESS_ROUNDS,
    MOST_OUTER_TERMS,
    MOST_ROUNDS,
    MOST_TABU_TERMS,
    PLAIN_ROUNDS,
    RESCUE_MILPS,
    ROUND_NODE_NONZEROS,
    ROUND_NODES,
    ROUND_SHARE_OF_RELAXATION,
    ROUND_TABU_WORK,
    ROUND_VICINITIES,
    ROUND_WORK,
    SEQUENTIAL_NODES,
    VICINITY_NLPS,
)
from miocp.errors import InfeasibleError, SolveError
from miocp.lazy import sparse
from miocp.minlp.integer_search import IntegerSearch
from miocp.minlp.sequential import SequentialSteps
from miocp.minlp.tree import Tree
from miocp.modeling.convexity import affine_factors
from miocp.modeling.envelopes import linear_box
from miocp.modeling.flat_units import Units
from miocp.modeling.sums import atoms_within
from miocp.search.convex import ConvexSearch
from miocp.search.flat_points import Points
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.native.augmented_lagrangian import AugmentedLagrangian, Settings
from miocp.solvers.native.vicinity import Vicinity
from miocp.solvers.program import Status
from miocp.validation import Array

# The relative gap that counts as closed, and a gain that makes a round fruitful.
CLOSED_GAP, _GAIN = 1e-5, 1e-4
# While the gap is wider than this, the search for points gets so many times its work.
_WIDE_GAP, _SHIFT = 0.2, 12


class AutoSearch:
    """One run of the method. Its points are kept in `points`.

    Args:
        curvature: From a point to a convex Hessian, in place of the Lagrangian's.

    Attributes:
        bound: No feasible point costs less.
    """

    def __init__(
        self,
        units: Units,
        points: Points,
        budget: Budget,
        effort: float,
        curvature: Callable[[Array], sparse.csr_array] | None,
    ) -> None:
        self.units, self.flat, self.points = units, units.program, points
        self.budget, self.effort = budget, effort
        self.bound, self.rounds, self._milps = -math.inf, 0, 0
        self._start, self._random = self.flat.guess, np.random.default_rng(0)
        self._steps, self._tree = SequentialSteps(points, units.sizes, curvature), Tree(points)
        self._outer: ConvexSearch | None = None
        self._outer_is_spent = False
        self._unit = max(ROUND_WORK, ROUND_SHARE_OF_RELAXATION * points.work)
        self._credit: dict[object, float] = defaultdict(float)
        self._lagrangian: dict[str, float] = {}

    @property
    def closed(self) -> bool:
        return self.points.is_no_gain(self.bound, CLOSED_GAP)

    @property
    def figures(self) -> dict[str, float]:
        points, outer = self.points, self._outer.engine.milps if self._outer else 0
        return {
            "violation": points.minlp.violation(points.pool[0].x) if points.pool else math.inf,
            "criticality": 0.0 if self.closed else self._lagrangian.get("criticality", math.inf),
            "rounds": self.rounds,
            "milp_calls": self._milps + self._steps.steps + outer,
            "nlp_calls": points.nlps,
        }

    def solve(self, start: Array) -> str:
        """Search from the relaxed solution, or any other point, and say why the search ended."""
        self._start = start
        if not self.points.pool:
            self.points.offer(start)
        if self._enumerate():
            return "every integer point was judged"
        self._tree.plant(start)
        self._round_to_nearest()
        points, fruitful = self.points, 0
        while not self._is_over() and self._has_rounds(fruitful):
            before, self.rounds = points.objective, self.rounds + 1
            self._round(self.effort * 2 ** (self.rounds - 1))
            if self.rounds == 2 and not points.pool and not self._is_over():
                self._rescue()
            if points.pool and before - points.objective > points.scale.allowance(
                points.objective, _GAIN
            ):
                fruitful = self.rounds
        if self.closed:
            return "the gap is closed"
        if self.budget.expired:
            return self.budget.stop_reason
        return "no better point was found within the search effort"

    def _has_rounds(self, last_fruitful: int) -> bool:
        if self.budget.limited:
            patience = FRUITLESS_ROUNDS + (not self.points.pool)
            return self._proving or self.rounds - last_fruitful < patience
        return self.rounds < (
            PLAIN_ROUNDS if self.points.pool and not self._proving else MOST_ROUNDS
        )

    @property
    def _proving(self) -> bool:
        """Whether outer approximation will close the gap, given the work."""
        return self._outer is not None and self._outer.exact and not self._outer_is_spent

    @property
    def _is_far_from_proof(self) -> bool:
        return bool(self.points.pool) and not self.points.is_no_gain(self.bound, _WIDE_GAP)

    def _is_over(self) -> bool:
        if self.points.runaway:
            raise _unbounded()
        return self.closed or self.budget.expired

    def _round(self, work: float) -> None:
        points = self.points
        if not self._is_over():
            self._tabu(work)
        if self.rounds == 1 and not self._is_over():
            with self.budget.timed("build"):
                self._outer = self._outer_approximation()
        if self._proving and not self._is_over():
            self._prove(work)
        searches = [self._narrow, self._descend, self._branch, self._near]
        for search in searches:
            # NLPs add little where the tabu search or an exact MILP has a point to work from.
            served = self._proving or (points.only_integers and search is not searches[0])
            if self._is_over() or (served and points.pool):
                continue
            # One NLP may be more than a turn's work. That debt is paid by missing later turns.
            share = 0.5 if search is searches[0] and self._is_far_from_proof else 1.0
            until = points.work + self._credit[search] + share * work * self._unit
            if until > points.work:
                search(until, self.budget.share(0.35) if search is searches[0] else self.budget)
            self._credit[search] = min(until - points.work, 0.0)

    @cached_property
    def _integers(self) -> IntegerSearch | None:
        flat, points = self.flat, self.points
        if not points.only_integers:
            return None
        box = linear_box(flat.rows, flat.bounds.lower, flat.bounds.upper, flat.integer)
        return IntegerSearch(flat, box, lambda x: points.offer(x).objective < math.inf)

    def _enumerate(self) -> bool:
        search = self._integers
        if search is None or not search.work_to_enumerate <= self.effort * ENUMERATION_WORK:
            return False
        with self.budget.timed("round"):
            done = search.enumerate(self.budget.share(0.7))
        if done and not self.points.pool:
            raise _no_point("the constraints")
        self.bound = self.points.objective if done else self.bound
        return done

    def _round_to_nearest(self) -> None:
        """The nearest integers that the linear rows allow, and one NLP: a point early."""
        if self.budget.expired:
            return
        region, start = self.points.minlp.region, self._start
        integers = np.flatnonzero(region.integer)
        program = replace(region, scale=self.units.sizes)
        program = program.with_variables(np.ones(len(integers)), 0.0, np.inf, 1.0)
        columns = sparse.eye_array(len(program.cost), format="csr")
        below, share = np.floor(start[integers]), start[integers] % 1
        # The distance, as the broken line through its values at the integers.
        for slope, at_below in ((1.0, -share), (-1.0, share), (1 - 2 * share, share)):
            tilt = sparse.diags_array(slope + 0 * share) @ columns[integers]
            program = program.with_rows(
                columns[len(start) :] - tilt, at_below - slope * below, np.inf
            )
        with self.budget.timed("round"):
            nearest = solve_mixed_integer(
                program, "highs", self.budget.share(0.3), gap=0.05, max_nodes=SEQUENTIAL_NODES
            )
        self._milps += 1
        if nearest.status is Status.INFEASIBLE and not self.points.pool:
            raise _no_point("the bounds and linear constraints")
        if nearest.x is not None:
            self.points.complete(
                np.where(region.integer, nearest.x[: len(start)], start), self.budget
            )

    def _tabu(self, work: float) -> None:
        if self._integers is not None and not self._proving:
            start = self.points.pool[0].x if self.points.pool else self._start
            with self.budget.timed("round"):
                self._integers.search(start, work * ROUND_TABU_WORK, self.budget.share(0.7))

    def _prove(self, work: float) -> None:
        """Outer approximation of a convex program, and MILPs near its best point."""
        outer = self._outer
        assert outer is not None
        size = min(1.0, ROUND_NODE_NONZEROS / ROUND_NODES / (1 + outer.model.program.matrix.nnz))
        part = self.budget.share(0.25 if self._is_far_from_proof else 0.7)
        self._approximate(outer, math.ceil(work * size * ROUND_NODES), part)
        milps = work * size * ROUND_VICINITIES * (_SHIFT if self._is_far_from_proof else 1)
        if not self._is_over():
            with self.budget.timed("round"):
                outer.search_near(math.ceil(milps), self.budget.share(0.8))

    def _narrow(self, until: float, budget: Budget) -> None:
        """Outer approximation of any other program: a bound, and starts that are far apart."""
        outer = self._outer
        while outer and not (outer.exact or self._outer_is_spent or budget.expired or self.closed):
            if self.points.work >= until:
                return
            before = outer.engine.nodes
            self._approximate(outer, FIRST_NODES * self.rounds, budget)
            self.points.charge(outer.engine.tangents.master(), outer.engine.nodes - before)

    def _approximate(self, outer: ConvexSearch, nodes: int, budget: Budget) -> None:
        points = self.points
        if points.objective < outer.engine.objective:
            outer.keep(points.pool[0])
        with self.budget.timed("round"):
            result = outer.search(budget, nodes)
        if result.status is Status.INFEASIBLE and not points.pool:
            raise _no_point("the constraints")
        if result.status is Status.UNBOUNDED:
            raise _unbounded()
        self.bound = result.bound
        self._outer_is_spent = result.status not in (Status.WORK_LIMIT, Status.TIME_LIMIT)

    def _outer_approximation(self) -> ConvexSearch | None:
        if self.flat.sums is None:
            return None
        terms = sum(affine_factors(atom) is None for atom in atoms_within(self.flat.sums))
        if terms > (MOST_TABU_TERMS if self.points.only_integers else MOST_OUTER_TERMS):
            return None
        return ConvexSearch(self.units, self.points.complete, CLOSED_GAP / 10, centre=self._start)

    def _descend(self, until: float, budget: Budget) -> None:
        """Steps on the linearisation: from the relaxed solution, the best point or a random one."""
        points = self.points
        starts = [entry.x for entry in points.pool[:1]] if self._steps.steps else [self._start]
        while points.work < until and not budget.expired:
            x = starts.pop() if starts else self._random_start(budget)
            self._steps.descend(x, until, budget)

    def _branch(self, until: float, budget: Budget) -> None:
        """The tree of NLPs. Once it is exhausted, another relaxed optimum gives another tree."""
        while self.points.work < until and not budget.expired:
            if self._tree.exhausted:
                self._tree.plant(self._drawn())
            with self.budget.timed("resolve"):
                self._tree.search(until, budget)

    @cached_property
    def _vicinity(self) -> Vicinity:
        flat = self.flat
        return Vicinity(self.points.minlp.smooth.pattern, flat.integer & flat.free)

    def _near(self, until: float, budget: Budget) -> None:
        """Set some integers of the best point free."""
        points, tree = self.points, Tree(self.points)
        while points.pool and points.work < until and not budget.expired:
            best = points.pool[0].x
            if self._random.random() < 0.3:  # the same integers may have a better local optimum
                points.complete(np.where(self.flat.integer, best, self._drawn()), budget)
                continue
            tree.plant(best, self._vicinity.held())
            with self.budget.timed("resolve"):
                tree.search(until, budget, VICINITY_NLPS)
            self._vicinity.adapt(exhausted=tree.exhausted)

    def _rescue(self) -> None:
        """The augmented Lagrangian never relaxes integrality, so it fails on other programs."""
        settings = Settings(max_milps=math.ceil(self.effort * RESCUE_MILPS))
        solver = AugmentedLagrangian(
            self.points.minlp, settings, self.budget.share(0.4), lambda f: self.points.offer(f.x)
        )
        with contextlib.suppress(SolveError):
            solver.solve(self._start)
        self._lagrangian = solver.figures
        self._milps += solver.figures["milp_calls"]

    def _random_start(self, budget: Budget) -> Array:
        with self.budget.timed("resolve"):
            return self.points.relax(self._drawn(), budget).x

    def _drawn(self) -> Array:
        bounds, reach = self.flat.bounds, np.maximum(self.units.sizes, np.abs(self._start))
        reach = np.where(
            self.flat.integer, np.minimum(bounds.upper - bounds.lower, 10 * reach), reach
        )
        low = np.maximum(bounds.lower, self._start - reach)
        return self._random.uniform(low, np.minimum(bounds.upper, self._start + reach))


def _no_point(rows: str) -> InfeasibleError:
    return InfeasibleError(f"No integer point keeps {rows} (proved). Loosen them.", proved=True)


def _unbounded() -> SolveError:
    return SolveError("The cost seems unbounded below. Bound the variables that lower it.")
