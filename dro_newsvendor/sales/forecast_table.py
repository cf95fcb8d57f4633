"""Tables of values by date that go with a history: the user's forecasts, drivers and adjustments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import check_numbers, is_numeric, read_numbers, unit_of
from dro_newsvendor.sales.cells.spellings import NO_PERIOD
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.item_table import key_columns, only_table
from dro_newsvendor.sales.keys import item_label
from dro_newsvendor.sales.layout.date_column import find_date
from dro_newsvendor.sales.layout.roles import is_row_number
from dro_newsvendor.sales.options import ReadOptions, listing
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import meaning


def read_forecasts(source: Any, **options: Any) -> pd.DataFrame:
    """Return the user's forecasts as `item`, `date`, `cutoff` if there is one, and every numeric column.

    The source is statsforecast's output (``unique_id``, ``ds`` and a column per model) or any table with an
    item, a date and forecasts. ``keys``, ``date_column`` and the options for decoding are those of
    :func:`read_sales`.

    Examples
    --------
    >>> read_forecasts(pd.DataFrame({"unique_id": ["00417"], "ds": ["2026-03-16"], "AutoETS": [2.5]}))
        item       date  AutoETS
    0  00417 2026-03-16      2.5
    """
    settings = ReadOptions.from_keywords(options)
    table = only_table(load(source, settings))
    cutoffs = table.ranked("cutoff")[:1]
    date = find_date(replace(table, columns=[c for c in table.columns if c not in cutoffs]), settings)
    if date is None:
        raise InputError(f"There is no date column among the forecasts' {listing(table.headers)}. Add one.")
    # Numbers under an unknown header are a model's forecasts, never item codes.
    models = [c for c in table.columns if is_numeric(c) and not c.meaning.concepts]
    keys = key_columns(table, settings.keys, [date, *models])
    label = item_label(keys, len(table))
    if label.blank.any():
        raise table.bad_cell(label, label.blank, "is blank", "Name the item, or remove the line.")
    forecasts = {
        "item": pd.Index(label.values.tolist()).take(label.codes),
        "date": _dates(table, date, settings),
    }
    if cutoffs and not cutoffs[0].blank.all():
        forecasts["cutoff"] = _dates(table, cutoffs[0], settings, may_be_blank=True)
    used = {date.name, *(column.name for column in keys + cutoffs), *forecasts}
    numeric = [column for column in table.columns if column.name not in used and _holds_figures(column)]
    if not numeric:
        raise InputError(
            f"There is no column of numbers among the forecasts' {listing(table.headers)}. Add one."
        )
    for column in numeric:
        forecasts[column.name] = read_numbers(table, column, settings.decimal)
        check_numbers(table, column, forecasts[column.name])
    return pd.DataFrame(forecasts)


def read_dated_table(
    source: Any, noun: str, keys: Sequence[str], *, ends: bool = False
) -> pd.DataFrame | None:
    """Return `date`, any columns that name items, and the rest as numbers or text, or None without rows.

    `keys` are the history's key columns besides `item`. With `ends`, there may also be a date `end`.
    """
    if hasattr(source, "__dask_graph__"):
        source = source.compute()
    if not isinstance(source, str) and hasattr(source, "__len__") and not len(source):
        return None
    if _is_typed(source, keys):
        return source.reset_index(drop=True)
    options = ReadOptions()
    table = only_table(load(source, options))
    end = (table.find("end") or table.find("until") or table.find("to")) if ends else None
    rest = replace(table, columns=[column for column in table.columns if column is not end])
    date = (ends and (table.find("start") or table.find("from"))) or find_date(rest, options)
    if not date:
        raise InputError(f"There is no date column among {listing(table.headers)} in the {noun}. Add one.")
    found: dict[str, Any] = {"date": _dates(table, date, options)}
    if end:
        found["end"] = _dates(table, end, options, may_be_blank=True)
    labels = _labels(rest, keys, date)
    for name, column in labels.items():
        found[name] = column.text.values[column.text.codes]
    for column in rest.columns:
        if (
            column is not date
            and all(column is not label for label in labels.values())
            and not is_row_number(column)
        ):
            name, values = _values(table, column, options)
            found["percent" if ends and name == "%" else column.name] = values
    return pd.DataFrame(found)


def _is_typed(source: Any, keys: Sequence[str]) -> bool:
    """Tell whether a frame can be used as it is, because it has our headers and no numbers in text."""
    if not isinstance(source, pd.DataFrame) or not source.columns.is_unique or "date" not in source:
        return False
    others = source.drop(columns=["item", *keys], errors="ignore")
    plain = all(isinstance(name, str) and not meaning(name).fits("code", "name") for name in others.columns)
    typed = all(
        isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in others.drop(columns="date").dtypes
    )
    return (
        plain
        and typed
        and isinstance(source["date"].dtype, np.dtype)
        and source["date"].dtype.kind == "M"
        and not source["date"].hasnans
    )


def _labels(table: Table, keys: Sequence[str], date: Column) -> dict[str, Column]:
    """Return the columns that name items, under the history's headers."""
    found = {name: column for name in (*keys, "item") if (column := table.find(name))}
    if found:
        return found
    codes = [column for role in ("code", "name") for column in table.ranked(role) if column.meaning.is_plain]
    return {"item": codes[0]} if codes and codes[0] is not date and not keys else {}


def _values(table: Table, column: Column, options: ReadOptions) -> tuple[str, np.ndarray]:
    """Return the unit of a column's cells, and the cells as numbers if most of them are, or else as text."""
    if not is_numeric(column):
        return "", column.text.values[column.text.codes]
    numbers = read_numbers(table, column, options.decimal)
    check_numbers(table, column, numbers)
    return "%" * ("%" in column.text.map(unit_of).values), numbers


def _dates(table: Table, column: Column, options: ReadOptions, *, may_be_blank: bool = False) -> pd.Index:
    periods = read_periods(table, column, options)
    missing = periods.numbers == NO_PERIOD
    if (wrong := missing & ~(column.blank & may_be_blank)).any():
        raise table.bad_cell(column, wrong, "is not a date or a period number", "Correct the cell.")
    dates = to_periods(periods.numbers * ~missing, dated=periods.dated)
    return (dates + column.minutes.astype("timedelta64[m]") if periods.dated else dates).where(~missing)


def _holds_figures(column: Column) -> bool:
    is_label = column.meaning.is_plain and column.meaning.fits("code", "name", "store")
    return is_numeric(column) and not is_label and not is_row_number(column)
