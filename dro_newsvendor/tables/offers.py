"""A supplier's terms as price lists state them, turned into a cost per unit of stock in one currency."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from dro_newsvendor.sales.cells.numbers import number, unit_of
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.vocabulary import fold, known
from dro_newsvendor.tables.cells import holds, sizes_of_packs, texts
from dro_newsvendor.tables.reading import Reading, about
from dro_newsvendor.tables.values import read_field

_SIGNS = {"€": "EUR", "EURO": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}
_CURRENCY = re.compile(r"[^\W\d_]+\$?|[$€£¥₹]")
_COSTS = ("cost", "supplier_minimum", "fixed_cost")


def recognise_offers(reading: Reading, beside_others: bool) -> None:
    """In a list of offers, a price is what the supplier asks, and an expiry is that of the offer."""
    price, expires = reading.column("price"), reading.column("expires")
    is_offered = "supplier" in reading or "price_break" in reading
    is_list = beside_others and "on_hand" not in reading and not about(price, "sales")
    may_be_cost = "price" in reading and "cost" not in reading and not reading.is_stated("price")
    if is_offered and may_be_cost and (is_list or reading.varies(price, "stock_location")):
        reading.rename("price", "cost")
        reading.remarks.append(f"{price.name!r} is what the suppliers ask, so it is read as the cost.")
    goes_with_supplier = reading.varies(expires) and not reading.varies(expires, "supplier")
    if goes_with_supplier and not ("lot" in reading or "valid_to" in reading or reading.is_stated("expires")):
        reading.rename("expires", "valid_to")
    for column in reading.free() if reading.lacks("currency") else ():
        if holds(column, lambda cell: fold(cell) in known("currencies") or cell in _SIGNS, 0.9):
            reading.take("currency", column)
            read_field(reading, "currency")


def settle_offers(reading: Reading) -> None:
    """Leave `cost` as what one unit of stock costs, and `minimum_order` as the units from which it does."""
    if np.isnan(reading.pack).all() and ((sizes := sizes_of_packs(reading["purchase_unit"])) > 1).any():
        reading["conversion_factor"] = sizes
    if about(reading.column("cost"), "pack packs") and not reading.is_stated("cost"):
        if np.isnan(reading.pack).all():
            reading.release("cost", "it is the cost of a pack of unknown size")
    elif "conversion_factor" in reading or "purchase_unit" in reading:
        _from_purchase_units(reading, "cost", reading["cost"] > reading["price"], share=0.5)
    if ("conversion_factor" in reading or "purchase_unit" in reading) and "minimum_order" in reading:
        _from_purchase_units(reading, "minimum_order", reading["minimum_order"] < reading.pack, share=0.999)
    if "break_end" in reading:  # Each tier begins where the one before it ends.
        ends = pd.Series(reading["break_end"]).fillna(np.inf).sort_values()
        begins = ends.groupby(pd.Series(reading.groups("supplier"))).shift().sort_index() + 1
        reading.values.setdefault("price_break", begins.to_numpy())
    if "cost" in reading:
        _cost_of_one(reading)
    else:
        reading.release("discount", "there is no cost")
        reading.release("rebate", "there is no cost")
        reading.uses |= {
            c.name: "left out: there is no cost"
            for c in reading.free()
            if about(c, "discount") and holds(c, number)
        }
    if "price_break" in reading:
        reading["minimum_order"] = np.fmax(reading["minimum_order"], reading["price_break"])


def _from_purchase_units(reading: Reading, name: str, signs: np.ndarray, share: float) -> None:
    """Nobody buys above the selling price, and a minimum below one pack would say nothing."""
    column, packed = reading.column(name), (reading.pack > 1) & (reading[name] > 0)
    if (
        packed.any()
        and signs[packed].mean() > share
        and column.name != name
        and not about(column, "pack packs")
    ):
        size = np.nan_to_num(reading.pack, nan=1)
        reading[name] = reading[name] / size if name == "cost" else reading[name] * size
        reading.remarks.append(f"{column.name!r} is read as stated by the pack.")


def _cost_of_one(reading: Reading) -> None:
    discount, many = reading.column("discount"), np.where(reading["price_unit"] > 0, reading["price_unit"], 1)
    reading["cost"] = (reading["cost"] * (1 - reading.amounts("discount")) - reading.amounts("rebate")) / many
    if reading.amounts("rebate").any() and "supplier" not in reading and not reading.is_stated("rebate"):
        reading.ask([reading.column("rebate")], "may come off the cost or the price", "rebate")
    is_share = about(discount, "percent rate") or holds(discount, lambda cell: cell.endswith("%"))
    is_ours = "supplier" in reading or "price" not in reading or about(discount, "supplier purchase")
    if reading.amounts("discount").any() and not (is_share and is_ours) and not reading.is_stated("discount"):
        reading.ask(
            [discount], "may be money or a percentage, off the cost or the price", "discount", "rebate"
        )
    if "price_break" in reading and not about(reading.column("cost"), "unit"):
        tiers = pd.DataFrame({"from": reading["price_break"], "cost": reading["cost"]}).replace(0, np.nan)
        steps = np.log(tiers).sort_values("from").groupby(pd.Series(reading.groups("supplier"))).diff()
        # No unit gets dearer in bulk with the square root of the quantity.
        if len(steps := steps.dropna()) and (steps["cost"] > steps["from"] / 2).all():
            reading["cost"] = tiers["cost"] / tiers["from"].fillna(1)
            reading.remarks.append(f"{reading.header('cost')!r} grows with the quantity, so it is a total.")


def in_one_currency(readings: list[Reading]) -> None:
    """Convert the money at the stated rates, or ask for them if there are several currencies."""
    money = [
        (one, name) for one in readings for name in ("price", *_COSTS) if name in one and not one.earlier
    ]
    codes, request = [_currencies(*pair) for pair in money], readings[0].request
    stated = Counter(
        code for (one, name), own in zip(money, codes, strict=True) for code in own[one[name] > 0]
    )
    main, *others = [code for code, _ in stated.most_common() if code and code not in request.rates] or [""]
    if others:
        rates = request.answer("rates", dict.fromkeys(others, "RATE")).replace('"RATE"', "RATE")
        readings[0].doubts.append(
            f"the money is in several currencies: {listing([main, *others])}. State {rates}, where RATE is "
            f"what one of that currency is worth in {main}."
        )
    for (reading, name), own in zip(money, codes, strict=True) if request.rates else ():
        reading[name] = reading[name] * [request.rates.get(code, 1) for code in own]
        if "currency" in reading:
            reading["currency"] = np.full(len(own), main, object)


def _currencies(reading: Reading, name: str) -> np.ndarray:
    """Return each row's currency: for costs that in a column of its own, or else in the cell or header."""
    column = reading.column(name)
    codes = np.full(len(reading), _currency_in(column.name), object)
    places = (
        [column.map(lambda cell: _currency_in(cell) * (unit_of(cell) == "$"))]
        if column.values.dtype == object
        else []
    )
    places += [reading.column("currency").map(lambda cell: _SIGNS.get(cell, cell.upper()))] * (name in _COSTS)
    for own in map(texts, places):
        codes = np.where(own != "", own, codes)
    return codes


def _currency_in(text: str) -> str:
    found = [
        word for word in _CURRENCY.findall(text) if fold(word) in known("currencies") or not word.isalpha()
    ]
    return _SIGNS.get(found[-1].upper(), found[-1].upper()) if found else ""
