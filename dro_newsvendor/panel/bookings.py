"""What customers have ordered for coming dates: in a table of its own, or among the sales."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.tables import for_each_item, read_for, steps_of
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.tables import read_booked

_CHANCE = 0.05
_RECENT_PERIODS = 100


def bookings(source: Any, panel: DemandPanel) -> pd.DataFrame | None:
    """Return `item`, `date` and `quantity` of the orders in the table `source` and among the panel's sales.

    An order that is in both counts once. One without a date is due in the next period.
    """
    parts = [] if panel.booked is None else [panel.booked]
    if source is not None and len(table := read_for(panel, read_booked, source).dropna(subset="quantity")):
        table = for_each_item(table, panel, ["quantity"])
        calendar, dated = panel.calendar, table["date"].notna()
        steps_of(table["date"], calendar, "booked")
        calendar.require_placed(table["date"][dated])
        parts += filter(len, (table[dated], table[~dated].assign(date=calendar.following(1)[0])))
    totals = [part.groupby(["item", "date"])["quantity"].sum() for part in parts]
    return pd.concat(totals).groupby(level=[0, 1]).max().reset_index() if totals else None


def with_later_lines(panel: DemandPanel, sales: Any, start: Any, open_from: Any = None) -> DemandPanel:
    """Return the panel with the lines from `start` on as bookings, unless they are just more of the history.

    They are orders if their statuses say so from the date `open_from` on, or if they leave most periods
    without any line, which the history does too rarely.
    """
    calendar = panel.calendar
    first = calendar.following(1, start)[0]
    later = sales[(sales["date"] > calendar.periods[-1]) & (sales["demand"] > 0)]
    dates = later["date"].drop_duplicates()
    if not len(dates := dates.compute() if hasattr(dates, "compute") else dates):
        return panel
    steps, begin = np.unique(calendar.steps(dates)), calendar.steps([first])[0]
    periods = np.count_nonzero(calendar.steps(calendar.following(steps[-1] - begin + 1, start)) <= steps[-1])
    selling = panel.chunks.total(_items_sold) > 0
    usual_share = (selling.sum() + 1) / (len(selling) + 2)
    is_sparse = 2 * len(steps) <= periods and bdtr(len(steps), periods, usual_share) < _CHANCE
    if not is_sparse and (open_from is None or calendar.steps([open_from])[0] > begin):
        remark = (
            f"Sales from {period_label(first)} on are not used. Give orders that customers have placed for "
            "later dates as booked= (--booked)."
        )
        return replace(panel, remarks=(remark,))
    later = later.compute() if hasattr(later, "compute") else later
    keys = later[["item"] if "item" in later else list(panel.keys) or later.columns[:1]].astype(str)
    booked = later[["date"]].assign(quantity=later["demand"].astype(float))
    booked.insert(0, "item", keys.agg(BETWEEN.join, axis=1))
    remark = f"{booked['quantity'].sum():,.10g} units dated from {period_label(first)} on are booked orders."
    return replace(panel, booked=booked.reset_index(drop=True), remarks=(remark,))


def _items_sold(chunk: Chunk) -> np.ndarray:
    return (chunk.demand[:, -_RECENT_PERIODS:] > 0).sum(axis=0)
