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
from dro_newsvendor.report import plots
from dro_newsvendor.report.records import Content, ItemContent
from dro_newsvendor.report.wording import without_direction_marks

#: The past and coming periods that the cards show: the first pair with which the items fit their room.
_PERIODS_SHOWN = ((91, 366), (70, 92), (56, 56), (42, 28), (28, 28), (28, 14), (14, 7))
_ITEMS_SAMPLED = 50
#: How many digits a series keeps. Orders are exact, sales nearly so, and the rest are estimates.
_DIGITS = dict.fromkeys(("order", "open", "next", "x"), 7) | dict.fromkeys(
    ("sales", "last_year", "sold_out"), 4
)
_ESTIMATE_DIGITS = 3


def packed(content: Content, texts: list[dict[str, str]], room: int) -> str:
    """Return compressed JSON as Base64, within `room` characters if it can. `texts` are the cards' words."""
    cards = list(zip(content.items.values(), texts, strict=True))
    sample = cards[:: max(len(cards) // _ITEMS_SAMPLED, 1)]
    for past, ahead in _PERIODS_SHOWN:
        by_item = {
            "history": plots.history_plot(content, past, ahead),
            "stock": plots.stock_plot(content, ahead),
            "effects": plots.effects_plot(content),
            "cost": plots.cost_plot(),
            "sets": plots.sets_plot(content),
        }
        if len(_compressed(_cards(sample, by_item))) / len(sample) * len(cards) <= room:
            break
    overall = {"all_sets": plots.all_sets_plot(content)}
    if content.backtest is not None:
        overall["backtest"] = plots.backtest_plot(content.backtest.by_model)
    if content.service_curve is not None:
        overall["service"] = plots.service_plot(content.service_curve)
    data = {
        "charts": {name: _described(chart, content) for name, (chart, _) in (by_item | overall).items()},
        "series": {name: _spelled(chart, series) for name, (chart, series) in overall.items()},
        "items": _cards(cards, by_item),
    }
    return _compressed(data)


def _cards(cards: list[tuple[ItemContent, dict[str, str]]], by_item: dict[str, plots.ItemPlot]) -> list[Any]:
    return [
        {
            **words,
            "series": {name: _spelled(chart, series(item)) for name, (chart, series) in by_item.items()},
        }
        for item, words in cards
    ]


def _compressed(data: Any) -> str:
    text = without_direction_marks(json.dumps(data, separators=(",", ":"), ensure_ascii=False))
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
    if chart.axis is None:
        names.append("x")
    spelled = {name: _short(series[name], _DIGITS.get(name, _ESTIMATE_DIGITS)) for name in names}
    return spelled | {"top": f"{chart.top(series):.3g}"}


def _short(values: np.ndarray, digits: int) -> str:
    """Spell numbers with so many digits, or with all those before the point. NaN is blank."""
    large, spelled = 10**digits, [""] * len(values)
    known = np.flatnonzero(np.isfinite(values))
    for place, value in zip(known.tolist(), values[known].tolist(), strict=True):
        spelled[place] = f"{value:.0f}" if abs(value) >= large else f"{value:.{digits}g}"
    return ",".join(spelled).rstrip(",")
