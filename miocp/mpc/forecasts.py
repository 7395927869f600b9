"""The parameters as functions of time, to be sampled on any window."""

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from miocp.errors import ModelError
from miocp.modeling import series
from miocp.modeling.declarations import Variable
from miocp.modeling.statement import Statement
from miocp.switching.structure import time_tolerance
from miocp.validation import Array, choice, float_array


@dataclass(frozen=True, eq=False)
class _Held:
    """Values given per interval, with the times between which each holds."""

    edges: Array
    rows: Array

    def sample(self, what: str, grid: Array) -> Array:
        index = np.searchsorted(self.edges, grid + time_tolerance(grid)) - 1
        if index[0] < 0 or index[-2] >= len(self.rows):
            raise ModelError(
                f"{what} has values from t = {self.edges[0]:g} to {self.edges[-1]:g}, but the grid "
                f"runs from {grid[0]:g} to {grid[-1]:g}. Nothing is extrapolated."
            )
        return self.rows[np.minimum(index, len(self.rows) - 1)]


class Forecasts:
    """The latest forecast of each parameter. It never changes: `updated` gives a new one.

    Args:
        date: The date at the problem's first grid point, if known.
    """

    def __init__(self, statement: Statement, date: Any = None) -> None:
        self._variables = {own.name: own for own in statement.declared.of("parameter")}
        self._time_unit = statement.time_unit
        # A date and the time that it stands for, by parameter; under None, for all the others.
        self._anchors: dict[str | None, tuple[Any, float]] = {}
        if date is not None:
            self._anchors[None] = _date(date, self._time_unit), statement.grid[0]
        self._sources: dict[str, Any] = {}
        for name, variable in self._variables.items():
            given = statement.sources[name]
            if date is None and _is_dated(given):
                self._anchors[name] = given.index[0], statement.grid[0]
            self._sources[name] = self._placed(variable, given, lambda _: statement.grid)

    def updated(self, given: Any, grid: Callable[[int], Array]) -> "Forecasts":
        """With these forecasts in place of the older ones.

        Args:
            grid: Gives the window that begins now, continued to at least that many intervals.
        """
        result = copy.copy(self)
        result._sources, result._anchors = dict(self._sources), dict(self._anchors)
        for name, value in self._by_name(given).items():
            variable = self._variables[choice("parameter", name, self._variables)]
            if isinstance(value, str | os.PathLike):
                value = _read(value, variable)
            result._sources[name] = result._placed(variable, value, grid)
        return result

    def sample(self, grid: Array, remedy: str) -> dict[str, Array]:
        """One row per grid point, by name. `remedy` is what to do about a forecast that ends."""
        tables = {}
        for name, source in self._sources.items():
            what, size = f"The parameter {name!r}", self._variables[name].size
            try:
                if isinstance(source, _Held):
                    tables[name] = source.sample(what, grid)
                else:
                    tables[name] = series.sample(what, source, grid, size)
            except ModelError as error:
                raise ModelError(f"{error} {remedy}") from None
        return tables

    def _by_name(self, given: Any) -> Mapping[str, Any]:
        if isinstance(given, Mapping):
            return given
        is_file = isinstance(given, str | os.PathLike)
        if not is_file and not (series.is_table(given) and given.ndim == 2):
            raise ModelError(
                "forecast must be a dict by parameter name, a DataFrame or a file with a column "
                f"for each parameter that changes, not a {type(given).__name__}."
            )
        from miocp.data import read_series
        from miocp.data.names import matches

        table = read_series(given) if is_file else given
        names, found = [str(own) for own in table.columns], {}
        for name, variable in self._variables.items():
            columns = [k for label in variable.labels for k in matches(label, names)]
            if columns and len(columns) != variable.size:
                raise ModelError(
                    f"The forecast has {len(columns)} columns for {name!r}. Give one each for "
                    f"{', '.join(variable.labels)}."
                )
            if columns:
                found[name] = table.iloc[:, columns]
        if not found:
            raise ModelError(
                f"No column of the forecast{f' in {given}' * is_file} names a parameter. It has "
                f"{', '.join(names)}; the parameters are "
                f"{', '.join(self._variables) or 'none'}."
            )
        return found

    def _placed(self, variable: Variable, given: Any, grid: Callable[[int], Array]) -> Any:
        """A private copy that says for which times its values are."""
        what, window = f"The forecast of {variable.name!r}", grid(0)
        intervals = len(window) - 1
        if series.is_timed(given, intervals):
            start = self._first_time(what, variable.name, given, window[0])
            times = series.times_of(what, given.index, start, self._time_unit)
            return given.set_axis(times, axis=0).copy()
        if callable(given):
            return given
        values = float_array(what, given)
        if values.size == 1 or values.shape in ((variable.size,), (variable.size, 1)):
            return values
        if values.shape[1:] not in ((variable.size,), () if variable.size == 1 else None) or (
            len(values) < intervals
        ):
            each = "values" if variable.size == 1 else f"rows of {variable.size} values"
            raise ModelError(
                f"{what} has shape {values.shape}. Give a constant, {intervals} or more {each} "
                "(one per interval from now on), a function of time or a pandas Series."
            )
        return _Held(grid(len(values)), values.reshape(len(values), -1))

    def _first_time(self, what: str, name: str, table: Any, now: float) -> float:
        """The time that a dated table begins at. The very first date seen stands for now."""
        if not _is_dated(table) or self._time_unit not in series.SECONDS:
            return now
        if not self._anchors:
            self._anchors[None] = table.index[0], now
        date, time = self._anchors.get(name) or next(iter(self._anchors.values()))
        if (date.tzinfo is None) != (table.index.tz is None):
            raise ModelError(
                f"{what} begins at {table.index[0]}, and the controller's clock at {date}. Give a "
                "time zone for both or for neither."
            )
        seconds = (table.index[0] - date).total_seconds()
        return float(time + seconds / series.SECONDS[self._time_unit])


def _is_dated(given: Any) -> bool:
    return series.is_table(given) and given.index.dtype.kind == "M" and len(given) > 0


def _read(path: Any, variable: Variable) -> Any:
    from miocp.data import read_series

    return read_series(path, variable.labels)


def _date(given: Any, time_unit: str) -> Any:
    import pandas

    if time_unit not in series.SECONDS:
        raise ModelError(
            "date needs a unit of time: pass time_unit= to Problem, one of "
            f"{', '.join(series.SECONDS)}."
        )
    try:
        date = pandas.NaT if isinstance(given, int | float) else pandas.Timestamp(given)
    except (TypeError, ValueError):
        date = pandas.NaT
    if date is pandas.NaT:
        raise ModelError(f"date must be a date and time such as '2024-05-01 06:00', not {given!r}.")
    return date
