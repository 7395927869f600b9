"""The inside of a `Problem`: its structure, its numbers, and what has been built from them."""

import copy
from typing import Any

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.modeling import arguments, series
from miocp.modeling.declarations import DISCRETE, Declarations, Expression, Variable
from miocp.modeling.model import Model, Scenario
from miocp.switching.structure import Switching
from miocp.validation import Array, choice


class Statement:
    """Numbers are keyed by variable name; tables have one row per grid point.

    Attributes:
        sources: Each parameter as the user gave it, for sampling on other grids.
    """

    def __init__(self, grid: Array, name: str, time_unit: str) -> None:
        self.grid, self.name, self.time_unit = grid, name, time_unit
        self.declared = Declarations()
        self.initial: dict[str, Array] = {}
        self.previous: dict[str, Array] = {}
        self.guesses: dict[str, Array] = {}
        self.parameters: dict[str, Array] = {}
        self.sources: dict[str, Any] = {}
        self._model: Model | None = None

    def changed(self) -> Declarations:
        """The declarations, for a caller that is about to change them."""
        self._model = None
        return self.declared

    def variable(self, name: str, *kinds: str) -> Variable:
        known = self.declared.of(*kinds) if kinds else self.declared.variables.values()
        what = kinds[0] if len(kinds) == 1 else "variable"
        return self.declared.variables[choice(what, name, [own.name for own in known])]

    def declare(self, variable: Variable, **numbers: Any) -> Expression:
        self.assign(variable, **numbers)
        self.changed().variables[variable.name] = variable
        return ca.SX(variable.symbol)

    def assign(self, variable: Variable, **numbers: Any) -> None:
        """Set a variable's initial, previous, guess or value; all of them, or on an error none."""
        name, size = variable.name, variable.size
        updates: list[tuple[dict[str, Any], Any]] = []
        for key, given in numbers.items():
            what = f"{key} of {name!r}"
            if key == "initial":
                updates.append((self.initial, _initial(variable, given)))
            elif key == "previous":
                updates.append((self.previous, arguments.vector(what, given, size, np.nan)))
            elif key == "value":
                updates.append((self.parameters, self.sample(variable, given)))
                updates.append((self.sources, given if callable(given) else copy.deepcopy(given)))
            else:
                updates.append(
                    (self.guesses, None if given is None else self.sample(variable, given))
                )
        for store, value in updates:
            store[name] = value
            if value is None:
                del store[name]

    def sample(self, variable: Variable, given: Any) -> Array:
        role = "The parameter" if variable.kind == "parameter" else "The guess for"
        what, nodes = f"{role} {variable.name!r}", variable.kind == "state"
        return series.sample(what, given, self.grid, variable.size, self.time_unit, nodes=nodes)

    def model(self) -> Model:
        """The model, with all that has been built from it, is kept until the structure changes."""
        if self._model is None:
            self._model = Model(self.declared)
        return self._model

    def scenario(self) -> Scenario:
        declared = self.declared
        before: dict[str, float] = {}
        for variable in declared.of("control"):
            before |= dict(zip(variable.labels, self.previous[variable.name]))
        for variable in declared.of(*DISCRETE):
            for label, signals in zip(variable.labels, variable.signals):
                position = signals[0].rules.previous
                before[label] = np.nan if position is None else variable.values[position]
        tables = [self.parameters[variable.name] for variable in declared.of("parameter")]
        return Scenario(
            switching=Switching(self.grid, self.model().groups),
            parameters=np.hstack([np.empty((len(self.grid), 0)), *tables]),
            initial=np.concatenate([self.initial[own.name] for own in declared.of("state")]),
            earlier=np.array([before[label] for label in declared.earlier], dtype=float),
        )


def _initial(variable: Variable, given: Any) -> Array:
    """The initial values, with NaN where they are free."""
    what = f"initial of {variable.name!r}"
    if isinstance(given, list | tuple) and len(given) == variable.size:
        values = np.concatenate([arguments.vector(what, entry, 1, np.nan) for entry in given])
    else:
        values = arguments.vector(what, given, variable.size, np.nan)
    for label, value, low, high in zip(variable.labels, values, variable.lower, variable.upper):
        if value < low or value > high:
            raise ModelError(
                f"{label!r} starts at {value:g}, outside its bounds [{low:g}, {high:g}]. Move the "
                "initial value, or make the limit soft with subject_to(..., soft=)."
            )
    return values
