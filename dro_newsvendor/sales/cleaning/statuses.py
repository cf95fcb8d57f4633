"""Lines that are not sales: cancelled orders, quotes, charges, and whatever the user rules out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import boolean
from dro_newsvendor.sales.cells.spellings import is_date
from dro_newsvendor.sales.cleaning.fill_down import for_whole_order, later_lines
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.layout.quantity_column import is_return_flag, other_measures
from dro_newsvendor.sales.options import ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column, Table, group_codes
from dro_newsvendor.sales.vocabulary import fold, known, mentions

_OTHER_TEXT = "product sku name description category party store date quantity cancelled"
_MOST_STATUSES = 200


def status_columns(table: Table, keys: Sequence[Column]) -> list[Column]:
    """Return the columns whose header says status, and those whose cells do whatever the header."""
    names = {key.name for key in keys}
    return [
        column
        for column in table.columns
        if column.values.dtype == object and len(column.values) <= _MOST_STATUSES and column.name not in names
        if _is_headed_status(column) or _has_statuses(column)
    ]


def _is_headed_status(column: Column) -> bool:
    """A header such as "State" may be part of an address, so it needs a known status among its cells."""
    if mentions(column.name, "region") and not any(_said(x) or mentions(x, "stage") for x in column.values):
        return False
    return column.meaning.is_plain and column.meaning.fits("status") and bool(column.sample)


def _has_statuses(column: Column) -> bool:
    says = column.meaning
    if says.has(*_OTHER_TEXT.split()) and not says.has("status"):
        return False
    return any(fold(cell) in known(kind) for cell in column.values for kind in ("cancelled", "return"))


def _is_flag(column: Column) -> bool:
    return column.meaning.is_plain or column.mostly(
        lambda cell: boolean(cell) is not None or is_date(cell), 0.9
    )


def return_flags(rows: Rows) -> list[Column]:
    flags = [column for column in rows.table.ranked("returns") if column is not rows.layout.returns]
    return [column for column in flags if is_return_flag(rows.table, column)]


def status_kind(status: str, column: Column) -> str:
    """Return "cancelled", "refunded", "not_sale" or "return", or "" for a sale."""
    # "Credit" is a return beside "Invoice", but a way to pay beside "Cash".
    if fold(status) in known("tender") and not any(mentions(cell, "sale") for cell in column.values):
        return ""
    kind = _said(status)
    # "Refunded" as a status marks the sale itself; as a type it marks a further line that undoes the sale.
    return "return" if kind == "refunded" and column.meaning.has("type") else kind


def _said(status: str) -> str:
    for kind in ("cancelled", "refunded", "not_sale", "return"):
        if fold(status) in known(kind):
            return kind
    if mentions(status, "partly"):
        return ""
    kinds = {"cancelled": "cancelled", "refunded": "refunded", "return_word": "return"}
    return next((kind for word, kind in kinds.items() if mentions(status, word)), "")


def drop_unwanted(rows: Rows) -> None:
    """Drop the lines that the options, a status or a flag rule out."""
    columns = status_columns(rows.table, rows.keys)
    flags = list(filter(_is_flag, rows.table.ranked("cancelled")))
    flags += [column for column in return_flags(rows) if mentions(column.name, "refunded")]
    if columns or flags or rows.store or rows.options.only:
        later = later_lines(rows)
        columns, flags = ([for_whole_order(c, later) for c in group] for group in (columns, flags))
        rows.store = rows.store and for_whole_order(rows.store, later)
        for name, wanted in wanted_rows(rows.table, rows.options, later, strict=True).items():
            rows.drop(~wanted, f"lines with another {name!r} dropped")
    if columns or flags:
        rows.log.columns["status"] = listing(column.name for column in columns + flags)
    _drop_other_measures(rows)
    _drop_stated(rows, columns)
    for column in columns:
        for code, status in enumerate(column.values):
            if (kind := status_kind(status, column)) not in ("", "return") and not rows.options.keeps(status):
                rows.drop(_to_drop(rows, column.codes == code, kind), f"{status!r} lines dropped")
    for column in flags:
        if not rows.options.keeps(column.name):
            kind = "refunded" if column.meaning.has("returned") else "cancelled"
            rows.drop(_to_drop(rows, column.where(_is_raised), kind), f"{column.name!r} lines dropped")
    _drop_charges(rows, columns)
    for column in columns:
        if len(kept := [status for status in column.take(rows.active).values if status]) in range(2, 21):
            rows.log.notes.append(f"kept {column.name!r} of {listing(kept, 20)}; see {cure('drop', 'VALUE')}")


def find_open_lines(rows: Rows) -> None:
    """Note the date from which every line is an order that is still awaited, where earlier lines are not."""
    for column in (c for c in rows.table.ranked("status") if rows.dated and len(c.values) <= _MOST_STATUSES):
        done = rows.active & ~column.where(
            lambda cell: fold(cell) in known("awaited") - {"shipped", "dispatched"}
        )
        if 2 * done.sum() > rows.active.sum():
            rows.log.source["open_from"] = rows.label(rows.periods[done].max() + 1)


def _is_raised(flag: str) -> bool:
    """A flag may be a yes, or the date or reason of the cancellation."""
    answer = boolean(flag)
    return bool(flag.strip("0-:/. ")) and not mentions(flag, "partly") if answer is None else answer


def wanted_rows(
    table: Table, options: ReadOptions, later: np.ndarray, *, strict: bool
) -> dict[str, np.ndarray]:
    """Return the rows that `only` allows by each of its columns, which unless `strict` may be absent."""
    wanted, allowed = defaultdict(set), {}
    for condition in options.only or ():
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"{condition!r} names no value. Write it as in {cure('only', 'Store=North')}.")
        wanted[name.strip()].add(value.strip().casefold())
    for name in filter(lambda name: strict or table.find(name), wanted):
        column = for_whole_order(table.named(name), later).map(str.casefold)
        missing = wanted[name] - set(column.values)
        if missing and (strict or missing == wanted[name]):
            found = listing(table.named(name).text.values)
            raise InputError(f"No line has {listing(missing)} in column {name!r}. Choose from {found}.")
        allowed[name] = column.where(wanted[name].__contains__)
    return allowed


def _drop_other_measures(rows: Rows) -> None:
    """Some reports stack units, takings and stock in one column, and say beside it which is which."""
    for column in rows.table.columns:
        for label in [] if column in rows.layout.labels.keys else other_measures(column):
            if not rows.options.keeps(label):
                rows.drop(column.where(label.__eq__), f"{label!r} lines dropped")


def _drop_stated(rows: Rows, columns: list[Column]) -> None:
    names = [rows.layout.labels.name] if rows.layout.labels.name else []
    columns = [*columns, *rows.table.ranked("status")]
    for label in rows.options.drop or ():
        found = [c.map(str.casefold).where(label.casefold().__eq__) for c in [*columns, *rows.keys, *names]]
        if not np.any(found):
            rows.log.warnings.append(f"no status or item is called {label!r}, so none was dropped")
        else:
            rows.drop(np.logical_or.reduce(found), f"{label!r} lines dropped")


def _to_drop(rows: Rows, marked: np.ndarray, kind: str) -> np.ndarray:
    """The marked lines. A sale and the negative line that undoes it are dropped together, or not at all."""
    positive, negative = rows.active & (rows.quantity > 0), rows.active & (rows.quantity < 0)
    if kind == "not_sale" or not negative.any() or (negative & ~marked).sum() > (positive & ~marked).sum():
        return marked
    items = rows.items
    twins = group_codes(items, pd.factorize(np.abs(rows.quantity), use_na_sentinel=False)[0])

    def has_twin(among: np.ndarray) -> np.ndarray:
        return (np.bincount(twins, among) > 0)[twins]

    spared = negative & ~has_twin(marked & positive)
    if kind == "refunded":
        spared |= positive & has_twin(negative & ~marked) & ~has_twin(negative & marked)
    return marked & ~spared


def _drop_charges(rows: Rows, columns: list[Column]) -> None:
    """Shipping, tips and an order's summary line have a quantity too, but no item code."""
    if rows.layout.labels.name is None or not (uncoded := rows.layout.labels.keys[-1].blank).any():
        return
    name = rows.layout.labels.name
    charges = name.where(lambda cell: fold(cell) in known("charge") and not rows.options.keeps(cell))
    rows.drop(uncoded & charges, "lines of charges dropped")
    for column in columns:
        if column.meaning.concepts == {"type"}:
            for code in np.setdiff1d(column.codes, column.codes[~uncoded]):
                label = column.values[code]
                if not _said(label) and not rows.options.keeps(label):
                    rows.drop(column.codes == code, f"{label!r} lines without an item code dropped")
    if (by_name := uncoded & rows.active & ~name.blank).any():
        rows.log.notes.append(f"{by_name.sum():,} lines have no item code and were matched by {name.name!r}")
