"""Bring tables into the shape that fields are read from: a value in a cell, and a term in a column."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.cells.spellings import ends_of, is_date
from dro_newsvendor.sales.table import Column, Table, joined
from dro_newsvendor.sales.vocabulary import known, meaning, words
from dro_newsvendor.tables.cells import holds
from dro_newsvendor.tables.fields import FIELDS
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.request import Request

_DATE = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{2,4}|(\d\d?\S{0,2} [^\W\d]{3,9}\.?|[^\W\d]{3,9}\.? \d\d?,) \d{4}"
)
# As in "Price 100+" and "Cost 10-49", but not "Price 2025".
_NUMBERED = re.compile(r"(\D*?)(?!20[0-4][1-9]|20[1-4]0)(\d+)(?:\s*[-\u2013]\s*\d+)?(\D*)")
_OF_A_BREAK = {"price", "cost", "unit", "quantity", "break", "from", "purchase", "supplier", "currency"}
_OF_AN_OFFER = ("supplier", "cost", "price", "lead_time", "minimum_order", "pack_size", "supplier_code")


def with_lookups(tables: list[Table], request: Request) -> list[Table]:
    """Join each table of suppliers, or of the heads of orders, to the tables whose rows name them."""
    sold, fields = request.sold.get("item", set()), FIELDS[request.kind]
    links = [fields[name] for name in ("purchase_order", "supplier") if name in fields]
    for other in tables if len(tables) > 1 else ():
        if any(about(c, "product sku") or not sold.isdisjoint(c.sample) for c in other.columns):
            continue
        keys = [c for c in other.columns if len(c.text.values) == len(other) and not c.blank.any()]
        for (at, table), link, key in product(enumerate(tables), links, keys):
            own = next((c for c in table.columns if link.rank(c.name, says(c))), None)
            is_key = link.rank(key.name, says(key)) or says(key).concepts <= {"id", "number", "code", "name"}
            if table is other or tables[at] is not table or not (own and is_key):
                continue
            if ((rows := own.rows_in(key)) >= 0).any():
                added = [_looked_up(c, rows, link.name) for c in other.columns if c is not key]
                details = [*table.details, f"joined to {other.name} on {own.name!r}"]
                tables[at] = replace(table, columns=[*table.columns, *added], details=details)
        if any(f"joined to {other.name} on" in detail for table in tables for detail in table.details):
            return with_lookups([table for table in tables if table is not other], request)
    return tables


def _looked_up(column: Column, rows: np.ndarray, link: str) -> Column:
    """In a table of suppliers every header is about the supplier, and a minimum order is a sum of money."""
    header = "minimum" if says(column).concepts == {"minimum", "order"} else column.name
    cells = Column.stack(column.name, [column, Column.of_cells("", [""])]).take(rows)
    return replace(cells, implied=f"supplier {header}" * (link == "supplier"))


def with_date_of_title(table: Table) -> Table:
    """Give the date in a title such as "Stock as at 16 February 2026" a column, to be asked about."""
    if not (
        (date := _DATE.search(table.title)) and meaning(table.title[: date.start()], True).has("counted")
    ):
        return table
    column = replace(Column.of_cells("the title", [date[0]] * len(table)), implied="counted in the title")
    return replace(table, columns=[*table.columns, column])


def split_and_join_dates(reading: Reading) -> None:
    """Split ranges of dates into their first and last days, and join an expiry's month and year."""
    columns = reading.table.columns
    has_ranges = not {"end", "valid_to"}.isdisjoint(reading.fields)
    for column in (c for c in reading.free() if has_ranges and holds(c, lambda cell: ends_of(cell)[1:], 0)):
        ends = column.map(lambda cell: ends_of(cell)[0]), column.map(lambda cell: ends_of(cell)[-1])
        columns[columns.index(column)] = replace(ends[0], implied="valid from")
        columns.append(replace(ends[1], name=f"{column.name} (end)", implied="valid until"))
    parts = [c for unit in ("month", "year") for c in reading.free() if says(c).concepts == {"expiry", unit}]
    if len(parts) == 2 and reading.lacks("expires") and "expires" in reading.fields:
        reading.take("expires", *parts)
        month = parts[0].map(lambda cell: cell and cell.zfill(2))
        reading.columns["expires"] = [joined(reading.header("expires"), [month, parts[1]], "/")]


def unfold_dates(reading: Reading, amount: str, date: str) -> None:
    """Give a table with a column of amounts for each date, such as "Stock 2026-02-16", a row for each."""
    wanted, free = reading.fields[amount], reading.free()
    dates: dict[Column, str] = {}
    for column in free if reading.lacks(amount) and reading.lacks(date) else ():
        if (found := _DATE.search(column.name)) and is_date(found[0]):
            rest = _DATE.sub("", column.name).strip()
            dates |= {column: found[0]} if not rest or wanted.rank(rest, meaning(rest, True)) else {}
    if dates and not any(wanted.rank(c.name, says(c)) for c in free):
        days = [Column.of_cells("the dates in those headers", [day] * len(reading)) for day in dates.values()]
        reading.unfold({amount: list(dates), date: days})
        reading.keep(~reading.column(amount).blank)


def unfold_offers(reading: Reading) -> None:
    """Give a table with columns for each supplier or each price break a row for each, instead."""
    families: dict[str, dict[int, Column]] = defaultdict(dict)
    for column in reading.free() if reading.lacks("cost") else ():
        match, own = _NUMBERED.fullmatch(column.name), words(column.name)
        rest = f"{match[1]} {match[3]}" if match else " ".join(w for w in own if w not in known("bulk"))
        said = meaning(rest, True)
        name = next((name for name in _OF_AN_OFFER if reading.fields[name].rank(rest, said)), "")
        place = int(match[2]) if match else -1 if known("bulk").intersection(own) else 0
        if place and not said.unknown and said.concepts <= _OF_A_BREAK and holds(column, number):
            is_price = said.has("price", "cost") or not said.concepts or re.search(r"[-+\u2013]", column.name)
            name = "cost" if is_price else "price_break"
        families[name].setdefault(place, column)
    prices, starts, count = families["cost"], families["price_break"], len(reading)
    if 0 not in prices and 0 in families["price"] and -1 in prices:
        prices[0] = families["price"][0]
    if len(prices) > 1 and prices.keys() <= families["supplier"].keys():
        stacks = {name: families[name] for name in _OF_AN_OFFER if families[name].keys() >= prices.keys()}
    # Without columns of quantities, "Price 1", "Price 2" and "Price 3" are price lists, and 38 is a size.
    elif (
        len(prices) > 1
        and (prices.keys() <= {0, 1, *starts} or max(prices) > len(prices))
        and {*prices} != {0, 1}
    ):
        if min(prices) > 1 and all(column.name.isdecimal() for column in prices.values()):
            return
        numbers = {n: Column.of_cells("the numbers in those headers", [max(n, 1)] * count) for n in prices}
        stacks = {"cost": prices, "price_break": numbers | starts}
    else:
        return
    places = sorted(prices, key=abs)
    reading.unfold({name: [family[place] for place in places] for name, family in stacks.items()})
    reading.keep(~reading.column("cost").blank | (np.arange(len(reading)) < count))
