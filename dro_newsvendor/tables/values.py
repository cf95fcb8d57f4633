"""Read a field's columns as its values. A cell that does not fit is reported, and read as blank."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import WEEKDAYS, to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import boolean, number, read_numbers, unit_of
from dro_newsvendor.sales.cells.spellings import NO_PERIOD, YEARS, is_date, spelling
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.table import NO_VALUE, Column, Table, joined
from dro_newsvendor.sales.vocabulary import fold, known, mentions
from dro_newsvendor.tables import cells
from dro_newsvendor.tables.cells import CONTENTS, has_dates, holds, is_blank, texts
from dro_newsvendor.tables.durations import duration_parts, parse_weekdays, time_unit
from dro_newsvendor.tables.fields import DATED, TIMED, WORDED, Field
from dro_newsvendor.tables.reading import PER_MANY, Reading, about

_TICKS = {*"xX*\u2713\u2714\u2611\u2705"}
_STAMPED = re.compile(r"^\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+(Z|[-+]\d\d:?\d\d)$")
_MONTH = re.compile(r"^(?:(0[1-9]|1[0-2])/([2-4]\d)|20([1-4]\d)(0[1-9]|1[0-2]))$")  # 03/26 or 202603


def read_field(reading: Reading, name: str, wanted: Field | None = None) -> None:
    """Give a field its values. Several columns add up. What else the cells say is kept as "<name> unit"."""
    wanted, columns = wanted or reading.fields.get(name) or Field(name=name), reading.columns[name]
    for column in (c for c in columns if c.values.dtype == object and NO_VALUE in c.values):
        raise reading.table.bad_cell(column, column.where(NO_VALUE.__eq__), "", "")
    if wanted.kind in WORDED:
        column = joined(columns[0].name, columns, " / ")
        reading[name] = _weekdays(reading, column) if wanted.kind == "weekdays" else texts(column)
        return
    read = _READERS.get(wanted.kind, _amounts)
    parts, units = [], []
    for column in reversed(columns):  # The first is read last, so that what it says besides is kept.
        parts.append(read(reading, column, wanted))
        units.append(reading[f"{name} unit"] if wanted.kind in TIMED else np.zeros(0))
    if len(parts) > 1 and len(set().union(*units)) > 1:
        parts, reading[f"{name} unit"] = (
            [*map(cells.in_days, parts, units)],
            np.full(len(reading), "day", object),
        )
    reading[name] = parts[0] if len(parts) == 1 else _combined(pd.DataFrame(dict(enumerate(parts))), wanted)


def _combined(parts: pd.DataFrame, wanted: Field) -> pd.Series:
    """Amounts add up, and each discount comes off the rest. Of dates the last holds, but the first expiry."""
    if wanted.name == "discount":
        return 1 - (1 - parts).prod(axis=1)
    if wanted.kind not in (*DATED, "flag", "mark"):
        return parts.sum(axis=1, min_count=1)
    parts = parts.dropna(axis=1, how="all")
    return parts.min(axis=1) if wanted.kind == "last_date" or wanted.name == "active" else parts.max(axis=1)


def _weekdays(reading: Reading, column: Column) -> np.ndarray:
    def names(cell: str) -> str:
        with contextlib.suppress(InputError):
            return " ".join(WEEKDAYS[day][:3] for day in (() if is_blank(cell) else parse_weekdays(cell)))
        return "?"

    days = texts(column.map(names))
    reading.refuse(days == "?", column, "names no weekdays", 'Name the weekdays, as in "Mon, Thu".')
    return np.where(days == "?", "", days)


def _flags(reading: Reading, column: Column, wanted: Field) -> np.ndarray:
    """Where a tick, a reason or a date that has come stands for yes, a blank is no."""
    if wanted.kind == "mark" and has_dates(column):
        dates = _periods(reading.table, column, "date", reading.options)[0]
        return 1.0 * (~pd.isna(dates) & ~(reading.after_start(dates, or_today=True) > 0))
    flags, unclear = (
        column.where(boolean),
        column.where(lambda cell: boolean(cell) is None and not is_blank(cell)),
    )
    has_marks = (wanted.kind == "mark" and column.name != wanted.name) or reading.is_stated(wanted.name)
    if (has_marks and unclear.any()) or column.mostly(_TICKS.__contains__, 0.99):
        return 1.0 * (flags | unclear)
    reading.refuse(unclear, column, "is neither yes nor no", "Write yes or no, or 1 or 0.")
    return np.where(unclear | column.where(is_blank), np.nan, flags)


def _dates(reading: Reading, column: Column, wanted: Field) -> np.ndarray:
    request, table = reading.request, reading.table
    values, wrong = _periods(table, _in_zone(column, request.zone), wanted.kind, request.options)
    is_numbered = values.dtype.kind != "M" and not np.isnan(values).all()
    if is_numbered and isinstance(request.start, pd.Timestamp) and has_dates(column):
        cure = f"State that of the first date, as in {request.answer('year', request.start.year)}."
        raise table.bad_cell(column, ~column.blank, "has no year", cure)
    reading.refuse(wrong, column, "is not a date", "Write it as in 2026-03-16.", grave="time" in wanted.kind)
    return values


def _in_zone(column: Column, zone: str) -> Column:
    """Return times that are stamped with a zone as the clocks in the sales' `zone` showed them."""
    is_stamped = column.zone or (column.values.dtype == object and holds(column, _STAMPED.search))
    if not (zone and is_stamped and column.minutes.any()):  # Midnights are days, in any zone.
        return column
    times = pd.Index(column.values)
    times = times.tz_localize(column.zone, ambiguous=True) if column.zone else times
    local = pd.to_datetime(times, utc=True, format="ISO8601", errors="coerce").tz_convert(zone)
    return Column(column.name, column.codes, local.tz_localize(None).to_numpy())


def _periods(table: Table, column: Column, kind: str, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return dates, or period numbers as floats, and the wrong rows. Only times keep the time of day."""
    read = column
    if column.values.dtype == object:
        read = column.map(
            lambda cell: cell * (not is_blank(cell) and not (cell[7:] and cells.NO_DATE.search(cell)))
        )
        is_mixed = kind == "date" and holds(read, is_date, 0)  # What is due in a month may come at its end.
        read = read.map(_month_end) if kind.startswith("last") or is_mixed else read
    if read.blank.all():
        return np.full(len(table), np.nan), ~read.blank
    periods = read_periods(table, read, options)
    missing = (periods.numbers == NO_PERIOD) | read.blank
    values = to_periods(periods.numbers * ~missing, dated=periods.dated).to_numpy()
    if periods.dated and kind.endswith("time"):
        values = values + column.minutes.astype("timedelta64[m]")
    if missing.any():
        values = np.where(missing, np.datetime64("NaT") if periods.dated else np.nan, values)
    return values, missing & ~read.blank & (column.values.dtype.kind != "M")


def _month_end(cell: str) -> str:
    """What lasts until a month lasts until its last day."""
    found = spelling(_MONTH.sub(r"\1\4/20\2\3", cell))
    is_month = found and found.kind == "month" and found.year in YEARS and 1 <= found.parts[0] <= 12
    return (
        str(pd.Period(year=found.year, month=found.parts[0], freq="M").asfreq("D"))
        if found and is_month
        else cell
    )


def _numbers(reading: Reading, column: Column, wanted: Field) -> np.ndarray:
    """Return a column's numbers, with percentages as shares where the field is one."""
    name, kind, blank, marked = wanted.name, wanted.kind, column.blank, np.zeros(len(reading), bool)
    if column.values.dtype == object:
        blank, marked = column.where(is_blank), column.where(lambda cell: cell.endswith("%"))
    values = np.where(blank, np.nan, read_numbers(reading.table, column, reading.options.decimal))

    def refuse(rows: np.ndarray, fault: str, cure: str = "Correct the cell.") -> None:
        reading.refuse(rows, column, fault, cure)
        values[rows] = np.nan

    refuse(np.isnan(values) & ~blank, "is not a number")
    headed = about(column, "percent")
    if kind == "share":
        headed |= column.name != name and bool(np.nanmin(values, initial=100) >= 50)
        values /= np.where(marked | (headed & (values > 1)), 100, 1)
        refuse((values <= 0) | (values >= 1), "is not between 0 and 1", "Write it as in 0.9 or 90%.")
    elif kind in ("percent", "measured"):
        values /= np.where(
            marked | ((headed or kind == "percent") and np.nanmax(values, initial=0) >= 1), 100, 1
        )
        refuse((values >= 1) & (kind == "percent"), "is 100% or more")
    elif name == "holding_cost":
        reading["holding_cost percent"] = marked
    elif kind != "points":
        refuse((marked | headed) & ~blank, "is one of the percentages", f"Give the {name} per unit.")
    refuse((values < 0) & (kind not in ("signed", "points")), "is negative", f"Give a {name} of 0 or more.")
    return values


def _amounts(reading: Reading, column: Column, wanted: Field) -> np.ndarray:
    """Return quantities and money by the unit, where the header or the cells state them for several."""
    name, is_text, many = wanted.name, column.values.dtype == object, np.ones(1)
    if name in ("cost", "price"):
        many = many * _per_many(column.name)
        if is_text and any(map(PER_MANY.search, column.values)):
            many = many * np.array([*map(_per_many, column.values)])[column.codes]
            column = column.map(lambda cell: PER_MANY.sub("", cell).strip())
    if wanted.kind == "bound":
        column = column.map(lambda cell: bound[1] if (bound := cells.BOUND.fullmatch(cell)) else cell)
    if wanted.kind == "measured":
        reading[f"{name} measure"] = _measures(column, unit_of)
    values = _numbers(reading, column, wanted) / many
    if "packs" not in wanted.also:
        return values
    in_packs = np.full(len(reading), about(column, "pack packs"))
    if is_text and name != "cost":
        in_packs |= column.where(lambda cell: cell[-1:].isalpha() and unit_of(cell) in known("packed"))
    sizes = np.where(converted := in_packs & (reading.pack > 0), reading.pack, 1)
    reading.values |= {f"{name} converted": converted, f"{name} packs": in_packs & ~converted}
    reading.remarks += [f"{column.name!r} is read as stated by the pack."] * bool(converted.any())
    return values / sizes if name == "cost" else values * sizes


def _per_many(text: str) -> int:
    """Return how many units an amount of money is for. A sum in cents is as one for a hundred units."""
    found = PER_MANY.search(text)
    return max(int(cells.count_in_pack(found[1] or "100")), 1) if found else 1


def _measures(column: Column, unit: Callable[[str], str]) -> np.ndarray:
    return texts(column.map(lambda cell: unit(cell) * (unit(cell) in CONTENTS)))


def _packs(reading: Reading, column: Column, wanted: Field) -> np.ndarray:
    """Return the units in a pack. A "pack" of 750 ml is one unit, unless the stock is kept in ml."""

    def count(cell: str) -> str:
        if number(cell) and not mentions(cell, "dozen"):
            return cell
        return (
            cells.count_in_pack(cell)
            or (wanted.name == "price_unit" and cells.PRICE_LETTERS.get(cell))
            or cell
        )

    sizes, measures = _numbers(reading, column.map(count), wanted), _measures(column, unit_of)
    if wanted.name != "pack_size":
        return sizes
    if units := _beside(reading, column, lambda cell: fold(cell) in CONTENTS):
        measures = _measures(units, fold)
        if units is reading.column("unit") and not reading.is_stated("pack_size"):
            reading.ask([column], f"may be the content of a unit, in {units.cell(0)}", "pack_size")
        reading.uses.setdefault(units.name, "the unit of pack_size")
    contents = (measures != "") & (measures != texts(reading.column("unit").map(fold)))
    reading.remark_on(contents, f"{column.name!r} is the content of a unit, and no pack size")
    return np.where(contents, np.nan, sizes)


def _times(reading: Reading, column: Column, wanted: Field) -> np.ndarray:
    """Return amounts of time. The unit is the caller's, or in the next column, the cell or the header."""
    name, stated = wanted.name, reading.request.columns.get(f"{wanted.name}_unit", [])
    headers = (*stated, f"{name}_unit", f"{column.name} unit", f"{column.name} uom")
    beside = next(filter(None, map(reading.table.find, headers)), None)
    if beside := beside or (None if stated else _beside(reading, column, _is_time_unit)):
        reading.uses[beside.name] = f"the unit of {name}"
    header = time_unit(column.name) or time_unit("".join(re.findall(r"[(\[](\w+)[)\]]$", column.name)))
    own = np.full(len(reading), header, object)
    if column.values.dtype == object and len(reading):
        parts = zip(*(duration_parts(cell) or (cell, "", "") for cell in column.values), strict=True)
        column, most, unit = (Column.of_texts(column.name, column.codes, part) for part in parts)
        own = texts(unit.map(lambda cell: cell or header))
        reading[f"{name} max"] = read_numbers(reading.table, most, reading.options.decimal)
    units = (
        texts(beside.map(time_unit)) if beside else np.full(len(reading), time_unit("".join(stated)), object)
    )
    reading[f"{name} unit"] = np.where(units != "", units, own)
    return _numbers(reading, column, wanted)


def _is_time_unit(cell: str) -> bool:
    return cell.replace(" ", "").isalpha() and len(cell) > 1 and bool(time_unit(cell))


def _beside(reading: Reading, column: Column, is_unit: Callable[[str], bool]) -> Column | None:
    """Return the next column, if it has units and is no other field."""
    later = (after for before, after in pairwise(reading.table.columns) if before.name == column.name)
    free = (after for after in later if reading.uses.get(after.name, "unit") == "unit")
    return next((after for after in free if holds(after, is_unit, 0.49)), None)


_READERS = {"flag": _flags, "mark": _flags, "pack": _packs}
_READERS |= dict.fromkeys(DATED, _dates) | dict.fromkeys(TIMED, _times)


def numbers_in(reading: Reading, column: Column) -> np.ndarray:
    """Return the numbers in a column that is no field, with zeros for other cells."""
    return np.nan_to_num(read_numbers(reading.table, column, reading.options.decimal, guess=True))


def days_after(reading: Reading, column: Column, name: str = "") -> np.ndarray:
    """Return how long after a field's dates, or else the plan's start, a column's lie. NaN is not known."""
    options = reading.options
    for order in (options.date_order, "dmy") if has_dates(column) else ():  # Any order will do for a look.
        with contextlib.suppress(InputError):
            dates = _periods(reading.table, column, "date", replace(options, date_order=order))[0]
            if not name:
                return reading.after_start(dates)
            if dates.dtype.kind == reading[name].dtype.kind == "M":
                return (dates - reading[name]) / np.timedelta64(1, "D")
    return np.full(len(reading), np.nan)
