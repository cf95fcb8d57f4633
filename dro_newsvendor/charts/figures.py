"""Draw any `Chart` as a Matplotlib figure, with no pyplot state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dro_newsvendor.charts.chart import Chart, Layer, Series
from dro_newsvendor.charts.colours import PINK
from dro_newsvendor.charts.labels import day, number

_MARKERS = {"diamond": "D", "cross": "x"}
_STRIP_HEIGHT = 0.04  # as a share of the value axis
_LABELLED_OUTLIERS = 3
_MOST_NAMED_DAYS = 7


def draw(chart: Chart, series: Series, name: Any = None, *, width: float = 7) -> Figure:
    """Return the chart of these series. The `name` of an item goes before the title."""
    return draw_each(chart, {name: series}, width=width)


def draw_each(chart: Chart, series: Mapping[Any, Series], *, width: float) -> Figure:
    """Return one figure with the chart of each named item, one below the other."""
    with matplotlib.rc_context({"text.parse_math": False}):  # Users' names may hold dollar signs.
        figure = Figure(figsize=(width, 1.5 + 2.5 * len(series)), layout="constrained")
        legend: dict[str, Any] = {}
        for axes, (name, own) in zip(
            figure.subplots(len(series), squeeze=False).flat, series.items(), strict=True
        ):
            layers = chart.drawn(own)
            axes.set_title(chart.title if name is None else f"{name}: {chart.title.lower()}", loc="left")
            axes.spines[["top", "right"]].set_visible(False)
            axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
            if chart.layers[0].mark == "bar":
                _draw_bars(axes, chart, layers, own)
            elif layers:
                legend |= {mark.get_label(): mark for mark in _draw_along_the_axis(axes, chart, layers, own)}
            else:
                axes.text(0.5, 0.5, f"There is no {chart.y_label} to draw.", ha="center")
        if legend:
            figure.legend(
                handles=[*legend.values()], loc="outside lower center", ncols=3, frameon=False, fontsize=9
            )
    return figure


def _draw_bars(axes: Axes, chart: Chart, layers: list[Layer], series: Series) -> None:
    names = np.asarray(chart.axis)
    for layer in layers:
        known = np.isfinite(values := series[layer.series])
        bars = axes.barh(names[known], values[known], color=layer.colour)
        axes.bar_label(bars, [number(value) for value in values[known]], padding=3)
    axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    axes.margins(x=0.15)
    axes.invert_yaxis()


def _draw_along_the_axis(axes: Axes, chart: Chart, layers: list[Layer], series: Series) -> list[Any]:
    """Draw the layers, and return their marks for the legend."""
    x = series["x"] if chart.axis is None else chart.axis.to_numpy()
    at = date2num(x) if x.dtype.kind == "M" else x if x.dtype.kind in "if" else np.arange(len(x))
    spacing, top = np.diff(at).min() if len(at) > 1 else 1, chart.top(series)
    strips = [layer for layer in layers if layer.mark == "strip"]
    handles: list[Any] = []
    for layer in layers:
        values = series[layer.series]
        known = np.isfinite(values)
        style: dict[str, Any] = {"color": layer.colour, "label": layer.label}
        if layer.mark == "band":
            edges = (at[:, None] + spacing * np.array([-0.5, 0.5])).ravel()
            low, high = values.repeat(2), series[layer.upper].repeat(2)
            handles.append(axes.fill_between(edges, low, high, linewidth=0, **style))
        elif layer.mark == "column":
            handles.append(axes.bar(at[known], values[known], 0.8 * spacing, **style))
        elif layer.mark == "strip":
            shades = (values[known] - np.nanmin(values)) / (np.ptp(values[known]) or 1)
            colours = [to_rgba(layer.colour, shade) for shade in shades]
            height = _STRIP_HEIGHT * top
            axes.bar(at[known], 0.8 * height, spacing, -height * (strips.index(layer) + 1), color=colours)
            handles.append(Patch(**style))
        elif layer.mark in _MARKERS:
            handles += axes.plot(x[known], values[known], _MARKERS[layer.mark], markersize=5, **style)
        else:
            handles += _draw_line(axes, layer, x, values)
    _mark_outliers(axes, at, [series[layer.series] for layer in layers if layer.outliers], top)
    for place, holiday in chart.holidays.items():
        axes.axvline(at[place], color=PINK, linewidth=0.8, dashes=(2, 2), zorder=0)
        axes.text(at[place], top, holiday, rotation=90, ha="right", va="top", size=7, color=PINK)
    axes.set_ylim(-_STRIP_HEIGHT * top * len(strips), top)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value) if value >= 0 else ""))
    _label_the_axis(axes, chart.axis, at, spacing)
    return handles


def _draw_line(axes: Axes, layer: Layer, x: np.ndarray, values: np.ndarray) -> list[Any]:
    known = np.flatnonzero(np.isfinite(values))
    shown = known if layer.mark == "step" else slice(known[0], known[-1] + 1)
    return axes.plot(
        x[shown],
        values[shown],
        color=layer.colour,
        label=layer.label,
        linewidth=layer.width,
        linestyle=(0, layer.dashes) if layer.dashes else "-",
        drawstyle="steps-mid" if layer.mark == "step" else "default",
        marker="." if len(known) == 1 else "",
    )


def _mark_outliers(axes: Axes, at: np.ndarray, series: list[np.ndarray], top: float) -> None:
    """Put a triangle wherever a value is cut off, and write the largest values beside theirs."""
    highest = np.fmax.reduce([np.zeros(len(at)), *series])
    cut = sorted(np.flatnonzero(highest > top), key=lambda place: -highest[place])
    if cut:
        axes.scatter(at[cut], [top] * len(cut), marker="^", color="black", s=20, clip_on=False)
    for place in cut[:_LABELLED_OUTLIERS]:
        axes.annotate(number(highest[place]), (at[place], top), (5, -8), textcoords="offset points", size=8)


def _label_the_axis(axes: Axes, axis: pd.Index | None, at: np.ndarray, spacing: float) -> None:
    if axis is None:
        axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    elif axis.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif axis.dtype.kind == "M" and len(axis) <= _MOST_NAMED_DAYS:
        axes.set_xticks(at, [day(period, year=False).replace(" ", "\n", 1) for period in axis])
        axes.set_xlim(at[0] - spacing, at[-1] + spacing)
    elif axis.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _tick(value: float, _: Any = None) -> str:
    return f"{value:,.10g}"
