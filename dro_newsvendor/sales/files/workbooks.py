"""Workbooks, and the web pages that some programs save as .xls, to grids of cells."""

from __future__ import annotations

import fnmatch
import io
import re
import zipfile
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.files.cell_formats import Cells, special_cells, special_ods_cells
from dro_newsvendor.sales.options import ReadOptions, nearest
from dro_newsvendor.sales.table import Column, Table

_AMBIGUOUS_NUMBER = r"^\D*\d{1,3}[.,]\d{3}\D*$"
_NO_DAY_OR_TIME = r"^1899-12-3[01] |[ T]00:00:00$"  # what the parser adds to a bare time or a bare date
_ERRORS = {"Div0": "#DIV/0!", "NA": "#N/A", "Ref": "#REF!", "Value": "#VALUE!", "Name": "#NAME?"}
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_XLSB_RECORD = re.compile(rb"[\x80-\xff]?[\0-\x7f]([\x80-\xff]{0,3}[\0-\x7f])")  # its type and its length
_ERROR_CONSTANT, _FAILED_FORMULA = 3, 11
_STRAY = "Delete stray cells far from the table, or save it as CSV."


def read_workbook(data: bytes, name: str, options: ReadOptions) -> list[Table]:
    """Return a grid for each of the wanted sheets, by default the visible ones."""
    import fastexcel

    try:
        hidden: dict[str, Cells] | None = None
        if data.startswith(b"PK"):  # The parser ends the process if it cannot allocate a sheet.
            archive = zipfile.ZipFile(io.BytesIO(data))
            for part in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
                extent = _extent(archive.read(part))
                limits.check_size(f"A sheet of {name}", extent, limits.WORKBOOK_CELLS, "cells", _STRAY)
            if "xl/workbook.xml" in archive.namelist():
                hidden = special_cells(archive, options.reads_units)
            if "content.xml" in archive.namelist():
                hidden = special_ods_cells(archive)
            if "xl/workbook.bin" in archive.namelist():
                data = _with_plain_errors(archive)
        book = fastexcel.read_excel(data)
        sheets = [_sheet_name(sheet, book.sheet_names, name) for sheet in options.sheet or ()]
        sheets = sheets or [s for s in book.sheet_names if book.load_sheet(s, n_rows=0).visible == "visible"]
        grids = [_sheet(book, sheet, f"{name} [{sheet}]", (hidden or {}).get(sheet, {})) for sheet in sheets]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise InputError(
            f"{name} is not a readable workbook ({error}). Remove any password, or save it again as xlsx or "
            "CSV."
        ) from error
    if not grids:
        raise InputError(f"{name} has no visible sheet. Unhide the sheet with the sales.")
    return [replace(grid, hides_formats=hidden is None) for grid in grids]


def _sheet(book: Any, sheet: str, name: str, special: Cells) -> Table:
    """Return the cells as text, with error cells spelled out so that they do not pass for blanks."""
    whole = {"header_row": None, "skip_rows": 0}
    loaded = book.load_sheet(sheet, dtypes="string", **whole)
    cells, faults = loaded.to_arrow_with_errors()
    texts = [pc.replace_substring_regex(c, _NO_DAY_OR_TIME, "").to_pylist() for c in cells.columns]
    for fault in faults.errors if faults else ():
        if error := re.search(r"Error\((\w+)", fault.detail):
            texts[fault.offset_position[1]][fault.offset_position[0]] = _ERRORS.get(error[1], "#ERROR!")
    first = min((column.absolute_index for column in loaded.available_columns()), default=0)
    for (column, row), text in special.items():
        if 0 <= column - first < len(texts) and row < len(cells):
            texts[column - first][row] = text
    # Numbers become text with a decimal point, which is safe unless the sheet has "1.234" as text too.
    doubtful = [pc.match_substring_regex(column, _AMBIGUOUS_NUMBER) for column in cells.columns]
    if any(marks.true_count for marks in doubtful):
        numbers = book.load_sheet(sheet, dtypes="boolean", **whole).to_arrow().columns  # null for text
        doubtful = [marks.filter(column.is_null()) for marks, column in zip(doubtful, numbers, strict=True)]
    return _grid(texts, name, None if any(marks.true_count for marks in doubtful) else "typed")


def _grid(cells: list[Any], name: str, decimal: str | None) -> Table:
    columns = [Column.of_arrow(pa.array(column, pa.string())) for column in cells]
    lines = np.arange(1, max(map(len, cells), default=0) + 1)
    return Table.of(name, columns, lines, kind="sheet", decimal=decimal)


def _sheet_name(wanted: str, names: list[str], workbook: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{workbook} has no sheet {wanted!r}. {nearest(wanted, names)}")


def _extent(xml: bytes) -> int:
    """Rows times columns up to the last cell with content: the parser allocates all of them."""
    columns, rows = {b"A"}, 1
    for match in _FILLED_CELL.finditer(xml):
        columns.add(match[1])
        rows = max(rows, int(match[2]))
    last = max(columns, key=lambda letters: (len(letters), letters))
    return rows * sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _with_plain_errors(archive: zipfile.ZipFile) -> bytes:
    """Return an xlsb file whose failed formulas are error constants, because the parser skips the former."""
    with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            part, at = bytearray(archive.read(name)), 0
            is_sheet = fnmatch.fnmatch(name, "xl/worksheets/*.bin")
            while is_sheet and (record := _XLSB_RECORD.match(part, at)):
                part[at] = _ERROR_CONSTANT if part[at] == _FAILED_FORMULA else part[at]
                at = record.end() + sum((byte & 127) << 7 * place for place, byte in enumerate(record[1]))
            copy.writestr(name, part)
    return result.getvalue()


def read_html(data: bytes, name: str) -> list[Table]:
    """Return a grid for each table of a web page."""
    from lxml import html

    grids = []
    page = html.fromstring(data, parser=html.HTMLParser(encoding="utf-8"))
    for number, table in enumerate(page.iter("table"), 1):
        if table.xpath(".//*[@rowspan > 1]"):
            raise InputError(f"{name} has cells that span rows. Save it from a spreadsheet as xlsx.")
        rows = [_html_row(row) for row in table.xpath("tr | */tr")]
        limits.check_size(name, len(rows) * max(map(len, rows), default=0), limits.WORKBOOK_CELLS, "cells")
        grids.append(_grid(list(zip_longest(*rows)), f"{name} [table {number}]", None))
    return grids or [_grid([], name, None)]


def _html_row(row: Any) -> list[str]:
    """A cell that spans several columns is followed by blanks, like a merged cell of a sheet."""
    texts = []
    for cell in row.xpath("td | th"):
        span = re.fullmatch(r"\d\d?", cell.get("colspan", ""))
        texts += [cell.text_content(), *[""] * (int(span[0]) - 1 if span else 0)]
    return texts
