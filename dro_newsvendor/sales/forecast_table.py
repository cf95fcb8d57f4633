"""The user's own forecasts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import check_numbers, is_numeric, read_numbers
from dro_newsvendor.sales.cells.spellings import NO_PERIOD
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.item_table import key_columns, only_table
from dro_newsvendor.sales.keys import (
    item_label,
)
from dro_newsvendor.sales.layout.date_column import find_date
from dro_newsvendor.sales.layout.roles import is_row_number
from dro_newsvendor.sales.options import ReadOptions, listing
from dro_newsvendor.sales.table import Column, Table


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


def _dates(table: Table, column: Column, options: ReadOptions, *, may_be_blank: bool = False) -> pd.Index:
    periods = read_periods(table, column, options)
    missing = periods.numbers == NO_PERIOD
    if (wrong := missing & ~(column.blank & may_be_blank)).any():
        raise table.bad_cell(column, wrong, "is not a date or a period number", "Correct the cell.")
    return to_periods(periods.numbers * ~missing, dated=periods.dated).where(~missing)


def _holds_figures(column: Column) -> bool:
    is_label = column.meaning.is_plain and column.meaning.fits("code", "name", "store")
    return is_numeric(column) and not is_label and not is_row_number(column)
