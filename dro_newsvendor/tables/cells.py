"""What the cells of a column look like: blanks, flags, dates and packs, and whether they fit a field."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from dro_newsvendor.sales.cells.numbers import FIGURE, boolean, number
from dro_newsvendor.sales.cells.spellings import spelling
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, is_missing, known, meaning, words
from dro_newsvendor.tables.durations import DAYS, duration_parts
from dro_newsvendor.tables.fields import DATED, TIMED, Field

_DASHES = ("-", "--", "\u2013", "\u2014")
NO_DATE = re.compile(r"(?<!\d)(9999|4712|2999|1899|1900|1753|0001|0000)(?!\d)")  # as systems write "none"
_COUNT_IN_PACK = re.compile(
    r"((?:\d+ ?[x*\u00d7] ?)+\d+)"  # as in "1 x 24"
    r"|((?:\d+ ?[x*\u00d7] ?)*\d+) ?[x*\u00d7/] ?\d.*|\d.*\D ?[x*\u00d7] ?(\d+)"  # "12 x 500ml", "500ml x 12"
    r"|\D*?(\d+)\W*(?:pcs?|pieces|units|ea|stk|pk|pack|ct|er|cs|case|box)?\W*",  # "Box of 12", "6-pack"
    re.IGNORECASE,
)
PRICE_LETTERS = {"E": "1", "C": "100", "M": "1000"}  # as price lists say each, hundred and thousand
_CODED_DATE = re.compile(r"4[2-9]\d{3}|20[1-4]\d[01]\d(?:[0-3]\d)?")  # a spreadsheet's number, or 20260316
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
    return column.mostly(test, share, but=is_blank)


def is_flag(column: Column) -> bool:
    return holds(column, lambda cell: boolean(cell) is not None or cell == "*", 0.9)


def has_dates(column: Column) -> bool:
    """Say whether the cells are dates. Codes such as S1 and P2 only resemble periods."""

    def is_dated(cell: str) -> bool:
        if number(cell) or not (found := spelling(cell)):
            return False
        return bool(found.year) or found.unit == "day" or (found.kind == "week" and " " in cell)

    return column.values.dtype.kind == "M" or holds(column, is_dated, 0.3)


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
        is_unmarked = column.where(lambda cell: boolean(cell) is False or NO_DATE.search(cell))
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
        return holds(column, lambda cell: count_in_pack(cell) or cell in PRICE_LETTERS, 0.9)
    if wanted.name == "cancelled_quantity":  # Or else the cells are reasons, such as Z1.
        return holds(column, number) and (says.has("quantity") or not is_flag(column))
    return is_time or (
        holds(column, FIGURE.search, 0) and (wanted.kind in ("pack", "bound") or not has_dates(column))
    )


def in_days(amounts: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return durations in days. One without a unit is left as it is."""
    return amounts * np.array([DAYS.get(unit, 1) for unit in units])
