"""Each order's arithmetic, rounded for reading in such a way that it still adds up."""

from __future__ import annotations

import numpy as np
import pandas as pd

#: The steps from the expected sales to the order, and whether each is added or taken off.
STEPS = {
    "expected": 1,
    "short_before": -1,
    "safety_stock": 1,
    "stock_counted": -1,
    "open_orders_counted": -1,
    "spare": 1,
    "rounding": 1,
    "adjustment": 1,
}
_MOST_DECIMALS = 6


def as_ordered(lines: pd.DataFrame) -> pd.DataFrame:
    """Return the lines with orders that can be typed. One that comes in no packs keeps about three digits."""
    size = lines["order"].where(lines["order"] > 0, 1)
    scale = 10 ** np.ceil(1 - np.log10(size)).clip(2, _MOST_DECIMALS)
    order = lines["order"].where(lines["step"] > 0, (lines["order"] * scale).round() / scale)
    return lines.assign(order=order, **{"value": order * lines["unit_cost"]} if "value" in lines else {})


def as_printed(lines: pd.DataFrame) -> pd.DataFrame:
    """Return the `STEPS` of each line, and the number of `decimals` that all of an item's steps have.

    `expected` includes the sales that are lost before the delivery. `spare` is the stock beyond the need.

    >>> line = {"item": "lamb", "order": 48, "demand_to_cover": 31.6, "short_before": 14.4, "adjustment": 0}
    >>> line |= {"safety_stock": 27.6, "stock_counted": 8, "open_orders_counted": 0, "rounding": -3.2}
    >>> line |= {"step": 6}
    >>> as_printed(pd.DataFrame([line])).astype(int).to_numpy()
    array([[46, 14, 28,  8,  0,  0, -4,  0,  0]])
    """
    order = lines["order"].fillna(0).to_numpy()
    steps = lines.reindex(columns=list(STEPS)).fillna({"short_before": 0, "spare": 0})
    steps["expected"] = lines["demand_to_cover"] + steps["short_before"]
    size = steps["expected"].groupby(lines["item"], observed=True).transform("max").to_numpy()
    for_size = np.ceil(1 - np.log10(np.where(size > 0, size, 10))).clip(0, 3)
    for_order = sum(np.abs(order.round(places) - order) > 1e-9 for places in range(_MOST_DECIMALS))
    decimals = pd.Series(np.maximum(for_size, for_order), lines.index).clip(2 * (lines["step"] == 0))
    decimals = decimals.groupby(lines["item"], observed=True).transform("max")
    scale = 10**decimals
    steps = steps.mul(scale, axis="index").round()
    need = (steps * pd.Series(STEPS)).iloc[:, :5].sum(axis="columns", skipna=False)
    exact = lines["demand_to_cover"] + lines["safety_stock"] - lines["stock_counted"]
    is_covered = exact <= lines["open_orders_counted"]
    steps["spare"] = (-need).clip(lower=0).where(is_covered, 0)
    # What the rounding of the figures leaves over goes to the packs if they had a part, or else to safety.
    left_over = (
        (order * scale).round() - need - steps[["spare", "rounding", "adjustment"]].sum(axis="columns")
    )
    to_packs = (steps["rounding"] + left_over) * steps["rounding"] > 0
    steps["safety_stock"] += (left_over + steps["rounding"]).where(~to_packs, 0)
    steps["rounding"] = (steps["rounding"] + left_over).where(to_packs, 0)
    return (steps.div(scale, axis="index") + 0).assign(decimals=decimals)
