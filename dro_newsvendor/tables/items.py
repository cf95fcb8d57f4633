"""Read an item table: the user's stock export, in the conventions of its stock system."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import DAYS_IN
from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, meaning, words
from dro_newsvendor.tables.account import stop_over
from dro_newsvendor.tables.cells import has_dates, holds, in_days, texts
from dro_newsvendor.tables.durations import DAYS
from dro_newsvendor.tables.offers import in_one_currency, settle_offers, unfold_breaks
from dro_newsvendor.tables.reader import frame_of, read
from dro_newsvendor.tables.reading import Reading, says
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.rows import DUE_PREFIX, with_contradictions
from dro_newsvendor.tables.stock import has_parts, holds_stock, settle_stock

_PERIOD_AHEAD = re.compile(r"(?i)(?<![a-z])(week|wk|w|day|d|month|m|period|t)[ _+]*(\d{1,2})(?!\d)")
_UNIT_BY_INITIAL = {"w": "week", "d": "day", "m": "month", "p": "period", "t": "period"}
_ON_THEIR_WAY = {"incoming", "arrival", "due", "expected", "quantity", "stock", "stage", "purchase"}
_HOUR = 3600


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
        count. ``only``, ``decimal``, ``date_order``, ``separator``, ``encoding``, ``sheet`` and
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
    settle = partial(_settle, beside_others=isinstance(source, list | tuple) and len(source) > 1)
    readings = read(source, request, prepare=_prepare, complete=_complete, settle=settle)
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
    """Set aside what only looks like a field, and find the columns that come in families."""
    unfold_breaks(reading)
    _unfold_stores(reading)
    concepts = {column: says(column).concepts - {"quantity", "level", "product"} for column in reading.free()}
    has_maximum = any(said in ({"maximum"}, {"maximum", "stock"}) for said in concepts.values())
    first = reading.table.columns[0]
    is_list = len(first.text.values) < len(reading.table) and not any(
        says(c).has("store", "warehouse", "bin", "lot") for c in concepts
    )
    is_list |= {"supplier"} in concepts.values() and not any("stock" in said for said in concepts.values())
    for column, said in concepts.items():
        if said == {"maximum"} and is_list and {"minimum"} in concepts.values():
            reading.uses[column.name] = "left out: it ends a price break"
        elif (
            said == {"minimum", "stock"} or (said == {"minimum"} and has_maximum and not is_list)
        ) and holds(column, number):
            reading.uses[column.name] = "left out: the plan works out its own safety stock"
            reading.remarks.append(
                f"{column.name!r} is a stock level, not a minimum order. The plan works out its own safety "
                "stock."
            )
        elif (ahead := _PERIOD_AHEAD.search(column.name)) and "on_order" not in reading.request.columns:
            rest = meaning(_PERIOD_AHEAD.sub(" ", column.name), True)
            if (
                rest.is_plain
                and rest.has("incoming", "arrival", "due")
                and rest.concepts <= _ON_THEIR_WAY
                and holds(column, number)
            ):
                name = f"{DUE_PREFIX}{_UNIT_BY_INITIAL[ahead[1][0].lower()]}_{int(ahead[2])}"
                reading.take(name, *reading.columns.get(name, ()), column)
                reading.further.append(name)


def _unfold_stores(reading: Reading) -> None:
    """Give a table with a column of stock for each of the history's stores a row for each, instead."""
    for key, names in reading.request.sold.items() if reading.lacks("on_hand") else ():
        if key == "item" or reading.table.find(key):
            continue
        stores = {fold(name): name for name in names}
        headers = {
            c: "".join(w for w in words(c.name) if not meaning(w, True).has("stock", "quantity"))
            for c in reading.free()
        }
        columns = {
            stores[found]: c
            for c, text in headers.items()
            for found in {text.replace("onhand", ""), fold(c.name)} & stores.keys()
            if holds(c, number)
        }
        if len(columns) > 1:
            places = [Column.of_cells(key, [name] * len(reading.table)) for name in columns]
            reading.unfold({"on_hand": list(columns.values()), key: places})


def _complete(reading: Reading) -> None:
    """Give a bare "Quantity", "Date" or "Factor" the meaning that the other columns suggest."""
    has = reading.columns.__contains__
    labels = zip(
        *(c.groups.tolist() for c in (*reading.keys.values(), *reading.columns.get("supplier", ()))),
        strict=True,
    )
    repeats = len(set(labels)) < len(reading.table)
    has_stock_rows = has("lot") or has("expires") or has("stock_location")
    for column in sorted(reading.free(), key=has_dates):
        said = says(column).concepts - {"total", "unit"} if says(column).is_plain else set()
        if said in ({"quantity"}, {"count"}) and holds(column, number):
            is_stock = has_stock_rows or not (has("supplier") or has("available") or has("component"))
            meanings = (
                ["on_hand"] * (has("lot") or has("expires"))
                + ["on_order"] * has("due_date")
                + ["component_quantity"] * has("component")
            )
            meanings += ["price_break"] * (
                repeats and not has_stock_rows and (has("price") or has("cost"))
            ) + ["on_hand"] * is_stock
        elif said == {"packs"}:
            meanings = ["on_hand"] * has("loose")
        elif (
            said & {"from", "until"}
            and said <= {"date", "from", "until"}
            and has("supplier")
            and has_dates(column)
        ):
            meanings = ["valid_from" if "from" in said else "valid_to"]
        elif (
            said
            and said <= {"date", "week", "day", "time", "late", "until"}
            and has_dates(column)
            and has("on_hand")
        ):
            meanings = ["counted_on"] * (not has("lot") and (repeats or len(column.days.values) == 1))
        else:
            meanings = ["conversion_factor"] * (said == {"factor"} and has("purchase_unit"))
        if name := next(filter(reading.lacks, meanings), None):
            reading.take(name, column)
    numeric = [column for column in reading.free() if holds(column, number)]
    if (
        reading.columns.keys() <= {"description"}
        and reading.free()
        and not any(says(c).concepts for c in numeric)
    ):
        example = reading.request.column(on_hand="+".join(c.name for c in numeric) or "HEADER")
        raise InputError(
            f"None of the columns {listing(reading.table.headers)} of {reading.table.name} says anything "
            f"about the items. Name the fields, as in {example}."
        )


def _settle(reading: Reading, beside_others: bool) -> None:
    if group := reading.request.group and reading.table.find(reading.request.group):
        reading["group"] = texts(group)
        reading.uses.setdefault(group.name, "group")
    _drop_costs_of_zero(reading)
    _settle_times(reading)
    _settle_holding(reading)
    is_by_offer = (
        "supplier" in reading and "lot" not in reading and reading.varies(reading.columns["supplier"][0])
    )
    if (
        is_by_offer
        and "expires" in reading
        and reading.lacks("valid_to")
        and not reading.is_stated("expires")
        and not reading.varies(reading.columns["expires"][0], "supplier")
        and reading.varies(reading.columns["expires"][0])
    ):
        reading["valid_to"] = reading.values.pop("expires")
        reading.take("valid_to", *reading.columns.pop("expires"))
    _settle_free_stock(reading)
    settle_stock(reading, "on_hand")
    settle_offers(reading, beside_others)
    _settle_status(reading)
    _settle_successors(reading)
    if (
        "critical_ratio" in reading
        and "critical" not in fold(reading.header("critical_ratio"))
        and "service_level" not in reading
    ):
        # Alone, a service level is the quantile to order. Beside complete costs it is a target.
        sums = (
            reading["price"] + reading["cost"],
            reading["underage"] + np.fmax(reading["overage"], reading["holding_cost"]),
        )
        if (priced := ~np.isnan(sums).all(axis=0)).any():
            reading["service_level"] = np.where(priced, reading["critical_ratio"], np.nan)


def _drop_costs_of_zero(reading: Reading) -> None:
    """Stock systems write zero where nothing was ever entered."""
    for name in ("price", "cost", "underage", "overage", "holding_cost"):
        is_meant = (name == "cost" and (reading["salvage"] < 0).any()) or reading.header(
            name
        ) == "holding_cost"
        if (reading[name] == 0).any() and not (reading[name] > 0).any() and not is_meant:
            reading[name] = np.full(len(reading.table), np.nan)
            reading.remarks.append(f"{reading.header(name)!r} holds only zeros, so it is read as blank.")
    for name in ("maximum_stock", "maximum_order", "shelf_life"):
        if name in reading and reading.header(name) != name:
            reading[name] = np.where(reading[name] == 0, np.nan, reading[name])


def _settle_times(reading: Reading) -> None:
    """Leave each duration in a unit of the planner, and the lead time with its range and its safety time."""
    for name in (
        name
        for name in ("lead_time", "lead_time_max", "safety_time", "shelf_life", "cover")
        if name in reading
    ):
        amounts, units = reading[name], reading[f"{name} unit"]
        if not units.any() and (amounts >= _HOUR).any() and not np.nansum(amounts % _HOUR):
            units = np.full(len(units), "second", object)
            reading.remarks.append(f"{reading.header(name)!r} is read as seconds.")
        if (short := np.isin(units, ("second", "minute", "quarter"))).any():
            reading[name] = np.where(short, in_days(amounts, units).round(9), amounts)
            reading[f"{name} unit"] = np.where(short, "day", units)
    if "lead_time" not in reading:
        reading.release("safety_time", "there is no lead time to add it to")
        if "lead_time_max" in reading:
            reading.values |= {
                "lead_time": reading.values.pop("lead_time_max"),
                "lead_time unit": reading["lead_time_max unit"],
            }
        return

    def like_lead_time(name: str) -> np.ndarray:
        own, units = reading[f"{name} unit"], reading["lead_time unit"]
        return np.where(
            (own != "") & (units != ""),
            in_days(reading[name], own) / in_days(np.ones(len(own)), units),
            reading[name],
        )

    most = np.fmax(reading.values.get("lead_time max", np.nan), like_lead_time("lead_time_max"))
    extra = np.nan_to_num(like_lead_time("safety_time"))
    reading["lead_time"] = reading["lead_time"] + extra
    reading.values.pop("lead_time_max unit", None)
    if not np.isnan(most).all():
        reading["lead_time_max"] = most + extra


def _settle_holding(reading: Reading) -> None:
    """A percentage is a share of the cost, a year unless another unit is named."""
    if "holding_cost" not in reading:
        return
    header, amounts, units = (
        says(reading.columns["holding_cost"][0]),
        reading["holding_cost"],
        reading["holding_cost unit"],
    )
    marked = reading["holding_cost percent"].astype(bool)
    if (shares := marked | header.has("percent", "rate")).any():
        in_points = (
            marked
            | (np.nanmax(amounts, initial=0) >= 1)
            | (header.has("percent") & ~np.isin(units, ("", "year")))
        )
        yearly = (
            amounts / np.where(in_points, 100, 1) * [DAYS_IN["year"] / DAYS[unit or "year"] for unit in units]
        )
        reading["holding_rate"] = np.where(shares, yearly, reading["holding_rate"])
        reading["holding_cost"], reading["holding_cost unit"] = (
            np.where(shares, np.nan, amounts),
            np.where(shares, "", units),
        )
        if shares.all():
            del reading.values["holding_cost"]
            reading.take("holding_rate", *reading.columns.pop("holding_cost"))


def _settle_free_stock(reading: Reading) -> None:
    """Leave `on_hand` as the stock on the shelf, and `reserved` as the part of it that cannot be sold."""

    def add(name: str, amounts: np.ndarray) -> None:
        reading[name] = np.where(np.isnan(amounts), reading[name], np.nan_to_num(reading[name]) + amounts)

    for name in {"reserved", "backlog"} & reading.values.keys():
        reading[name] = np.abs(reading[name])
    if "on_hand" in reading and says(reading.columns["on_hand"][0]).has("unheld"):
        reading.release("held", f"it is not part of {reading.header('on_hand')!r}")
    for part, whole in (("loose", "on_hand"), ("held", "reserved")):
        if part in reading:
            add(whole, reading[part])
    if reading.further and not (reading.is_stated("on_order") or "total" in fold(reading.header("on_order"))):
        for name in dict.fromkeys(reading.further):
            add("on_order", reading[name])
    available, on_hand = reading["available"], reading["on_hand"]
    if "available" in reading and "on_hand" not in reading:
        reading["on_hand"] = available
        if (
            "reserved" in reading
        ):  # What is available is net of them, and below zero if they exceed the stock.
            reading["on_hand"], reading["reserved"] = available.clip(0), (-available).clip(0)
    elif (
        "available" in reading
        and np.isin(np.nan_to_num(available), (0, 1)).all()
        and (on_hand > 1).any()
        and len(on_hand) > 2
    ):
        reading.release("available", "it only says whether the item is for sale")
    elif "available" in reading and "reserved" not in reading:
        reading["reserved"] = (on_hand - available - np.nan_to_num(reading["backlog"])).clip(0)
    if "projected" in reading and "on_hand" in reading:
        gap = reading["projected"] - reading["on_hand"] - np.nan_to_num(reading["on_order"])
        gap += np.nan_to_num(reading["reserved"]) + np.nan_to_num(reading["backlog"])
        reading.values |= {
            name: amounts.clip(0)
            for name, amounts in (("on_order", gap), ("reserved", -gap))
            if name not in reading
        }
        reading.remarks.append(
            f"What {reading.header('projected')!r} has above the stock is on order, and what it has less is "
            "reserved."
        )
    elif "projected" in reading:
        reading["on_hand"] = reading["projected"]


def _settle_status(reading: Reading) -> None:
    options = reading.request.options
    kept, dropped = ({fold(word) for word in stated or ()} for stated in (options.keep, options.drop))
    of_stock = has_parts(reading)

    def ends_buying(cell: str) -> bool:
        said = {fold(cell), *words(cell)[:1]} & (known("discontinued") | known("unstocked"))
        return bool(said and not (of_stock and fold(cell) in known("held")) and fold(cell) not in kept) or (
            fold(cell) in dropped and not of_stock
        )

    signs = [reading["discontinued"]] * ("discontinued" in reading) + [1 - reading["active"]] * (
        "active" in reading
    )
    signs += [reading["on_hold"]] * ("on_hold" in reading and not holds_stock(reading))
    signs += [1.0 * column.where(ends_buying) for column in reading.columns.get("status", ())]
    for column in filter(_names_kinds_of_item, reading.free()):
        if (unstocked := column.where(lambda cell: fold(cell) in known("unstocked") - kept)).any():
            reading.uses[column.name] = "whether the item is stocked"
            signs.append(1.0 * unstocked)
    if signs:
        reading["discontinued"] = np.fmax.reduce(signs)


def _names_kinds_of_item(column: Column) -> bool:
    return says(column).has("type") and says(column).concepts <= {"type", "product", "stock"}


def _settle_successors(reading: Reading) -> None:
    if "replaced_by" in reading:
        product = list(reading.keys.values())[-1]
        names = product.values[product.codes]
        before = dict(zip(reading["replaced_by"], names, strict=True))
        reading["replaces"] = np.array(
            [own or before.get(name, "") for own, name in zip(reading["replaces"], names, strict=True)],
            object,
        )
    if "replaces" in reading:
        reading["sells_like"] = np.where(
            reading["sells_like"] != "", reading["sells_like"], reading["replaces"]
        )
