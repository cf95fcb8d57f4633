"""A table whose columns keep each distinct cell once, so that millions of rows are parsed as a few values."""

from __future__ import annotations

import contextlib
import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import not_
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.spellings import without_clock
from dro_newsvendor.sales.options import nearest
from dro_newsvendor.sales.vocabulary import Meaning, fold, meaning

SOURCE = "source"  # the name by which options refer to the file or sheet that a line came from
NO_VALUE = "#FORMULA"  # in the place of a formula that was never worked out
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\ufeff\ud800-\udfff]")
_YEAR = re.compile(r"(?<!\d)(20\d\d)(?:[01]\d[0-3]\d)?(?!\d)")
_STAMP = r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[T ]\d\d?:\d\d.*"
_TIME = r"(?i)(?:^|[T ]|\d{4}:)(?P<hours>\d\d?)[:h](?P<minutes>\d\d)[\d:.]*(?: ?(?P<half>[ap])\.? ?m)?"
_MINUTES_IN_DAY = 1440
_SAMPLE = 200


class NoRows(InputError):
    """The table is empty, which a list of open orders may well be."""


def cell_text(cell: Any) -> str:
    """Return a cell as trimmed text, with whole numbers written without a point and dates as ISO."""
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
        return cell.strip()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        if float(cell).is_integer() and abs(float(cell)) < 1e18:
            return str(int(cell))
        return "" if np.isnan(cell) else str(cell)
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return "" if pd.isna(cell) else f"{pd.Timedelta(cell) / pd.Timedelta(days=1):.10g} days"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")[:19].removesuffix(" 00:00:00")
    return cell_text(cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell))


def zone_name(zone: Any) -> str:
    """Return a name by which pandas knows a time zone again, or an empty text."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        if zone is not None and pd.Timestamp(0, tz=str(zone)):
            return str(zone)
    return ""


def narrow(codes: np.ndarray, count: int) -> np.ndarray:
    """Store codes below `count` in the smallest signed type."""
    return codes.astype(np.min_scalar_type(-count - 1), copy=False)


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds ``values[codes[i]]``. Values are distinct texts ("" is blank), or floats, or dates."""

    name: str
    codes: np.ndarray
    values: np.ndarray
    implied: str = ""  # an English header for what the cells show, where the real header is unknown
    zone: str = ""  # the time zone whose clocks the dates show, if they had one

    @classmethod
    def of_texts(cls, name: str, codes: np.ndarray, texts: Sequence[str] | np.ndarray) -> Column:
        """Build a text column from `texts` that may repeat."""
        merged, values = pd.factorize(np.asarray(texts, dtype=object))
        return cls(name, narrow(merged, len(values))[codes], values)

    @classmethod
    def of_cells(cls, name: str, cells: Sequence[Any]) -> Column:
        return cls.of_texts(name, np.arange(len(cells)), [cell_text(cell) for cell in cells])

    @classmethod
    def of_arrow(cls, cells: pa.Array | pa.ChunkedArray, tidy: Callable[[str], str] = str) -> Column:
        """Build a nameless column from Arrow text. Only cells that may need it are trimmed and tidied."""
        coded = pa.chunked_array(cells).combine_chunks().fill_null("").dictionary_encode()
        codes, texts = coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False)
        untidy = np.flatnonzero(pc.match_substring_regex(coded.dictionary, r"^[ =']|[^ -~]| $"))
        texts[untidy] = [tidy(cell_text(text)) for text in texts[untidy]]
        return cls.of_texts("", codes, texts) if len(untidy) else cls("", narrow(codes, len(texts)), texts)

    @classmethod
    def of_series(cls, name: str, series: pd.Series) -> Column:
        if isinstance(series.dtype, pd.PeriodDtype):
            series = series.dt.to_timestamp()
        if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "M":
            series = pa.array(series).to_pandas(date_as_object=False)
        if series.dtype.kind in "fM":
            typed = series.astype(float) if series.dtype.kind == "f" else series.dt.tz_localize(None)
            zone = zone_name(getattr(series.dtype, "tz", None))
            return cls(name, np.arange(len(series), dtype=np.int32), typed.to_numpy(), zone=zone)
        try:
            codes, distinct = series.factorize()
        except (TypeError, NotImplementedError):  # lists and other cells that cannot be hashed
            return cls.of_cells(name, series.tolist())
        # Missing cells have the code -1, which picks the blank that is appended.
        blank = [""] * int(codes.min(initial=0) < 0)
        return cls.of_texts(name, codes, [*map(cell_text, distinct.tolist()), *blank])

    @classmethod
    def stack(cls, name: str, columns: Sequence[Column]) -> Column:
        """Put columns one below the other."""
        if {column.values.dtype.kind for column in columns} in ({"f"}, {"M"}):
            values = np.concatenate([column.values[column.codes] for column in columns])
            return cls(name, np.arange(len(values), dtype=np.int32), values)
        texts = [column.text for column in columns]
        merged, values = pd.factorize(np.concatenate([text.values for text in texts]))
        maps = np.split(narrow(merged, len(values)), np.cumsum([len(text.values) for text in texts])[:-1])
        return cls(name, np.concatenate([m[text.codes] for m, text in zip(maps, texts, strict=True)]), values)

    @property
    def meaning(self) -> Meaning:
        return meaning(self.implied or self.name)

    @property
    def text(self) -> Column:
        """This column with its values as text."""
        return self if self.values.dtype == object else self._as_text

    @cached_property
    def _as_text(self) -> Column:
        codes, distinct = pd.factorize(self.values, use_na_sentinel=False)
        return Column.of_texts(self.name, codes[self.codes], [cell_text(v) for v in pd.Index(distinct)])

    @cached_property
    def groups(self) -> np.ndarray:
        """A code for each row that is the same for equal cells, without spelling out numbers or dates."""
        typed = self.values.dtype != object
        return pd.factorize(self.values, use_na_sentinel=False)[0][self.codes] if typed else self.codes

    @cached_property
    def days(self) -> Column:
        """This column as text without times of day. The usual forms are cut first, because they are many."""
        if self.values.dtype != object:
            whole = self.values.astype("datetime64[D]") if self.values.dtype.kind == "M" else self.values
            return replace(self, values=whole).text
        cut = Column.of_arrow(pc.replace_substring_regex(pa.array(self.values, pa.string()), _STAMP, r"\1"))
        return Column(self.name, cut.codes[self.codes], cut.values).map(without_clock)

    @property
    def minutes(self) -> np.ndarray:
        """The time of day in each row, in minutes after midnight. It is 0 where there is none."""
        if self.values.dtype.kind == "M":
            return (self.values.astype("datetime64[m]").astype(np.int64) % _MINUTES_IN_DAY)[self.codes]
        found = pc.extract_regex(pa.array(self.text.values, pa.string()), _TIME).flatten()
        hours, minutes = (part.fill_null("0").cast(pa.int64()).to_numpy() for part in found[:2])
        half = pc.utf8_lower(found[2].fill_null("")).to_numpy(zero_copy_only=False)
        return (60 * np.where(half == "", hours, hours % 12 + 12 * (half == "p")) + minutes)[self.text.codes]

    @cached_property
    def blank(self) -> np.ndarray:
        return (self.values == "" if self.values.dtype == object else pd.isna(self.values))[self.codes]

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all parts of the column."""
        codes = self.codes[~self.blank]
        picked = self.values[codes[np.linspace(0, len(codes) - 1, min(len(codes), _SAMPLE)).astype(int)]]
        return list(picked) if picked.dtype == object else [cell_text(value) for value in pd.Index(picked)]

    def mostly(
        self, test: Callable[[str], Any], share: float = 0.5, but: Callable[[str], Any] = not_
    ) -> bool:
        """Whether more than `share` of the cells pass the test, of those that are neither blank nor `but`."""
        counts = {cell: count for cell, count in Counter(self.sample).items() if not but(cell)}
        return sum(count for cell, count in counts.items() if test(cell)) > share * sum(counts.values())

    def where(self, test: Callable[[str], Any]) -> np.ndarray:
        """Return which rows pass a test on their text."""
        return np.array([bool(test(value)) for value in self.text.values], dtype=bool)[self.text.codes]

    def map(self, change: Callable[[str], str]) -> Column:
        return Column.of_texts(self.name, self.text.codes, [change(value) for value in self.text.values])

    def cell(self, row: int) -> str:
        return cell_text(pd.Index(self.values[[self.codes[row]]])[0])

    def take(self, rows: Any) -> Column:
        """Return some rows, forgetting the values that they do not use."""
        codes = self.codes[rows]
        used = np.zeros(len(self.values), dtype=bool)
        used[codes] = True
        if used.all():
            return replace(self, codes=codes)
        return replace(self, codes=narrow(np.cumsum(used) - 1, used.size)[codes], values=self.values[used])

    def rows_in(self, key: Column) -> np.ndarray:
        """Return for each row the row of `key`, whose cells are distinct, that has its cell, or -1."""
        return pd.Index(key.text.values[key.text.codes]).get_indexer(self.text.values)[self.text.codes]

    def filled(self, rows: np.ndarray) -> Column:
        """Give each of the marked rows the cell of the last unmarked row above it."""
        return self.take(last_marked(~rows)) if rows.any() else self

    def patched(self, rows: np.ndarray, other: Column) -> Column:
        """Give each of the marked rows its cell in `other`."""
        return Column.stack(self.name, [self, other]).take(np.arange(len(rows)) + rows * len(rows))


def last_marked(marked: np.ndarray) -> np.ndarray:
    """Return for each row the last marked row at or above it, or the first row."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def group_codes(*parts: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several arrays of codes, in order of appearance."""
    groups = np.zeros(len(parts[0]), dtype=np.int64)
    for part in parts:
        groups = pd.factorize(groups * (int(part.max(initial=0)) + 1) + part)[0]
    return groups


def first_rows(groups: np.ndarray) -> np.ndarray:
    """Return the first row of each group."""
    rows = np.zeros(int(groups.max(initial=-1)) + 1, dtype=np.int64)
    rows[groups[::-1]] = np.arange(len(groups))[::-1]
    return rows


def joined(name: str, columns: Sequence[Column], between: str) -> Column:
    """Join the cells of each row, leaving out blanks."""
    texts = [column.text for column in columns]
    if len(texts) == 1:
        return replace(texts[0], name=name)
    groups = group_codes(*(text.codes for text in texts))
    rows = first_rows(groups)
    cells = zip(*(text.values[text.codes[rows]] for text in texts), strict=True)
    return Column.of_texts(name, groups, [between.join(filter(None, row)) for row in cells])


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Named columns, and where each row came from."""

    columns: list[Column]
    lines: np.ndarray  # the number of each row in its file
    source: Column  # the file or sheet of each row
    kind: str  # "text", "sheet" or "frame"
    title: str = ""  # whatever stands above the header
    decimal: str | None = None  # the decimal mark that the format suggests
    details: list[str] = field(default_factory=list)  # how it was decoded, for the account
    assumptions: list[str] = field(default_factory=list)  # guesses made in decoding, for the headline
    guessed_encoding: str = ""  # the code page, where none was stated
    has_header: bool = True
    hides_formats: bool = False  # whether a percentage, or a formula without its value, cannot be told
    across: Column | None = None  # in a table that was wide, the header above each quantity
    drivers: list[Column] = field(default_factory=list)  # kept apart, so that they get no other role

    @classmethod
    def of(cls, name: str, columns: list[Column], lines: np.ndarray, **rest: Any) -> Table:
        source = Column(SOURCE, np.zeros(len(lines), dtype=np.int8), np.array([name], dtype=object))
        return cls(columns=columns, lines=lines, source=source, **rest)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        first, *others = self.source.values.tolist() or ["the table"]
        return first + f" (and {len(others)} more)" * bool(others)

    @property
    def stated_year(self) -> int | None:
        """The year in the title or the file's name, if there is just one."""
        years = set(_YEAR.findall(f"{self.title} {self.source.cell(0)}"))
        return int(years.pop()) if len(years) == 1 else None

    @property
    def headers(self) -> list[str]:
        return [column.name for column in self.columns]

    def take(self, rows: Any) -> Table:
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            source=self.source.take(rows),
            across=self.across and self.across.take(rows),
            drivers=[column.take(rows) for column in self.drivers],
        )

    def place(self, row: int) -> str:
        """Say where a row is, for a message."""
        noun = "line" if self.kind == "text" else "row"
        return f"{noun} {self.lines[row]} of {self.source.cell(row)}"

    def find(self, name: str) -> Column | None:
        """Return the column of this name, forgiving case, accents and punctuation."""
        columns = [*self.columns, self.source]
        return next((c for same in (str, fold) for c in columns if same(c.name) == same(name)), None)

    def named(self, name: str) -> Column:
        if (column := self.find(name)) is None:
            raise InputError(f"There is no column {name!r} in {self.name}. {nearest(name, self.headers)}")
        return column

    def ranked(self, role: str) -> list[Column]:
        """Return the columns whose headers fit the role and that are not empty, best first."""
        fitting = [column for column in self.columns if column.meaning.fits(role) and not column.blank.all()]
        return sorted(fitting, key=lambda column: column.meaning.rank(role) or ())

    def bad_cell(self, column: Column, rows: np.ndarray, fault: str, cure: str) -> InputError:
        """Return the error for the first of the marked rows."""
        marked = np.flatnonzero(rows)
        row = int(marked[np.argmin(self.lines[marked])])
        name = self.across.cell(row) if self.across and column is self.columns[-1] else column.name
        cell = column.cell(row)[:80]
        more = f" ({len(marked) - 1:,} more like it)" * (len(marked) > 1)
        if cell == NO_VALUE:
            cell, fault = "", "is a formula that was saved without its value"
            cure = "Open the workbook in a spreadsheet program and save it."
        if self.guessed_encoding and not cell.isascii():
            cure += f" If it looks garbled, the file is not in {self.guessed_encoding}, so save it as UTF-8."
        shown = repr(cell) if cell else "the cell"
        return InputError(f"On {self.place(row)}, {shown} in column {name!r} {fault}{more}. {cure}")
