"""The plain record of everything that a `Problem` has been told."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.switching.structure import Signal
from miocp.validation import Array

Expression: TypeAlias = Any  # a CasADi SX expression, or numbers
# A named place, a time, or a span of time.
Place: TypeAlias = str | float | tuple[float, float]


@dataclass(frozen=True, eq=False)
class Variable:
    """A named vector of symbols.

    Attributes:
        kind: "state", "control", "binary", "integer", "parameter", "variable" or "algebraic".
            Lowering replaces the last two, and adds "derived" data.
        values: What a binary or integer may be.
        signals: For each component of a binary or integer, its rules, with a level per value.
        transitions: For an integer, which value may follow which.
        limits: A lower and an upper limit that vary, each an expression or None. They are among
            the constraints too.
        hold: A continuous control changes only at multiples of the first time after the second.
        newton_start: Where the search for an algebraic variable begins.
        role: What a state that lowering has added stands for: "variable", "start" or "filler".
        source: For the role "start", the label of the state whose first value it keeps.
    """

    name: str
    kind: str
    symbol: Expression
    lower: Array
    upper: Array
    scale: Array
    unit: str = ""
    values: tuple[float, ...] = ()
    signals: tuple[tuple[Signal, ...], ...] = ()
    transitions: Array | None = None
    limits: tuple[Expression | None, Expression | None] = (None, None)
    hold: tuple[float, float] | None = None
    newton_start: Array | None = None
    role: str = ""
    source: str = ""

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def labels(self) -> list[str]:
        return component_labels(self.name, self.size)

    def has_component(self, symbol: Expression) -> bool:
        index = symbol.name().removeprefix(self.name).strip("[]") or "0"
        in_range = index.isdecimal() and int(index) < self.size
        return in_range and ca.is_equal(symbol, self.symbol[int(index)])


@dataclass(frozen=True, eq=False)
class Cost:
    """Terms to add up, or with `squared`, residuals whose squares are added up."""

    terms: Expression
    at: Place
    squared: bool


@dataclass(frozen=True, eq=False)
class Constraint:
    """`lower <= value <= upper` for a scalar value.

    Attributes:
        penalty: Whether `soft` weighs the violation ("linear") or its square ("quadratic").
        gate: Derived data. Where it is 0 the value is a constant that keeps the limits, so the
            row can be dropped.
    """

    label: str
    value: Expression
    lower: float
    upper: float
    at: Place
    when: Expression | None = None
    soft: float | None = None
    form: str = "auto"
    smoothing: float = 0.0
    penalty: str = "quadratic"
    gate: Expression | None = None


@dataclass(frozen=True, eq=False)
class ModeGroup:
    """Binaries, by label, of which at most one is on. With `has_off`, "none" is the last mode."""

    members: tuple[str, ...]
    has_off: bool
    transitions: Array | None


@dataclass(eq=False)
class Declarations:
    """The structure of a problem. Components are keyed by label, such as "x" or "x[2]".

    Attributes:
        earlier: The symbols of `previous`, and `delays` those of two or more steps.
        starts: The symbols of `at_start`.
        equations: What determines the algebraic variables.
        free_horizon: Whether the variable named "horizon" is the final time.
        stated: In a lowered record, the record that it was made from.
        derived: In a lowered record, how each column of derived data follows from the grid and
            the parameters.
        algebraic: In a lowered record, the expression for each algebraic variable, by name.
        grid_end: In a lowered record with a free horizon, the derived data that the horizon is
            divided by: the grid's last point.
    """

    time: Expression = field(default_factory=lambda: ca.SX.sym("time"))
    variables: dict[str, Variable] = field(default_factory=dict)
    dynamics: dict[str, Expression] = field(default_factory=dict)
    discrete_time: bool = False
    earlier: dict[str, Expression] = field(default_factory=dict)
    groups: list[ModeGroup] = field(default_factory=list)
    costs: list[Cost] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    delays: dict[tuple[str, int], Expression] = field(default_factory=dict)
    starts: dict[str, Expression] = field(default_factory=dict)
    equations: list[Constraint] = field(default_factory=list)
    free_horizon: bool = False
    stated: "Declarations | None" = None
    derived: list[Callable[[Array, Array], Array]] = field(default_factory=list)
    algebraic: dict[str, Expression] = field(default_factory=dict)
    grid_end: Expression | None = None

    def snapshot(self) -> "Declarations":
        """A copy that later declarations leave alone. The symbols stay the same."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | dict):
                setattr(twin, name, value.copy())
        return twin

    @property
    def as_stated(self) -> "Declarations":
        return self.stated or self

    @property
    def lags(self) -> list[tuple[str, int]]:
        """For each remembered value, its control's label and its age in intervals."""
        return [*((label, 1) for label in self.earlier), *self.delays]

    def data(self, grid: Array, parameters: Array) -> Array:
        """The parameters and then the derived data, one row per grid point."""
        return np.column_stack([parameters, *(derive(grid, parameters) for derive in self.derived)])

    def first_state(self, stated: Array) -> Array:
        """The first value of all states from that of the user's. NaN is left to the solver."""
        own = [state for state in self.of("state") if state.role]
        known = dict(zip(self.as_stated.labels("state"), stated)) if own else {}
        added = [
            np.full(state.size, 0.0 if state.role == "filler" else known.get(state.source, np.nan))
            for state in own
        ]
        return np.concatenate([stated, *added])

    def with_start_guesses(self, guesses: Mapping[str, Array]) -> Mapping[str, Array]:
        """The guess for a state's first value is that for its copy too."""
        copies = {state.source: state.name for state in self.of("state") if state.source}
        return dict(guesses) | {
            copies[label]: np.full((len(values), 1), values[0])
            for state in self.of("state")
            if state.name in guesses
            for label, values in zip(state.labels, guesses[state.name].T)
            if label in copies
        }

    def of(self, *kinds: str) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.kind in kinds]

    def labels(self, *kinds: str) -> list[str]:
        return [label for variable in self.of(*kinds) for label in variable.labels]

    def symbols(self, *kinds: str) -> Expression:
        return column([variable.symbol for variable in self.of(*kinds)])

    def owner(self, symbol: Expression) -> tuple[str, str] | None:
        """The kind and label of a scalar symbol; None if it is not one of this problem."""
        if not symbol.is_symbolic():
            return None
        label = symbol.name()
        variable = self.variables.get(label) or self.variables.get(label.rpartition("[")[0])
        if variable is not None and variable.has_component(symbol):
            return variable.kind, label
        if ca.is_equal(symbol, self.time):
            return "time", label
        for kind, kept in (
            ("previous", self.earlier),
            ("previous", self.delays),
            ("start", self.starts),
        ):
            if any(ca.is_equal(symbol, other) for other in kept.values()):
                return kind, label
        return None

    def kinds_in(self, what: str, expression: Expression) -> set[str]:
        """The kinds of symbol that an expression uses. Another problem's symbol is an error."""
        kinds = set()
        for symbol in ca.symvar(expression):
            owner = self.owner(symbol)
            if owner is None:
                raise ModelError(
                    f"{what} uses the symbol {symbol.name()!r}, which belongs to another problem "
                    "or to none. Declare it on this problem, with state, control, binary, integer "
                    "or parameter."
                )
            kinds.add(owner[0])
        return kinds


DISCRETE = ("binary", "integer")
HORIZON = "horizon"
PER_INTERVAL = frozenset({"control", "previous", *DISCRETE})


def component_labels(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def column(parts: list[Expression]) -> Expression:
    """The parts stacked in one dense SX column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *parts))
