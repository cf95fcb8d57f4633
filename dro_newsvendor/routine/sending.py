"""Write what is to be ordered now as files for the suppliers, or for a stock system to import."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output import atomic_write, csv_text
from dro_newsvendor.output.files import check_writable
from dro_newsvendor.output.order_lists import read_order_list
from dro_newsvendor.output.order_sheets import order_sheet
from dro_newsvendor.output.purchases import LAYOUTS, file_stem, laid_out, order_lines
from dro_newsvendor.output.workbook import write_sheets
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import expanded
from dro_newsvendor.sales.options import listing

FORMATS = ("xlsx", *LAYOUTS)
_FOR_PEOPLE = ("xlsx", "csv")


def write_orders(orders: Any, folder: str | os.PathLike[str], *, format: str = "xlsx") -> list[Path]:
    """Write the lines that are to be ordered now into a folder, and return the paths of the files.

    Parameters
    ----------
    orders
        A plan, its CSV file or workbook, or the list downloaded from its report, with any changes.
    folder
        It is made if it is missing. A file of the same supplier and date is replaced, or removed if
        that supplier's lines are now all zero.
    format
        "xlsx" or "csv" gives each supplier's order, and each store's picking list, as a file of its own.
        "odoo" or "erpnext" gives one file of all purchase orders, for that system's import. "shopify" gives
        a file for each purchase order.
    """
    if format not in FORMATS:
        raise InputError(f"format is {format!r}. Give one of {listing(FORMATS)}.")
    lines = order_lines(read_order_list(orders))
    date = period_label(lines["order_date"].min())
    lines = lines[lines["now"] & (~lines["is_transfer"] | (format in _FOR_PEOPLE))]
    names, is_ordered = lines["document"], lines["order"] > 0
    if format not in _FOR_PEOPLE:
        _check_importable(lines[is_ordered], format)
        title = LAYOUTS[format].title
        names = (names + " " + lines["place"]).str.strip() + f" {title}"
        names = pd.Series(title, lines.index) if LAYOUTS[format].head else names
    try:
        (target := expanded(folder)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Name another one.") from error
    paths: dict[str, Path] = {}
    written = []
    for name, own in lines.groupby(names):
        stem = f"{file_stem(str(name))} {file_stem(date)}"
        if stem.casefold() in paths:  # Names that differ only in case or punctuation must not share a file.
            stem = f"{stem} ({len(paths) + 1})"
        paths[stem.casefold()] = path = target / f"{stem}.{'xlsx' if format == 'xlsx' else 'csv'}"
        if len(own := own[own["order"] > 0]):
            content = _content(own, format)
            with atomic_write(path) as file:
                file.write(content)
            written.append(path)
        elif path.is_file():  # An order that was taken back must not be mailed with the others.
            check_writable(path).unlink()
    return written


def _check_importable(lines: pd.DataFrame, format: str) -> None:
    title = LAYOUTS[format].title
    if LAYOUTS[format].head:
        if len(nameless := lines.loc[lines["supplier"] == "", "item"]):
            raise InputError(
                f"{title} needs a supplier for every order, and there is none for {listing(nameless, 5)}. "
                "Add a column 'supplier' to the item table or to the list."
            )
        if len(lines) and lines["arrival"].dtype.kind != "M":
            raise InputError(f"{title} needs dates, and this plan has numbered periods. Date the sales.")
    elif len(broken := lines.loc[lines["order"] % 1 > 0, "item"]):
        raise InputError(
            f"{title} takes only whole quantities, unlike those of {listing(broken, 5)}. "
            "Change them, or plan with pack_size=1 (--pack-size 1)."
        )


def _content(lines: pd.DataFrame, format: str) -> bytes:
    if format == "xlsx":
        write_sheets([order_sheet(lines)], book := io.BytesIO())
        return book.getvalue()
    text = csv_text(order_sheet(lines).table if format == "csv" else laid_out(lines, LAYOUTS[format]))
    # Excel needs a byte order mark to show accents, and an importer may take one for a part of the header.
    return text.encode("utf-8-sig" if format == "csv" and not text.isascii() else "utf-8")
