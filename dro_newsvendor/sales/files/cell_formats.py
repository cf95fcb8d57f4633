"""What an xlsx file shows in a cell beyond its number, which the parser does not hand over."""

from __future__ import annotations

import re
import zipfile

from lxml import etree

from dro_newsvendor.sales.table import NO_VALUE

_BUILT_IN = {"9": "0%", "10": "0.00%", "46": "[h]:mm:ss"}
_LITERAL = re.compile(r'"[^"]*"|\\.')
_PARSER = etree.XMLParser(resolve_entities=False)


def special_cells(archive: zipfile.ZipFile) -> dict[str, dict[tuple[int, int], str]]:
    """Return by sheet, column and row the text of percentages and durations, and formulas without values."""

    def part(name: str) -> etree._Element:
        return etree.fromstring(archive.read(name) if name in archive.namelist() else b"<none/>", _PARSER)

    styles, book = part("xl/styles.xml"), part("xl/workbook.xml")
    codes = _BUILT_IN | {
        one.get("numFmtId"): one.get("formatCode") for one in styles.iterfind("{*}numFmts/*")
    }
    shown = (
        _LITERAL.sub("", codes.get(one.get("numFmtId")) or "") for one in styles.iterfind("{*}cellXfs/*")
    )
    special = {str(n): "%" in code for n, code in enumerate(shown) if re.search(r"%|\[(h+|m+|s+)\]", code)}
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
                cells[place] = (
                    f"{100 * float(value):.10g}%" if special[style] else f"{float(value):.10g} days"
                )
        unknown = ("", "0") if is_pending and set(formulas.values()) == {"0"} else ("",)
        sheets[sheet.get("name")] = cells | {
            at: NO_VALUE for at, value in formulas.items() if value in unknown
        }
    return sheets
