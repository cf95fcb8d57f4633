"""What one cell says about its period: dates, weeks, months and period numbers as people write them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from dro_newsvendor.sales.vocabulary import entries, known, months, words

NO_PERIOD = np.iinfo(np.int32).min
CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<=\d{4}):|(?<![\d:])(?<!\d[/.-]))"
    r"\d{1,2}(?::\d\d(?::\d\d(?:[.,:]\d+)?)?|h\d\d| ?(?=[ap]\.? ?m\b))"
    r"(?: ?[ap]\.? ?m\b\.?)?(?: ?(?:Z|UTC|GMT|(?-i:[A-Z]{1,3}T|MES?Z))\b)?(?: ?[-+]\d\d?(?::?\d\d)?\b)?"
    r"(?: ?[(\[][^)\]]*[)\]]| [a-z]+/[a-z_]+)?",
    re.IGNORECASE | re.ASCII,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d{4}),? \d\d?\.\d\d(\.\d\d)?$")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ]\d\d:", re.ASCII)
_RANGE = re.compile(r" (?:-|\u2013|to|bis|au|al|t/m) |(?<=\d{4}-\d\d-\d\d)/(?=\d{4})")
_BARE = re.compile(r"\d{1,14}([.,]\d+)?", re.ASCII)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
YEARS = range(1800, 2262)  # the top is the last year that pandas can hold in nanoseconds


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
    text = unicodedata.normalize("NFKC", text)
    return _DOTTED_CLOCK.sub("", CLOCK.sub(" ", text)).strip(" ,") if len(text) < 100 else ""


def spelling(text: str) -> Spelling | None:
    """Return what a cell says about its period, or None if it is no period."""
    return _spelling(without_clock(text))


def is_date(text: str) -> bool:
    found = spelling(text)
    return found is not None and found.is_dated


def ends_of(text: str) -> list[str]:
    """Return the first and the last date of a range, or else the text alone."""
    ends = _RANGE.split(text)
    return ends if len(ends) == 2 and all(map(is_date, ends)) else [text]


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
    if len(ends := ends_of(text)) == 2:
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
            return Spelling("day", (month, numbers[0]), full_year(numbers[1]))
        if len(numbers) == 1:
            return Spelling("day", (month, numbers[0]), year)
        return None if numbers else Spelling("month", (month,), year)
    if name in known("week") and len(numbers) == 2 and year is None:
        year_first = text[0].isdigit()
        return Spelling("week", (numbers[year_first],), full_year(numbers[not year_first]))
    if len(numbers) != 1:
        return Spelling("period", (year,)) if year and not numbers and name in known("period") else None
    if name in known("week"):
        return Spelling("week", numbers, year)
    if name in known("period") and (year is None or name not in known("quarter")):
        return Spelling("period" if year is None else "month", numbers, year)
    return Spelling("quarter", numbers, year) if name in known("quarter") else None


def full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 70 else 1900)


def day_number(year: int, month: int, day: int) -> int:
    """Return days since 1970, or NO_PERIOD if there is no such date."""
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH if year in YEARS else NO_PERIOD
    except (ValueError, OverflowError):
        return NO_PERIOD


def first_day(found: Spelling, year: int, order: str) -> int:
    """Return the first day of a period, given its year and the order of its figures."""
    first = found.parts[0]
    if found.kind == "numeric":
        fields = dict(
            zip(order if len(found.parts) == 3 else order.replace("y", ""), found.parts, strict=True)
        )
        return day_number(full_year(fields.get("y", year)), fields["m"], fields["d"])
    if found.kind == "day":
        return day_number(year, *found.parts)
    if found.kind == "week" and first <= 53 and (january := day_number(year, 1, 4)) != NO_PERIOD:
        return january - (january + 3) % 7 + 7 * (first - 1)
    if found.kind in ("month", "quarter"):
        return day_number(year, first if found.kind == "month" else 3 * first - 2, 1)
    return NO_PERIOD


def from_days(days: int) -> Spelling | None:
    """Return the date so many days after 1970 began."""
    if not -100_000 < days < 200_000:
        return None
    date = datetime.date.fromordinal(days + _EPOCH)
    return Spelling("day", (date.month, date.day), date.year)


def packed(text: str) -> Spelling | None:
    """20260302 or 02032026."""
    as_year_first = _spelling(f"{text[:4]}/{text[4:6]}/{text[6:]}")
    valid = day_number(int(text[:4]), int(text[4:6]), int(text[6:])) != NO_PERIOD
    return as_year_first if valid else _spelling(f"{text[:2]}/{text[2:4]}/{text[4:]}")
