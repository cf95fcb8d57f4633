"""What an xlsx or ods file shows in a cell beyond its number, which the parser does not hand over."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from lxml import etree

from dro_newsvendor.sales.cells.numbers import unit_of
from dro_newsvendor.sales.table import NO_VALUE

_BUILT_IN = {"9": "0%", "10": "0.00%", "17": "mmm-yy", "46": "[h]:mm:ss"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|([$€£])')
_PARSER = etree.XMLParser(resolve_entities=False)
Cells = dict[tuple[int, int], str]  # by column and row


def _shown(code: str, has_units: bool) -> Callable[[float], str] | None:
    """Return how a number format changes a cell's meaning. Months and units count only with `has_units`."""
    code = code.partition(";")[0]
    plain, unit = _LITERAL.sub("", code).lower(), "".join(map("".join, _LITERAL.findall(code))).strip()
    if "%" in plain:
        return lambda value: f"{100 * value:.10g}%"
    if re.search(r"\[(h+|m+|s+)\]", plain):
        return lambda value: f"{value:.10g} days"
    if has_units and "m" in plain and "y" in plain and "d" not in plain:
        return lambda value: str(np.datetime64("1899-12-30") + int(value)).removesuffix("-01")
    return (lambda value: f"{value:.15g} {unit}") if has_units and unit_of(f"1 {unit}") else None


def special_cells(archive: zipfile.ZipFile, has_units: bool) -> dict[str, Cells]:
    """Return by sheet the text of cells whose format has a meaning, and of formulas without values."""

    def part(name: str) -> etree._Element:
        return etree.fromstring(archive.read(name) if name in archive.namelist() else b"<none/>", _PARSER)

    styles, book = part("xl/styles.xml"), part("xl/workbook.xml")
    has_units &= all(one.get("date1904") not in ("1", "true") for one in book.iterfind("{*}workbookPr"))
    codes = _BUILT_IN | {
        one.get("numFmtId"): one.get("formatCode") for one in styles.iterfind("{*}numFmts/*")
    }
    shown = (
        _shown(codes.get(one.get("numFmtId")) or "", has_units) for one in styles.iterfind("{*}cellXfs/*")
    )
    special = {str(style): show for style, show in enumerate(shown) if show}
    # XlsxWriter stores a zero for each formula, and leaves it to the program that opens the file.
    is_pending = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    paths = {one.get("Id"): one.get("Target", "") for one in part("xl/_rels/workbook.xml.rels")}
    sheets = {}
    for sheet in book.iterfind("{*}sheets/*"):
        path = "xl/" + paths[next(v for k, v in sheet.items() if k.endswith("}id"))].split("xl/")[-1]
        xml = archive.read(path)
        if not re.search(rb"<f[ >]" + b"".join(b'| s="%s"' % style.encode() for style in special), xml):
            continue
        cells, formulas = {}, {}
        for cell in etree.fromstring(xml, _PARSER).iterfind(".//{*}c[@r]"):
            letters, row = re.findall(r"[A-Z]+|\d+", cell.get("r"))
            place = sum((ord(c) - 64) * 26**n for n, c in enumerate(reversed(letters))) - 1, int(row) - 1
            value = cell.findtext("{*}v") or ""
            if cell.find("{*}f") is not None and (value or cell.get("t") != "str"):
                formulas[place] = value
            if value and cell.get("t", "n") == "n" and (style := cell.get("s")) in special:
                cells[place] = special[style](float(value))
        unknown = ("", "0") if is_pending and set(formulas.values()) == {"0"} else ("",)
        sheets[sheet.get("name")] = cells | {
            at: NO_VALUE for at, value in formulas.items() if value in unknown
        }
    return sheets


def special_ods_cells(archive: zipfile.ZipFile) -> dict[str, Cells]:
    """Return by sheet the text of percentages, and of formulas without values."""
    xml = archive.read("content.xml")
    sheets: dict[str, Cells] = {}
    for sheet in (
        etree.fromstring(xml, _PARSER).iter("{*}table") if re.search(rb'"percentage"|:formula=', xml) else ()
    ):
        cells, top = sheets.setdefault(_attributes(sheet)["name"], {}), 0
        for row in sheet.iter("{*}table-row"):
            left, rows = 0, range(top, top := top + int(_attributes(row).get("number-rows-repeated", 1)))
            for own in map(_attributes, row.iterchildren("{*}table-cell", "{*}covered-table-cell")):
                columns = range(left, left := left + int(own.get("number-columns-repeated", 1)))
                if own.get("value-type") == "percentage" and "value" in own:
                    cells |= dict.fromkeys(product(columns, rows), f"{100 * float(own['value']):.10g}%")
                elif "formula" in own and "value-type" not in own and not own["text"]:
                    cells |= dict.fromkeys(product(columns, rows), NO_VALUE)
    return sheets


def _attributes(element: etree._Element) -> dict[str, Any]:
    return {etree.QName(name).localname: value for name, value in element.items()} | {"text": len(element)}
