"""What part of the stock in a table of items or lots can be sold: not totals, and not what is held."""

from __future__ import annotations

import re
from collections.abc import Set

import numpy as np
import pandas as pd

from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, meaning, mentions, words
from dro_newsvendor.tables.cells import texts
from dro_newsvendor.tables.reading import Reading, about, says

#: What tells apart the rows of one item's stock.
STOCK_ROW = ("stock_location", "lot", "expires")
MOST_STATUSES = 12
_OF_PLACES = ("store", "warehouse", "bin", "stock", "preferred", "product")


def settle_free_stock(reading: Reading) -> None:
    """Leave `on_hand` as the stock on the shelf, and `reserved` as the part of it that cannot be sold."""
    for name in {"reserved", "backlog"} & reading.values.keys():
        reading[name] = np.abs(reading[name])
    if about(reading.column("on_hand"), "unheld"):
        reading.release("held", f"it is not part of {reading.header('on_hand')!r}")
    has_total = reading.header("on_order") == "on_order" or about(reading.column("on_order"), "total")
    parts = {"loose": "on_hand", "held": "reserved"} | dict.fromkeys(
        reading.further * (not has_total), "on_order"
    )
    for part, whole in parts.items():
        if part in reading:
            reading[whole] = np.where(
                np.isnan(reading[part]), reading[whole], reading.amounts(whole) + reading[part]
            )
    if "available" in reading:
        _from_available(reading)
    if "projected" in reading and "on_hand" not in reading:
        reading.rename("projected", "on_hand")
    elif "projected" in reading:
        known_change = reading.amounts("on_order") - reading.amounts("reserved") - reading.amounts("backlog")
        gap = reading["projected"] - reading["on_hand"] - known_change
        reading.values = {"on_order": gap.clip(0), "reserved": (-gap).clip(0)} | reading.values
        header = reading.header("projected")
        reading.remarks.append(
            f"What {header!r} has above the stock is on order, and what it lacks is reserved."
        )


def _from_available(reading: Reading) -> None:
    available, on_hand = reading["available"], reading["on_hand"]
    if "on_hand" not in reading:
        reading["on_hand"] = available
        if "reserved" in reading:  # What is available is net of them, and below zero if they exceed it.
            reading["on_hand"], reading["reserved"] = available.clip(0), (-available).clip(0)
    elif np.isin(reading.amounts("available"), (0, 1)).all() and (on_hand > 1).any() and len(reading) > 2:
        reading.release("available", "it only says whether the item is for sale")
    elif "reserved" not in reading:
        reading["reserved"] = (on_hand - available - reading.amounts("backlog")).clip(0)


def settle_stock(reading: Reading, amount: str) -> None:
    """Leave in the field `amount` only stock that can be sold, once."""
    if "removal" in reading:
        dates = pd.DataFrame({name: reading[name] for name in ("expires", "removal")})
        reading["expires"] = dates.dropna(axis=1, how="all").min(axis=1)
    if amount not in reading:
        return
    _drop_totals(reading, amount)
    held = ((reading["on_hold"] == 1) & holds_stock(reading)) | (reading["sellable"] == 0)
    for column in _status_columns(reading):
        held |= _held_by(column, reading, amount)
        if "lot" not in reading and reading.varies(column, "supplier", "stock_location", "counted_on"):
            reading["lot"] = texts(column)  # The status is all that tells these parts of the stock apart.
    held &= reading[amount] > 0
    reading.remark_on(held, f"{reading[amount][held].sum():,.10g} in stock cannot be sold")
    for name in {amount, "reserved"} & reading.values.keys():
        reading[name] = np.where(held, 0, reading[name])


def holds_stock(reading: Reading) -> bool:
    """Say whether the flag `on_hold` is about stock. "Blocked" on an item's row is about buying it."""
    header = fold(reading.header("on_hold"))
    is_placed = reading.has_parts or ("stock_location" in reading and "hold" in header)
    return is_placed or reading.is_stated("on_hold") or header not in known("discontinued")


def _drop_totals(reading: Reading, amount: str) -> None:
    """Drop a row that adds up an item's other rows, as its place says, or ask if only its value says so."""
    name = "stock_location" if "stock_location" in reading else "lot"
    if name not in reading or not reading.repeats():
        return
    column, request = reading.column(name), reading.request
    groups, stock = reading.groups("counted_on", "supplier"), reading.amounts(amount)
    rows, filled, total = (np.bincount(groups, part)[groups] for part in (None, stock > 0, stock))
    is_sum = np.isclose(2 * stock, total) & (filled > 2) & ~column.where(request.keeps)
    is_named = column.where(lambda cell: _names_a_total(cell) and not request.keeps(cell))
    is_nowhere = (reading["stock_location"] == "") & (reading["lot"] == "")
    totals = ((is_named | column.where(request.drops)) & (rows > 1)) | (is_nowhere & is_sum)
    places = texts(column)
    for place in dict.fromkeys(places[is_sum]) if name == "stock_location" and not totals.any() else ():
        if is_sum[(places == place) & (filled > 2)].all() and 2 * (places == place).sum() > groups.max():
            reading.ask_about_words(column, [place], "Is it further stock, and not the other rows' total,")
    reading.remark_on(totals, "Totals are not stock")
    reading.keep(~totals)


def _names_a_total(place: str) -> bool:
    return mentions(place, "total") or _is_only(place, known("all") | {"alle"})


def _is_only(place: str, names: Set[str]) -> bool:
    """Say whether a part of a place's name is one of the `names` alone, as in "Main/Scrap bin"."""
    for part in re.split(r"[/>|:]| - ", place):
        own = [
            word for word in words(part) if not word.isdecimal() and not meaning(word, True).has(*_OF_PLACES)
        ]
        if fold(part) in names or "".join(own) in names or (own and names >= set(own)):
            return True
    return False


def _status_columns(reading: Reading) -> list[Column]:
    """Return the columns that may say that a row's stock is held: by their headers, or else their cells."""
    columns = [column for name in ("status", "stock_location") for column in reading.columns.get(name, ())]
    for column in reading.free() if reading.has_parts or reading.repeats() else ():
        is_other = says(column).is_plain and about(column, "category variant name description other")
        if is_other or column.values.dtype != object or len(column.values) > MOST_STATUSES:
            continue
        if any(fold(cell) in known("held") | known("usable") for cell in column.values):
            reading.uses[column.name] = "the status of the stock"
            columns.append(column)
    return [column for column in columns if not about(column, "supplier")]


def _held_by(column: Column, reading: Reading, amount: str) -> np.ndarray:
    """Mark the rows whose status or place holds their stock back. Stock in transit becomes an open order."""
    request, is_place = reading.request, reading.uses.get(column.name) == "stock_location"
    differs = reading.varies(column, "supplier")
    is_of_stock = is_place or differs or reading.has_parts  # or else "blocked" is about buying the item

    def is_held(cell: str) -> bool:
        if request.keeps(cell) or (not is_of_stock and fold(cell) in known("discontinued")):
            return False
        is_named = fold(cell) in known("held") or (mentions(cell, "held") and not mentions(cell, "usable"))
        return is_named or (is_of_stock and request.drops(cell))

    held = column.where(is_held)
    if is_place:  # "Lost Creek" is a place like any other.
        cells = dict.fromkeys(texts(column)[held & (reading[amount] > 0)])
        unclear = [cell for cell in cells if not _is_only(cell, known("held")) and not request.drops(cell)]
        reading.ask_about_words(column, unclear, "Can stock be sold")
    moving = column.where(lambda cell: mentions(cell, "in_transit") and not request.keeps(cell))
    if amount == "on_hand" and (is_place or differs) and moving.any():
        reading["on_order"] = np.where(
            moving, np.fmax(reading["on_order"], reading[amount]), reading["on_order"]
        )
        reading[amount] = np.where(moving, 0, reading[amount])
        reading.remark_on(moving, "Stock in transit counts as on order")
    if not is_place and (differs or "lot" in reading) and len(column.text.values) > 1:
        cells = dict.fromkeys(filter(None, texts(column)[~held & (reading[amount] > 0)]))
        reading.ask_about_words(column, [c for c in cells if not is_known(c, reading)], "Can stock be sold")
    return held


def is_known(status: str, reading: Reading) -> bool:
    """Say whether the vocabulary or the caller has told what the status of an item or its stock means."""
    is_stated = reading.request.keeps(status) or reading.request.drops(status)
    return is_stated or any(mentions(status, kind) for kind in ("usable", "discontinued", "unstocked"))
