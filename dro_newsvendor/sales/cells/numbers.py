"""Numbers and booleans as people write them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dro_newsvendor.sales import limits
from dro_newsvendor.sales.options import cure
from dro_newsvendor.sales.table import NO_VALUE, Column, Table
from dro_newsvendor.sales.vocabulary import fold, is_missing, known

_PLAIN = re.compile(r"-?\d{1,18}(\.(\d{1,2}|\d{4,}))?|-?0\.\d+", re.ASCII)
_FORMATTED = re.compile(
    r"(?P<before>[^\d.,]*?|[^\W\d]+\. )(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?P<exponent>[eE][-+]?\d{1,3})?(?P<after>\D*)",
    re.ASCII,
)
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_LOOKALIKES = str.maketrans("\u2212\u2013\u2014\u2019\u00d7", "---'x")
FIGURE = re.compile(r"\d")
_CENTS = re.compile(r"[.,]\d\d\D*$")
_SIGNS = re.compile(r"[-+() ]")


@dataclass(frozen=True)
class Number:
    """A cell read with a decimal point and with a decimal comma: NaN where it cannot be read that way."""

    point: float
    comma: float
    unit: str = ""  # "$" for any currency, "%", or a measure such as "kg"

    @property
    def mark(self) -> str | None:
        """The decimal mark that the cell proves."""
        return "." if np.isnan(self.comma) else "," if np.isnan(self.point) else None


@lru_cache(maxsize=2**14)
def number(text: str) -> Number | None:
    """Read a cell such as "1.234,5", "(3)", "3-", "$4.20" or "2 pcs", or return None."""
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES) if len(text) < 60 else ""
    if text in ("-", "--"):  # an accountant's zero
        return Number(0.0, 0.0)
    match = _FORMATTED.fullmatch(text)
    if not match:
        return None
    before, after = match["before"], match["after"]
    units = _unit(_SIGNS.sub("", before)), _unit(_SIGNS.sub("", after))
    if units[0] not in ("", "$") or (units[0] == "" and _SIGNS.sub("", before) not in ("", "x")):
        return None
    if units[1] is None:
        return None
    whole_amount = match["digits"][-1] in ".," and after.startswith("-")  # "12,-"
    negative = "-" in before or ("-" in after and not whole_amount) or ("(" in before and ")" in after)
    readings = []
    for mark, form in _FORMS.items():
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
        size = float(digits + (match["exponent"] or "")) if form.fullmatch(match["digits"]) else np.nan
        readings.append(-size if negative else size)
    point, comma = readings
    return None if np.isnan(point) and np.isnan(comma) else Number(point, comma, units[0] or units[1])


def _unit(text: str) -> str | None:
    if not text or fold(text) in known("units"):
        return ""
    if fold(text) in known("currencies") or (len(text) <= 3 and unicodedata.category(text[-1]) == "Sc"):
        return "$"
    return fold(text) if text == "%" or fold(text) in known("measures") else None


def is_numeric(column: Column) -> bool:
    """Whether most cells are numbers."""
    return column.mostly(
        lambda cell: number(cell) or is_missing(cell) or cell == NO_VALUE or fold(cell) in known("closed")
    )


def unit_of(cell: str) -> str:
    """Return the currency or measure written beside a number."""
    parsed = None if _PLAIN.fullmatch(cell) else number(cell)
    return parsed.unit if parsed else ""


def has_currency(column: Column) -> bool:
    return column.mostly(lambda cell: unit_of(cell) == "$", 0.2)


def looks_like_money(column: Column) -> bool:
    """Whether the cells have a currency sign, or have cents and nothing finer."""
    sizes = np.array([n.comma if n.mark == "," else n.point for n in map(number, column.sample) if n])
    sizes = sizes[np.abs(sizes) < limits.QUANTITY]
    in_cents = (
        np.allclose(sizes, sizes.round(2), rtol=1e-9, atol=0) and (sizes.round(2) != sizes.round()).any()
    )
    return has_currency(column) or (bool(in_cents) and (column.mostly(_CENTS.search, 0.2) or len(sizes) > 9))


def read_numbers(table: Table, column: Column, decimal: str | None, *, guess: bool = False) -> np.ndarray:
    """Return the number in each row, or NaN. A mark that could be decimal or thousands needs evidence."""
    typed = column.values.dtype.kind == "f"
    numbers = column.values[column.codes] if typed else _parsed(table, column.text, decimal, guess)
    numbers[(numbers >= limits.QUANTITY) | (numbers <= -limits.QUANTITY)] = np.nan
    return numbers


def _parsed(table: Table, column: Column, decimal: str | None, guess: bool) -> np.ndarray:
    readings = np.array([_readings(cell) for cell in column.values], dtype=float).reshape(-1, 2)
    point, comma = readings.T
    if decimal and table.decimal != "typed":
        return (point if decimal == "." else comma)[column.codes]
    ambiguous = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
    mark = (decimal or _decimal_mark(table, column, readings, ambiguous)) if ambiguous.any() else "."
    if mark is None and not guess:
        raise table.bad_cell(
            column,
            ambiguous[column.codes],
            "is ambiguous: its mark may set off decimals or thousands",
            f"State the decimal mark with {cure('decimal', '.')} or {cure('decimal', ',')}.",
        )
    first, second = (point, comma) if mark == "." else (comma, point)
    return np.where(np.isnan(first), second, first)[column.codes]


def _readings(cell: str) -> tuple[float, float]:
    if _PLAIN.fullmatch(cell):
        return float(cell), np.nan if "." in cell else float(cell)
    parsed = number(cell)
    return (parsed.point, parsed.comma) if parsed else (np.nan, np.nan)


def _decimal_mark(table: Table, column: Column, readings: np.ndarray, ambiguous: np.ndarray) -> str | None:
    """Settle "1.234" by the column's other cells, then by the table's other numbers, then by the format."""
    if table.decimal == "typed":
        return "."
    point, comma = readings.T
    proofs = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    marks = {mark for mark, proof in proofs.items() if proof.any()}
    if not marks:
        others = [
            c for c in table.columns if c.meaning.fits("money", "quantity") and c.values.dtype == object
        ]
        marks = {n.mark for c in others for n in map(number, c.sample) if n and n.mark}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    written = {"." if "." in cell else "," for cell in column.values[ambiguous]}
    if len(written) > 1:
        return None
    mark, whole = written.pop(), np.abs(point[point == comma])
    if (whole >= 1000).any():  # thousands are not set off in this column
        return mark
    if len(whole) and np.median(whole) >= 100:  # 1,020 among 980 and 870
        return None if mark == table.decimal else ".,".replace(mark, "")
    if mark == "," and table.decimal == "." and len(whole) and whole.max() >= 100:
        return "."
    return mark if mark == table.decimal else None


def check_numbers(table: Table, column: Column, numbers: np.ndarray, rows: np.ndarray | bool = True) -> None:
    """Refuse a cell in the marked rows that is neither blank nor a finite number."""
    suspect = np.isnan(numbers) & ~column.blank & rows
    if suspect.any() and (wrong := suspect & ~column.where(is_missing)).any():
        parsed = number(column.cell(int(np.argmax(wrong))))
        too_large = parsed and abs(np.fmax(parsed.point, parsed.comma)) >= limits.QUANTITY
        fault = "is too large a number" if too_large else "is not a number"
        way = "Correct the cell, or remove the line."
        if table.across and column.take(wrong).mostly(lambda cell: boolean(cell) is not None, 0.99):
            way = f"If it says what was in stock, give it as {cure('in_stock', table.source.values[-1])}."
        raise table.bad_cell(column, wrong, fault, way)


def boolean(text: str) -> bool | None:
    """Read yes or no in any known language; blank is no."""
    if parsed := number(text):
        return {0.0: False, 1.0: True}.get(parsed.comma if parsed.mark == "," else parsed.point)
    if is_missing(text) or fold(text) in known("false"):
        return False
    return True if fold(text) in known("true") else None
