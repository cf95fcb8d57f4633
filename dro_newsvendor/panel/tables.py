"""Read a user's table for a panel, and match its rows to the panel's items and periods."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.sales.calendar import Calendar, period_label
from dro_newsvendor.tables.joining import pairs

_RECENT_PERIODS = 28


def read_for(
    panel: DemandPanel, reader: Callable[..., pd.DataFrame], source: Any, **options: Any
) -> pd.DataFrame:
    """Read a table whose items are named as in the panel."""
    keys = list(panel.keys) or panel.item_header or None
    table = reader(source, keys=keys, sold=panel.labels["item"], calendar=panel.calendar, **options)
    for problem in table.attrs["problems"]:
        warnings.warn(problem, stacklevel=2)
    return table


def positions(dates: Any, calendar: Calendar, periods: pd.Index) -> np.ndarray:
    """Return the place among the open `periods` of the period that each date lies in, or -1."""
    codes, distinct = pd.factorize(pd.Index(dates))
    return pd.Index(calendar.steps(periods)).get_indexer(calendar.steps(distinct))[codes]


def steps_of(dates: pd.Series, calendar: Calendar, table: str) -> np.ndarray:
    """Return the step on the calendar of each date in a table, or NaN for a blank."""
    steps, dated = np.full(len(dates), np.nan), dates.notna().to_numpy()
    try:
        steps[dated] = calendar.steps(pd.Index(dates[dated])) if dated.any() else ()
    except InputError as error:
        raise InputError(f"The dates in {table} do not fit the sales. {error}") from error
    return steps


def spans(table: pd.DataFrame, calendar: Calendar, noun: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last step of each row, which lasts from its `date` to any `end`."""
    dates = end = table["date"]
    if "end" in table and table["end"].notna().any():
        end = table["end"].fillna(dates).astype(dates.dtype)
    if (backwards := end < dates).any():
        raise InputError(
            f"The {noun} that starts on {period_label(dates[backwards].iloc[0])} ends before that. Correct "
            "its end."
        )
    calendar.require_placed(dates)
    return calendar.steps(dates), last_steps(end, calendar)


def last_steps(dates: Any, calendar: Calendar) -> np.ndarray:
    """Return each date's last step. In a history of hours, a date without a time stands for its whole day."""
    dates = pd.Index(dates)
    if calendar.unit == "period" and isinstance(dates, pd.DatetimeIndex):
        dates = dates.where(dates != dates.normalize(), dates + pd.Timedelta(days=1, seconds=-1))
    return calendar.steps(dates)


def for_each_item(
    rows: pd.DataFrame, panel: DemandPanel, shared: Collection[str] = (), others: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Repeat each row that leaves a key open, such as the store, for every item that it stands for.

    The amounts in the columns `shared` are divided among those items in proportion to their recent sales.
    The items are the panel's and any `others`. A row that stands for none of them stays as it is.
    """
    keys = list(panel.keys)
    rows = rows.assign(**{name: "" for name in keys if name not in rows})
    is_open = (rows[keys].to_numpy(object) == "").any(axis=1)
    if not is_open.any():
        return rows
    items = pd.concat([panel.labels, rows.loc[~is_open, ["item", *keys]], others]).drop_duplicates("item")
    row, item = pairs(rows[is_open], items, keys)
    row = np.flatnonzero(is_open)[row]
    copies = rows.iloc[row].assign(**{name: items[name].to_numpy()[item] for name in ("item", *keys)})
    if amounts := [name for name in shared if name in rows]:
        sales = (
            pd.concat(panel.chunks.map(_recent_sales).gather()).reindex(copies["item"]).fillna(0).to_numpy()
            + 1e-12
        )
        copies[amounts] = copies[amounts].mul((sales / np.bincount(row, sales)[row]).round(9), axis=0)
    return pd.concat([rows[~np.isin(np.arange(len(rows)), row)], copies], ignore_index=True)


def _recent_sales(chunk: Chunk) -> pd.Series:
    return pd.Series(np.nansum(chunk.demand[:, -_RECENT_PERIODS:], axis=1), chunk.items.astype(str))
