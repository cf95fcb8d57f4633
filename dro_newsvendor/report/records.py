"""The numbers that a report shows. `content.py` gathers them, and the other modules only read them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.sales.calendar import Calendar


@dataclass(frozen=True, eq=False, kw_only=True)
class ItemContent:
    """One item's numbers, with NaN where there is no value."""

    # These run over the periods of the history.
    demand: np.ndarray
    sold_out: np.ndarray
    past_orders: np.ndarray  # the plan's orders in the backtest, spread over the periods that they cover
    # These run over the coming periods.
    forecast: np.ndarray  # the low end of the range, the mean and the high end [3, period]
    next_orders: np.ndarray  # the plan's orders, spread in the same way
    deliveries: np.ndarray  # the same orders, each in the period of its arrival
    open_orders: np.ndarray
    outflow: np.ndarray  # the expected sales, or at a warehouse what it sends on
    stock: np.ndarray  # after each period's sales if demand is as expected, and negative where units are owed
    expiring: np.ndarray  # the part of that stock which then expires
    dated: np.ndarray  # the units in stock or on order whose last period of sale it is, whether sold or not
    # The drivers run over both.
    drivers: dict[str, np.ndarray]
    # These are about the item's first order.
    line: dict[str, Any]  # its row of `Content.lines`
    effects: dict[str, float]  # the units that drivers, holidays and adjustments add to expected demand
    set_orders: np.ndarray  # [set, level]
    warehouse: int  # the position of the item that supplies it, or -1
    opening: float  # the stock on hand at the start, less what is owed
    # Other quantities for each of its orders, or in a very long list for the first, and their worst-case
    # costs, or without costs the units short [order, 2, point]. The outer points are not plotted.
    cost_curves: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestContent:
    """How the plan and the simple rules did on past sales."""

    by_model: pd.DataFrame
    by_item: dict[Any, dict[str, Any]]  # the plan's own row for each item
    periods: pd.Index


@dataclass(frozen=True, eq=False, kw_only=True)
class Content:
    """All that the page and the figures show.

    `lines` is the plan with each line's terms: the fields of `Terms`, the `first` and `last` period whose
    demand it covers, and its `cover` in periods. `alone` is its order before any budget or
    `supplier_minimum`, `step` the size of its packs, and `placed` and `expires` the coming periods, counted
    from 0, in which it is ordered and last sold.
    """

    plan: pd.DataFrame
    lines: pd.DataFrame
    items: dict[Any, ItemContent]
    calendar: Calendar
    coming: pd.Index  # the periods from the start of the plan to the end of its last cover
    holidays: dict[Any, str]  # by period
    budget: float | None
    criterion: str
    backtest: BacktestContent | None
    untested_because: str
    set_names: tuple[str, ...]
    levels: pd.Index  # the critical ratios or targets at which the sets are compared, named as the argument
    service_curve: pd.DataFrame | None  # for each target and model, the stock that all items need

    @property
    def period_name(self) -> str:
        return self.calendar.unit if self.calendar.step == 1 else "period"
