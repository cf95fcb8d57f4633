"""Read the cells of an item table's field: numbers, shares, durations, flags, dates and weekdays."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items.fields import SHARES, SIGNED
from dro_newsvendor.inventory.items.words import cell_words
from dro_newsvendor.sales.calendar import WEEKDAYS, to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import boolean, check_numbers, read_numbers, unit_of
from dro_newsvendor.sales.cells.spellings import NO_PERIOD
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, is_missing, meaning, words

TIME_UNITS = ("day", "week", "month")
_DASHES = ("-", "\u2013", "\u2014")
_DURATION = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s*(\D*)")
_SHORT_UNITS = {"d": "day", "w": "week", "wks": "week", "m": "month", "mo": "month"}
_LINKING_WORDS = ("and", "und", "et", "y", "en", "e", "feira", "every", "day")


def is_blank(cell: str) -> bool:
    """In an item table a dash is a blank, not a zero."""
    return is_missing(cell) or cell in _DASHES


def time_unit(text: str) -> str:
    """Return "day", "week" or "month" if the text names one of them, or else an empty text."""
    named = [unit for unit in TIME_UNITS if meaning(text).has(unit)]
    return named[0] if named else _SHORT_UNITS.get(fold(text), "")


def parse_duration(value: Any, name: str = "duration") -> tuple[float, str]:
    """Return the amount and unit of a duration. The unit of a bare number is empty: it counts periods.

    >>> parse_duration("2 weeks"), parse_duration("10d"), parse_duration(3)
    ((2.0, 'week'), (10.0, 'day'), (3.0, ''))
    """
    if isinstance(value, Real):
        return float(value), ""
    match = _DURATION.fullmatch(str(value))
    if not match or (match[2] and not time_unit(match[2]) and not meaning(match[2]).has("period")):
        raise InputError(f'{name} is {value!r}. Give a number of periods, or a time such as "2 weeks".')
    return float(match[1].replace(",", ".")), time_unit(match[2])


def parse_weekdays(value: str | int | Iterable[str | int], name: str = "order_days") -> tuple[int, ...]:
    """Return the weekdays that a text or a list names. Monday is 0.

    >>> parse_weekdays("Mon, Thu"), parse_weekdays("Mo-Mi"), parse_weekdays(["friday", 0])
    ((0, 3), (0, 1, 2), (0, 4))
    """
    if isinstance(value, Integral) and 0 <= int(value) < len(WEEKDAYS):
        return (int(value),)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(sorted({day for part in value for day in parse_weekdays(part, name)}))
    if fold(str(value)) in cell_words("every_day"):
        return tuple(range(len(WEEKDAYS)))
    days: list[int] = []
    for position, part in enumerate(re.split(r"[-\u2013]| to | bis ", str(value))):
        named = [_weekday(word, value, name) for word in words(part) if word not in _LINKING_WORDS]
        if position and days and named:
            days += [(days[-1] + step) % 7 for step in range((named[0] - days[-1]) % 7)]
        days += named
    return tuple(sorted(set(days)))


def _weekday(word: str, value: Any, name: str) -> int:
    for number, weekday in enumerate(WEEKDAYS):
        if word in cell_words(weekday.lower()):
            return number
    raise InputError(f'{name} is {value!r}. Name the weekdays, as in "Mon, Thu".')


def read_weekdays(column: Column) -> np.ndarray:
    """Return each row's weekdays in one spelling, such as "Mon Thu"."""

    def spelled(cell: str) -> str:
        days = () if is_blank(cell) else parse_weekdays(cell, f"A cell of the column {column.name!r}")
        return " ".join(WEEKDAYS[day][:3] for day in days)

    return read_text(column.map(spelled))


def read_text(column: Column) -> np.ndarray:
    """Return each row's text, which is empty for a blank."""
    text = column.map(lambda cell: "" if is_blank(cell) else cell)
    return text.values[text.codes]


def read_flags(table: Table, column: Column) -> np.ndarray:
    """Return 1 for yes, 0 for no and NaN for a blank."""
    if (unclear := column.where(lambda cell: boolean(cell) is None)).any():
        raise table.bad_cell(column, unclear, "is neither yes nor no", "Write yes or no, or 1 or 0.")
    return np.where(column.where(is_blank), np.nan, column.where(boolean))


def read_dates(table: Table, column: Column, options: ReadOptions) -> tuple[pd.Series, InputError | None]:
    """Return each row's date or period number, and the error for any cells that are neither."""
    blank = column.where(is_blank)
    if blank.all():
        return pd.Series(np.full(len(table), np.nan)), None
    periods = read_periods(table, column, options)
    missing = (periods.numbers == NO_PERIOD) | blank
    dates = pd.Series(to_periods(periods.numbers * ~missing, dated=periods.dated)).where(~missing)
    if not (wrong := missing & ~blank).any():
        return dates, None
    return dates, table.bad_cell(column, wrong, "is not a date", "Write it as in 2026-03-16.")


def read_amounts(table: Table, name: str, column: Column, options: ReadOptions) -> np.ndarray:
    """Return the numbers of a field, after checking that they are in its range."""
    numbers = read_numbers(table, column, options.decimal)
    dashes = column.where(_DASHES.__contains__)
    numbers[dashes] = np.nan
    check_numbers(table, column, numbers, ~dashes)
    percent = column.where(lambda cell: unit_of(cell) == "%")
    if name in SHARES:
        in_percent = "%" in column.name or (column.name != name and np.nanmin(numbers, initial=100) >= 50)
        numbers = np.where(percent | (in_percent & (numbers > 1)), numbers / 100, numbers)
        if (outside := (numbers <= 0) | (numbers >= 1)).any():
            raise table.bad_cell(column, outside, "is not between 0 and 1", "Write it as in 0.9 or 90%.")
    elif percent.any() or "%" in column.name:
        raise InputError(
            f"The column {column.name!r} of {table.name} holds percentages. Give the {name} per unit."
        )
    if name not in SIGNED and (negative := numbers < 0).any():
        raise table.bad_cell(column, negative, "is negative", f"Give a {name} of 0 or more.")
    return numbers


def read_time_units(column: Column) -> np.ndarray:
    """Return each row's unit of time: the one written in the cell, or else the one in the header."""
    header = next((unit for unit in TIME_UNITS if column.meaning.has(unit)), "")
    return read_text(column.map(lambda cell: time_unit(unit_of(cell)) or header))
