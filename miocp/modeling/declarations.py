"""The plain record of everything that a `Problem` has been told."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import casadi as ca

from miocp.errors import ModelError
from miocp.switching.structure import Signal
from miocp.validation import Array

Expression: TypeAlias = Any  # a CasADi SX expression, or numbers


@dataclass(frozen=True, eq=False)
class Variable:
    """A named vector of symbols.

    Attributes:
        kind: "state", "control", "binary", "integer" or "parameter".
        values: What a binary or integer may be.
        signals: For each component of a binary or integer, its rules, with a level per value.
        transitions: For an integer, which value may follow which.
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

    @property
    def size(self) -> int:
        return int(self.symbol.numel())

    @property
    def labels(self) -> list[str]:
        return component_labels(self.name, self.size)


@dataclass(frozen=True, eq=False)
class Cost:
    """Terms to add up, or with `squared`, residuals whose squares are added up."""

    terms: Expression
    at: str
    squared: bool


@dataclass(frozen=True, eq=False)
class Constraint:
    """`lower <= value <= upper` for a scalar value."""

    label: str
    value: Expression
    lower: float
    upper: float
    at: str
    when: Expression | None = None
    soft: float | None = None
    form: str = "auto"
    smoothing: float = 0.0


@dataclass(frozen=True, eq=False)
class ModeGroup:
    """Binaries, by label, of which at most one is on. With `has_off`, "none" is the last mode."""

    members: tuple[str, ...]
    has_off: bool
    transitions: Array | None


@dataclass(eq=False)
class Declarations:
    """The structure of a problem. Components are keyed by label, such as "x" or "x[2]"."""

    time: Expression = field(default_factory=lambda: ca.SX.sym("time"))
    variables: dict[str, Variable] = field(default_factory=dict)
    dynamics: dict[str, Expression] = field(default_factory=dict)
    discrete_time: bool = False
    earlier: dict[str, Expression] = field(default_factory=dict)
    groups: list[ModeGroup] = field(default_factory=list)
    costs: list[Cost] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)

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
        if variable is not None and ca.depends_on(symbol, variable.symbol):
            return variable.kind, label
        if ca.is_equal(symbol, self.time):
            return "time", label
        if any(ca.is_equal(symbol, earlier) for earlier in self.earlier.values()):
            return "previous", label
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
PER_INTERVAL = frozenset({"control", "previous", *DISCRETE})


def component_labels(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def column(parts: list[Expression]) -> Expression:
    """The parts stacked in one dense SX column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *parts))
