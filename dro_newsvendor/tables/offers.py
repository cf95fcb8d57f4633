"""A supplier's terms as price lists state them, turned into a cost per unit of stock in one currency."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from dro_newsvendor.sales.cells.numbers import number, read_numbers, unit_of
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, meaning
from dro_newsvendor.tables.cells import count_in_pack, has_dates, holds, is_flag, texts
from dro_newsvendor.tables.fields import is_aside
from dro_newsvendor.tables.reading import Reading, says

_NUMBERED = re.compile(r"(\D*?)(\d+)(?:\s*[-\u2013]\s*\d+)?(\D*)")  # as in "Price 100+" and "Cost 10-49"
_OF_A_BREAK = {
    "price",
    "cost",
    "unit",
    "quantity",
    "break",
    "from",
    "purchase",
    "supplier",
    "money",
    "currency",
}
_SIGNS = {"€": "EUR", "EURO": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}
_CURRENCY = re.compile(r"[^\W\d_]+\$?|[$€£¥₹]")
_MONEY = ("cost", "supplier_minimum", "fixed_cost")


def unfold_breaks(reading: Reading) -> None:
    """Give a table with a column for each price break a row for each, instead."""
    prices: dict[int, Column] = {}
    quantities: dict[int, Column] = {}
    for column in reading.free() if reading.lacks("cost") else ():
        if (match := _NUMBERED.fullmatch(column.name)) and not 1990 < int(match[2]) < 2100 - 100 * (
            match[2] == "2000"
        ):
            words = meaning(f"{match[1]} {match[3]}", True)
            if not words.unknown and words.concepts <= _OF_A_BREAK and holds(column, number):
                is_price = words.has("price", "cost") or re.search(r"[-+\u2013]", column.name)
                (prices if is_price else quantities)[int(match[2])] = column
    paired = prices.keys() <= {1, *quantities}
    # "Price 1", "Price 2" and "Price 3" are price lists, not quantities.
    if len(prices) < 2 or not (paired or max(prices) > len(prices)):
        return
    plain = [c for c in reading.free() if says(c).is_plain and says(c).concepts - {"unit"} == {"cost"}]
    prices = ({1: plain[0]} if plain else {}) | prices
    count = len(reading.table)
    starts = [
        quantities.get(n) or Column.of_cells("the numbers in those headers", [n] * count) for n in prices
    ]
    reading.unfold({"cost": list(prices.values()), "price_break": starts})
    reading.keep(~reading.columns["cost"][0].blank | (np.arange(len(reading.table)) < count))


def settle_offers(reading: Reading, beside_others: bool) -> None:
    """Leave `cost` as what one unit of stock costs, and `minimum_order` as the units from which it does."""
    if "price" in reading and "cost" not in reading and {"supplier", "price_break"} & reading.values.keys():
        is_list = (
            beside_others and "on_hand" not in reading and not says(reading.columns["price"][0]).has("sales")
        )
        if (
            is_list or reading.varies(reading.columns["price"][0])
        ) and "price" not in reading.request.columns:
            reading["cost"] = reading.values.pop("price")
            reading.take("cost", *reading.columns.pop("price"))
            reading.remarks.append(
                f"{reading.header('cost')!r} is what the suppliers ask, so it is read as the cost."
            )
    for column in reading.free() if reading.lacks("currency") else ():
        if column.values.dtype == object and holds(
            column, lambda cell: fold(cell) in known("currencies") or cell in _SIGNS, 0.9
        ):
            reading.take("currency", column)
            reading.read("currency")
    if "purchase_unit" in reading and np.isnan(reading.pack).all():
        sizes = np.array([float(count_in_pack(unit) or "nan") for unit in reading["purchase_unit"]])
        if (sizes > 1).any():
            reading["conversion_factor"] = sizes
    if (
        "cost" in reading
        and says(reading.columns["cost"][0]).has("pack", "packs")
        and np.isnan(reading.pack).all()
        and "cost" not in reading.request.columns
    ):
        reading.release("cost", "it is the cost of a pack of unknown size")
    _per_unit(reading)
    _from_purchase_units(reading)
    if "price_break" in reading:
        reading["minimum_order"] = np.fmax(reading["minimum_order"], reading["price_break"])
    _ask_about_offers(reading)


def _per_unit(reading: Reading) -> None:
    if "cost" not in reading:
        for name in ("discount", "price_unit"):
            reading.release(name, "there is no cost")
        reading.uses |= {
            c.name: "left out: there is no cost" for c in reading.free() if says(c).has("discount")
        }
        return
    if "price_unit" in reading:
        reading["cost"] = reading["cost"] / np.where(reading["price_unit"] > 0, reading["price_unit"], 1)
    if "discount" in reading and (reading["discount"] > 0).any():
        column = reading.columns["discount"][0]
        is_share = says(column).has("percent", "rate") or holds(column, lambda cell: cell.endswith("%"))
        is_ours = "price" not in reading or says(column).has("supplier", "purchase") or "supplier" in reading
        if not (is_share and is_ours) and "discount" not in reading.request.columns:
            reading.ask(
                column,
                f"If {column.name!r} is a percentage that comes off the cost, state "
                f"{reading.request.column(discount=column.name)}. If not, {reading.ignoring(column)}.",
            )
        reading["cost"] = reading["cost"] * (1 - np.nan_to_num(reading["discount"]))
    if "price_break" in reading and not says(reading.columns["cost"][0]).has("unit"):
        tiers = pd.DataFrame({"from": reading["price_break"], "cost": reading["cost"]}).replace(0, np.nan)
        steps = (
            np.log(tiers).sort_values("from").groupby(pd.Series(reading.groups("supplier"))).diff().dropna()
        )
        if len(steps) and (steps["cost"] > steps["from"] / 2).all():  # No unit gets so much dearer in bulk.
            reading["cost"] = reading["cost"] / tiers["from"].fillna(1).to_numpy()
            reading.remarks.append(
                f"{reading.header('cost')!r} grows with the quantity, so it is read as a total."
            )


def _from_purchase_units(reading: Reading) -> None:
    """A minimum below one pack would say nothing, and nobody buys above the selling price."""
    if (
        not ("conversion_factor" in reading or "purchase_unit" in reading)
        or not (packed := reading.pack > 1).any()
    ):
        return
    size = np.nan_to_num(reading.pack, nan=1)
    minimums = (reading["minimum_order"] / size)[packed & (reading["minimum_order"] > 0)]
    in_packs = {
        "minimum_order": len(minimums) and (minimums < 1).all(),
        "cost": (reading["cost"] > reading["price"])[packed].mean() > 0.5,
    }
    for name in (name for name in in_packs if in_packs[name] and reading.header(name) != name):
        if not says(reading.columns[name][0]).has("pack", "packs"):
            reading[name] = reading[name] / size if name == "cost" else reading[name] * size
            reading.remarks.append(f"{reading.header(name)!r} is read as stated by the pack.")


def _ask_about_offers(reading: Reading) -> None:
    request = reading.request
    has_choice = "supplier" in reading and reading.varies(reading.columns["supplier"][0])
    for column in (column for column in reading.free() if not column.blank.all()):
        name, words, otherwise = column.name, says(column), f"If neither, {reading.ignoring(column)}."
        differs = has_choice and reading.varies(column, "stock_location", "lot")
        is_choice = differs and not is_aside(words)
        about_buying = words.has("purchase", "reorder", "active", "discontinued", "kept", "held")
        if is_flag(column) and len(set(texts(column))) > 1 and (is_choice or about_buying):
            reading.ask(
                column,
                f"{name!r} may say what can be bought. If yes means that it can, state "
                f"{request.column(active=name)}. If it means that it cannot, "
                f"{request.column(discontinued=name)}. {otherwise}",
            )
        elif (
            is_choice
            and has_dates(column)
            and not words.has("created", "updated", "received", "counted")
            and "valid_to" not in reading
        ):
            reading.ask(
                column,
                f"{name!r} differs between an item's offers. If it is an offer's last day, state "
                f"{request.column(valid_to=name)}. If it is the first, {request.column(valid_from=name)}. "
                f"{otherwise}",
            )
        elif (
            "cost" in reading
            and "price_unit" not in reading
            and holds(column, re.compile("10*").fullmatch, 0.99)
        ):
            many = read_numbers(reading.table, column, None, guess=True) > 1
            if many.any() and (reading["cost"] > reading["price"])[many].all():
                reading.ask(
                    column,
                    f"The cost exceeds the price where {name!r} is above 1. If the cost is for so many "
                    f"units, state {request.column(price_unit=name)}. If not, {reading.ignoring(column)}.",
                )


def _numbers_offers(column: Column, reading: Reading) -> bool:
    """Say whether a column counts each item's rows from one."""
    places = pd.Series(read_numbers(reading.table, column, None, guess=True)).groupby(reading.groups())
    return bool(((places.min() == 1) & (places.max() == places.nunique())).all())


def _is_lower_price(column: Column, reading: Reading) -> bool:
    return bool((read_numbers(reading.table, column, None, guess=True) < reading["price"]).mean() >= 0.5)


def in_one_currency(readings: list[Reading]) -> None:
    """Convert the money at the stated rates, or ask for them if there are several currencies."""
    found = [
        (r, name, _currencies(r, name))
        for r in readings
        for name in ("price", *_MONEY)
        if name in r and r.earlier is None
    ]
    if not found:
        return
    request = readings[0].request
    stated = [code for r, name, codes in found for code in codes[r[name] > 0] if code]
    main, *others = [
        code for code in pd.Series(stated, dtype=object).value_counts().index if code not in request.rates
    ] or [""]
    if others:
        rates = request.answer("rates", dict.fromkeys(others, "RATE")).replace('"RATE"', "RATE")
        readings[0].doubts.append(
            f"The money is in several currencies: {listing([main, *others])}. State {rates}, where RATE is "
            f"what one of that currency is worth in {main}."
        )
    for reading, name, codes in found if request.rates else ():
        reading[name] = reading[name] * np.array([request.rates.get(code, 1) for code in codes])
        reading.values |= {"currency": np.full(len(codes), main, object)} if "currency" in reading else {}


def _currencies(reading: Reading, name: str) -> np.ndarray:
    """Return each row's currency: that in the cell, in the header, or for costs in a column of its own."""

    def code(text: str) -> str:
        found = [
            word.upper()
            for word in _CURRENCY.findall(text)
            if fold(word) in known("currencies") or not word.isalpha()
        ]
        return _SIGNS.get(found[-1], found[-1]) if found else ""

    column = reading.columns[name][0]
    codes = np.full(len(reading.table), code(column.name), object)
    if column.values.dtype == object:
        codes = np.where(
            (own := texts(column.map(lambda cell: code(cell) if unit_of(cell) == "$" else ""))) != "",
            own,
            codes,
        )
    if name in _MONEY and "currency" in reading:
        listed = np.array([_SIGNS.get(cell.upper(), cell.upper()) for cell in reading["currency"]], object)
        codes = np.where(listed != "", listed, codes)
    return codes
