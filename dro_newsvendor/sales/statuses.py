"""Lines that are not plain sales: cancelled orders, quotes, charges, returns and stock movements."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.columns import is_return_flag, measure_column
from dro_newsvendor.sales.implied import for_whole_order, later_lines
from dro_newsvendor.sales.keys import item_label
from dro_newsvendor.sales.numbers import boolean, check_numbers, is_numeric, read_numbers
from dro_newsvendor.sales.options import cure, listing
from dro_newsvendor.sales.rows import Rows
from dro_newsvendor.sales.table import Column, group_codes
from dro_newsvendor.sales.vocabulary import fold, known, mentions

_MOST_STATUSES = 200


def _status_columns(rows: Rows) -> list[Column]:
    columns = [column for column in rows.table.ranked("status") if column.meaning.is_plain]
    return [c.text for c in columns if c not in rows.layout.keys and len(c.text.values) <= _MOST_STATUSES]


def _return_flags(rows: Rows) -> list[Column]:
    flags = [column for column in rows.table.ranked("returns") if column is not rows.layout.returns]
    return [column for column in flags if is_return_flag(rows.table, column)]


def _kind(status: str, column: Column) -> str:
    """Return "cancelled", "refunded", "not_sale" or "return", or "" for a sale."""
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
    columns = _status_columns(rows)
    flags = [column for column in rows.table.ranked("cancelled") if column.meaning.is_plain]
    flags += [column for column in _return_flags(rows) if mentions(column.name, "refunded")]
    if columns or flags or rows.store or rows.options.only:
        later = later_lines(rows)
        columns, flags = ([for_whole_order(c, later) for c in group] for group in (columns, flags))
        rows.store = rows.store and for_whole_order(rows.store, later)
        _keep_only(rows, later)
    if columns or flags:
        rows.log.columns["status"] = listing(column.name for column in columns + flags)
    _drop_other_measures(rows)
    _drop_stated(rows, columns)
    for column in columns:
        for code, status in enumerate(column.values):
            if (kind := _kind(status, column)) not in ("", "return") and not rows.is_kept(status):
                rows.drop(_to_drop(rows, column.codes == code, kind), f"{status!r} lines dropped")
    for column in flags:
        if not rows.is_kept(column.name):
            kind = "refunded" if column.meaning.has("returned") else "cancelled"
            rows.drop(_to_drop(rows, column.where(_is_raised), kind), f"{column.name!r} lines dropped")
    _drop_charges(rows, columns)
    for column in columns:
        if len(kept := [status for status in column.take(rows.alive).values if status]) in range(2, 21):
            rows.log.notes.append(f"kept {column.name!r} of {listing(kept, 20)}; see {cure('drop', 'VALUE')}")


def _is_raised(flag: str) -> bool:
    """A flag may be a yes, or the date or reason of the cancellation."""
    answer = boolean(flag)
    return bool(flag.strip("0-:/. ")) and not mentions(flag, "partly") if answer is None else answer


def _keep_only(rows: Rows, later: np.ndarray) -> None:
    wanted = defaultdict(set)
    for condition in rows.options.only or ():
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"{condition!r} names no value. Write it as in {cure('only', 'Store=North')}.")
        wanted[name.strip()].add(value.strip().casefold())
    for name, values in wanted.items():
        column = for_whole_order(rows.table.named(name), later).map(str.casefold)
        if missing := values - set(column.values):
            found = listing(rows.table.named(name).text.values)
            raise InputError(f"No line has {listing(missing)} in column {name!r}. Choose from {found}.")
        rows.drop(~column.where(values.__contains__), f"lines with another {name!r} dropped")


def _drop_other_measures(rows: Rows) -> None:
    """Some reports stack units, takings and stock in one column, and say beside it which is which."""
    if measures := measure_column(rows.table, rows.layout.keys):
        column, others = measures
        for label in others:
            if not rows.is_kept(label):
                rows.drop(column.where(label.__eq__), f"{label!r} lines dropped")


def _drop_stated(rows: Rows, columns: list[Column]) -> None:
    names = [rows.layout.name] if rows.layout.name else []
    for label in rows.options.drop or ():
        found = [c.map(str.casefold).where(label.casefold().__eq__) for c in [*columns, *rows.keys, *names]]
        if not np.any(found):
            rows.log.warnings.append(f"no status or item is called {label!r}, so none was dropped")
        else:
            rows.drop(np.logical_or.reduce(found), f"{label!r} lines dropped")


def _to_drop(rows: Rows, marked: np.ndarray, kind: str) -> np.ndarray:
    """The marked lines. A sale and the negative line that undoes it are dropped together, or not at all."""
    positive, negative = rows.alive & (rows.quantity > 0), rows.alive & (rows.quantity < 0)
    if kind == "not_sale" or not negative.any() or (negative & ~marked).sum() > (positive & ~marked).sum():
        return marked
    items = item_label(rows.keys, len(marked)).codes
    twins = group_codes(items, pd.factorize(np.abs(rows.quantity), use_na_sentinel=False)[0])

    def has_twin(among: np.ndarray) -> np.ndarray:
        return (np.bincount(twins, among) > 0)[twins]

    spared = negative & ~has_twin(marked & positive)
    if kind == "refunded":
        spared |= positive & has_twin(negative & ~marked) & ~has_twin(negative & marked)
    return marked & ~spared


def _drop_charges(rows: Rows, columns: list[Column]) -> None:
    """Shipping, tips and an order's summary line have a quantity too, but no item code."""
    if rows.layout.name is None or not (uncoded := rows.layout.keys[-1].blank).any():
        return
    name = rows.layout.name
    charges = name.where(lambda cell: fold(cell) in known("charge") and not rows.is_kept(cell))
    rows.drop(uncoded & charges, "lines of charges dropped")
    for column in columns:
        if column.meaning.concepts == {"type"}:
            for code in np.setdiff1d(column.codes, column.codes[~uncoded]):
                label = column.values[code]
                if not _said(label) and not rows.is_kept(label):
                    rows.drop(column.codes == code, f"{label!r} lines without an item code dropped")
    if (by_name := uncoded & rows.alive & ~name.blank).any():
        rows.log.notes.append(f"{by_name.sum():,} lines have no item code and were matched by {name.name!r}")


def net_returns(rows: Rows) -> None:
    """Make every return a negative quantity, and refuse a table of stock movements."""
    if rows.options.negate:
        rows.change(rows.alive, -rows.quantity, "lines with their sign changed", routine=True)
    _check_not_movements(rows)
    returned = _refunded_in_money(rows)
    for flag in _return_flags(rows):
        if not mentions(flag.name, "refunded") and not rows.is_kept(flag.name):
            returned |= flag.where(boolean)
    if columns := _status_columns(rows):
        later = later_lines(rows)
        for column in columns:
            labels = {s for s in column.values if _kind(s, column) == "return" and not rows.is_kept(s)}
            marked = for_whole_order(column, later).where(labels.__contains__)
            # Where returns are already negative, a positive line beside them is the item taken in exchange.
            if not (marked & rows.alive & (rows.quantity < 0)).any():
                returned |= marked
    if returned.any():
        rows.change(returned, -np.abs(rows.quantity), "lines counted as returns")
    if column := rows.layout.returns:
        returns = read_numbers(rows.table, column, rows.options.decimal)
        check_numbers(rows.table, column, returns, rows.alive)
        net = np.nan_to_num(rows.quantity) - np.abs(returns)
        rows.change((returns != 0) & ~(rows.quantity < 0), net, f"lines reduced by {column.name!r}")
    if count := int((rows.alive & (rows.quantity < 0)).sum()):
        rows.log.notes.append(f"{count:,} negative lines were netted against the sales of their period")


def _refunded_in_money(rows: Rows) -> np.ndarray:
    """Some tills write a refund as a positive quantity at minus the item's usual price."""
    money = next(
        (c for c in rows.table.ranked("takings") if c is not rows.layout.quantity and is_numeric(c)), None
    )
    if (
        money is None
        or rows.table.across
        or not money.where(re.compile(r"[-(\u2212].*\d|\d.*-").search).any()
    ):
        return np.zeros(len(rows.alive), dtype=bool)
    sold = rows.alive & (rows.quantity > 0)
    prices = read_numbers(rows.table, money, rows.options.decimal, guess=True) / np.where(
        sold, rows.quantity, np.nan
    )
    items = item_label(rows.keys, len(sold)).codes
    usual = pd.Series(np.where(prices > 0, prices, np.nan)).groupby(items).transform("median").to_numpy()
    return sold & (prices < -0.6 * usual) & ((prices < 0).sum() < (prices > 0).sum())


def _check_not_movements(rows: Rows) -> None:
    table, column = rows.table, rows.layout.quantity
    negative = rows.alive & (rows.quantity < 0)
    moved = np.count_nonzero(rows.alive & (rows.quantity > 0)) + negative.sum()
    kinds = [c.take(rows.alive) for c in _status_columns(rows) if c.meaning.has("movement", "type")]
    only = "Type=Sale"
    for kind in kinds[::-1]:
        only = (
            f"{kind.name}={kind.values[np.bincount(kind.codes, minlength=1).argmax()]}"
            if len(kind.codes)
            else only
        )
    if column and negative.sum() > moved / 2:
        raise InputError(
            f"{negative.sum():,} of the {moved:,} quantities in column {column.name!r} of {table.name} are negative, "
            f"the first on {table.place(int(np.argmax(negative)))}, so these look like stock movements. Keep only "
            f"the sales, as positive quantities: export them so, or use {cure('only', only)} with {cure('negate', True)}."
        )
    for kind in kinds:
        unclear = [label for label in kind.values if not _said(label) and not mentions(label, "sale")]
        if kind.meaning.has("movement") and unclear and len(kind.values) > 1 and not rows.options.only:
            raise InputError(
                f"{table.name} lists stock movements of several kinds: {listing(kind.values)} in column "
                f"{kind.name!r}. Keep only the sales, as in {cure('only', only)}."
            )
