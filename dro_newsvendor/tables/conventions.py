"""Turn the conventions of stock systems into the standard fields: zeros, times, rates and statuses."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.sales.vocabulary import fold, known
from dro_newsvendor.tables.cells import in_days, texts
from dro_newsvendor.tables.durations import DAYS
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.statuses import ITEM, OFFER, ruled_out, status_columns
from dro_newsvendor.tables.stock import holds_stock

_HOUR = 3600


def drop_zeros_for_blanks(reading: Reading) -> None:
    """Stock systems write zero where nothing was ever entered."""
    for name in ("price", "cost", "underage", "overage", "holding_cost"):
        is_free = (name == "cost" and (reading["salvage"] < 0).any()) or reading.header(
            name
        ) == "holding_cost"
        if (reading[name] == 0).any() and not reading.amounts(name).any() and not is_free:
            reading[name] = np.full(len(reading), np.nan)
            reading.remarks.append(f"{reading.header(name)!r} holds only zeros, so it is read as blank.")
    for name in ("maximum_stock", "maximum_order", "shelf_life", "pack_size"):
        is_own = reading.header(name) == name or (
            name == "pack_size" and "pack" in fold(reading.header(name))
        )
        if name in reading and not is_own:
            reading[name] = np.where(reading[name] == 0, np.nan, reading[name])


def settle_times(reading: Reading) -> None:
    """Leave each duration in a unit of the planner, and the lead time with its range and its safety time."""
    for name in reading.values.keys() & {"lead_time", "lead_time_max", "safety_time", "shelf_life", "cover"}:
        amounts, units = reading[name], reading[f"{name} unit"]
        if not units.any() and (amounts >= _HOUR).any() and not np.nansum(amounts % _HOUR):
            units = np.full(len(reading), "second", object)
            reading.remarks.append(f"{reading.header(name)!r} is read as seconds.")
        short = np.isin(units, ("second", "minute"))
        if short.any():
            reading[name] = np.where(short, in_days(amounts, units).round(9), amounts)
            reading[f"{name} unit"] = np.where(short, "day", units)
    if "lead_time" not in reading and "lead_time_max" in reading:
        reading.rename("lead_time_max", "lead_time")
        reading["lead_time unit"] = reading["lead_time_max unit"]
    if "lead_time" not in reading:
        reading.release("safety_time", "there is no lead time to add it to")
        return
    extra = np.nan_to_num(_like_the_lead_time(reading, "safety_time"))
    most = np.fmax(reading.values.get("lead_time max", np.nan), _like_the_lead_time(reading, "lead_time_max"))
    reading["lead_time"] = reading["lead_time"] + extra
    reading.values.pop("lead_time_max unit", None)
    if not np.isnan(most).all():
        reading["lead_time_max"] = most + extra


def _like_the_lead_time(reading: Reading, name: str) -> np.ndarray:
    """Return a duration in the unit of the row's lead time."""
    if name not in reading:
        return reading[name]
    own, units = reading[f"{name} unit"], reading["lead_time unit"]
    converted = in_days(reading[name], own) / in_days(np.ones(len(reading)), units)
    return np.where((own != "") & (units != ""), converted, reading[name])


def settle_holding(reading: Reading) -> None:
    """A percentage is a share of the cost, a year unless another unit is named."""
    column, amounts, units = (
        reading.column("holding_cost"),
        reading["holding_cost"],
        reading["holding_cost unit"],
    )
    marked = reading["holding_cost percent"].astype(bool)
    if not (shares := marked | about(column, "percent rate")).any():
        is_small = 0 < np.nanmax(amounts, initial=0) < 1 and not reading.is_stated("holding_cost")
        if reading.table.hides_formats and is_small:
            reading.ask(
                [column], "may be shown as percentages in its workbook", "holding_rate", "holding_cost"
            )
        return
    is_yearly = np.isin(units, ("", "year"))
    in_points = marked | (amounts >= 1).any() | (about(column, "percent") & ~is_yearly)
    yearly = amounts / np.where(in_points, 100, 1) * [DAYS["year"] / DAYS[unit or "year"] for unit in units]
    rates = np.where(shares, yearly, reading["holding_rate"])
    reading["holding_cost"], reading["holding_cost unit"] = np.where(shares, np.nan, amounts), units * ~shares
    if shares.all():
        reading.rename("holding_cost", "holding_rate")
    reading["holding_rate"] = rates


def settle_service_level(reading: Reading) -> None:
    """Alone, a "Service level" is the quantile to order. Beside complete costs it is a target."""
    if "service_level" in reading or "critical" in fold(reading.header("critical_ratio") or "critical"):
        return
    left_over = np.fmax(reading["overage"], reading["holding_cost"])
    priced = ~np.isnan(reading["price"] + reading["cost"]) | ~np.isnan(reading["underage"] + left_over)
    if priced.any():
        reading["service_level"] = np.where(priced, reading["critical_ratio"], np.nan)


def settle_status(reading: Reading) -> None:
    """Leave in `discontinued` whether any column says that the row's item or offer is not bought."""
    of_stock = reading.has_parts or "lot" in reading.values
    flags = {"discontinued": reading["discontinued"], "active": 1 - reading["active"]}
    flags |= {} if holds_stock(reading) else {"on_hold": reading["on_hold"]}
    signs = [sign for name, sign in flags.items() if name in reading]
    for column in reading.free():
        if about(column, "type") and says(column).concepts <= {"type", "product", "stock"}:
            unstocked = column.where(
                lambda cell: fold(cell) in known("unstocked") and not reading.options.keeps(cell)
            )
            reading.uses |= {column.name: "whether the item is stocked"} if unstocked.any() else {}
            signs += [1.0 * unstocked] * bool(unstocked.any())
    offers = status_columns(reading, OFFER, "lot") if reading.varies(reading.column("supplier")) else ()
    for column in dict.fromkeys((*offers, *status_columns(reading, ITEM))):
        sense = OFFER if not of_stock and reading.varies(column) else ITEM
        is_of_stock = (
            column.where(lambda cell: fold(cell) in known("held") or reading.options.drops(cell)) & of_stock
        )
        signs.append(1.0 * (ruled_out(reading, column, sense, ~is_of_stock) & ~is_of_stock))
    if signs:
        reading["discontinued"] = (
            np.nan_to_num(np.fmax.reduce(signs)) if "supplier" in reading else np.fmax.reduce(signs)
        )


def settle_successors(reading: Reading) -> None:
    """A successor sells like the item that it replaces, on whichever of the two rows that is said."""
    if "replaced_by" in reading:
        products = texts(list(reading.keys.values())[-1])
        before = dict(zip(reading["replaced_by"], products, strict=True))
        earlier = np.array([before.get(name, "") for name in products], object)
        reading["replaces"] = np.where(reading["replaces"] != "", reading["replaces"], earlier)
    if "replaces" in reading:
        reading["sells_like"] = np.where(
            reading["sells_like"] != "", reading["sells_like"], reading["replaces"]
        )
