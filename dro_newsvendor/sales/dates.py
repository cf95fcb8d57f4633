"""Dates, weeks, months and period numbers as people write them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.options import ReadOptions, cure
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import entries, known, months, words

NO_PERIOD = np.iinfo(np.int32).min
CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<=\d{4}):|(?<![\d:])(?<!\d[/.-]))\d{1,2}(?::\d\d(?::\d\d(?:[.,:]\d+)?)?|h\d\d| ?(?=[ap]\.? ?m\b))"
    r"(?: ?[ap]\.? ?m\b\.?)?(?: ?(?:Z|UTC|GMT|(?-i:[A-Z]{1,3}T|MES?Z))\b)?(?: ?[-+]\d\d?(?::?\d\d)?\b)?"
    r"(?: ?[(\[][^)\]]*[)\]]| [a-z]+/[a-z_]+)?",
    re.IGNORECASE | re.ASCII,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d{4}),? \d\d?\.\d\d(\.\d\d)?$")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ]\d\d:", re.ASCII)
_RANGE = re.compile(r" (?:-|\u2013|to|bis|au|al|t/m) |(?<=\d{4}-\d\d-\d\d)/(?=\d{4})")
_BARE = re.compile(r"\d{1,14}([.,]\d+)?", re.ASCII)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = -25569  # day 0 of a spreadsheet is 1899-12-30
_YEARS = range(1800, 2262)  # the top is the last year that pandas can hold in nanoseconds


@dataclass(frozen=True)
class Spelling:
    """What a cell says about its period, before the column's order of day and month is known."""

    kind: str  # "day", "numeric", "week", "month", "quarter", "period" or "bare"
    parts: tuple[int, ...]  # day: month, day; numeric: as written; the rest: their number
    year: int | None = None  # a numeric date with a short year has it among its parts

    @property
    def unit(self) -> str:
        return "day" if self.kind == "numeric" else self.kind

    @property
    def is_dated(self) -> bool:
        """Whether this can be nothing but a date."""
        return self.kind in ("day", "numeric") and (self.year is not None or len(self.parts) == 3)


def without_clock(text: str) -> str:
    """Drop the time and its zone: a timestamp belongs to the day written in it."""
    if match := _ISO.match(text):
        return match[1]
    return _DOTTED_CLOCK.sub("", CLOCK.sub(" ", text)).strip(" ,") if len(text) < 100 else ""


def spelling(text: str) -> Spelling | None:
    """Return what a cell says about its period, or None if it is no period."""
    return _spelling(without_clock(text if text.isascii() else unicodedata.normalize("NFKC", text)))


def is_date(text: str) -> bool:
    found = spelling(text)
    return found is not None and found.is_dated


def is_period(text: str) -> bool:
    """Whether the cell names a period, and is not merely a number."""
    found = spelling(text)
    return found is not None and found.kind != "bare"


@lru_cache(maxsize=2**16)
def _spelling(text: str) -> Spelling | None:
    if _BARE.fullmatch(text):
        if match := re.fullmatch(r"(\d\d)\.(20\d\d)", text):
            return Spelling("month", (int(match[1]),), int(match[2]))
        return Spelling("bare", (int(re.split("[.,]", text)[0]),))
    ends = _RANGE.split(text)
    if len(ends) == 2 and all(map(is_date, ends)):
        return _spelling(ends[0])
    tokens = _date_words(text)
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    if any(len(token) > 8 for token in digits) or text.startswith("-"):
        return None
    years = [int(token) for token in digits if len(token) == 4 and int(token) >= 1000]
    numbers = tuple(int(token) for token in digits if len(token) != 4 or int(token) < 1000)
    if len(years) > 1:
        return None
    year = years[0] if years else None
    if names[:1] == ["mar"] and (len(names) == 2 or len(digits) == 3):  # Tuesday in three languages
        names = names[1:]
    if len(names) > 1:
        return None
    if names:
        return _named(names[0], numbers, year, text)
    if year is not None and len(numbers) == 1:
        return Spelling("month", numbers, year)
    if len(digits) == 3 and len(digits[0]) == 4:
        return Spelling("day", numbers, year) if year else None
    return Spelling("numeric", numbers, year) if len(digits) in (2, 3) and max(numbers) < 100 else None


@cache
def _filler() -> re.Pattern[str]:
    phrases = sorted((" ".join(words(entry)) for entry in entries("date_filler")), key=len, reverse=True)
    return re.compile(rf"\b(?:{'|'.join([*phrases, *known('weekdays')])})\b")


def _date_words(text: str) -> list[str]:
    return _filler().sub(" ", " ".join(words(text))).split()


def _named(name: str, numbers: tuple[int, ...], year: int | None, text: str) -> Spelling | None:
    """A period with one word in it: "2 March 2026", "Mar-26", "KW 10", "Q1 2026" or "d_14"."""
    if name in months():
        month = months()[name]
        if len(numbers) == 2 and year is None:
            return Spelling("day", (month, numbers[0]), _full_year(numbers[1]))
        if len(numbers) == 1:
            return Spelling("day", (month, numbers[0]), year)
        return None if numbers else Spelling("month", (month,), year)
    if name in known("week") and len(numbers) == 2 and year is None:
        year_first = text[0].isdigit()
        return Spelling("week", (numbers[year_first],), _full_year(numbers[not year_first]))
    if len(numbers) != 1:
        return Spelling("period", (year,)) if year and not numbers and name in known("period") else None
    if name in known("week"):
        return Spelling("week", numbers, year)
    if name in known("period") and (year is None or name not in known("quarter")):
        return Spelling("period" if year is None else "month", numbers, year)
    return Spelling("quarter", numbers, year) if name in known("quarter") else None


def _full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 70 else 1900)


def day_number(year: int, month: int, day: int) -> int:
    """Return days since 1970, or NO_PERIOD if there is no such date."""
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH if year in _YEARS else NO_PERIOD
    except (ValueError, OverflowError):
        return NO_PERIOD


def _first_day(found: Spelling, year: int, order: str) -> int:
    first = found.parts[0]
    if found.kind == "numeric":
        fields = dict(
            zip(order if len(found.parts) == 3 else order.replace("y", ""), found.parts, strict=True)
        )
        return day_number(_full_year(fields.get("y", year)), fields["m"], fields["d"])
    if found.kind == "day":
        return day_number(year, *found.parts)
    if found.kind == "week" and 1 <= first <= 53 and (january := day_number(year, 1, 4)) != NO_PERIOD:
        monday = january - (january + 3) % 7 + 7 * (first - 1)
        return monday if monday + 3 <= day_number(year, 12, 31) else NO_PERIOD
    if found.kind in ("month", "quarter"):
        return day_number(year, first if found.kind == "month" else 3 * first - 2, 1)
    return NO_PERIOD


@dataclass(frozen=True)
class Periods:
    """The period of each row: days since 1970, or period numbers. NO_PERIOD marks a cell that is neither."""

    numbers: np.ndarray
    dated: bool
    note: str = ""  # the guess that the reading rests on


def read_periods(table: Table, column: Column, options: ReadOptions) -> Periods:
    """Read a column of dates or period numbers in one consistent way, or refuse it as ambiguous."""
    if column.values.dtype.kind == "M":
        days = column.values.astype("datetime64[D]").astype(np.int64)
        valid = (days >= day_number(_YEARS[0], 1, 1)) & (days <= day_number(_YEARS[-1], 12, 31))
        return Periods(np.where(valid, days, NO_PERIOD).astype(np.int32)[column.codes], True)
    days_only = column.map(without_clock)
    periods = _DateColumn(table, column, days_only, options).read()
    return Periods(periods.numbers.astype(np.int32)[days_only.codes], periods.dated, periods.note)


class _DateColumn:
    """The distinct cells of one column, which settle each other's meaning."""

    def __init__(self, table: Table, column: Column, days: Column, options: ReadOptions) -> None:
        self.table, self.column, self.days, self.options = table, column, days, options
        self.found = {code: found for code, text in enumerate(days.values) if (found := spelling(text))}
        self.note = ""

    def read(self) -> Periods:
        self._settle_bare_numbers()
        self._settle_short_forms()
        complete = {code: found for code, found in self.found.items() if found.year or found.is_dated}
        if complete:
            # "March 2026" among days is a subtotal or a slip, not the first of the month.
            usual = Counter(found.unit for found in complete.values()).most_common(1)[0][0]
            self.found = {code: found for code, found in complete.items() if found.unit == usual}
            return self._result(self._days(self._order(0), 0), dated=True)
        if any(found.kind == "period" for found in self.found.values()):
            numbers = {code: f.parts[0] for code, f in self.found.items() if f.kind == "period"}
            return self._result({code: n for code, n in numbers.items() if n < 2**31}, dated=False)
        return self._without_years()

    def _result(self, numbers: dict[int, int], *, dated: bool) -> Periods:
        array = np.full(len(self.days.values), NO_PERIOD)
        array[list(numbers)] = list(numbers.values())
        return Periods(array, dated, self.note)

    def _settle_bare_numbers(self) -> None:
        """Decide together whether numbers are 20260302, 202610, spreadsheet days, Unix time or counts."""
        bare = {code: f.parts[0] for code, f in self.found.items() if f.kind == "bare"}
        if not bare:
            return
        says = self.column.meaning
        middle = int(np.median(list(bare.values())))
        padded = any(re.match(r"0\d", self.days.values[code]) for code in bare)
        scattered = len(bare) > 2 and np.median(np.diff(sorted(bare.values()))) >= 99
        for code, number in bare.items():
            found: Spelling | None
            if 10**8 * 5 < middle < 10**10 or 10**11 * 5 < middle < 10**12 * 5:
                found = _from_days(number // (86400 if middle < 10**10 else 86400_000))
                self.note = "Unix times were read as days in UTC"
            elif 10**6 <= middle < 10**14:
                found = _packed(str(number).zfill(8)[:8])
            elif 1900_00 < middle < 2100_00 and not (padded or scattered):
                weeks = says.has("week") or (
                    max(n % 100 for n in bare.values()) > 12 and not says.has("month")
                )
                found = Spelling("week" if weeks else "month", (number % 100,), number // 100)
            elif 100 < middle < 10**6 and says.has("date") and (scattered or padded or middle > 10**5):
                text = str(number).zfill(4 if middle < 10**4 else 6)
                found = _spelling("/".join(re.findall("..", text)))
            elif 25_000 < middle < 75_000 and not says.has("period"):
                found = _from_days(number + _SPREADSHEET_EPOCH)
            elif re.search(r"[.,]\d*[1-9]", self.days.values[code]):
                found = _spelling(self.days.values[code].replace(".", "/")) if says.has("date") else None
                found = found if padded else None
            else:
                found = Spelling("period", (number,))
            if found is None:
                del self.found[code]
            else:
                self.found[code] = found

    def _settle_short_forms(self) -> None:
        """Tell "Mar-26" the month from "Mar 26" the day, and "2026-14" the week from "2026-03" the month."""
        short = {c: f for c, f in self.found.items() if f.kind in ("day", "numeric") and not f.is_dated}
        named = all(f.kind == "day" and not self.days.values[c][0].isdigit() for c, f in short.items())
        in_figures = all(f.kind == "numeric" and f.parts[0] <= 12 < f.parts[1] for f in short.values())
        month_count, second_count = (len({f.parts[i] for f in short.values()}) for i in (0, 1))
        if (named or in_figures) and second_count <= (len(short) + 22) // 12 and month_count > 1:
            for code, found in short.items():
                self.found[code] = Spelling("month", found.parts[:1], _full_year(found.parts[1]))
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
        order = self._order(year or 2020)
        days = {code: day for code, day in self._days(order, year or 2020).items() if day != NO_PERIOD}
        codes = [code for code in dict.fromkeys(self.days.codes.tolist()) if code in days]
        steps = np.diff([days[code] for code in codes], prepend=[days[code] for code in codes[:1]])
        turns = np.cumsum((steps < -300).astype(int) - (steps > 300))
        later = dict(zip(codes, (turns - turns.min(initial=0)).tolist(), strict=True))
        if year is None:
            numbers = {code: self.found[code].parts[0] for code in codes}
            cycle = max(numbers.values(), default=0)
            return self._result({code: numbers[code] + cycle * later[code] for code in codes}, dated=False)
        if codes and not self.options.year:
            self.note = (
                f"the dates have no year, so {year} was taken from the title; see {cure('year', year)}"
            )
        return self._result({c: _first_day(self.found[c], year + later[c], order) for c in codes}, dated=True)

    def _days(self, order: str, year: int) -> dict[int, int]:
        return {code: _first_day(found, found.year or year, order) for code, found in self.found.items()}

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
                f"day-first and {second} is month-first. Export the dates again in one format, such as YYYY-MM-DD."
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
            for found in map(spelling, other.sample if other.meaning.fits("date") else ())
            if found and found.kind == "numeric" and found.is_dated and max(found.parts[:2]) > 12
        }
        if len(elsewhere) == 1:
            return elsewhere.pop()
        raise InputError(
            f"The order of day and month is ambiguous in column {self.column.name!r}: "
            f"{self._example(codes[int(np.argmax(differ))])} can be read both ways, and no date settles it. State "
            f"{cure('date_order', 'dmy')} for day first or {cure('date_order', 'mdy')} for month first."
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
                f"Column {self.column.name!r} mixes real dates with dates left as text, and a spreadsheet seems to "
                f"have swapped day and month in the real ones, such as {self._example(next(iter(real)))}. "
                f"Use the export as it was before it was opened, or accept it with {cure('date_order', 'dmy')}."
            )

    def _example(self, code: int) -> str:
        row = int(np.argmax(self.days.codes == code))
        return f"{self.column.cell(row)!r} on {self.table.place(row)}"


def _year_comes_first(readings: dict[str, np.ndarray]) -> bool:
    """26/03/02 to 26/03/15 is a fortnight, not one day in each of fourteen years."""
    spans = {order: np.ptp(days) for order, days in readings.items() if (days != NO_PERIOD).all()}
    year_first = spans.pop("ymd", None)
    return year_first is not None and bool(spans) and 2 * year_first < min(spans.values())


def _from_days(days: int) -> Spelling | None:
    if not -100_000 < days < 200_000:
        return None
    date = datetime.date.fromordinal(days + _EPOCH)
    return Spelling("day", (date.month, date.day), date.year)


def _packed(text: str) -> Spelling | None:
    """20260302 or 02032026."""
    as_year_first = _spelling(f"{text[:4]}/{text[4:6]}/{text[6:]}")
    valid = day_number(int(text[:4]), int(text[4:6]), int(text[6:])) != NO_PERIOD
    return as_year_first if valid else _spelling(f"{text[:2]}/{text[2:4]}/{text[4:]}")
