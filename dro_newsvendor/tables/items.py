"""Read an item table: the user's stock export, with the columns that only their neighbours explain."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import is_numeric, number
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import NO_VALUE, Column
from dro_newsvendor.sales.vocabulary import fold, meaning
from dro_newsvendor.tables import conventions
from dro_newsvendor.tables.account import frame_of, stop_over
from dro_newsvendor.tables.cells import BOUND, has_dates, holds, texts
from dro_newsvendor.tables.matching import is_stock_flag
from dro_newsvendor.tables.offers import in_one_currency, recognise_offers, settle_offers
from dro_newsvendor.tables.questions import is_recent
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.rows import DUE_PREFIX, with_contradictions
from dro_newsvendor.tables.shapes import unfold_dates, unfold_offers, with_date_of_title
from dro_newsvendor.tables.stock import count_once, settle_free_stock, settle_stock

_PERIOD_AHEAD = re.compile(r"(?i)(?<![a-z])(week|wk|w|day|d|month|m|period|t)[ _+]*(\d{1,2})(?!\d)")
_UNIT_BY_INITIAL = {"w": "week", "d": "day", "m": "month", "p": "period", "t": "period"}
_VALIDITY = {"valid_from": "from", "valid_to": "until"}
_ON_THEIR_WAY = {"incoming", "arrival", "due", "expected", "quantity", "stock", "stage", "purchase"}


def read_items(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    unit: str | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return one item table or a list of them, indexed by `item`, with a column for each field found.

    The manual's page on the item table lists the fields. A blank number is NaN. An item has several rows
    where the tables have one for each lot, open order, supplier or price break. A row that cannot be read
    says why in `fault`.

    ``attrs["account"]`` says what each column was used as, ``attrs["headers"]`` which column each field came
    from, ``attrs["unused"]`` which were left out, ``attrs["remarks"]`` how any doubt was settled, and
    ``attrs["problems"]`` which cells could not be read.

    Parameters
    ----------
    keys
        The history's key columns. Those that the table has are kept as text columns, and joined in the index.
    columns
        The header of any field that is not recognised, as in ``{"price": "List"}``. Several headers add up,
        and ``"none"`` leaves a field out. ``"item"`` names the column of items, and ``"ignore"`` columns that
        mean nothing.
    unit
        A unit such as "day". If it is given, a lead time or cover stated in another unit is refused.
    sold
        The items of the history. The column that has most of them is the key, and takes their spelling.
    **options
        ``aliases`` maps the table's names of items to those in the sales, and ``rates`` maps currencies to
        their worth in the main one. ``keep`` and ``drop`` list statuses and places whose rows do and do not
        count. ``start`` is the plan's first day, by default today, for columns such as "Days to expiry".
        ``only``, ``decimal``, ``date_order``, ``separator``, ``encoding``, ``sheet`` and
        ``header_row`` are as for :func:`read_sales`.

    Raises
    ------
    InputError
        If a column could change an order and its meaning is not certain. The message has the options.

    Examples
    --------
    >>> import io
    >>> read_items(io.StringIO("Artikelnummer;VK-Preis;EK-Preis\\n00417;4,20 €;1,50 €"))
           price  cost
    item
    00417    4.2   1.5
    """
    request = Request.of("items", keys=keys, columns=columns, sold=sold, **options)
    several = isinstance(source, list | tuple) and len(source) > 1
    complete, settle = (partial(step, beside_others=several) for step in (_complete, _settle))
    readings = read(
        source,
        request,
        prepare=_prepare,
        complete=complete,
        settle=settle,
        replace_tables=lambda tables: list(map(with_date_of_title, tables)),
    )
    count_once(readings)
    in_one_currency(readings)
    stop_over(readings)
    items = with_contradictions(frame_of(readings, request), readings)
    for name in ("lead_time", "cover") if unit not in (None, "period") else ():
        for other in set(items.get(f"{name}_unit", ())) - {unit, ""}:
            raise InputError(
                f"The column {items.attrs['headers'][name]!r} is in {other}s, but the history is in {unit}s. "
                f"Give it in {unit}s, or leave out unit=."
            )
    return items


def _prepare(reading: Reading) -> None:
    """Find the columns that come in families, and set aside those that only look like a field."""
    unfold_offers(reading)
    unfold_dates(reading, "on_hand", "counted_on")
    _unfold_stores(reading)
    _set_aside_levels(reading)
    for column in () if reading.is_stated("on_order") else reading.free():
        if (ahead := _PERIOD_AHEAD.search(column.name)) and holds(column, number):
            rest = meaning(_PERIOD_AHEAD.sub(" ", column.name), True)
            if rest.is_plain and rest.has("incoming", "arrival", "due") and rest.concepts <= _ON_THEIR_WAY:
                name = f"{DUE_PREFIX}{_UNIT_BY_INITIAL[ahead[1][0].lower()]}_{int(ahead[2])}"
                reading.take(name, *reading.columns.get(name, ()), column)
                reading.further.append(name)


def _unfold_stores(reading: Reading) -> None:
    """Give a table with a column of stock for each of the history's stores a row for each, instead."""
    for key, names in reading.request.sold.items() if reading.lacks("on_hand") else ():
        columns = {}
        for column in [] if key == "item" or reading.table.find(key) else reading.free():
            for name in (name for name in names if fold(name) in fold(column.name)):
                rest = meaning(re.sub(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", " ", column.name), True)
                if not rest.unknown and rest.concepts <= {"stock", "quantity", "store"}:
                    columns[name] = column
        if len(columns) > 1:
            places = [Column.of_cells(key, [name] * len(reading)) for name in columns]
            reading.unfold({"on_hand": list(columns.values()), key: places})


def _set_aside_levels(reading: Reading) -> None:
    """A bare "Min" beside a "Max" is a stock level, except in a price list, where the two bound a price."""
    bare = {column: says(column).concepts - {"quantity", "level", "product"} for column in reading.free()}
    has_maximum = {"maximum"} in bare.values() or {"maximum", "stock"} in bare.values()
    has_places = any(about(column, "store warehouse bin lot") for column in bare)
    is_list = (
        len(reading.table.columns[0].text.values) < len(reading) and not has_places if has_maximum else False
    )
    is_list |= {"supplier"} in bare.values() and not any(about(column, "stock") for column in bare)
    for column, said in bare.items():
        is_level = said == {"minimum", "stock"} or (said == {"minimum"} and has_maximum and not is_list)
        if said == {"maximum"} and is_list and {"minimum"} in bare.values():
            reading.uses[column.name] = "left out: it ends a price break"
        elif is_level and holds(column, number):
            reading.uses[column.name] = "left out: the plan works out its own safety stock"
            reading.remarks.append(
                f"{column.name!r} is a stock level, not a minimum order. The plan works out its own safety "
                "stock."
            )


def _complete(reading: Reading, beside_others: bool) -> None:
    """Give a bare "Quantity", "Date" or "Factor" the meaning that the other columns suggest."""
    has_bare = any(says(column).concepts == {"quantity"} for column in reading.free())
    if has_bare and is_stock_flag(reading.column("on_hand")) and not reading.is_stated("on_hand"):
        reading.release("on_hand", "it only says whether there is any")
    if (
        "component" in reading
        and "component_quantity" not in reading
        and reading.header("component") != "component"
    ):
        items = {
            *reading.request.sold.get("item", ()),
            *(cell for key in reading.keys.values() for cell in key.values),
        }
        if items.isdisjoint(reading.column("component").sample) and not reading.is_stated("component"):
            reading.release("component", "it has no quantities, and names no item")
    if "supplier" not in reading and reading.varies(reading.column("preferred")):
        reading.release("preferred", "there is no supplier")
    for column in sorted(reading.free(), key=has_dates):
        meanings = _in_context(column, reading) if says(column).is_plain else {}
        if name := next((name for name, fits in meanings.items() if fits and reading.lacks(name)), None):
            reading.take(name, column)
    places = [
        c
        for c in reading.columns.get("stock_location", ())
        if len(says(c).concepts) == 1 and holds(c, number)
    ]
    if (
        len(places) > 1
        and reading.lacks("on_hand")
        and not reading.repeats()
        and not reading.is_stated("stock_location")
    ):
        reading.ask(places, "may be the stock in each place", ("on_hand", places), ("stock_location", places))
    is_mute = reading.columns.keys() <= {"description"} and not any(is_numeric(c) for c in reading.free())
    if is_mute and reading.free() and not beside_others:
        example = reading.request.column(on_hand="HEADER")
        raise InputError(
            f"None of the columns {listing(reading.table.headers)} of {reading.table.name} says anything "
            f"about the items. Name the fields, as in {example}."
        )


def _in_context(column: Column, reading: Reading) -> dict[str, bool]:
    """Return whether the column is each of the fields that its header allows, the likeliest first."""

    def has(names: str) -> bool:
        return any(name in reading for name in names.split())

    said, repeats = says(column).concepts - {"total", "unit"}, reading.repeats("supplier")
    if said in ({"quantity"}, {"count"}) and holds(
        column, lambda cell: number(cell) or BOUND.fullmatch(cell) or cell == NO_VALUE
    ):
        is_break = repeats and has("price cost") and not has("stock_location lot expires")
        is_stock = has("stock_location") or not (is_break or has("supplier available component due_date"))
        others = {
            "on_order": has("due_date"),
            "component_quantity": has("component"),
            "price_break": is_break,
        }
        return {"on_hand": has("lot expires") or is_stock} | others
    if said and said <= {"date", "week", "day", "time", "late", "from", "until"} and has_dates(column):
        is_count = has("on_hand") and not has("lot") and (repeats or len(column.days.values) == 1)
        is_count |= (
            has("on_hand") and not has("lot supplier") and said == {"date"} and is_recent(column, reading)
        )
        is_offer = {name: has("supplier") and word in said for name, word in _VALIDITY.items()}
        return is_offer | {"counted_on": is_count and "from" not in said}
    return {
        "on_hand": said == {"packs"} and has("loose"),
        "conversion_factor": said == {"factor"} and has("purchase_unit"),
    }


def _settle(reading: Reading, beside_others: bool) -> None:
    if reading.request.group and (group := reading.table.find(reading.request.group)):
        reading["group"] = texts(group)
        reading.uses.setdefault(group.name, "group")
    conventions.drop_zeros_for_blanks(reading)
    conventions.settle_times(reading)
    conventions.settle_holding(reading)
    recognise_offers(reading, beside_others)
    settle_offers(reading)
    settle_free_stock(reading)
    settle_stock(reading, "on_hand")
    conventions.settle_status(reading)
    conventions.settle_successors(reading)
    conventions.settle_service_level(reading)
