"""Workbooks, and the web pages that some programs save as .xls, to grids of cells."""

from __future__ import annotations

import io
import re
import zipfile
from html.parser import HTMLParser
from itertools import zip_longest
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.options import nearest
from dro_newsvendor.sales.table import Column, Table

_AMBIGUOUS_NUMBER = re.compile(r"\D*\d{1,3}[.,]\d{3}\D*")
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_STRAY = "Delete stray cells far from the table, or save it as CSV."


def read_workbook(data: bytes, name: str, wanted: tuple[str, ...] | None) -> list[Table]:
    """Return a grid for each of the wanted sheets, by default the visible ones."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(_prepared(data, name)))
        visible = [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        sheets = [_sheet_name(sheet, workbook.sheet_names, name) for sheet in wanted] if wanted else visible
        rows = {sheet: workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in sheets}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise InputError(
            f"{name} is not a readable workbook ({error}). Remove any password, or save it again as xlsx or "
            "CSV."
        ) from error
    if not rows:
        raise InputError(f"{name} has no visible sheet. Unhide the sheet with the sales.")
    return [_grid(cells, f"{name} [{sheet}]") for sheet, cells in rows.items()]


def _sheet_name(wanted: str, names: list[str], workbook: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{workbook} has no sheet {wanted!r}. {nearest(wanted, names)}")


def _prepared(data: bytes, name: str) -> bytes:
    """Check the extent of each xlsx sheet, and turn error cells into text, which the parser would blank."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        changed = {}
        for part in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                xml = archive.read(part)
                limits.check_size(f"A sheet of {name}", _extent(xml), limits.WORKBOOK_CELLS, "cells", _STRAY)
                if b' t="e"' in xml:
                    changed[part] = xml.replace(b' t="e"', b' t="str"')
        if not changed:
            return data
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as rewritten:
            for part in archive.namelist():
                rewritten.writestr(part, changed.get(part) or archive.read(part))
        return copy.getvalue()


def _extent(xml: bytes) -> int:
    """Rows times columns up to the last cell with content: the parser allocates all of them."""
    columns, rows = {b"A"}, 1
    for match in _FILLED_CELL.finditer(xml):
        columns.add(match[1])
        rows = max(rows, int(match[2]))
    last = max(columns, key=lambda letters: (len(letters), letters))
    return rows * sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _grid(rows: list[list[Any]], name: str) -> Table:
    cells = list(zip_longest(*rows, fillvalue=""))
    # Numbers become text with a decimal point, which is safe unless the sheet has "1.234" as text too.
    texts = {cell for column in cells for cell in column if isinstance(cell, str)}
    decimal = None if any(map(_AMBIGUOUS_NUMBER.fullmatch, texts)) else "typed"
    columns = [Column.of_cells("", column) for column in cells]
    return Table.of(name, columns, np.arange(1, len(rows) + 1), kind="sheet", decimal=decimal)


class _HtmlTables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self.cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append([[]])
            self.cell = None
        elif tag == "tr" and self.tables and self.tables[-1][-1]:
            self.tables[-1].append([])
            self.cell = None
        elif tag in ("td", "th") and self.tables:
            spans = dict(attrs)
            if spans.get("rowspan") not in (None, "1"):
                raise InputError(
                    "The page has cells that span rows. Open it in a spreadsheet and save it as xlsx."
                )
            span = spans.get("colspan") or "1"
            self.cell = len(self.tables[-1][-1])
            self.tables[-1][-1].extend([""] * (int(span) if re.fullmatch(r"[1-9]\d?", span) else 1))

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.tables[-1][-1][self.cell] += data


def read_html(text: str, name: str) -> list[Table]:
    """Return a grid for each table of a web page."""
    parser = _HtmlTables()
    parser.feed(text)
    for rows in parser.tables:
        limits.check_size(name, len(rows) * max(map(len, rows)), limits.WORKBOOK_CELLS, "cells")
    return [_grid(rows, f"{name} [table {n}]") for n, rows in enumerate(parser.tables or [[]], 1)]
