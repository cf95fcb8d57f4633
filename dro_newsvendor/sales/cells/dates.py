"""Read a column of periods, whose cells settle each other's meaning."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.spellings import (
    NO_PERIOD,
    YEARS,
    Spelling,
    day_number,
    first_day,
    from_days,
    full_year,
    packed,
    spelling,
)
from dro_newsvendor.sales.options import ReadOptions, cure
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import Meaning, months, words

_SPREADSHEET_EPOCH = -25569  # day 0 of a spreadsheet is 1899-12-30


@dataclass(frozen=True)
class Periods:
    """The period of each row: days since 1970, or period numbers. NO_PERIOD marks a cell that is neither."""

    numbers: np.ndarray
    dated: bool
    note: str = ""  # how the cells were read
    assumption: str = ""  # a guess that moves some dates
    guessed_year: int | None = None  # taken from the title or the file's name


def read_periods(table: Table, column: Column, options: ReadOptions) -> Periods:
    """Read a column of dates or period numbers in one consistent way, or refuse it as ambiguous."""
    if column.values.dtype.kind == "M":
        days = column.values.astype("datetime64[D]").astype(np.int64)
        valid = (days >= day_number(YEARS[0], 1, 1)) & (days <= day_number(YEARS[-1], 12, 31))
        return Periods(np.where(valid, days, NO_PERIOD).astype(np.int32)[column.codes], True)
    periods = _DateColumn(table, column, column.days, options).read()
    return replace(periods, numbers=periods.numbers.astype(np.int32)[column.days.codes])


class _DateColumn:
    """The distinct cells of one column, which settle each other's meaning."""

    def __init__(self, table: Table, column: Column, days: Column, options: ReadOptions) -> None:
        self.table, self.column, self.days, self.options = table, column, days, options
        self.found = {code: found for code, text in enumerate(days.values) if (found := spelling(text))}
        self.note = self.assumption = ""

    def read(self) -> Periods:
        self._resolve_bare_numbers()
        self._resolve_short_forms()
        complete = {code: found for code, found in self.found.items() if found.year or found.is_dated}
        if complete:
            # "March 2026" among days is a subtotal or a slip, not the first of the month.
            usual = Counter(found.unit for found in complete.values()).most_common(1)[0][0]
            self.found = {code: found for code, found in complete.items() if found.unit == usual}
            return self._result(self._retail_weeks(self._days(self._order(0), 0)), dated=True)
        if any(found.kind == "period" for found in self.found.values()):
            numbers = {code: f.parts[0] for code, f in self.found.items() if f.kind == "period"}
            return self._result({code: n for code, n in numbers.items() if n < 2**31}, dated=False)
        return self._without_years()

    def _result(self, numbers: dict[int, int], *, dated: bool) -> Periods:
        array = np.full(len(self.days.values), NO_PERIOD)
        array[list(numbers)] = list(numbers.values())
        return Periods(array, dated, self.note, self.assumption)

    def _retail_weeks(self, days: dict[int, int]) -> dict[int, int]:
        """Keep weeks successive where a year has a week 53 that ISO does not give it. Earlier ones move."""
        weeks = {code: (f.year or 0, f.parts[0]) for code, f in self.found.items() if f.kind == "week"}
        long = {year for year, week in weeks.values() if week == 53}
        iso = {
            year for year, _ in weeks.values() if year in YEARS and date(year, 12, 28).isocalendar()[1] == 53
        }
        if not long - iso:
            return days
        self.assumption = f"{min(long - iso)} has a week 53, so earlier weeks are dated a week before ISO's"
        iso -= {max(weeks.values())[0]}
        extra = {
            year: sum(y >= year for y in long) - sum(y >= year for y in iso) for year, _ in weeks.values()
        }
        return {c: day if day == NO_PERIOD else day - 7 * extra[weeks[c][0]] for c, day in days.items()}

    def _resolve_bare_numbers(self) -> None:
        bare = {code: self.days.values[code] for code, found in self.found.items() if found.kind == "bare"}
        if bare:
            form = _form_of_numbers(list(bare.values()), self.column.meaning)
            settled = {code: _bare_period(text, form) for code, text in bare.items()}
            self.found = {code: found for code, found in (self.found | settled).items() if found}
            self.assumption = "Unix times were read as days in UTC" if form == "unix" else ""

    def _resolve_short_forms(self) -> None:
        """Tell "Mar-26" the month from "Mar 26" the day, and "2026-14" the week from "2026-03" the month."""
        short = {c: f for c, f in self.found.items() if f.kind in ("day", "numeric") and not f.is_dated}
        named = all(f.kind == "day" and not self.days.values[c][0].isdigit() for c, f in short.items())
        in_figures = all(f.kind == "numeric" and f.parts[0] <= 12 < f.parts[1] for f in short.values())
        month_count, second_count = (len({f.parts[i] for f in short.values()}) for i in (0, 1))
        if (named or in_figures) and second_count <= (len(short) + 22) // 12 and month_count > 1:
            for code, found in short.items():
                self.found[code] = Spelling("month", found.parts[:1], full_year(found.parts[1]))
        numbered = {
            code: found
            for code, found in self.found.items()
            if found.kind == "month"
            and found.year
            and months().keys().isdisjoint(words(self.days.values[code]))
        }
        past_december = sum(found.parts[0] > 12 for found in numbered.values())
        says = self.column.meaning
        if not says.has("month") and (says.has("week") or past_december > 1):
            self.found |= {code: Spelling("week", f.parts, f.year) for code, f in numbered.items()}

    def _without_years(self) -> Periods:
        """Periods that run on from a known year. Weeks and months can do without, as period numbers."""
        year = self.options.year or self.table.stated_year
        has_days = any(found.kind in ("day", "numeric") for found in self.found.values())
        if year is None and has_days:
            rows = np.isin(self.days.codes, list(self.found))
            fix = f"Give the year of the first date with {cure('year', 2026)}."
            raise self.table.bad_cell(self.column, rows, "has no year", fix)
        if year is None and any(f.kind == "week" and f.parts[0] > 53 for f in self.found.values()):
            return self._result({code: min(f.parts[0], 2**30) for code, f in self.found.items()}, dated=False)
        order = self._order(year or 2020)
        days = {code: day for code, day in self._days(order, year or 2020).items() if day != NO_PERIOD}
        codes = [code for code in dict.fromkeys(self.days.codes.tolist()) if code in days]
        steps = np.diff([days[code] for code in codes], prepend=[days[code] for code in codes[:1]])
        turns = np.cumsum((steps < -300).astype(int) - (steps > 300))
        later = dict(zip(codes, (turns - turns.min(initial=0)).tolist(), strict=True))
        if year is None:
            numbers = {code: self.found[code].parts[0] for code in codes}
            cycle = max(numbers.values(), default=0) + (0 in numbers.values())
            return self._result({code: numbers[code] + cycle * later[code] for code in codes}, dated=False)
        dates = {code: first_day(self.found[code], year + later[code], order) for code in codes}
        return replace(self._result(dates, dated=True), guessed_year=None if self.options.year else year)

    def _days(self, order: str, year: int) -> dict[int, int]:
        return {code: first_day(found, found.year or year, order) for code, found in self.found.items()}

    def _order(self, year: int) -> str:
        """The order of day, month and year in dates that are all figures."""
        codes = [code for code, found in self.found.items() if found.kind == "numeric"]
        if self.options.date_order or not codes:
            return self.options.date_order or "dmy"
        readings = {}
        for order in ("dmy", "mdy", "ymd"):
            days = self._days(order, year)
            readings[order] = np.array([days[code] for code in codes])
        if _year_comes_first(readings):
            return "ymd"
        day_first, month_first = readings["dmy"] != NO_PERIOD, readings["mdy"] != NO_PERIOD
        proofs = {"dmy": day_first & ~month_first, "mdy": month_first & ~day_first}
        proven = [order for order, proof in proofs.items() if proof.any()]
        if len(proven) == 2:
            first, second = (self._example(codes[int(np.argmax(proof))]) for proof in proofs.values())
            raise InputError(
                f"Day-first and month-first dates are mixed in column {self.column.name!r}: {first} is "
                f"day-first and {second} is month-first. Export the dates again in one format, such as "
                "YYYY-MM-DD."
            )
        if proven:
            self._check_not_half_converted(proofs[proven[0]], readings[proven[0]])
        order = proven[0] if proven else self._unproven_order(codes, readings)
        self.note = f"dates were read {'day' if order == 'dmy' else 'month'} first"
        return order

    def _unproven_order(self, codes: list[int], readings: dict[str, np.ndarray]) -> str:
        differ = readings["dmy"] != readings["mdy"]
        # Nobody puts the month first between dots.
        if not differ.any() or all(re.search(r"\d\. ?\d", self.days.values[code]) for code in codes):
            return "dmy"
        for order in ("dmy", "mdy"):
            gaps = np.diff(np.unique(readings[order]))
            if len(gaps) >= 13 and gaps.max() <= 31:  # the other reading has eleven empty months a year
                return order
        elsewhere = {
            "dmy" if found.parts[0] > 12 else "mdy"
            for other in self.table.columns
            for found in map(spelling, other.sample if other.values.dtype == object else ())
            if found and found.kind == "numeric" and found.is_dated and max(found.parts[:2]) > 12
        }
        if len(elsewhere) == 1:
            return elsewhere.pop()
        raise InputError(
            f"The order of day and month is ambiguous in column {self.column.name!r}: "
            f"{self._example(codes[int(np.argmax(differ))])} can be read both ways, and no date settles it. "
            f"State {cure('date_order', 'dmy')} for day first or {cure('date_order', 'mdy')} for month first."
        )

    def _check_not_half_converted(self, proof: np.ndarray, days: np.ndarray) -> None:
        """A spreadsheet set for another country swaps the dates it can read and leaves the rest as text."""
        real = {code: found for code, found in self.found.items() if found.kind == "day" and found.year}
        if not real or not proof.all() or any(found.parts[1] > 12 for found in real.values()):
            return
        as_read = [day_number(found.year or 0, *found.parts) for found in real.values()]
        swapped = [day_number(found.year or 0, *found.parts[::-1]) for found in real.values()]
        if np.ptp([*swapped, *days]) < np.ptp([*as_read, *days]):
            raise InputError(
                f"Column {self.column.name!r} mixes real dates with dates left as text, and a spreadsheet "
                "seems to have swapped day and month in the real ones, such as "
                f"{self._example(next(iter(real)))}. Use the export as it was before it was opened, or "
                f"accept it with {cure('date_order', 'dmy')}."
            )

    def _example(self, code: int) -> str:
        row = int(np.argmax(self.days.codes == code))
        return f"{self.column.cell(row)!r} on {self.table.place(row)}"


def _form_of_numbers(cells: list[str], says: Meaning) -> str:
    """Decide from all of a column's bare numbers how they name their periods."""
    numbers = np.sort([_whole_part(cell) for cell in cells])
    middle = numbers[len(numbers) // 2]
    # With the day in front, as in 0203 and 020326, one day more adds a hundred or more.
    day_in_front = any(re.match(r"0\d", cell) for cell in cells)
    day_in_front |= len(numbers) > 2 and bool(np.median(np.diff(numbers)) >= 99)
    if 5e8 < middle < 1e10 or 5e11 < middle < 5e12:
        return "unix"
    if middle >= 1e6:
        return "packed"
    if 1900_00 < middle < 2100_00 and not day_in_front:
        weeks = says.has("week") or ((numbers % 100).max() > 12 and not says.has("month"))
        return "week" if weeks else "month"
    if says.has("date") and middle > 100 and (day_in_front or middle > 1e5):
        return "pairs"
    if says.has("date") and all(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in cells) and day_in_front:
        return "dotted"
    return "spreadsheet" if 25_000 < middle < 75_000 and not says.has("period") else "period"


def _whole_part(cell: str) -> int:
    return int(re.split("[.,]", cell)[0])


def _bare_period(cell: str, form: str) -> Spelling | None:
    number = _whole_part(cell)
    match form:
        case "unix":
            return from_days(number // (86_400 if number < 1e10 else 86_400_000))
        case "spreadsheet":
            return from_days(number + _SPREADSHEET_EPOCH)
        case "packed":
            return packed(str(number).zfill(8)[:8])
        case "pairs":
            return spelling("/".join(re.findall("..", str(number).zfill(4 if number < 1e4 else 6))))
        case "dotted":
            return spelling(cell + ".")
        case "week" | "month":
            return Spelling(form, (number % 100,), number // 100)
    return None if re.search(r"[.,]\d*[1-9]", cell) else Spelling("period", (number,))


def _year_comes_first(readings: dict[str, np.ndarray]) -> bool:
    """26/03/02 to 26/03/15 is a fortnight, not one day in each of fourteen years."""
    spans = {order: np.ptp(days) for order, days in readings.items() if (days != NO_PERIOD).all()}
    year_first = spans.pop("ymd", None)
    return year_first is not None and bool(spans) and 2 * year_first < min(spans.values())
