"""The charts and each item's numbers, packed into the page for its script."""

from __future__ import annotations

import base64
import gzip
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dro_newsvendor.charts.chart import Chart, Series
from dro_newsvendor.charts.labels import day
from dro_newsvendor.report import cards, plots
from dro_newsvendor.report.line_data import line_data
from dro_newsvendor.report.outlook import PLOTTED
from dro_newsvendor.report.records import Content, ItemContent
from dro_newsvendor.report.wording import without_direction_marks

#: The past and coming periods that the cards show: the first pair with which the items fit their room.
_PERIODS_SHOWN = ((91, 366), (70, 92), (56, 56), (42, 28), (28, 28), (28, 14), (14, 7))
_ITEMS_SAMPLED = 50
#: How many digits a series keeps. Orders are exact, sales nearly so, and the rest are estimates.
_DIGITS = {"next": 7} | dict.fromkeys(("sales", "last_year", "sold_out"), 4)
_ESTIMATE_DIGITS = 3


def packed(content: Content, look: dict[str, Any], room: int) -> str:
    """Return two parts of compressed JSON as Base64, within `room` characters if they can be.

    The first has the order list, and the second the cards. `look` says which items need a look.
    """
    listed = _compressed(line_data(content) | look)
    items = list(content.items.values())
    sample = items[:: max(len(items) // _ITEMS_SAMPLED, 1)]
    for past, ahead in _PERIODS_SHOWN:
        by_item = {
            "history": plots.history_plot(content, past, ahead),
            "effects": plots.effects_plot(content),
            "sets": plots.sets_plot(content),
        }
        size = len(_compressed([_card(item, content, by_item, ahead) for item in sample]))
        if size / len(sample) * len(items) <= room - len(listed):
            break
    overall = {"all_sets": plots.all_sets_plot(content)}
    if content.backtest is not None:
        overall["backtest"] = plots.backtest_plot(content.backtest.by_model)
    if content.service_curve is not None:
        overall["service"] = plots.service_plot(content.service_curve)
    # The script works out the series of these, since they follow a changed order.
    live = {
        "stock": plots.stock_plot(content, ahead),
        "cost": plots.cost_plot(),
        "money": (money := plots.money_plot(content)),
    }
    charts = by_item | overall | live
    data = {
        "charts": {name: _described(chart, content) for name, (chart, _) in charts.items()},
        "series": {name: _spelled(chart, series) for name, (chart, series) in overall.items()},
        "plotted": [PLOTTED.start, PLOTTED.stop - 1],
        "stockValue": np.round(money[1]["stock"], 2).tolist(),
        "items": [_card(item, content, by_item, ahead) for item in items],
    }
    return f"{listed} {_compressed(data)}"


def _card(
    item: ItemContent, content: Content, by_item: dict[str, plots.ItemPlot], ahead: int
) -> dict[str, Any]:
    line = item.line
    return {
        **cards.words(item, content),
        "series": {name: _spelled(chart, series(item)) for name, (chart, series) in by_item.items()},
        "opening": round(item.opening, 6),
        "warehouse": item.warehouse,
        "waits": bool(line["backorders"]),
        "supply": {
            "demand": _short(item.outflow[:ahead], 4),
            "open": _short(np.where(item.open_orders > 0, item.open_orders, np.nan)[:ahead], 7),
            "dated": _short(np.where(item.dated > 0, item.dated, np.nan)[:ahead], 7),
        },
        "measure": "money" if line["in_money"] else "points" if line["has_costs"] else "units",
        "curves": [{"x": _short(orders, 7), "cost": _short(costs, 5)} for orders, costs in item.cost_curves],
    }


def _compressed(data: Any) -> str:
    text = without_direction_marks(
        json.dumps(data, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    )
    return base64.b64encode(gzip.compress(text.encode(errors="replace"), 6, mtime=0)).decode()


def _described(chart: Chart, content: Content) -> dict[str, Any]:
    described = vars(chart) | {"layers": [asdict(layer) for layer in chart.layers]}
    if (axis := chart.axis) is None:
        return described
    if not len(axis) or axis.dtype.kind not in "Mi":
        return described | {"axis": {"at": list(range(len(axis))), "labels": list(axis), "ticks": list(axis)}}
    unit = content.calendar.unit
    labels = [day(period, unit=unit) for period in axis]
    ticks = [day(period, year=unit == "week", unit=unit) for period in axis]
    return described | {
        "axis": {"at": content.calendar.steps(axis).tolist(), "labels": labels, "ticks": ticks}
    }


def _spelled(chart: Chart, series: Series) -> dict[str, str]:
    """Return the series that have values as short text, and the top of the value axis with them."""
    names = [name for layer in chart.drawn(series) for name in (layer.series, layer.upper) if name]
    spelled = {name: _short(series[name], _DIGITS.get(name, _ESTIMATE_DIGITS)) for name in names}
    return spelled | {"top": f"{chart.top(series):.3g}"}


def _short(values: np.ndarray, digits: int) -> str:
    """Spell numbers with so many digits, or with all those before the point. NaN is blank."""
    large, spelled = 10**digits, [""] * len(values)
    known = np.flatnonzero(np.isfinite(values))
    for place, value in zip(known.tolist(), values[known].tolist(), strict=True):
        spelled[place] = f"{value:.0f}" if abs(value) >= large else f"{value:.{digits}g}"
    return ",".join(spelled).rstrip(",")
