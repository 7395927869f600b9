"""A plan's values by variable, with what a table or a plot needs to show them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from miocp.modeling.declarations import DISCRETE, component_labels
from miocp.results.claims import Claim, values_by_name
from miocp.results.stated_limits import limits_of
from miocp.switching.checker import count_switches
from miocp.transcription.horizon import horizon_of, stretched
from miocp.transcription.instance import Point
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class Trace:
    """One variable over time, with one column per component.

    Attributes:
        values: A row for each grid point or each interval. A "variable" repeats its one row.
        relaxed: Its values in the relaxed solution, which lives on `relaxed_grid`.
        choices: The values that a binary or integer may take.
        limits: The curves that constraints set on it, by `stated_limits.LIMIT_NAMES`: a row for
            each grid point, with NaN where there is none.
    """

    name: str
    kind: str
    unit: str
    values: Array
    lower: Array
    upper: Array
    relaxed: Array | None = None
    relaxed_grid: Array | None = None
    switches: dict[str, int] = field(default_factory=dict)
    choices: tuple[float, ...] = ()
    limits: dict[str, Array] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        return component_labels(self.name, self.values.shape[1])


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def claim_of(point: Point, *, relaxed: bool = False) -> Claim:
    instance, model = point.instance, point.instance.model
    scenario, horizon = instance.scenario, horizon_of(point)
    if model.declared.free_horizon and 0 < horizon < np.inf:
        scenario = stretched(scenario, horizon)
    columns = point.columns
    return Claim(
        model=model,
        scenario=scenario,
        transcription=instance.transcription,
        states=point.states[:, : model.state_count],
        inner=point.inner,
        controls=point.controls,
        integers=columns.dot(model.convexify.values.T) + 0.0,
        objective=point.objective,
        relaxed_columns=columns if relaxed else None,
    )


def traces_of(plan: Claim, relaxed: Claim | None) -> Mapping[str, Trace]:
    return _Traces(plan, relaxed)


def loop_traces(loop: Claim) -> dict[str, Trace]:
    """In a closed loop a variable has one value for each step, as a control has."""
    values = values_by_name(loop)
    return {
        name: replace(trace, kind="control", values=values[name][:-1])
        if trace.kind == "variable"
        else trace
        for name, trace in _traces(loop, None).items()
    }


class _Traces(Mapping[str, Trace]):
    """Built when first read: a controller seldom looks at more than a plan's first controls."""

    def __init__(self, plan: Claim, relaxed: Claim | None) -> None:
        self._claims = plan, relaxed

    @cached_property
    def _built(self) -> dict[str, Trace]:
        return _traces(*self._claims)

    def __getitem__(self, name: str) -> Trace:
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._built)

    def __len__(self) -> int:
        return len(self._built)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Trace]]]:
        return dict, (self._built,)  # a pickle holds no equations


def _traces(plan: Claim, relaxed: Claim | None) -> dict[str, Trace]:
    values, beside = values_by_name(plan), {} if relaxed is None else values_by_name(relaxed)
    traces, limits = {}, limits_of(plan.model, plan.scenario)
    for name, variable in plan.model.declared.as_stated.variables.items():
        switches = {}
        if variable.kind == "variable":  # its rows differ by the solver's round-off
            values[name] = np.repeat(values[name][:1], len(values[name]), axis=0)
        if variable.kind in DISCRETE and plan.relaxed_columns is None:
            signals = [s for group in plan.scenario.switching.groups for s in group.signals]
            for label, component in zip(variable.labels, values[name].T):
                previous = next(s.rules.previous for s in signals if s.name == label)
                switches[label] = count_switches(
                    np.searchsorted(variable.values, component), previous
                )
        traces[name] = Trace(
            name=name,
            kind=variable.kind,
            unit=variable.unit,
            values=values[name],
            lower=variable.lower,
            upper=variable.upper,
            relaxed=None if variable.kind == "parameter" else beside.get(name),
            relaxed_grid=None if relaxed is None else relaxed.scenario.grid,
            switches=switches,
            choices=variable.values,
            limits=limits.get(name, {}),
        )
    return traces
