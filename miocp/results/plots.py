"""One panel per variable: the plan, the relaxed solution and the bounds."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from miocp.files import replacing
from miocp.modeling.declarations import DISCRETE
from miocp.results.traces import Trace
from miocp.validation import Array

if TYPE_CHECKING:
    from miocp.results.solution import Solution

_PANELS_PER_COLUMN = 8


def plot_traces(
    grid: Array, traces: Sequence[Trace], title: str, time_unit: str, path: Any = None
) -> Figure:
    columns = math.ceil(len(traces) / _PANELS_PER_COLUMN)
    rows = math.ceil(len(traces) / columns)
    figure, panels = _panels(rows, columns, path)
    panels = panels.T.ravel()
    for index, (axes, trace) in enumerate(zip(panels, traces)):
        _draw(axes, grid, trace, time_unit, index % rows == rows - 1 or index == len(traces) - 1)
    for axes in panels[len(traces) :]:
        axes.remove()
    return _finish(figure, title, path)


def plot_comparison(solutions: Sequence["Solution"], path: Any) -> Figure:
    """One column per integer solution, with its first states and its binaries and integers."""
    shown = [own for own in solutions if own.method != "relaxed"] or solutions
    traces = shown[0]._traces.values()
    names = [own.name for own in traces if own.kind == "state"][:5]
    names += [own.name for own in traces if own.kind in DISCRETE][:5]
    figure, panels = _panels(len(names), len(shown), path, sharey="row")
    for column, solution in zip(panels.T, shown):
        column[0].set_title(f"{solution.method}: cost {solution.objective:.6g}")
        for axes, name in zip(column, names):
            _draw(axes, solution.t, solution._traces[name], solution.time_unit, name == names[-1])
    return _finish(figure, shown[0].name, path)


def _panels(rows: int, columns: int, path: Any, **sharing: Any) -> tuple[Figure, Array]:
    size = (3.5 + 3.5 * columns, 1.2 + 1.6 * rows)
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=True, squeeze=False, **sharing)


def _finish(figure: Figure, title: str, path: Any) -> Figure:
    figure.suptitle(title, parse_math=False)
    styles = {str(line.get_gid()): line for axes in figure.axes for line in axes.lines}
    figure.legend(styles.values(), styles, loc="outside lower center", ncols=3, frameon=False)
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=130, format=scratch.suffix[1:] or "png")
    return figure


def _draw(axes: Axes, grid: Array, trace: Trace, time_unit: str, is_lowest: bool) -> None:
    stretch = 1.0
    if time_unit == "s" and grid[-1] - grid[0] > 4 * 3600:
        stretch, time_unit = 3600.0, "h"
    if is_lowest:
        axes.set_xlabel(_with_unit("time", time_unit), parse_math=False)
        axes.tick_params(labelbottom=True)

    def line(times: Array, values: Array, **style: Any) -> Any:
        if len(values) < len(times):
            values, style["drawstyle"] = np.append(values, values[-1]), "steps-post"
        return axes.plot(times / stretch, values, **style)[0]

    lines = []
    for index, values in enumerate(trace.values.T):
        colour = f"C{index % 10}"
        if trace.relaxed is not None and trace.relaxed_grid is not None:
            shade = "0.45" if len(trace.labels) == 1 else colour
            style = {"color": shade, "linestyle": "--", "linewidth": 1.0, "gid": "relaxed"}
            line(trace.relaxed_grid, trace.relaxed[:, index], **style)
        lines.append(line(grid, values, color=colour, gid="plan"))
    if trace.kind not in DISCRETE:
        low, high = axes.get_ylim()
        for bound in np.unique(np.append(trace.lower, trace.upper)):
            # A far bound would flatten the curve.
            if low - 10 * (high - low) <= bound <= high + 10 * (high - low):
                axes.axhline(bound, color="C3", linestyle=":", linewidth=1.0, gid="bound")
    if 1 < len(lines) <= 10:
        legend = axes.legend(lines, [f"[{i}]" for i in range(len(lines))], fontsize="x-small")
        legend.set_in_layout(False)
    axes.set_ylabel(_with_unit(trace.name, trace.unit), parse_math=False)
    axes.grid(alpha=0.25)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name
