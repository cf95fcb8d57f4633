"""Write a table as a workbook. An order list also gets sheets that are ready to send."""

from __future__ import annotations

import datetime
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xlsxwriter
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.order_sheets import Sheet, is_order_list, order_sheets

_SHEET_ROWS = 1_048_575
_SHEET_COLUMNS = 16_384
_SHEET_DIGITS = 10**15  # A sheet keeps fifteen digits, so a longer code is written as text.
_CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f]")
_WIDEST_COLUMN = 50
_ROWS_MEASURED = 1000
_HEADING = {"bold": True, "bg_color": "#DDE6F0", "bottom": 1}
_TOTAL = {"bold": True, "top": 1}
_EDITABLE = {"bg_color": "#FFF9E5"}
_WARNING = {"bold": True, "font_color": "#A84300"}
_QUANTITIES = {
    "validate": "decimal",
    "criteria": ">=",
    "value": 0,
    "error_title": "Not a quantity",
    "error_message": "Type a number of units, or 0 to order nothing.",
}
_HEADER_IN_BRACES = re.compile(r"\{(.*?)\}")
_LINE_POINTS = 15
_A4 = 9


def plain_cells(column: pd.Series) -> list[Any]:
    """Return plain Python values: None for a blank, and a date where no cell has a time of day."""
    if column.dtype.kind == "M":
        column = pa.array(column).to_pandas(date_as_object=False).dt.tz_localize(None)
        column = column.dt.date if (column.dt.normalize() == column)[column.notna()].all() else column
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in column.tolist()]
    return [None if blank else cell for cell, blank in zip(cells, column.isna(), strict=True)]


def write_workbook(frame: pd.DataFrame, file: IO[bytes]) -> None:
    """Write the table whole on the first sheet, so that a program can read it back."""
    write_sheets(order_sheets(frame) if is_order_list(frame) else [Sheet(name="Sheet1", table=frame)], file)


def write_sheets(sheets: Iterable[Sheet], file: IO[bytes]) -> None:
    with xlsxwriter.Workbook(file, {"in_memory": True}) as workbook:
        writer = _SheetWriter(workbook)
        for sheet in sheets:
            writer.add(sheet)


class _SheetWriter:
    """Adds sheets to a workbook. Text is always written as text, so none of it becomes a formula."""

    def __init__(self, workbook: Any) -> None:
        self.workbook = workbook
        self._formats: dict[tuple, Any] = {}
        self._names = {"history"}  # Excel reserves this name.

    def add(self, sheet: Sheet) -> None:
        table, top = sheet.table, len(sheet.heading) + bool(sheet.heading)
        if top + len(table) > _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
            raise InputError(
                f"{len(table):,} rows by {table.shape[1]:,} columns do not fit a sheet. "
                "Write .csv or .parquet."
            )
        page = self.workbook.add_worksheet(self._unused_name(sheet.name))
        for row, line in enumerate(sheet.heading):
            page.write_string(row, 0, line, self._format({"bold": True, "font_size": 14} if row == 0 else {}))
        heights: dict[int, int] = {}  # in lines of text, since not every program fits rows to wrapped text
        for position in range(table.shape[1]):
            self._write_column(page, sheet, top, position, heights)
        for row, lines in heights.items():
            page.set_row(row, lines * _LINE_POINTS)
        self._guard(page, sheet, top)
        page.freeze_panes(top + 1, 1)
        if table.shape[1] and not sheet.heading:
            page.autofilter(top, 0, top + len(table), table.shape[1] - 1)
        page.set_paper(_A4)
        page.set_landscape()
        page.fit_to_pages(1 if sheet.heading else 0, 0)
        page.repeat_rows(top)
        page.repeat_columns(0)
        page.set_footer("&L&A&R&P / &N")

    def _guard(self, page: Any, sheet: Sheet, top: int) -> None:
        """Let only quantities be typed, and only where they are read back."""
        if sheet.editable and len(sheet.table):
            position, last = sheet.table.columns.get_loc(sheet.editable), top + len(sheet.table)
            page.data_validation(top + 1, position, last, position, _QUANTITIES)
            if sheet.warning:
                formula = sheet.warning.replace("{}", xl_range(top + 1, position, last, position))
                page.write_formula(top - 1, 0, formula, self._format(_WARNING), "")
        elif sheet.formulas:
            page.protect(options={"format_columns": True, "format_rows": True})

    def _write_column(
        self, page: Any, sheet: Sheet, top: int, position: int, heights: dict[int, int]
    ) -> None:
        name, column = str(sheet.table.columns[position]), sheet.table.iloc[:, position]
        cells = plain_cells(column)
        shown = _number_format(name, cells[:_ROWS_MEASURED], sheet)
        total = round(float(column.sum()), 6) if name in sheet.totals else None
        width = max((_width(cell, shown) for cell in (*cells[:_ROWS_MEASURED], total)), default=0)
        # The indent keeps a text apart from the number on its left.
        side = (
            {"align": "right"}
            if column.dtype.kind in "iufM"
            else {"align": "left", "indent": min(position, 1)}
        )
        style: dict[str, Any] = {"num_format": shown, "valign": "top", **side}
        if sheet.formats and width > _WIDEST_COLUMN:
            style["text_wrap"] = True
            for row, cell in enumerate(cells, top + 1):
                lines = len(textwrap.wrap(str(cell or ""), _WIDEST_COLUMN - 2))
                heights[row] = max(heights.get(row, 1), lines)
        beside_filter = {"indent": 2} if side["align"] == "right" and not sheet.heading else {}
        page.write_string(top, position, name, self._format(_HEADING | side | beside_filter))
        number = self._format(style | _EDITABLE if name == sheet.editable and not sheet.heading else style)
        text = self._format(style | {"num_format": "@"})
        formulas = sheet.formulas.get(name, [""] * len(cells))
        for row, (cell, formula) in enumerate(zip(cells, formulas, strict=True), top + 1):
            if formula:
                page.write_formula(row, position, _in_row(formula, row, sheet), number, cell or 0)
            else:
                _write_cell(page, row, position, cell, number, text)
        if sheet.totals:
            below, ruled = top + len(cells) + 1, self._format(style | _TOTAL)
            if total is None:
                page.write(below, position, "Total" * (position == 0), ruled)
            else:
                added = xl_range(top + 1, position, below - 1, position)
                page.write_formula(below, position, f"SUM({added})", ruled, total)
        page.set_column(
            position, position, min(max(len(name) + 2 * (not sheet.heading), width), _WIDEST_COLUMN) + 3
        )

    def _format(self, properties: Mapping[str, Any]) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self.workbook.add_format(dict(properties))
        return self._formats[key]

    def _unused_name(self, wanted: str) -> str:
        stem = _NOT_IN_NAMES.sub(" ", wanted)
        name, number = _shortened(stem, _NAME_CHARACTERS).strip("' ") or "Order", 1
        while name.casefold() in self._names:
            number += 1
            name = f"{_shortened(stem, _NAME_CHARACTERS - 6)} {number}".strip("' ")
        self._names.add(name.casefold())
        return name


def _shortened(name: str, length: int) -> str:
    """Cut a name to a length as Excel counts it, in which an emoji is two characters."""
    return name.encode("utf-16-le", "ignore")[: 2 * length].decode("utf-16-le", "ignore")


def _in_row(formula: str, row: int, sheet: Sheet) -> str:
    return _HEADER_IN_BRACES.sub(
        lambda header: xl_rowcol_to_cell(row, sheet.table.columns.get_loc(header[1])), formula
    )


def _number_format(name: str, cells: Sequence[Any], sheet: Sheet) -> str:
    if any(isinstance(cell, datetime.datetime) for cell in cells):
        return "yyyy-mm-dd hh:mm"
    if any(isinstance(cell, datetime.date) for cell in cells):
        return "ddd yyyy-mm-dd" if sheet.heading else "yyyy-mm-dd"
    return sheet.formats.get(name, "General")


def _width(cell: Any, number_format: str) -> int:
    if isinstance(cell, datetime.date):
        return len(number_format)
    if isinstance(cell, float):
        return (
            11
            if number_format == "General"
            else len(f"{cell:,.0f}") + len(number_format.partition(".")[2]) + 1
        )
    return 0 if cell is None else len(str(cell))


def _write_cell(page: Any, row: int, column: int, cell: Any, number_format: Any, text_format: Any) -> None:
    if isinstance(cell, bool):
        page.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and abs(cell) < (_SHEET_DIGITS if isinstance(cell, int) else np.inf):
        page.write_number(row, column, cell, number_format)
    elif isinstance(cell, datetime.date):
        page.write_datetime(row, column, cell, number_format)
    elif cell is not None and cell != "":
        if len(str(cell)) > _CELL_CHARACTERS:
            raise InputError(
                f"The text in row {row} is too long for a cell of a sheet. Write .csv or .parquet."
            )
        page.write_string(row, column, str(cell), text_format)
