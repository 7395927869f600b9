"""Typical sizes of the variables, the constraints and the cost, so that units do not matter.

Without `scale=`, a size is read from the initial value or the guess, else from the balance of terms
in the equations. A bound only caps it, as a wide one often stands for "no limit".
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from miocp.limits import NO_BOUND
from miocp.modeling.declarations import Expression, column
from miocp.modeling.model import Model
from miocp.modeling.scenario import Scenario, Sizes
from miocp.solvers.batch import Batch
from miocp.validation import Array

# Sizes in these ranges need no scaling: of a variable or row, and of the cost's largest slope.
_ORDINARY, _ORDINARY_SLOPE = (1 / 64, 256.0), (2e-3, 1e6)
_SAMPLED_TIMES = 48
# A bound up to this many times the balance of terms tells the size better than that balance.
_TRUSTED_BOUND = 16.0
# An initial value this far below where the dynamics lead says nothing. Nor does a size this far
# from a solution's values.
_FAR = 2e3
# A state with six like neighbours gets a sixth of the size of the one that is known.
_DRIFT = 8.0
# Where a term is flat, as on one side of fmax, its slope is sought this many sizes away.
_PAST_A_KINK = (2.0, -2.0, 50.0, -50.0)


def with_sizes(
    model: Model, scenario: Scenario, guesses: Mapping[str, Array] | None = None
) -> Scenario:
    """The scenario with its typical sizes, unless it has them."""
    if scenario.sizes is not None:
        return scenario
    reading = _Reading(model, scenario, guesses or {})
    reading.balance()
    return replace(scenario, sizes=reading.sizes())


def resized(
    model: Model, scenario: Scenario, states: Array, controls: Array, far: float = _FAR
) -> Scenario | None:
    """The scenario with sizes that fit a solution's values; None if its present ones do."""
    assert scenario.sizes is not None
    reading, present = _Reading(model, scenario, {}), np.array(scenario.sizes.variables)
    seen = np.abs(np.append(np.abs(states).max(axis=0), np.abs(controls).max(axis=0)))
    too_small = seen > far * present * np.where(present < 1, 1.0, _ORDINARY[1])
    too_large = np.array(scenario.sizes.from_bounds, dtype=bool) & (seen < present / _FAR)
    wrong = (too_small | (too_large & (seen > 0))) & ~reading.given & np.isfinite(seen)
    if not wrong.any():
        return None
    reading.known[: len(seen)] = np.where(wrong, seen, present)
    return replace(scenario, sizes=reading.sizes(), big_m=None)


@dataclass(eq=False)
class _Equations:
    """The dynamics, the constraints, the residuals and the costs, with their sparse Jacobian."""

    batch: Batch
    rows: Array
    columns: Array
    parts: dict[str, slice] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> "_Equations":
        declared = model.declared
        named: dict[str, list[Expression]] = {
            "dynamics": [model.rhs - model.x if declared.discrete_time else model.rhs],
            "constraints": [model.convexify(column([each.value for each in declared.constraints]))],
            "residuals": [model.convexify(cost.terms) for cost in declared.costs if cost.squared],
            "costs": [terms.cost for terms in model.terms.values()],
        }
        stacked = [column(expressions) for expressions in named.values()]
        ends = np.cumsum([0, *(part.numel() for part in stacked)]).tolist()
        values = column(stacked)
        jacobian = ca.jacobian(values, model.unknowns)
        inputs = [model.unknowns, column([model.t, model.data_symbols])]
        rows, columns = (np.array(index, dtype=int) for index in jacobian.sparsity().get_triplet())
        parts = {name: slice(*ends[index : index + 2]) for index, name in enumerate(named)}
        return cls(Batch(ca.Function("sizes", inputs, [values, jacobian])), rows, columns, parts)


class _Reading:
    """Sizes of x, u, b and q in `known`, with 0 for those that are still open."""

    def __init__(self, model: Model, scenario: Scenario, guesses: Mapping[str, Array]) -> None:
        self.model, self.scenario = model, scenario
        self.equations = model.cache.get(_Equations, None, lambda: _Equations.of(model))
        picked = np.unique(np.linspace(0, scenario.intervals, _SAMPLED_TIMES).round().astype(int))
        data = model.data(scenario)
        self.data = np.column_stack([scenario.grid, data])[[*picked, *np.abs(data).argmax(axis=0)]]
        self.states, self.count = model.state_count, model.state_count + model.control_count

        def continuous(attribute: str) -> Array:
            return np.append(model.stacked(attribute, "state"), model.stacked(attribute, "control"))

        self.lower, self.upper, scale = map(continuous, ("lower", "upper", "scale"))
        variables = model.declared.of("state") + model.declared.of("control")
        guesses = model.declared.with_start_guesses(guesses)
        guessed = [
            guesses.get(variable.name, np.zeros((1, variable.size))) for variable in variables
        ]
        first = np.append(np.nan_to_num(scenario.initial), np.zeros(model.control_count))
        self.point = np.where(
            first != 0, first, np.hstack([[], *(g.mean(axis=0) for g in guessed)])
        )
        self.point = np.clip(self.point, self.lower, self.upper)
        reached = np.hstack([[], *(np.abs(guess).max(axis=0) for guess in guessed)])
        bounds = np.abs([self.lower, self.upper])
        self.box = np.where(bounds < NO_BOUND, bounds, 0.0).max(axis=0, initial=0.0)
        self.cap = np.where(bounds.max(axis=0, initial=0.0) < NO_BOUND, self.box, np.inf)
        self.given, self.from_bounds = scale != 1, np.zeros(self.count, dtype=bool)
        self.known = np.ones(model.unknowns.numel())
        self.known[: self.count] = np.where(self.given, scale, np.fmax(abs(self.point), reached))

    def balance(self) -> None:
        """Give the open variables their sizes, by the most telling evidence that is left."""
        known = self.known[: self.count]
        for _ in range(min(self.count, 50)):
            if known.all():
                break
            found = next((sizes for sizes in self._evidence() if sizes[known == 0].any()), None)
            if found is None:
                break
            self._adopt(self._without_drift(found), (known == 0) & (found > 0))
        known[known == 0] = 1.0
        reach = self._reach(*self._linearised())
        self._adopt(reach, (reach > _FAR * known) & ~self.given)

    def sizes(self) -> Sizes:
        known, count, rows = self.known, self.count, self._row_sizes(0.0)
        for shift in _PAST_A_KINK:
            if not rows.all():
                rows = np.where(rows > 0, rows, self._row_sizes(shift))
        rows = np.where(rows > 0, rows, 1.0)
        slope = self._cost_slope(rows)
        low, high = _ORDINARY_SLOPE
        cost = 1.0 if low <= slope <= high else _power_of_eight(slope / (1 if slope < low else 512))
        return Sizes(
            variables=tuple(np.where(self.given, known[:count], _rounded(known[:count])).tolist()),
            constraints=tuple(_rounded(rows).tolist()),
            cost=float(cost),
            exact_constraints=tuple(rows.tolist()),
            cost_slope=slope,
            from_bounds=tuple(self.from_bounds.tolist()),
        )

    def _row_sizes(self, shift: float) -> Array:
        equations, (values, slopes) = self.equations, self._linearised(shift)
        terms = slopes * self.known[equations.columns]
        # A large factor on a binary is a big-M, and says nothing of the size of the rest.
        rows = self._by_row(terms * ~self._is_column[equations.columns], len(values))
        rows = np.where(rows > 0, rows, self._by_row(terms, len(values)))
        return rows[equations.parts["constraints"]]

    def _evidence(self) -> Iterator[Array]:
        values, slopes = self._linearised()
        parts, constraints = self.equations.parts, self.model.declared.constraints
        yield self._reach(values, slopes)
        firm = np.zeros(len(values), dtype=bool)
        firm[parts["dynamics"]] = firm[parts["residuals"]] = True
        loose = np.zeros(len(values), dtype=bool)
        loose[parts["constraints"]] = True
        # A constraint that the point breaks pushes its variables; one that it keeps only caps them.
        firm[parts["constraints"]] = values[parts["constraints"]] > 0
        yield self._balanced(values, slopes, firm)
        limits = np.array([(each.lower, each.upper) for each in constraints]).reshape(-1, 2)
        values[parts["constraints"]] += np.where(abs(limits) < NO_BOUND, abs(limits), 0).max(axis=1)
        capped = self._balanced(values, slopes, loose)
        either = np.where((capped > 0) & (capped < self.cap), capped, self.box)
        open_ = (self.known[: self.count] == 0) & (either > 0)
        # One at a time and the narrowest first, as the others may then follow from a balance.
        either = np.where(open_ & (either <= 8 * either[open_].min(initial=np.inf)), either, 0.0)
        self.from_bounds |= either > 0
        yield either
        costs = np.zeros(len(values), dtype=bool)
        costs[parts["costs"]] = True
        yield self._balanced(0 * values, slopes, costs)

    def _without_drift(self, found: Array) -> Array:
        """States that drive each other take the ratio of sizes that makes their slopes alike.

        Along a chain, such as a heated rod, each size would else be half or twice the last.
        """
        rows, columns, slopes = self.equations.rows, self.equations.columns, self._linearised()[1]
        among = (rows < self.states) & (columns < self.states) & (slopes > 0)
        slope_of = dict(zip(zip(rows[among], columns[among]), slopes[among]))
        found = found.copy()
        for (state, other), slope in slope_of.items():
            if found[state] and not self.known[state] and (other, state) in slope_of:
                alike = self.known[other] * math.sqrt(slope / slope_of[other, state])
                if alike / _DRIFT <= found[state] <= alike * _DRIFT:
                    found[state] = alike
        return found

    def _adopt(self, found: Array, which: Array) -> None:
        boxed = (self.box > 0) & (self.box <= _TRUSTED_BOUND * found) & (self.cap < np.inf)
        self.known[: self.count][which] = np.where(boxed, self.box, found)[which]

    @property
    def _is_column(self) -> Array:
        index = np.arange(len(self.known)) - self.count
        return (index >= 0) & (index < self.model.b.numel())

    def _linearised(self, shift: float = 0.0) -> tuple[Array, Array]:
        """The largest size over time of each row, or of its excess, and of each slope."""
        model, known = self.model, self.known[: self.count]
        point = np.where(self.point != 0, self.point, 0.37 * known) + shift * known
        point = np.clip(point, self.lower, self.upper)
        held = [known[self.states :], np.ones(model.v.numel())]
        earlier = self.known[len(self.known) - model.q.numel() :]
        earlier[:] = np.concatenate(held)[model.remembered_from]
        columns = np.full(model.b.numel(), 0.5)
        for group in model.groups:
            columns[list(group.columns)] = 1 / group.size
        at = np.concatenate([point, columns, 0.29 * earlier])
        values, slopes = self.equations.batch.nonzeros(at[None], self.data)
        limits = np.array([(c.lower, c.upper) for c in model.declared.constraints]).reshape(-1, 2)
        stated = values[:, self.equations.parts["constraints"]]
        with np.errstate(invalid="ignore"):
            stated -= np.clip(stated, *limits.T)
        return _largest_finite(values), _largest_finite(slopes)

    def _by_row(self, entries: Array, height: int) -> Array:
        largest = np.zeros(height)
        np.maximum.at(largest, self.equations.rows, entries)
        return largest

    def _rate(self) -> float:
        """One over the time for which a state may drift: between an interval and the horizon."""
        grid, intervals = self.scenario.grid, self.scenario.intervals
        step = 1.0 if self.model.declared.discrete_time else (grid[-1] - grid[0]) / intervals
        return 1 / (step * math.sqrt(intervals))

    def _reach(self, values: Array, slopes: Array) -> Array:
        """How far the known terms of its dynamics drive each state."""
        rows, columns, states = self.equations.rows, self.equations.columns, self.states
        itself = rows == columns
        drive = self._by_row(slopes * self.known[columns] * ~itself, len(values))
        damping = self._by_row(slopes * itself, len(values))[:states] + self._rate()
        reach = np.maximum(drive, values)[:states] / damping
        return np.append(reach, np.zeros(self.count - states))

    def _balanced(self, values: Array, slopes: Array, used: Array) -> Array:
        """For each variable, the least size at which it matters in one of the `used` rows."""
        rows, columns = self.equations.rows, self.equations.columns
        others = np.maximum(values, self._by_row(slopes * self.known[columns], len(values)))
        states = slice(self.states)
        others[states] = np.maximum(others[states], self._rate() * self.known[states])
        telling = used[rows] & (slopes > 0) & (others[rows] > 0)
        least = np.full(len(self.known), np.inf)
        np.minimum.at(least, columns[telling], others[rows[telling]] / slopes[telling])
        return np.where(least < np.inf, least, 0.0)[: self.count]

    def _cost_slope(self, rows: Array) -> float:
        """The most that one variable, moving by its size, changes the cost."""
        equations, scenario = self.equations, self.scenario
        step = float(np.diff(scenario.grid).mean())
        weights = np.array([step if place == "path" else 1.0 for place in self.model.terms])
        slope = 0.0
        for shift in (0.0, 0.2, *_PAST_A_KINK):
            if slope > 0 and shift in _PAST_A_KINK:
                break
            values, slopes = self._linearised(shift)
            by_row = self._by_row(slopes * self.known[equations.columns], len(values))
            slope = max(slope, (weights * by_row[equations.parts["costs"]]).max())
        constraints = self.model.declared.constraints
        soft = [step * each.soft * size**2 for each, size in zip(constraints, rows) if each.soft]
        return float(slope or switching_price(scenario) or min(soft, default=1.0))


def switching_price(scenario: Scenario) -> float:
    """The dearest single switch."""
    rules = [signal.rules for group in scenario.switching.groups for signal in group.signals]
    names = ("switch_cost", "start_cost", "stop_cost")
    return max((getattr(each, name, None) or 0.0 for each in rules for name in names), default=0.0)


def _largest_finite(table: Array) -> Array:
    return np.where(np.isfinite(table), np.abs(table), 0.0).max(axis=0)


def _power_of_eight(sizes: Array | float) -> Array:
    """Scaling by it is exact in floating point, and changed data seldom change it."""
    return np.asarray(8.0 ** np.round(np.log2(sizes) / 3))


def _rounded(sizes: Array) -> Array:
    return np.where((sizes >= _ORDINARY[0]) & (sizes <= _ORDINARY[1]), 1.0, _power_of_eight(sizes))
