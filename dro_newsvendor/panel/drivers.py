"""Promotions, prices, weather and other drivers of demand, as arrays by item and period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.tables import Groups, positions
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.forecast_table import read_dated_table
from dro_newsvendor.sales.options import listing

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
    groups: Groups
    in_use: np.ndarray  # by group
    values: dict[str, np.ndarray]

    @classmethod
    def of(cls, table: pd.DataFrame, panel: DemandPanel, periods: pd.Index) -> DriverTable:
        """Lay a table's drivers out on the `periods`. Several rows in one period are averaged."""
        groups, rows = Groups.of(table, panel)
        names = [name for name in table.columns if name not in ("item", "date", *panel.keys)]
        for name in set(_OUTCOMES).intersection(names):
            raise InputError(
                f"The drivers have a column {name!r}, which is not known before the period. Leave it out."
            )
        if not names:
            raise InputError(
                "The drivers have only dates and items. Add a column, such as promotion or price."
            )
        if not (in_use := groups.in_use(panel)).any():
            raise InputError(
                f"No item in the drivers (such as {groups.labels[0]!r}) is in the sales. "
                "Name them alike in both."
            )
        _refuse_conflicts(table, rows, groups, names)
        period = positions(table["date"], panel.calendar, periods)
        cells, size = (rows * len(periods) + period)[period >= 0], len(groups.labels) * len(periods)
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
        return cls(periods=periods, groups=groups, in_use=in_use, values=values)

    def of_items(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """Return the drivers [item or 1, period] of a chunk's items."""
        if not self.groups.join:
            return self.values
        codes = self.groups.codes(chunk)
        return {
            name: np.where(codes[:, None] < 0, np.nan, values[codes]) for name, values in self.values.items()
        }

    def require(self, wanted: np.ndarray) -> None:
        """Refuse drivers that lack a value in the `wanted` periods, for an item that has values at all."""
        faults = {}
        for name, values in self.values.items():
            missing = np.isnan(values[:, wanted]) & (self.in_use & ~np.isnan(values).all(axis=1))[:, None]
            missing |= np.isnan(values).all()
            if missing.any():
                dates = listing(map(period_label, self.periods[wanted[missing.any(axis=0)]]), 10)
                items = (
                    f" for {listing(self.groups.labels[missing.any(axis=1)], 5)}" if self.groups.join else ""
                )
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
        read_dated_table(one, "drivers", panel.keys) for one in (panel.drivers, source) if one is not None
    ]
    tables = [DriverTable.of(table, panel, periods) for table in read if table is not None]
    if len(tables) > 1 and (twice := tables[0].values.keys() & tables[1].values.keys()):
        raise InputError(f"The driver {min(twice)!r} is both in the sales and in the drivers. Keep one.")
    return tables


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


def _refuse_conflicts(table: pd.DataFrame, rows: np.ndarray, groups: Groups, names: list[str]) -> None:
    keyed = table[["date", *names]].assign(item=rows)
    if not keyed.duplicated(["item", "date"]).any():
        return
    distinct = keyed.drop_duplicates()
    if len(twice := distinct[distinct.duplicated(["item", "date"])]):
        owner = f" and {groups.labels[twice['item'].iloc[0]]!r}" if groups.join else ""
        raise InputError(
            f"The drivers have two different rows for {period_label(twice['date'].iloc[0])}{owner}. "
            "Keep one, or give the table the columns that name the items in the sales."
        )
