"""Promotions, prices, weather and other drivers of demand, as arrays by item and period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.tables import positions, read_for, spans
from dro_newsvendor.sales.calendar import Calendar, day_numbers, period_label
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import first_rows
from dro_newsvendor.sales.vocabulary import meaning
from dro_newsvendor.tables import read_series
from dro_newsvendor.tables.joining import pairs

_LISTED = 0.6  # a table with rows for less than this share of the periods may be a list of events
_MOST_CATEGORIES = 24
_MOST_DRIVERS = 60
_OUTCOMES = ("demand", "y", "stockout", "ordered")


def driver_of(name: str) -> str:
    """Return the column that an array comes from. Text gives an array for each value, as "sky=rain"."""
    return name.partition("=")[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class DriverTable:
    """Each driver's values [group of items, period], NaN where the table has none."""

    periods: pd.Index
    groups: pd.Series | None  # by label, the number of each item's group; None if the table is for all items
    names: pd.Index  # of the groups
    values: dict[str, np.ndarray]
    elsewhere: float = np.nan  # the value for an item that the table leaves out

    @classmethod
    def of(cls, table: pd.DataFrame, panel: DemandPanel, periods: pd.Index) -> DriverTable:
        """Lay a table's drivers out on the `periods`. Several rows in one period are averaged."""
        names = [name for name in table.columns if name not in ("item", "date", "end", *panel.keys)]
        for name in set(_OUTCOMES).intersection(names):
            raise InputError(
                f"The drivers have a column {name!r}, which is not known before the period. Leave it out."
            )
        table, rows, groups, labels = _grouped(table, panel)
        if _is_list(table, names, rows, panel.calendar):
            values = _listed(table, names, rows, len(labels), panel.calendar, periods)
            return cls(periods=periods, groups=groups, names=labels, values=values, elsewhere=0)
        if not names:
            raise InputError(
                "The drivers have only dates and items. Add a column, such as promotion or price."
            )
        _refuse_conflicts(table, rows, labels, names)
        period = positions(table["date"], panel.calendar, periods)
        cells, size = (rows * len(periods) + period)[period >= 0], len(labels) * len(periods)
        values = {}
        for name, column in (
            pair for header in names for pair in _as_numbers(header, table.loc[period >= 0, header])
        ):
            stated = np.isfinite(column)
            total, count = (np.bincount(cells[stated], part, size) for part in (column[stated], None))
            values[name] = np.where(count > 0, total / np.maximum(count, 1), np.nan).reshape(-1, len(periods))
            if len(values) > _MOST_DRIVERS:
                raise InputError(
                    f"The drivers make more than {_MOST_DRIVERS} columns, with one for each value of text. "
                    "Keep those that matter most."
                )
        return cls(periods=periods, groups=groups, names=labels, values=values)

    def of_items(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """Return the drivers [item or 1, period] of a chunk's items."""
        if self.groups is None:
            return self.values
        codes = self.groups.reindex(chunk.items.astype(str), fill_value=-1).to_numpy()
        return {
            name: np.where(codes[:, None] < 0, self.elsewhere, values[codes])
            for name, values in self.values.items()
        }

    def require(self, wanted: np.ndarray) -> None:
        """Refuse drivers that lack a value in the `wanted` periods, for an item that has values at all."""
        faults = {}
        in_use = self.groups is None or np.isin(np.arange(len(self.names)), self.groups)
        for name, values in self.values.items():
            missing = np.isnan(values[:, wanted]) & (in_use & ~np.isnan(values).all(axis=1))[:, None]
            missing |= np.isnan(values).all()
            if missing.any():
                dates = listing(map(period_label, self.periods[wanted[missing.any(axis=0)]]), 10)
                items = f" for {listing(self.names[missing.any(axis=1)], 5)}" * (self.groups is not None)
                faults[driver_of(name)] = f"{driver_of(name)!r} on {dates}{items}"
        if faults:
            raise InputError(
                f"The drivers have no value for periods that are planned: {'; '.join(faults.values())}. "
                "Add those rows, with a 0 where there is no promotion and a forecast for the weather, "
                "or plan fewer periods."
            )


def driver_tables(source: Any, panel: DemandPanel, periods: pd.Index) -> list[DriverTable]:
    """Return the drivers in the columns of the sales, and those in the table `source`."""
    read = [
        read_for(panel, partial(read_series, "drivers"), one)
        for one in (panel.drivers, source)
        if one is not None
    ]
    tables = [DriverTable.of(table, panel, periods) for table in read if len(table)]
    if len(tables) > 1 and (twice := tables[0].values.keys() & tables[1].values.keys()):
        raise InputError(f"The driver {min(twice)!r} is both in the sales and in the drivers. Keep one.")
    return tables


def _grouped(
    table: pd.DataFrame, panel: DemandPanel
) -> tuple[pd.DataFrame, np.ndarray, pd.Series | None, pd.Index]:
    """Return the table, each row's group of items, each item's group, and the groups' names."""
    if "item" not in table:
        return table, np.zeros(len(table), int), None, pd.Index([""])
    keys = [name for name in panel.keys if name in table] or ["item"]
    rows, labels = pd.factorize(table["item"])
    group, item = pairs(table.iloc[first_rows(rows)], panel.labels, keys)
    if not len(item):
        raise InputError(
            f"No item in the drivers (such as {labels[0]!r}) is in the sales. Name them alike in both."
        )
    items = panel.labels["item"].to_numpy()
    if len(np.unique(item)) == len(item):
        return table, rows, pd.Series(group, items[item]), labels
    row, item = pairs(table, panel.labels, keys)  # Some rows are for one item, and others for many.
    return table.iloc[row], item, pd.Series(np.arange(len(items)), items), pd.Index(items)


def _is_list(table: pd.DataFrame, names: list[str], rows: np.ndarray, calendar: Calendar) -> bool:
    """Say whether the table has only the days on which something happens, and not a row for every period."""
    if "end" in table:
        return True
    numbers = table[names].select_dtypes("number")
    varied = [
        name for name in numbers if numbers[name].nunique() > 1 and not numbers[name].isin((0, 1)).all()
    ]
    if not all(meaning(name, True).has("promotion", "discount", "percent", "uplift") for name in varied):
        return False
    if len(numbers.columns) == len(names) > 0 and not (numbers != 0).any(axis=1).all():
        return False  # It writes out its zeros.
    steps = np.unique(calendar.steps(table["date"].unique()))
    periods = calendar.steps(calendar.periods)
    return len(table) < _LISTED * (rows.max() + 1) * len(periods) and (
        len(names) == len(numbers.columns)
        or len(steps) < _LISTED * (np.ptp(steps) + 1)
        or len(steps) < 3
        or (table[names].nunique() == 1).all()
    )


def _listed(
    table: pd.DataFrame,
    names: list[str],
    rows: np.ndarray,
    groups: int,
    calendar: Calendar,
    periods: pd.Index,
) -> dict[str, np.ndarray]:
    """Return a list's drivers, which are zero on other days. A part of a period counts as that share of it.

    Such a list is short, so of its texts only the first is used, and only if its values repeat.
    """
    numbers = table[names].select_dtypes("number")
    # Where one number describes each event, a blank is an event of the usual size.
    numbers = numbers.fillna(numbers.median() if len(names) == 1 and "end" in table else 0).fillna(0)
    columns = {
        name.replace("=", " "): numbers[name].to_numpy(float)
        for name in numbers
        if not meaning(name).has("price", "cost", "forecast", "id") or meaning(name).has("derived")
    }
    texts = [name for name in names if table[name].dtype.kind not in "biuf"]
    texts = [name for name in texts if not meaning(name, True).has("owner", "party", "note")]
    if (
        texts
        and 1 < table[texts[0]].nunique() <= min(_MOST_CATEGORIES, len(table) / 2)
        and not any(one.all() for one in columns.values())
    ):
        columns = {
            f"{texts[0]}={value}": 1.0 * (table[texts[0]] == value).to_numpy()
            for value in table[texts[0]].unique()
            if value
        }
    elif not any(one.any() for one in columns.values()) or (
        texts and not np.any([*columns.values()], axis=0).all()
    ):
        columns = {(texts or names or ["event"])[0]: np.ones(len(table))}
    first, last = spans(table, calendar, "driver")
    steps, days = calendar.steps(periods), None
    if calendar.unit != "period" and ("end" in table or (calendar.at(first) != table["date"]).any()):
        days = [day_numbers(calendar.first_days(calendar.at(steps + later))) for later in (0, 1)]
        first = day_numbers(pd.Index(table["date"]))
        last = (
            day_numbers(pd.Index(table["end"].fillna(table["date"]).astype(table["date"].dtype)))
            if "end" in table
            else first
        )
    begins, ends = days or (steps, steps + 1)
    values = {name: np.zeros((groups, len(periods))) for name in columns}
    for row, span in enumerate(
        map(slice, np.searchsorted(ends, first, "right"), np.searchsorted(begins, last, "right"))
    ):
        shares = (np.minimum(ends[span], last[row] + 1) - np.maximum(begins[span], first[row])) / (
            ends - begins
        )[span]
        for name, column in columns.items():
            values[name][rows[row], span] += shares * column[row]
    return {
        name: values[name].clip(min(column.min(), 0), max(column.max(), 0))
        for name, column in columns.items()
    }


def _as_numbers(name: str, column: pd.Series) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a column of numbers as it is, and one of text as a 0 or 1 for each value but the commonest.

    In text a blank is a value of its own, as in a column that names events.
    """
    name = name.replace("=", " ")
    if column.dtype.kind in "biuf":
        yield name, column.to_numpy(float, na_value=np.nan)
        return
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    if len(counts) > _MOST_CATEGORIES:
        raise InputError(
            f"The driver {name!r} has {len(counts):,} different texts, such as {counts.index[0]!r}. "
            f"Group them into at most {_MOST_CATEGORIES}, or write them as numbers."
        )
    for value in counts.index[1:] if len(counts) > 1 else counts.index:
        yield f"{name}={value}", 1.0 * (text == value).to_numpy()


def _refuse_conflicts(table: pd.DataFrame, rows: np.ndarray, labels: pd.Index, names: list[str]) -> None:
    keyed = table[["date", *names]].assign(item=rows)
    if not keyed.duplicated(["item", "date"]).any():
        return
    distinct = keyed.drop_duplicates()
    if len(twice := distinct[distinct.duplicated(["item", "date"])]):
        owner = f" and {labels[twice['item'].iloc[0]]!r}" if "item" in table else ""
        raise InputError(
            f"The drivers have two different rows for {period_label(twice['date'].iloc[0])}{owner}. "
            "Keep one, or give the table the columns that name the items in the sales."
        )
