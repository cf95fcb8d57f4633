"""The result of recognising a layout, and the tests on columns that all its steps share."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.spellings import CLOCK
from dro_newsvendor.sales.table import Column, Table

PERIOD_OR_CODE = re.compile(r"[PMTS][-_ ]?\d+", re.IGNORECASE)  # P1 may be a period or a product


class NotSales(InputError):
    """The table lacks a column that sales need, so in a workbook it may be just another sheet."""


class NoDates(NotSales):
    """The table has no periods at all, like a price list or a page of notes."""


@dataclass(frozen=True, kw_only=True)
class Labels:
    """The columns that say what was sold."""

    keys: list[Column]  # those that the user named, or the item alone, or none for a single series
    name: Column | None = None  # stands in for a blank code
    store: Column | None = None  # a further key, if an item turns out to be sold in several

    def take(self, rows: np.ndarray) -> Labels:
        return Labels(
            keys=[key.take(rows) for key in self.keys],
            name=self.name and self.name.take(rows),
            store=self.store and self.store.take(rows),
        )


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A table with one row per line, and the columns that play each role."""

    kind: str
    table: Table
    labels: Labels
    date: Column
    quantity: Column | None  # None where each row is one unit
    returns: Column | None = None
    stockout: Column | None = None
    ordered: Column | None = None


def time_column(table: Table, date: Column) -> Column | None:
    """Return the column that has the time of day: the dates themselves, or one beside them."""
    candidates = [date, *(column for column in table.columns if column.meaning.has("time"))]
    return next((column for column in candidates if _clock_times(column) - {"00:00", "00:00:00"}), None)


def _clock_times(column: Column) -> set[str]:
    return {match[0].lstrip("T") for match in map(CLOCK.search, column.sample) if match}


def is_sales_log(table: Table, date: Column) -> bool:
    """Whether the rows are single sales, each with its order number or its time of day."""
    time = time_column(table, date)
    return bool(table.ranked("order") or (time and len(_clock_times(time)) > 2))


def is_row_number(column: Column) -> bool:
    """Whether the column only numbers the rows, as the index that pandas writes does."""
    sample = column.sample
    if len(sample) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in sample):
        return False
    if re.fullmatch(r"unnamed: 0|index|row", column.name.lower()):
        return True
    return column.name in ("", "column 1") and sample[:3] in (["0", "1", "2"], ["1", "2", "3"])


def is_foreign(table: Table, date: Column) -> bool:
    """Whether a file's headers are in a language that is not known, going by the header of its dates."""
    return table.kind != "frame" and not date.meaning.concepts and not date.name.startswith("column ")
