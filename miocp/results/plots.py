"""Panels over one time axis: the plan, the relaxed solution and the limits."""

import math
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from miocp.files import replacing
from miocp.modeling.dating import Clock
from miocp.modeling.declarations import DISCRETE
from miocp.results.overview import Panel
from miocp.results.traces import Trace, with_unit
from miocp.validation import Array, choice

_PANELS_PER_COLUMN = 8
_MOST_NAMES = 10  # in a panel's legend
_MOST_TICKS = 16
# Names and units are the user's: a dollar sign in one is money, not mathematics.
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_LIMIT_STYLES: dict[str, dict[str, Any]] = {
    "bound": {"color": "C3", "linestyle": ":", "linewidth": 1.2},
    "soft limit": {"color": "C1", "linestyle": "-.", "linewidth": 1.0},
}

PicturePath = str | os.PathLike[str] | None


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The grid, and how its times are shown: as dates if it has any, and many seconds as hours."""

    grid: Array
    clock: Clock

    def positions(self, times: Array) -> Array:
        if self.clock.date is not None:
            dates = self.clock.dates(times)
            universal = dates if dates.tz is None else dates.tz_convert(None)
            return np.asarray(matplotlib.dates.date2num(universal.to_numpy()))
        return times / 3600 if self._shows_hours else times

    def label(self, axes: Axes) -> None:
        axes.tick_params(labelbottom=True)
        if self.clock.date is None:
            unit = "h" if self._shows_hours else self.clock.unit
            axes.set_xlabel(with_unit("time", unit), **_PLAIN_TEXT)
            return
        zone = self.clock.date.tzinfo
        locator = matplotlib.dates.AutoDateLocator(zone or "UTC", minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            matplotlib.dates.ConciseDateFormatter(locator, zone or "UTC", show_offset=False)
        )
        where = "" if zone is None else f" ({zone})"
        axes.set_xlabel(f"time from {self.clock.date:%Y-%m-%d %H:%M}{where}", **_PLAIN_TEXT)

    @property
    def _shows_hours(self) -> bool:
        return bool(self.clock.unit == "s" and self.grid[-1] - self.grid[0] > 4 * 3600)


def plot_panels(
    time: TimeAxis,
    panels: Sequence[Panel],
    title: str,
    path: PicturePath = None,
    label: str = "plan",
    fallbacks: Array | None = None,
) -> Figure:
    """`label` is what the legend calls the traces; `fallbacks` marks intervals to shade."""
    columns = math.ceil(len(panels) / _PANELS_PER_COLUMN)
    rows = math.ceil(len(panels) / columns)
    has_legends = any(len(panel.labels) > 1 for panel in panels)
    figure, slots = _slots(rows, columns, path, width=6.5 if has_legends else 4.5)
    slots = slots.T.ravel()
    for index, (axes, panel) in enumerate(zip(slots, panels)):
        _draw(axes, time, panel, label)
        if index % rows == rows - 1 or index == len(panels) - 1:
            time.label(axes)
        if fallbacks is not None:
            edges = np.flatnonzero(np.diff(fallbacks, prepend=False, append=False))
            for begin, end in time.positions(time.grid)[edges].reshape(-1, 2):
                axes.axvspan(begin, end, color="C1", alpha=0.2, linewidth=0, gid="fallback")
    for axes in slots[len(panels) :]:
        axes.remove()
    return _finish(figure, title, path)


def plot_comparison(
    plans: Sequence[tuple[str, TimeAxis, Mapping[str, Trace]]], title: str, path: PicturePath
) -> Figure:
    """One column per plan, with its first states and its binaries and integers."""
    traces = plans[0][2].values()
    names = [trace.name for trace in traces if trace.kind == "state"][:5]
    names += [trace.name for trace in traces if trace.kind in DISCRETE][:5]
    names = names or [trace.name for trace in traces if trace.kind == "control"][:5]
    figure, slots = _slots(len(names), len(plans), path, width=3.5, sharey="row")
    for column, (heading, time, shown) in zip(slots.T, plans):
        column[0].set_title(heading, **_PLAIN_TEXT)
        for axes, name in zip(column, names):
            _draw(axes, time, Panel([shown[name]]), "plan")
        time.label(column[-1])
    return _finish(figure, title, path)


def _slots(
    rows: int, columns: int, path: PicturePath, width: float, **sharing: Any
) -> tuple[Figure, Array]:
    size = (2.5 + width * columns, 1.2 + 1.6 * rows)
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        choice("picture format", _format(path), FigureCanvasBase.get_supported_filetypes())
        figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=True, squeeze=False, **sharing)


def _format(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower() or "png"


def _finish(figure: Figure, title: str, path: PicturePath) -> Figure:
    figure.suptitle(title, **_PLAIN_TEXT)
    drawn = [part for axes in figure.axes for part in (*axes.lines, *axes.patches)]
    styles = {str(part.get_gid()): part for part in reversed(drawn) if part.get_gid()}
    names = list(dict.fromkeys(str(part.get_gid()) for part in drawn if part.get_gid()))
    handles = [styles[name] for name in names]
    figure.legend(handles, names, loc="outside lower center", ncols=5, frameon=False)
    if path is not None:
        _save(figure, path)
    return figure


def _save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """With its layout engine in place, `savefig` would draw the figure twice."""
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130, format=_format(path))
    figure.set_layout_engine(engine)


def _draw(axes: Axes, time: TimeAxis, panel: Panel, label: str) -> None:
    if panel.has_lanes:
        _draw_lanes(axes, time, panel, label)
        return
    first, curves = panel.traces[0], list[Line2D]()
    for trace in panel.traces:
        for index, values in enumerate(trace.values.T):
            colour = f"C{len(curves) % 10}"
            # Among several variables the relaxed curves would only double the clutter.
            if len(panel.traces) == 1 and len(trace.labels) <= _MOST_NAMES:
                shade = "0.45" if len(trace.labels) == 1 else colour
                _draw_relaxed(axes, time, trace, index, shade)
            curves.append(_curve(axes, time, time.grid, values, color=colour, gid=label))
    if first.kind == "binary":
        axes.set_yticks([0, 1], ["off", "on"])
        axes.set_ylim(-0.15, 1.15)
    elif first.kind == "integer":
        choices = sorted({value for trace in panel.traces for value in trace.choices})
        if len(choices) <= _MOST_TICKS // 2:
            axes.set_yticks(choices)
    else:
        _draw_limits(axes, time, panel)
    name = first.name if len(panel.traces) == 1 else f"{first.kind}s"
    axes.set_ylabel(with_unit(name, first.unit), **_PLAIN_TEXT)
    if len(curves) > 1:
        _name_curves(axes, curves, panel.labels)
    axes.grid(alpha=0.25)


def _name_curves(axes: Axes, curves: list[Line2D], names: list[str]) -> None:
    if len(curves) > _MOST_NAMES:
        curves, names = [Line2D([], [], linewidth=0)], [f"{names[0]} to\n{names[-1]}"]
    legend = axes.legend(
        curves,
        [textwrap.fill(name, 22) for name in names],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        fontsize="x-small",
        frameon=False,
        labelspacing=0.2,
        handlelength=1.2,
    )
    for text in legend.get_texts():
        text.set(**_PLAIN_TEXT)


def _draw_lanes(axes: Axes, time: TimeAxis, panel: Panel, label: str) -> None:
    """A strip for each binary, filled while it is on."""
    edges, names = time.positions(time.grid), panel.labels
    components = [(trace, index) for trace in panel.traces for index in range(len(trace.labels))]
    for lane, (trace, index) in enumerate(components):
        floor = -lane - 0.38
        heights = floor + 0.76 * trace.values[:, index]
        axes.stairs(heights, edges, baseline=floor, fill=True, color="C0", alpha=0.75)
        _curve(axes, time, time.grid, heights, color="C0", linewidth=0.6, gid=label)
        if len(names) <= _MOST_NAMES:
            _draw_relaxed(axes, time, trace, index, "0.3", floor, 0.76)
    lanes = range(0, len(names), math.ceil(len(names) / (_MOST_TICKS - 4)))
    size = "small" if len(names) <= 6 else "xx-small"
    axes.set_yticks([-k for k in lanes], [names[k] for k in lanes], fontsize=size, **_PLAIN_TEXT)
    axes.set_ylabel("on where filled")
    axes.grid(alpha=0.25, axis="x")


def _draw_relaxed(
    axes: Axes,
    time: TimeAxis,
    trace: Trace,
    index: int,
    colour: str,
    floor: float = 0.0,
    height: float = 1.0,
) -> None:
    if trace.relaxed is not None and trace.relaxed_grid is not None:
        style = {"color": colour, "linestyle": "--", "linewidth": 1.0, "gid": "relaxed"}
        _curve(axes, time, trace.relaxed_grid, floor + height * trace.relaxed[:, index], **style)


def _draw_limits(axes: Axes, time: TimeAxis, panel: Panel) -> None:
    low, high = axes.get_ylim()
    # A far limit would flatten the curves.
    reach = (high - low) * (10 if len(panel.traces) == 1 else 0.3)
    drawn: list[Array] = []
    for trace in panel.traces:
        constant = np.unique(np.append(trace.lower, trace.upper))
        limits = [("bound", np.full(len(time.grid), bound)) for bound in constant]
        for side, table in trace.limits.items():
            kind = "soft limit" if side.startswith("soft") else "bound"
            limits += [(kind, curve) for curve in table.T]
        for kind, curve in limits:
            curve = np.where((low - reach <= curve) & (curve <= high + reach), curve, np.nan)
            known = np.isfinite(curve)
            if not known.any() or any(np.array_equal(curve, c, equal_nan=True) for c in drawn):
                continue
            drawn.append(curve)
            # A limit at one grid point alone has no length to draw.
            alone = known & ~np.append(known[1:], False) & ~np.append(False, known[:-1])
            style = _LIMIT_STYLES[kind] | {"gid": kind, "drawstyle": "steps-post"}
            if alone.any():
                style |= {"marker": "_", "markersize": 12, "markeredgewidth": 2, "markevery": alone}
            _curve(axes, time, time.grid, curve, **style)


def _curve(axes: Axes, time: TimeAxis, times: Array, values: Array, **style: Any) -> Line2D:
    if len(values) < len(times):
        values, style["drawstyle"] = np.append(values, values[-1]), "steps-post"
    return axes.plot(time.positions(times), values, **style)[0]
