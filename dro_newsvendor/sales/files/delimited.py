"""Text files to a grid of cells: the encoding, the separator and the quoting."""

from __future__ import annotations

import codecs
import contextlib
import csv
import re
from collections import Counter
from itertools import zip_longest

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.options import ReadOptions, cure
from dro_newsvendor.sales.table import Column, Table, cell_text
from dro_newsvendor.sales.vocabulary import meaning

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_REPLACED = ((b"\0", b""), (codecs.BOM_UTF8, b""), (b"\r\r\n", b"\n"), (b"\r\n", b"\n"), (b"\r", b"\n"))
_PROTECTED = re.compile(r"""="(.*)"|'('*[-=+@].*|0\d+)""")
_SERIAL = re.compile(r"[1-9]\d{4,14}")
_STAMPED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d[\d.]* ?(Z|UTC|[-+]\d\d:?\d\d)")
_SNIFF_BYTES = 2**20
_SNIFF_LINES = 100
_LONG_TABLE = 50_000
_LONGEST_ROW = 2**23


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """Return the text as UTF-8 with plain line ends, and the encoding that it had."""
    if encoding is None:
        era = chardet.EncodingEra.MODERN_WEB
        found = chardet.detect(data, max_bytes=len(data) + 1, encoding_era=era, compat_names=False)
        encoding = str(found["encoding"])
    try:
        data = data if encoding == "ascii" else data.decode(encoding).encode("utf-8", "replace")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{name} is not a text table in a known encoding. Export it as UTF-8 CSV, xlsx or Parquet, or "
            f"state the encoding, as in {cure('encoding', 'cp1252')}."
        ) from error
    for old, new in _REPLACED:
        data = data.replace(old, new) if old[:1] in data else data
    return data, encoding


def read_delimited(data: bytes, name: str, options: ReadOptions) -> Table:
    """Split UTF-8 text into a grid that still has its title and header rows."""
    if data.startswith(b"```"):  # copied with its code fence
        data = re.sub(rb"(?m)^```.*$", b"", data)
    stated = re.match(rb'"?sep=(.)"?[^\w\n]*\n', data[:200], re.IGNORECASE)
    separator = {"tab": "\t", "\\t": "\t"}.get(options.separator or "", options.separator)
    if stated:
        separator, data = separator or stated[1].decode("latin-1"), data[stated.end() - 1 :]
    if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\n\r\0'):
        raise InputError(f"The separator {separator!r} cannot be used. Give one character, or 'tab'.")
    separator = separator or _separator(_first_lines(data))
    if separator is None:
        data, separator = _unwrapped(data)
    grid = _parse(data, name, separator)
    lines = np.arange(1, len(grid) + 1, dtype=np.int32)
    if b'"' in data:
        lines += _extra_lines(grid, name, separator)
    columns = [_column(cells) for cells in grid.columns]
    details = [f"separated by {_SEPARATORS.get(separator, repr(separator))}"] * (len(columns) > 1)
    decimal = {",": ".", ";": ","}.get(separator, "." if len(columns) == 1 else None)
    return Table.of(name, columns, lines, kind="text", decimal=decimal, details=details)


def _first_lines(data: bytes) -> list[str]:
    lines = data[:_SNIFF_BYTES].decode("utf-8", "ignore").split("\n")
    return [line[:100_000] for line in lines[:_SNIFF_LINES] if line.strip("-=+| \t")]


def _split(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line.split(separator) for line in lines]


def _separator(lines: list[str]) -> str | None:
    """The separator that yields the most known headers, or else the most rows of one width."""
    scores = {}
    for separator in _SEPARATORS:
        rows = [row for row in _split(lines, separator) if len(row) > 1]
        if rows:
            share = Counter(map(len, rows)).most_common(1)[0][1] / len(lines)
            headers = max(sum(meaning(cell).is_plain for cell in row[:30]) for row in rows[:30])
            if headers > 1 or len(rows) >= 0.3 * len(lines):
                scores[separator] = (headers if headers > 1 else 0, share + 0.1 * (separator != ","))
    best = max(scores, key=lambda separator: scores[separator], default=None)
    decimals = all(re.fullmatch(r" *-?[\d.]+(,\d+)? *", line) for line in lines[1:])
    return ";" if best == "," and decimals and not all("," in line for line in lines) else best


def _unwrapped(data: bytes) -> tuple[bytes, str]:
    """Deal with text that has no separator: whole lines in quotes, columns between spaces, or one column."""
    lines = _first_lines(data)
    if lines and all(line.startswith('"') and line.endswith('"') for line in lines):
        inner = re.sub(rb'(?m)^"|"$', b"", data).replace(b'""', b'"')
        if re.search("[,;\t]", lines[0]) and (separator := _separator(_first_lines(inner))):
            return inner, separator
    for gap in (rb" {2,}", rb" +"):
        widths = Counter(len(re.split(gap, line.strip().encode())) for line in lines)
        # A blank cell would shift its neighbours, so every row must have all of its cells.
        if len(widths.keys() - {1}) == 1 and widths[1] < len(lines) / 3:
            spaced = re.sub(gap, b"\t", re.sub(rb"(?m)^ +| +$", b"", data))
            if len({line.count(b"\t") for line in spaced.splitlines()} - {0}) == 1:
                return spaced, "\t"
    return data, "\t"


def _parse(data: bytes, name: str, separator: str) -> pa.Table:
    """Return the cells as text. Lines of an unusual width, such as titles, are split apart and put back."""
    widths = Counter(map(len, _split(_first_lines(data) or ["x"], separator)))
    names = [str(position) for position in range(max(widths, key=widths.__getitem__))]
    unusual: dict[int, str] = {}
    if f'{separator} "'.encode() in data[:_SNIFF_BYTES]:  # a quote after a space still opens a cell
        data = re.sub(rb'(%s) +(?="(?!"(?!\1|\n)))' % re.escape(separator).encode(), rb"\1", data)
    limits.check_size(name, len(names), limits.TABLE_COLUMNS, "columns")
    try:
        grid = pa.csv.read_csv(
            pa.BufferReader(data + b"\n\n" if b'"' in data or not data.endswith(b"\n") else data),
            pa.csv.ReadOptions(use_threads=False, block_size=_LONGEST_ROW, column_names=names),
            pa.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=lambda row: unusual.update({row.number - 1: row.text}) or "skip",
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise _open_quote(name, "a line") from error
    rows = [_split([text], separator)[0] for text in unusual.values()]
    height = len(grid) + len(rows)
    limits.check_size(name, max([len(names), *map(len, rows)]) * height, limits.TABLE_CELLS, "cells")
    if not rows:
        return grid
    others = pa.table({str(position): cells for position, cells in enumerate(zip_longest(*rows))})
    order = np.argsort(np.r_[np.delete(np.arange(height), list(unusual)), list(unusual)])
    return pa.concat_tables([grid, others], promote_options="default").take(order)


def _open_quote(name: str, line: str) -> InputError:
    return InputError(f"A quotation mark on {line} of {name} is never closed. Close it or remove it.")


def _column(cells: pa.ChunkedArray) -> Column:
    """Code a column. A long one of ISO timestamps or serial numbers stays typed, which is far quicker."""
    name, first = (cell_text(cell.as_py()) for cell in cells[:2]) if len(cells) > _LONG_TABLE else ("", "")
    if name[:1].isalpha() and (":" in first or _SERIAL.fullmatch(first)):
        body, rows = pc.if_else(pc.equal(cells, ""), None, cells)[1:], np.arange(len(cells), dtype=np.int32)
        with contextlib.suppress(pa.ArrowInvalid):
            if ":" in first:
                is_stamped = _STAMPED.fullmatch(first)  # The time that the clock showed is read, in any zone.
                times = pc.utf8_slice_codeunits(body, 0, 19) if is_stamped else body
                zone = "UTC" * pc.all(pc.ends_with(body, "Z")).as_py() if is_stamped else ""
                values = np.r_[np.datetime64("NaT"), times.cast(pa.timestamp("us")).to_numpy()]
                return Column(name, rows, values, zone=zone)
            numbers = body.cast(pa.int64())
            if pc.all(pc.equal(numbers.cast(pa.string()), body)).as_py():  # No zeros in front are lost.
                return Column(name, rows, np.r_[np.nan, numbers.cast(pa.float64()).to_numpy()])
    return Column.of_arrow(cells, _unprotected)


def _unprotected(text: str) -> str:
    """Undo what keeps a spreadsheet from converting a cell: ="00417" and '=1+1."""
    match = _PROTECTED.fullmatch(text)
    return text if match is None else match[1] or match[2] or ""


def _extra_lines(grid: pa.Table, name: str, separator: str) -> np.ndarray:
    """Count the line breaks in quoted cells above each row, and refuse a quote that swallowed whole rows."""
    breaks = np.zeros(len(grid), dtype=np.int32)
    for cells in grid.columns:
        counts = pc.count_substring(cells, "\n").fill_null(0).to_numpy()
        for row in np.flatnonzero(counts):
            cell = cells[int(row)].as_py()
            has_rows = cell.count(separator) >= counts[row] * max(grid.num_columns - 2, 2)
            # A blank line was added to the text, so only an open quote puts a break into the last row.
            if row == len(grid) - 1 or (has_rows and re.search(r"[,;|\t]\d[\d./-]*[,;|\t\n]", cell)):
                raise _open_quote(name, f"line {row + 1}")
        breaks += counts
    return np.cumsum(breaks, dtype=np.int32) - breaks
