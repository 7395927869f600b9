"""A problem's structure, ready for transcription. It holds no grid and no parameter values."""

import math
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from miocp.limits import NO_BOUND
from miocp.modeling import discrete, graph, lowering
from miocp.modeling.cache import Cache
from miocp.modeling.conditions import Conditions
from miocp.modeling.convexification import Convexification
from miocp.modeling.declarations import (
    DISCRETE,
    HORIZON,
    Constraint,
    Declarations,
    Expression,
    column,
)
from miocp.modeling.piecewise import piecewise_degrees
from miocp.modeling.scenario import BigM, Scenario
from miocp.modeling.terms import Row, build_terms
from miocp.solvers.batch import sharing_terms
from miocp.switching.structure import Switching
from miocp.validation import Array

ONE_MODE = "one mode at a time"
_COUNTED_RULES = {"max_switches", "max_starts"}
_DATA = ("parameter", "derived")
# In sizes of its constraint: a big-M past the first drowns the row, and the second stands in.
WIDEST_BIG_M, _ASSUMED_BIG_M = 3e3, 50.0


class Model:
    """Convexified equations in the symbols t, x, u, b, q and p.

    x are the states, u the continuous controls, b the 0/1 columns, q the values of `previous`,
    and p the parameters, the data that follow from the grid, and the big-M constants.

    Attributes:
        declared: What the user stated, lowered to plain states, in their own integers `v`.
        constraints: The declared ones, made safe to evaluate while they are switched off. In
            them, `switch` stands for their own condition.
        rhs: The derivative of x, or in discrete time its next value.
        remembered: What q is one interval later, and `latest` the present value of its control.
        state_count: The length of x, and `control_count` that of u.
        stated_states: How many of x are the user's. The rest are constants that lowering added.
        horizon_position: Which of x is the final time, if that is free.
        terms: The costs and rows at each place.
        piecewise_degree: Of the cost in x, u and q, with kinks counted as sums. It is infinite
            unless the dynamics and the constraints are piecewise affine in these.
        cache: Transcriptions and solvers made from this model, kept for reuse.
    """

    def __init__(self, declared: Declarations) -> None:
        self.cache = Cache()
        self.declared = declared = lowering.lower(declared)
        self._stacked: dict[tuple[str, tuple[str, ...]], Array] = {}
        self.t, self.x, self.u = (
            declared.time,
            declared.symbols("state"),
            declared.symbols("control"),
        )
        self.v, self.data_symbols = declared.symbols(*DISCRETE), declared.symbols(*_DATA)
        self.q = column([*declared.earlier.values(), *declared.delays.values()])
        self.state_count, self.control_count = self.x.numel(), self.u.numel()
        self.stated_states = len(declared.as_stated.labels("state"))
        self.horizon_position = None
        if declared.free_horizon:
            self.horizon_position = declared.labels("state").index(HORIZON)
        self.stated_rhs = column([declared.dynamics[label] for label in declared.labels("state")])
        held_labels = declared.labels("control") + declared.labels(*DISCRETE)
        sources = [held_labels.index(label) for label, _ in declared.lags]
        self.remembered_from = np.array(sources, dtype=int)
        position = {lag: index for index, lag in enumerate(declared.lags)}
        self._younger = [position.get((label, age - 1), -1) for label, age in declared.lags]
        self.switch = ca.SX.sym("on")

        uses = [self.stated_rhs, *(cost.terms for cost in declared.costs)]
        self.constraints = [self._defined_while_off(each) for each in declared.constraints]
        for constraint in self.constraints:
            uses += [constraint.value, *([] if constraint.when is None else [constraint.when])]
            if constraint.at == "path" and constraint.soft and constraint.when is not None:
                uses.append(constraint.when * ca.fabs(constraint.value))
            elif constraint.at == "path" and constraint.soft:
                uses.append(ca.fabs(constraint.value))
        continuous = column([self.x, self.u, self.q])
        self.piecewise_degree = self._piecewise_degree(continuous)
        self.convexify = Convexification(
            self.v,
            continuous,
            discrete.choices(declared),
            column(uses),
            self.piecewise_degree <= 2,
            column([] if declared.discrete_time else [self.stated_rhs]),
        )
        self.b = self.convexify.columns
        self.groups = tuple(choice.group for choice in self.convexify.choices)
        self._conditions = Conditions(declared, self.convexify.choices)

        held = column([self.u, self.v])
        self.rhs = self.convexify(self.stated_rhs)
        self.latest = self.convexify(column([held[i] for i in sources]))
        self.remembered = column(
            [self.latest[j] if i < 0 else self.q[i] for j, i in enumerate(self._younger)]
        )
        self.unknowns = column([self.x, self.u, self.b, self.q])
        self._maximised: list[tuple[Expression, int, bool]] = []
        self._big_m: list[Expression] = []
        self.terms = build_terms(self, self._declare_big_m)
        for weights, lower in zip(*Switching(np.arange(2.0), self.groups).group_sums()):
            total = ca.dot(ca.SX(ca.DM(weights)), self.b)
            self.terms["interval"].rows.append(Row(ONE_MODE, total, lower, 1.0))
        self.p = column([self.data_symbols, *self._big_m])

    def function(self, name: str, outputs: list[Expression]) -> ca.Function:
        """A function of (t, x, u, b, q, p)."""
        symbols = [self.t, self.x, self.u, self.b, self.q, self.p]
        return sharing_terms(name, symbols, [ca.SX(output) for output in outputs])

    def stacked(self, attribute: str, *kinds: str) -> Array:
        """The "lower", "upper" or "scale" of all components of these kinds."""
        if (attribute, kinds) not in self._stacked:
            self._stacked[attribute, kinds] = self._stack(attribute, kinds)
        return self._stacked[attribute, kinds].copy()

    def _stack(self, attribute: str, kinds: tuple[str, ...]) -> Array:
        values = np.concatenate([[], *(getattr(v, attribute) for v in self.declared.of(*kinds))])
        if attribute == "scale":
            return values
        side = -1.0 if attribute == "lower" else 1.0
        return np.where(side * values >= NO_BOUND, side * np.inf, values)

    def of_earlier(self, attribute: str) -> Array:
        """The same for q, taken from the variables that it remembers."""
        held = np.append(self.stacked(attribute, "control"), self.stacked(attribute, *DISCRETE))
        return held[self.remembered_from]

    def past(self, held: Array, earlier: Array) -> Array:
        """q at each grid point, from the controls and integers of each interval."""
        past = np.empty((len(held) + 1, len(earlier)))
        if not len(earlier):
            return past
        past[0], past[1:] = earlier, held.take(self.remembered_from, axis=1)
        if math.isnan(sum(earlier.tolist())):
            np.copyto(past[0], past[1], where=np.isnan(earlier))
        for index, younger in enumerate(self._younger):
            if younger >= 0:
                past[1:, index] = past[:-1, younger]
        return past

    def data(self, scenario: Scenario) -> Array:
        """The values of `data_symbols`, one row per grid point."""
        if not self.declared.derived:
            return scenario.parameters
        return self.declared.data(scenario.grid, scenario.parameters)

    def constants(self, scenario: Scenario) -> Array:
        """The values of p, one row per grid point."""
        data = self.data(scenario)
        self._conditions.check(data)
        if not self._maximised:
            return data
        return np.concatenate([data, (scenario.big_m or self.big_m(scenario)).values], axis=1)

    def big_m(self, scenario: Scenario) -> BigM:
        """The largest value of each conditional row within the bounds, with the real data."""
        values = np.zeros((len(scenario.grid), len(self._maximised)))
        if not self._maximised:
            return BigM(values, values > 0)
        gaps, origins, between = (list(part) for part in zip(*self._maximised))
        for index, (_, high) in enumerate(self.ranges(gaps, scenario)):
            values[:, index] = np.maximum(high, 0.0)
        assumed = np.zeros(values.shape, dtype=bool)
        sizes = np.ones(len(origins))
        if scenario.sizes is not None:
            sizes = np.array(scenario.sizes.exact_constraints)[origins]
        # Between the grid points the states' bounds do not hold, but a state seldom strays far.
        values[:-1, between] = np.maximum(values[:-1], values[1:])[:, between]
        values[:, between] = 1.25 * values[:, between] + 0.02 * sizes[between]
        assumed[:, between] = True
        wide = ~(values <= WIDEST_BIG_M * sizes)
        return BigM(np.where(wide, _ASSUMED_BIG_M * sizes, values), assumed | wide)

    def ranges(
        self, stated: list[Expression], scenario: Scenario | None, *, between: bool = False
    ) -> list[graph.Range]:
        """Bounds on stated expressions at each grid point, from the bounds on the variables.

        Args:
            between: Bound them up to the next grid point, where the states' bounds do not hold.
        """
        if not stated:
            return []
        lower, upper = self.of_earlier("lower"), self.of_earlier("upper")
        data = column([self.t, self.data_symbols])
        known: list[graph.Range] = [graph.SOME_NUMBER] * data.numel()
        if scenario is not None:
            lower, upper = np.fmin(lower, scenario.earlier), np.fmax(upper, scenario.earlier)
            known = [(values, values) for values in (scenario.grid, *self.data(scenario).T)]
        boxes: list[graph.Range] = []
        for kinds in (("state",), ("control",), DISCRETE):
            boxes += zip(self.stacked("lower", *kinds), self.stacked("upper", *kinds))
        symbols = column([self.x, self.u, self.v, self.q, data])
        others = [*zip(lower, upper), *known]
        if scenario is not None:
            self._narrow(boxes, symbols, others)
        if scenario is not None and scenario.measured:
            for index, ((low, high), first) in enumerate(zip(boxes, scenario.initial)):
                low, high = (np.full(len(scenario.grid), end, dtype=float) for end in (low, high))
                low[0], high[0] = np.fmin(low[0], first), np.fmax(high[0], first)
                boxes[index] = low, high
        if between and scenario is not None:
            boxes[: self.x.numel()] = [(-np.inf, np.inf)] * self.x.numel()
            known[0] = (scenario.grid, np.append(scenario.grid[1:], scenario.grid[-1]))
        return graph.ranges(column(stated), symbols, [*boxes, *zip(lower, upper), *known])

    def _narrow(
        self, boxes: list[graph.Range], symbols: Expression, others: list[graph.Range]
    ) -> None:
        """Narrow the boxes of the variables whose limits vary."""
        begin = 0
        for variable in self.declared.of("state") + self.declared.of("control"):
            for side, limit in enumerate(variable.limits):
                if limit is None or (self.declared.free_horizon and ca.depends_on(limit, self.t)):
                    continue
                for index, ends in enumerate(graph.ranges(limit, symbols, boxes + others), begin):
                    low, high = boxes[index]
                    narrowed = (np.fmax(low, ends[0]), high), (low, np.fmin(high, ends[1]))
                    boxes[index] = narrowed[side]
            begin += variable.size

    @cached_property
    def rules_move(self) -> bool:
        """Whether the horizon is free and a rule is in time, so that no one grid tells them."""
        signals = [signal for group in self.groups for signal in group.signals]
        timed = {rule for signal in signals for rule in signal.rules.restrictions} - _COUNTED_RULES
        return self.declared.free_horizon and bool(timed)

    @cached_property
    def linear_quadratic(self) -> bool:
        """Whether the Gauss-Newton MIQP is the problem itself."""
        rows = [row for terms in self.terms.values() for row in terms.rows]
        affine = column([self.rhs, *(row.value for row in rows)])
        gains = column([row.gain for row in rows if row.weight is not None])
        return bool(
            not self.rules_move
            and all(terms.quadratic for terms in self.terms.values())
            and (graph.degrees(affine, self.unknowns) <= 1).all()
            and (graph.degrees(gains, self.unknowns) == 0).all()
        )

    def _piecewise_degree(self, continuous: Expression) -> float:
        def degree(expressions: list[Expression]) -> float:
            return max(piecewise_degrees(column(expressions), continuous), default=0.0)

        if degree([self.stated_rhs, *(constraint.value for constraint in self.constraints)]) > 1:
            return np.inf
        squares = any(c.soft and c.penalty != "linear" for c in self.constraints)
        costs = [cost.terms**2 if cost.squared else cost.terms for cost in self.declared.costs]
        return max(degree(costs), 2.0 * squares)

    def _declare_big_m(
        self, gap: Expression, constraint: Constraint, origin: int, between: bool
    ) -> tuple[int, Expression] | None:
        """An affine row always takes a big-M, as that keeps a linear problem linear."""
        continuous = column([self.x, self.u, self.q])
        affine = constraint.form == "auto" and graph.degrees(gap, continuous)[0] <= 1
        if not (affine or np.isfinite(self.ranges([gap], None)[0][1])):
            return None
        self._maximised.append((gap, origin, between))
        self._big_m.append(ca.SX.sym("big_m"))
        return len(self._big_m) - 1, self._big_m[-1]

    def _defined_while_off(self, constraint: Constraint) -> Constraint:
        """While it is off, its roots, logarithms and divisions get the harmless argument 1."""
        if constraint.when is None:
            return constraint
        continuous = column([self.x, self.u, self.q])

        def guarded(argument: Expression, positive: bool) -> Expression | None:
            if not ca.depends_on(argument, column([continuous, self.v])):
                return None
            low, high = self.ranges([ca.substitute(argument, self.switch, 1)], None)[0]
            if low > 0 or (high < 0 and not positive):
                return None
            if ca.depends_on(argument, continuous):
                return self.switch * argument + (1 - self.switch)
            return ca.if_else(constraint.when, argument, 1)

        return replace(constraint, value=graph.with_guarded_domains(constraint.value, guarded))
