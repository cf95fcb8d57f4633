"""What part of the stock in a table of items or lots can be sold: not totals, and not what is held."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, mentions
from dro_newsvendor.tables.cells import in_days, texts
from dro_newsvendor.tables.reading import Reading, about
from dro_newsvendor.tables.statuses import STOCK, ask_about_words, is_only, ruled_out, status_columns

#: What tells apart the rows of one item's stock.
STOCK_ROW = ("stock_location", "lot", "expires")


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
        reading.values.setdefault("on_order", gap.clip(0))
        reading["reserved"] = reading.amounts("reserved") + np.nan_to_num(-gap).clip(0)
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
    else:
        reading["reserved"] = np.fmax(
            reading["reserved"], (on_hand - available - reading.amounts("backlog")).clip(0)
        )


def settle_stock(reading: Reading, amount: str) -> None:
    """Leave in the field `amount` only stock that can be sold, once."""
    _find_expiry(reading)
    if "removal" in reading:
        dates = pd.DataFrame({name: reading[name] for name in ("expires", "removal")})
        reading["expires"] = dates.dropna(axis=1, how="all").min(axis=1)
    if amount not in reading:
        return
    _drop_totals(reading, amount)
    if (
        reading.has_parts
        and reading.varies(reading.column("active"), "supplier")
        and not reading.is_stated("active")
    ):
        reading.ask(
            [reading.column("active")], "differs between the parts of an item's stock", "sellable", "active"
        )
    held = ((reading["on_hold"] == 1) & holds_stock(reading)) | (reading["sellable"] == 0)
    statuses = status_columns(reading, STOCK, *["supplier"] * ("lot" not in reading))
    for column in (
        c for c in (*statuses, *reading.columns.get("stock_location", ())) if not about(c, "supplier")
    ):
        held |= _held_by(column, reading, amount)
        if "lot" not in reading and reading.varies(column, "supplier", "stock_location", "counted_on"):
            reading["lot"] = texts(column)  # The status is all that tells these parts of the stock apart.
    for name in (name for name in ("on_hold", "sellable") if "lot" not in reading):
        if reading.varies(reading.column(name), "supplier", "stock_location", "counted_on"):
            reading["lot"] = np.where(held, "held", "free").astype(object)
    reading["unsellable"] = np.where(held, reading.amounts(amount).clip(0), 0)
    reading.remark_on(
        reading["unsellable"] > 0, f"{reading['unsellable'].sum():,.10g} in stock cannot be sold"
    )
    for name in {amount, "reserved"} & reading.values.keys():
        reading[name] = np.where(held, 0, reading[name])


def _find_expiry(reading: Reading) -> None:
    """Without a date of expiry, a lot lasts for its days left, or for the shelf life from its making."""
    days = None
    if "expires" not in reading and "life_left" in reading:
        begins, days = reading.request.first_day, reading["life_left"]
    elif (
        "expires" not in reading
        and reading.has_parts
        and reading["made_on"].dtype.kind == "M"
        and "shelf_life" in reading
    ):
        begins, days = reading["made_on"], in_days(reading["shelf_life"], reading["shelf_life unit"]) - 1
    if days is not None:
        reading["expires"] = begins + pd.to_timedelta(np.floor(days.clip(-1e4, 1e4)), unit="D")
    for name in ("life_left", "made_on") if days is None else ():
        reading.release(name, "it gives no date of expiry")


def holds_stock(reading: Reading) -> bool:
    """Say whether the flag `on_hold` is about stock. "Blocked" on an item's row is about buying it."""
    header = fold(reading.header("on_hold"))
    is_placed = reading.has_parts or reading.varies(reading.column("on_hold"), "supplier", "minimum_order")
    is_placed = is_placed or ("stock_location" in reading and "hold" in header)
    return is_placed or reading.is_stated("on_hold") or header not in known("discontinued")


def _drop_totals(reading: Reading, amount: str) -> None:
    """Drop a row that adds up an item's other rows, as its place says, or ask if only its value says so."""
    name = "stock_location" if "stock_location" in reading else "lot"
    if name not in reading or not reading.repeats():
        return
    column = reading.column(name)
    groups, stock = reading.groups("counted_on", "supplier"), reading.amounts(amount)
    rows, filled, total = (np.bincount(groups, part)[groups] for part in (None, stock > 0, stock))
    is_sum = np.isclose(2 * stock, total) & (filled > 2) & ~column.where(reading.options.keeps)
    is_named = column.where(
        lambda cell: (mentions(cell, "total") or is_only(cell, "all")) and not reading.options.keeps(cell)
    )
    is_nowhere = (reading["stock_location"] == "") & (reading["lot"] == "") & np.isclose(2 * stock, total)
    totals = ((is_named | column.where(reading.options.drops)) & (rows > 1)) | (
        is_nowhere & (is_nowhere & is_sum).any() & (stock > 0)
    )
    places = texts(column)
    for place in dict.fromkeys(places[is_sum]) if name == "stock_location" and not totals.any() else ():
        if is_sum[(places == place) & (filled > 2)].all() and 2 * (places == place).sum() > groups.max():
            ask_about_words(reading, column, [place], "Is it further stock, and not the other rows' total,")
    reading.remark_on(totals, "Totals are not stock")
    reading.keep(~totals)


def _held_by(column: Column, reading: Reading, amount: str) -> np.ndarray:
    """Mark the rows whose status or place holds their stock back. Stock in transit becomes an open order."""
    is_place, differs = reading.uses.get(column.name) == "stock_location", reading.varies(column, "supplier")
    matters = reading[amount] > 0
    moving = column.where(lambda cell: mentions(cell, "in_transit") and not reading.options.keeps(cell))
    if amount == "on_hand" and (is_place or differs) and moving.any():
        reading["on_order"] = np.where(
            moving, np.fmax(reading["on_order"], reading[amount]), reading["on_order"]
        )
        reading[amount], matters = np.where(moving, 0, reading[amount]), matters & ~moving
        reading.remark_on(moving, "Stock in transit counts as on order")
    if is_place or differs or reading.has_parts:
        return ruled_out(reading, column, STOCK, matters)
    # On an item's only row, "Blocked" is about buying the item.
    return column.where(
        lambda cell: fold(cell) in known("held") - known("discontinued") and not reading.options.keeps(cell)
    )


def count_once(readings: list[Reading]) -> None:
    """Where one table has an item's whole stock and another its parts, leave the first only the rest."""
    stocked = [one for one in readings if "on_hand" in one]
    parts = [one for one in stocked if any(one.column(name).sample for name in STOCK_ROW)]
    if parts and len(parts) < len(stocked):
        amounts = (
            pd.Series(one.amounts("on_hand") + one.values.get("unsellable", 0), one["item"]) for one in parts
        )
        listed = pd.concat(amounts).groupby(level=0).sum()
        for one in (one for one in stocked if one not in parts):
            rest = (one["on_hand"] - listed.reindex(one["item"]).to_numpy()).clip(0)
            one["on_hand"] = np.where(np.isnan(rest), one["on_hand"], np.where(rest > 0, rest, np.nan))
            one.remark_on(~np.isnan(rest), "Stock that another table lists by lot or place counts once")
