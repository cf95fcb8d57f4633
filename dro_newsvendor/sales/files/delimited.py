"""Text files to a grid of cells: the encoding, the separator and the quoting."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.options import ReadOptions, cure
from dro_newsvendor.sales.table import Column, Table, cell_text
from dro_newsvendor.sales.vocabulary import meaning

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp{n}" for n in range(1250, 1258)), "cp874", "cp932", "cp949", "cp950", "gb18030"]
_WESTERN_WORD = re.compile(
    "[A-ZÀÁÂÃÄÇÈÉÊÍÎÑÓÔÕÖÚÜŒ]*[a-zàáâãäçèéêëìíîïñòóôõöùúûüßœ]*"
    "(?:[\u2019\u00b4][A-Za-zàéèê]+)?[°ºª®™²³]?|[€£§½¼¾«»\u2013\u2014\u00d7“”„\xa0]+"
)
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,30}")
_PROTECTED = re.compile(r"""="(.*)"|'('*[-=+@].*|0\d+)""")
_SNIFF_BYTES = 2**20
_SNIFF_LINES = 100


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """Return the text as UTF-8 with plain line ends, and the encoding that it had."""
    encoding = encoding or _encoding(data)
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]", data[:4096]))
    if controls > 2 + len(data[:4096]) / 50 and not re.search("16|32", encoding):
        raise InputError(f"{name} is not a text table. Export the sales as CSV, xlsx or Parquet.")
    try:
        if encoding == "utf-8 and cp1252":
            data = b"".join(_either(line) for line in data.splitlines(keepends=True))
        elif encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).encode("utf-8", "replace")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot read {name} as {encoding} text ({error}). "
            f"Save it as UTF-8, or state its encoding, as in {cure('encoding', 'cp1252')}."
        ) from error
    for old, new in (
        (b"\0", b""),
        (codecs.BOM_UTF8, b""),
        (b"\r\r\n", b"\n"),
        (b"\r\n", b"\n"),
        (b"\r", b"\n"),
    ):
        data = data.replace(old, new)
    return data, encoding


def _either(line: bytes) -> bytes:
    return line if _is_utf8(line) else line.decode("cp1252", "replace").encode()


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if _is_utf8(data):
        return "utf-8"
    first = int(np.argmax(np.frombuffer(data, np.uint8) > 127))
    sample = data[max(first - 20, 0) : first + _SNIFF_BYTES]
    found = list(dict.fromkeys(_NON_ASCII_WORD.findall(sample)))[:1000]
    if sum(map(_is_utf8, found)) >= len(found) / 3:  # two exports pasted together
        return "utf-8 and cp1252"
    # A few accents are too little for statistical detection, which then prefers exotic code pages.
    fits = {
        encoding: np.mean([bool(_WESTERN_WORD.fullmatch(w.decode(encoding, "replace"))) for w in found])
        for encoding in ("cp1252", "cp850", "mac_roman")
    }
    best = max(fits, key=lambda encoding: fits[encoding] + 0.2 * (encoding == "cp1252"))
    accents = np.mean([sum(byte > 127 for byte in word) > max(2, len(word) - 1) for word in found]) < 0.3
    if fits[best] >= 0.6 and accents:
        return best
    from charset_normalizer import from_bytes

    guess = from_bytes(sample[: sample.rfind(b"\n") + 1] or sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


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
    columns = [_column(grid[position]) for position in grid]
    lines = np.arange(1, len(grid) + 1, dtype=np.int32)
    if b'"' in data:
        lines += _extra_lines(grid, name, separator)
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


def _parse(data: bytes, name: str, separator: str) -> pd.DataFrame:
    width = max(line.count(separator.encode()) for line in data[:_SNIFF_BYTES].split(b"\n")[:1000]) + 1
    height = data.count(b"\n") + 1
    for _ in range(10):
        limits.check_size(name, width, limits.TABLE_COLUMNS, "columns")
        limits.check_size(name, width * height, limits.TABLE_CELLS, "cells")
        try:
            # A first line of full width keeps the parser from taking surplus fields for an index.
            return pd.read_csv(
                io.BytesIO(b"x" + separator.encode() * (width - 1) + b"\n" + data),
                sep=separator,
                header=None,
                dtype="category",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=width < 50,
            ).iloc[1:]
        except pd.errors.ParserError as error:
            if wider := re.search(r"saw (\d+)", str(error)):
                width = int(wider[1])
                continue
            row = re.search(r"row (\d+)", str(error))
            raise _open_quote(name, f"line {row[1]}" if row else "a line") from error
    raise InputError(f"The lines of {name} have ever more fields. State the {cure('separator', ';')}.")


def _open_quote(name: str, line: str) -> InputError:
    return InputError(f"A quotation mark on {line} of {name} is never closed. Close it or remove it.")


def _column(cells: pd.Series) -> Column:
    texts = [cell_text(cell) for cell in cells.cat.categories.tolist()]
    texts = [_unprotected(text) if text[:1] in ("=", "'") else text for text in texts]
    return Column.of_texts("", cells.cat.codes.to_numpy(), [*texts, ""])


def _unprotected(text: str) -> str:
    """Undo what keeps a spreadsheet from converting a cell: ="00417" and '=1+1."""
    match = _PROTECTED.fullmatch(text)
    return text if match is None else match[1] or match[2] or ""


def _extra_lines(grid: pd.DataFrame, name: str, separator: str) -> np.ndarray:
    """Count the line breaks in quoted cells above each row, and refuse a quote that swallowed whole rows."""
    breaks = np.zeros(len(grid), dtype=np.int32)
    for position in grid:
        cells, codes = grid[position].cat.categories.tolist(), grid[position].cat.codes.to_numpy()
        counts = np.array([cell.count("\n") for cell in cells], dtype=np.int32)
        for code in np.flatnonzero(counts):
            if cells[code].count(separator) >= counts[code] * max(grid.shape[1] - 2, 2) and _rows_in(
                cells[code]
            ):
                raise _open_quote(name, f"line {int(np.argmax(codes == code)) + 1}")
        if counts.any():
            breaks += counts[codes]
    return np.cumsum(breaks, dtype=np.int32) - breaks


def _rows_in(cell: str) -> bool:
    return bool(re.search(r"[,;|\t]\d[\d./-]*([,;|\t]|\n)", cell))
