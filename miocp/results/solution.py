"""`Solution`: a checked plan and how it was found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from miocp.errors import ModelError
from miocp.results import summary
from miocp.results.checker import CheckReport, Plan, check
from miocp.results.traces import Trace
from miocp.validation import Array, strict_keywords, suggestion

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class UnknownName(ModelError, KeyError):
    """No variable has that name."""

    __str__ = Exception.__str__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A plan that has passed the checker. `solution["name"]` gives a variable's values.

    A state has N + 1 values, a control or parameter N; a vector has one column per component.

    Attributes:
        status: "optimal" only with a proof of global optimality for the discretised problem,
            else "feasible".
        reason: Why the search ended.
        objective: The plan's cost, switch costs included.
        relaxed_objective: The cost of the relaxed problem's local optimum; None if not solved.
        method: The name of the method.
        transcription: The discretisation, as text.
        timings: Seconds for "relax" (S1), "round" (S2), "resolve" (S3), other steps, and "total".
        details: Further figures of the method, by name.
        name: The problem's name.
        time_unit: The problem's unit of time.
    """

    status: str
    reason: str
    objective: float
    relaxed_objective: float | None
    method: str
    transcription: str
    timings: dict[str, float]
    details: dict[str, Any]
    name: str
    time_unit: str
    _grid: Array
    _traces: dict[str, Trace]
    _plan: Plan = field(compare=False)

    @property
    def t(self) -> Array:
        """The N + 1 grid points."""
        return self._grid.copy()

    @property
    def gap(self) -> float | None:
        """How far the cost lies above the relaxed one, relative to the larger in size."""
        if self.relaxed_objective is None:
            return None
        size = max(abs(self.objective), abs(self.relaxed_objective), 1e-9)
        return (self.objective - self.relaxed_objective) / size

    @property
    def switches(self) -> dict[str, int]:
        """How often each binary and integer changes; empty for a relaxed solution."""
        return {k: n for trace in self._traces.values() for k, n in trace.switches.items()}

    def __getitem__(self, name: str) -> Array:
        if name not in self._traces:
            raise UnknownName(f"There is no variable {name!r}. {suggestion(name, self._traces)}")
        values = self._traces[name].values
        return (values[:, 0] if values.shape[1] == 1 else values).copy()

    def __iter__(self) -> Iterator[str]:
        """The names of the variables."""
        return iter(self._traces)

    def check(self) -> CheckReport:
        """Verify integrality, rules, bounds, constraints, dynamics and cost once more."""
        return check(self._plan)

    def to_frame(self) -> "pandas.DataFrame":
        """One row per grid point, indexed by time. Controls have no value in the last row."""
        import pandas

        columns: dict[str, Array] = {}
        for trace in self._traces.values():
            padded = np.full((len(self._grid), len(trace.labels)), np.nan)
            padded[: len(trace.values)] = trace.values
            columns |= dict(zip(trace.labels, padded.T))
        return pandas.DataFrame(columns, index=pandas.Index(self.t, name="t"))

    @strict_keywords
    def plot(self, *names: str, path: Any = None) -> "Figure":
        """Draw the plan over the relaxed solution, with bounds and units.

        Args:
            names: The variables to draw; by default all states and controls.
            path: Write the figure to this file and leave it out of pyplot's windows.
        """
        from miocp.results.plots import plot_traces

        for name in names:
            self[name]
        shown = [self._traces[name] for name in names] or [
            trace for trace in self._traces.values() if trace.kind != "parameter"
        ]
        title = f"{self.name or 'Plan'}: {self.method}, cost {self.objective:.6g}"
        return plot_traces(self._grid, shown, title, self.time_unit, path)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
