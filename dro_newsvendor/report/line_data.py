"""The order list as the page's script gets it: all that is needed to show, change and export a line."""

from __future__ import annotations

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.charts.labels import day
from dro_newsvendor.output.order_lists import key_names
from dro_newsvendor.output.purchases import LAYOUTS, file_stem, order_lines
from dro_newsvendor.report.arithmetic import as_ordered, as_printed
from dro_newsvendor.report.records import Content
from dro_newsvendor.report.wording import with_weekdays
from dro_newsvendor.sales.calendar import period_label

_DATES = ("date", "order_date", "arrival", "delivery", "covers_from", "covers_until", "runs_out")
_TEXTS = (
    *("item", "description", "supplier", "supplier_code", "purchase_unit", "supplied_by", "used_by"),
    *("document", "place", "product", "exception", "note", "why_moved"),
)
_EXACT = (
    *("pack_size", "unit_cost", "step", "usage", "minimum_order", "supplier_minimum", "fixed_cost"),
    *("lead_time", "now", "is_transfer", "previous_order", "previous_sales"),
)
_ESTIMATES = ("mean", "cover_days", "previous_forecast", "supplier_safety_stock", "pooling_saves")
#: The columns of the download that a later plan reads back, after the item's keys.
_DOWNLOADED = (
    *("date", "order", "suggested", "description", "supplier", "supplier_code", "supplied_by", "packs"),
    *("pack_size", "purchase_unit", "unit_cost", "value", "order_date", "arrival", "delivery", "mean"),
    *("demand_to_cover", "short_before", "safety_stock", "stock_counted", "open_orders_counted", "rounding"),
    *("adjustment", "covers_from", "covers_until", "lead_time", "exception", "note"),
)


def line_data(content: Content) -> dict[str, Any]:
    """Return the lines column by column, with what the script needs to know about them."""
    lines, coming, unit = order_lines(as_ordered(content.lines)), content.coming, content.calendar.unit
    keys, year = key_names(content.plan.columns), getattr(coming[0], "year", None)
    by_day = "period" if unit == "period" else "day"
    numbers = (
        lines.filter(_EXACT)
        .astype(float)
        .join(as_printed(lines))
        .assign(
            suggested=lines["order"],
            position=pd.Index(list(content.items)).get_indexer(lines["item"]),
            # These count the coming periods from 0.
            placed=lines["placed"],
            starts=coming.get_indexer(lines["date"]),
            arrives=coming.get_indexer(lines["arrival"]),
            ends=coming.get_indexer(lines["last"]),
            expires=lines["expires"],
            **{name: _significant(lines[name], 4) for name in _ESTIMATES if name in lines},
        )
    )
    texts = {name: _coded(lines[name], str) for name in (*_TEXTS, *keys) if name in lines}
    texts["note"] = _coded(lines["note"], lambda note: with_weekdays(note, unit))
    dates = lines.filter(_DATES)
    periods = {*coming, *(period for _, column in dates.items() for period in column.dropna().unique())}
    return {
        "id": _fingerprint(content.plan),
        "numbers": {name: _plain(column) for name, column in numbers.items()},
        "texts": texts | {name: _coded(column, _written) for name, column in dates.items()},
        "start": _written(lines["order_date"].min()),
        "coming": [_written(period) for period in coming],
        "days": {
            _written(period): day(period, year=getattr(period, "year", None) != year, unit=unit)
            for period in periods
        },
        # A supplier is told the day, even where the periods are months.
        "fullDays": {_written(period): day(period, unit=by_day) for period in periods},
        "dated": isinstance(coming, pd.DatetimeIndex),
        "periodDays": _days_in_a_period(content),
        "budget": content.budget,
        "downloaded": [
            "item",
            *keys,
            *(name for name in _DOWNLOADED if name not in keys and _has(content, name)),
        ],
        "layouts": {name: asdict(layout) for name, layout in LAYOUTS.items()},
        "fileStems": {name: file_stem(name) for name in {*lines["document"], *lines["place"]}},
    }


def _has(content: Content, name: str) -> bool:
    return name in content.plan or name in ("suggested", "order_date")


def _fingerprint(plan: pd.DataFrame) -> str:
    """Return the name under which a browser keeps the changes, which no other plan has."""
    hashes = pd.util.hash_pandas_object(
        plan.filter(["item", "arrival", "order", "supplier", "value", "mean"])
    )
    return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()[:16]


def _days_in_a_period(content: Content) -> float:
    """Return the average length of an open period, which is 1 if periods are numbered."""
    periods = content.calendar.periods[-28:].append(content.coming)
    length = (periods[-1] - periods[0]) / (len(periods) - 1)
    return length / pd.Timedelta(days=1) if isinstance(length, pd.Timedelta) else 1


def _written(period: Any) -> str:
    return period_label(period if isinstance(period, pd.Timestamp) else int(period))


def _coded(column: pd.Series, spell: Any) -> dict[str, list[Any]]:
    """Return a column's distinct texts, and each row's place among them. A blank has the place -1."""
    codes, values = pd.factorize(column)
    return {"values": [spell(value) for value in values], "codes": codes.tolist()}


def _significant(column: pd.Series, digits: int) -> pd.Series:
    size = np.log10(column.abs().where((column != 0) & np.isfinite(column), 1))
    scale = 10 ** (digits - np.ceil(size)).clip(lower=0)
    return (column * scale).round() / scale


def _plain(column: pd.Series) -> list[float | None]:
    """Return numbers that JSON spells briefly. What is missing or infinite is None."""
    values = column.astype(float).round(9).where(np.isfinite(column)).tolist()
    return [None if value != value else int(value) if value.is_integer() else value for value in values]
