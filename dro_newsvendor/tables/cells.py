"""Read a column as a field of some kind. A cell that does not fit is reported, and read as blank."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import WEEKDAYS, to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import boolean, number, read_numbers, unit_of
from dro_newsvendor.sales.cells.spellings import NO_PERIOD, is_date, spelling
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, is_missing, known, meaning, words
from dro_newsvendor.tables.durations import DAYS, duration_parts, parse_weekdays, time_unit
from dro_newsvendor.tables.fields import DATED, TIMED, Field
from dro_newsvendor.tables.request import Request

_DASHES = ("-", "--", "\u2013", "\u2014")
_NO_DATE = re.compile(r"(?<!\d)(9999|4712|2999|1899|1900|1753|0001|0000)(?!\d)")  # as systems write "none"
_MONTH_AND_YEAR = re.compile(r"^(0[1-9]|1[0-2])/([2-4]\d)$")
_COUNT_IN_PACK = re.compile(
    r"((?:\d+ ?[x*\u00d7] ?)+\d+)"  # as in "1 x 24"
    r"|((?:\d+ ?[x*\u00d7] ?)*\d+) ?[x*\u00d7/] ?\d.*|\d.*\D ?[x*\u00d7] ?(\d+)"  # "12 x 500ml", "500ml x 12"
    r"|\D*?(\d+)\W*(?:pcs?|pieces|units|ea|stk|pk|pack|ct|er|cs|case|box)?\W*",  # "Box of 12", "6-pack"
    re.IGNORECASE,
)
_TICKS = "xX*\u2713\u2714\u2611\u2705"
_LETTERS = {"E": "1", "C": "100", "M": "1000"}  # as price lists say each, hundred and thousand
_STAMPED = re.compile(r"^\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+(Z|[-+]\d\d:?\d\d)$")
_CODED_DATE = re.compile(r"4[2-9]\d{3}|20[1-4]\d[01]\d(?:[0-3]\d)?")  # a spreadsheet's number, or 20260316
_FIGURE = re.compile(r"\d")
#: The quantity from which a price holds, as in "10-49" and ">= 50", or a rank such as "2nd".
BOUND = re.compile(
    r"(?i)(?:[>\u2265]=?|from|ab)? ?(\d[\d.,]*) ?"
    r"(?:\+|(?:[-\u2013]|to|bis) ?[\d.,]+|or more|and up|st|nd|rd|th)?"
)
CONTENTS = ("kg", "g", "lb", "lbs", "oz", "l", "ml", "cl", "m")


def is_blank(cell: str) -> bool:
    """Say whether a cell has no value. Outside the sales a dash is a blank, not a zero."""
    return is_missing(cell) or cell in _DASHES or (cell[0].isalpha() and fold(cell) in known("no_value"))


def texts(column: Column) -> np.ndarray:
    """Return each row's text, which is empty for a blank."""
    text = column.text
    return np.array(["" if is_blank(cell) else cell for cell in text.values], object)[text.codes]


def holds(column: Column, test: Callable[[str], object], share: float = 0.5) -> bool:
    """Say whether more than a share of the cells that have a value pass a test."""
    cells = [cell for cell in column.sample if not is_blank(cell)]
    passes = {cell: bool(test(cell)) for cell in set(cells)}
    return sum(map(passes.__getitem__, cells)) > share * len(cells)


def is_flag(column: Column) -> bool:
    return holds(column, lambda cell: boolean(cell) is not None or cell == "*", 0.9)


def has_dates(column: Column) -> bool:
    """Say whether the cells are dates. Codes such as S1 and P2 only resemble periods."""

    def is_dated(cell: str) -> bool:
        found = None if number(cell) else spelling(cell)
        return bool(
            found
            and (
                found.year
                or found.is_dated
                or found.kind in ("day", "numeric")
                or (found.kind == "week" and " " in cell)
            )
        )

    return column.values.dtype.kind == "M" or holds(column, is_dated, 0.3)


def is_in_packs(cell: str) -> bool:
    """Say whether a quantity counts packs, as "5 boxes" does."""
    return cell[-1:].isalpha() and unit_of(cell) in known("packed")


def count_in_pack(cell: str) -> str:
    """Return the number of units that the name of a pack states, or an empty text."""
    *count, unit = words(cell) or [""]
    if unit in known("dozen") and "".join(count or "1").isdecimal() and len(count) < 2:
        return str(12 * int("".join(count) or 1))
    if match := _COUNT_IN_PACK.fullmatch(cell):
        return str(math.prod(map(int, re.findall(r"\d{1,9}", next(filter(None, match.groups()))))))
    return "1" * (fold(cell) in known("units"))


def sizes_of_packs(units: np.ndarray) -> np.ndarray:
    """Return the number in each unit of purchase, as in "Box of 12", or NaN."""
    codes, names = pd.factorize(units)
    return np.array([float(count_in_pack(name) or "nan") for name in names])[codes]


def fits(column: Column, wanted: Field, table: Table, is_dated: bool = False) -> bool:
    """Say whether the cells are of the field's kind, so that "Backorders" is a flag or a quantity by them."""
    says = meaning(column.name, True)
    if wanted.kind in DATED:
        is_dated = (is_dated and column.name != wanted.name) or any(map(has_dates, table.columns))
        numbered = says.has("week", "period") or not is_dated
        numbered &= not says.has("quantity", "received") or fold(column.name) == wanted.name
        is_coded = holds(column, _CODED_DATE.fullmatch) and not says.has("quantity")
        return has_dates(column) or says.has("date") or is_coded or (numbered and holds(column, spelling))
    if wanted.kind == "mark" and not is_flag(column):  # A reason or a date marks only some of the rows.
        is_unmarked = column.where(lambda cell: boolean(cell) is False or _NO_DATE.search(cell))
        return (
            not holds(column, number)
            and (is_unmarked.any() or has_dates(column))
            and not says.has("received")
        )
    if wanted.kind in ("flag", "mark"):  # Zeros and ones are a quantity where the header allows one.
        is_count = says.concepts in ({"backlog"}, {"received"}, {"open"}) and holds(column, number)
        return is_flag(column) and not is_count
    if wanted.kind in ("word", "weekdays"):
        return not holds(column, number) or (wanted.name == "status" and not is_flag(column))
    if wanted.kind == "text":
        return True
    if says.has("date") and not says.has("until"):  # "Received to date" is a quantity.
        return False
    is_time = wanted.kind in TIMED and holds(column, duration_parts, 0)
    if wanted.name == "price_unit":
        return holds(column, lambda cell: count_in_pack(cell) or cell in _LETTERS, 0.9)
    if wanted.name == "cancelled_quantity":  # Or else the cells are reasons, such as Z1.
        return holds(column, number) and (says.has("quantity") or not is_flag(column))
    return is_time or (
        holds(column, _FIGURE.search, 0) and (wanted.kind in ("pack", "bound") or not has_dates(column))
    )


@dataclass
class Cells:
    """A column's values, any further arrays by the ending of their name, and the rows that are wrong."""

    values: np.ndarray
    beside: dict[str, np.ndarray] = field(default_factory=dict)
    faults: list[tuple[np.ndarray, str, str]] = field(default_factory=list)  # rows, the fault and its cure

    def refuse(self, rows: np.ndarray, fault: str, cure: str) -> Cells:
        if rows.any():
            self.faults.append((rows, fault, cure))
            self.values = np.where(rows, "" if self.values.dtype == object else np.nan, self.values)
        return self


def read_cells(table: Table, column: Column, wanted: Field, request: Request) -> Cells:
    """Return a column's cells as values of the field's kind."""
    kind, options = wanted.kind, request.options
    if kind in ("text", "word"):
        return Cells(texts(column))
    if kind == "weekdays":
        days = texts(column.map(_weekdays))
        return Cells(days).refuse(days == "?", "names no weekdays", 'Name the weekdays, as in "Mon, Thu".')
    if kind == "mark" and has_dates(column):  # It holds from that day on.
        dates = pd.Series(_dates(table, column, "date", options).values)
        return Cells(
            1.0 * (dates <= request.first_day if dates.dtype.kind == "M" else dates.notna()).to_numpy()
        )
    if kind in ("flag", "mark"):
        flags = Cells(np.where(column.where(is_blank), np.nan, column.where(boolean)))
        unclear = column.where(lambda cell: boolean(cell) is None and not is_blank(cell))
        is_marked = kind == "mark" and column.name != wanted.name  # Any reason is a yes.
        is_ticked = column.mostly(lambda cell: len(cell) == 1 and cell in _TICKS, 0.99)  # A blank is no.
        if is_marked or is_ticked or wanted.name in request.columns:
            return Cells(
                np.where(
                    unclear, 1, np.nan_to_num(flags.values) if is_ticked or unclear.any() else flags.values
                )
            )
        return flags.refuse(unclear, "is neither yes nor no", "Write yes or no, or 1 or 0.")
    if kind in DATED:
        cells = _dates(table, _in_zone(column, request.zone), kind, options)
        if (
            isinstance(request.start, pd.Timestamp)
            and cells.values.dtype.kind != "M"
            and has_dates(column)
            and not np.isnan(cells.values).all()
        ):
            cure = f"State that of the first date, as in {request.answer('year', request.start.year)}."
            raise table.bad_cell(column, ~column.blank, "has no year", cure)
        return cells
    beside: dict[str, np.ndarray] = {}
    if kind in TIMED:
        column, beside = _without_time_units(table, column, options)
    if kind in ("pack", "measured") and column.values.dtype == object:
        beside["measure"] = texts(column.map(lambda cell: unit_of(cell) * (unit_of(cell) in CONTENTS)))
    if kind == "pack" and column.values.dtype == object:
        letters = _LETTERS if wanted.name == "price_unit" else {}
        is_plain = lambda cell: number(cell) and not known("dozen").intersection(words(cell))  # noqa: E731
        column = column.map(
            lambda cell: cell if is_plain(cell) else count_in_pack(cell) or letters.get(cell, cell)
        )
    if kind == "bound":
        column = column.map(lambda cell: bound[1] if (bound := BOUND.fullmatch(cell)) else cell)
    cells = _numbers(table, column, wanted, options)
    cells.beside |= beside
    return cells


def _numbers(table: Table, column: Column, wanted: Field, options: ReadOptions) -> Cells:
    numbers, kind = read_numbers(table, column, options.decimal), wanted.kind
    blank, marked = column.blank, np.zeros(len(table), bool)
    if column.values.dtype == object:
        blank, marked = column.where(is_blank), column.where(lambda cell: cell.endswith("%"))
    cells = Cells(np.where(blank, np.nan, numbers))
    cells.refuse(np.isnan(numbers) & ~blank, "is not a number", "Correct the cell.")
    headed = meaning(column.name, True).has("percent")
    if kind == "share":
        headed |= column.name != wanted.name and bool(np.nanmin(cells.values, initial=100) >= 50)
        cells.values = cells.values / np.where(marked | (headed & (numbers > 1)), 100, 1)
        outside = (cells.values <= 0) | (cells.values >= 1)
        return cells.refuse(outside, "is not between 0 and 1", "Write it as in 0.9 or 90%.")
    if kind in ("percent", "measured"):
        in_points = (headed or kind == "percent") and np.nanmax(cells.values, initial=0) >= 1
        cells.values = cells.values / np.where(marked | in_points, 100, 1)
    elif wanted.name == "holding_cost":
        cells.beside["percent"] = marked
    elif kind != "points":
        cells.refuse(
            (marked | headed) & ~blank, "is one of the percentages", f"Give the {wanted.name} per unit."
        )
    if kind == "percent":
        cells.refuse(cells.values >= 1, "is 100% or more", "Correct the cell.")
    is_signed = kind in ("signed", "points")
    return cells.refuse(
        (cells.values < 0) & (not is_signed), "is negative", f"Give a {wanted.name} of 0 or more."
    )


def _without_time_units(
    table: Table, column: Column, options: ReadOptions
) -> tuple[Column, dict[str, np.ndarray]]:
    """Return the amounts, and beside them the units and the high ends of ranges."""
    header = time_unit(column.name) or time_unit("".join(re.findall(r"[(\[](\w+)[)\]]$", column.name)))
    if column.values.dtype != object:
        return column, {"unit": np.full(len(table), header, object)}

    def part(position: int) -> Column:
        return column.map(lambda cell: (duration_parts(cell) or (cell, "", ""))[position])

    units = texts(part(2).map(lambda unit: unit or header))
    return part(0), {"unit": units, "max": read_numbers(table, part(1), options.decimal)}


def in_days(amounts: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return durations in days. One without a unit is left as it is."""
    return amounts * np.array([DAYS.get(unit, 1) for unit in units])


def _weekdays(cell: str) -> str:
    try:
        return " ".join(WEEKDAYS[day][:3] for day in (() if is_blank(cell) else parse_weekdays(cell)))
    except InputError:
        return "?"


def _in_zone(column: Column, zone: str) -> Column:
    """Return times that are stamped with a zone as the clocks in the sales' `zone` showed them."""
    is_stamped = column.zone or (column.values.dtype == object and holds(column, _STAMPED.search))
    if not (zone and is_stamped and column.minutes.any()):  # Midnights are days, in any zone.
        return column
    times = (
        pd.DatetimeIndex(column.values).tz_localize(column.zone, ambiguous=True)
        if column.zone
        else column.values
    )
    local = (
        pd.to_datetime(times, utc=True, format="ISO8601", errors="coerce").tz_convert(zone).tz_localize(None)
    )
    return Column(column.name, column.codes, local.to_numpy())


def _dates(table: Table, column: Column, kind: str, options: ReadOptions) -> Cells:
    """Return dates, or period numbers as floats. The times of day are kept only for the kinds of time."""
    read, blank = column, column.blank
    if column.values.dtype == object:
        read = column.map(
            lambda cell: "" if is_blank(cell) or (len(cell) > 7 and _NO_DATE.search(cell)) else cell
        )
        is_mixed = kind == "date" and holds(read, is_date, 0)  # What is due in a month may come at its end.
        read = read.map(_month_end) if kind.startswith("last") or is_mixed else read
        blank = read.blank
    if blank.all():
        return Cells(np.full(len(table), np.nan))
    periods = read_periods(table, read, options)
    missing = (periods.numbers == NO_PERIOD) | blank
    values = to_periods(periods.numbers * ~missing, dated=periods.dated).to_numpy()
    if periods.dated and kind.endswith("time"):
        values = values + column.minutes.astype("timedelta64[m]")
    if missing.any():
        values = np.where(missing, np.datetime64("NaT") if periods.dated else np.nan, values)
    wrong = missing & ~blank & (column.values.dtype.kind != "M")
    return Cells(values, faults=[(wrong, "is not a date", "Write it as in 2026-03-16.")] * bool(wrong.any()))


def _month_end(cell: str) -> str:
    """What lasts until a month lasts until its last day."""
    found = spelling(re.sub(r"^(20[1-4]\d)(0[1-9]|1[0-2])$", r"\2/\1", _MONTH_AND_YEAR.sub(r"\1/20\2", cell)))
    if found is None or found.kind != "month" or not found.year or not 1 <= found.parts[0] <= 12:
        return cell
    return f"{found.year}-{found.parts[0]:02}-{calendar.monthrange(found.year, found.parts[0])[1]}"
