"""Rank the suppliers by how late they are, and by what that costs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.supply.record import SupplierRecord


def scorecard(record: SupplierRecord, lines: pd.DataFrame, periods_a_year: float) -> pd.DataFrame:
    """Return a row for each supplier, the costliest first. Times are in periods.

    `lines` has each item's supplier, its `safety_stock` due to that supplier, and a unit's `cost` and
    `holding_cost`.
    """
    deliveries = record.deliveries
    seen = deliveries.ordered < record.now
    is_done, time = deliveries.observed(record.now, seen)
    orders = pd.DataFrame(
        {"time": time, "stated": deliveries.stated[seen], "share": deliveries.share[seen]},
        deliveries.suppliers[deliveries.supplier[seen]],
    ).eval("delay = time - stated")
    done, late = orders[is_done].groupby(level=0), orders["delay"] > 0.5
    # An open order that is already late counts with its delay so far.
    judged = orders.assign(late=late, delay=orders["delay"].clip(lower=0))[is_done | late].groupby(level=0)
    stock = lines.assign(
        value=lines["safety_stock"] * lines["cost"],
        yearly=lines["safety_stock"] * lines["holding_cost"] * periods_a_year,
    ).groupby("supplier")
    columns = {
        "deliveries": done.size(),
        "stated_lead_time": done["stated"].median(),
        "median_lead_time": done["time"].median(),
        "longest_lead_time": done["time"].max(),
        "late_share": judged["late"].mean(),
        "mean_delay": judged["delay"].mean(),
        "short_share": 1 - done["share"].mean(),
        "overdue_orders": (late & ~is_done).groupby(level=0).sum(),
        "safety_stock": stock["safety_stock"].sum(),
        "stock_value": stock["value"].sum(min_count=1),
        "yearly_cost": stock["yearly"].sum(min_count=1),
    }
    table = pd.DataFrame(columns).round(3).rename_axis("supplier").reset_index()
    table = table.fillna({"deliveries": 0, "overdue_orders": 0}).astype(
        {"deliveries": int, "overdue_orders": int}
    )
    ranks = np.nan_to_num(table[["mean_delay", "safety_stock", "stock_value", "yearly_cost"]].to_numpy(float))
    return table.iloc[np.lexsort(-ranks.T)].reset_index(drop=True)
