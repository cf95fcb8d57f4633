"""What a report shows: the plan, its backtest, and each item's numbers for the plots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.chunks import LocalChunks
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.planning.basis import HistoryTooShort
from dro_newsvendor.planning.lines import Lines, gathered
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.order_list import order_table
from dro_newsvendor.planning.planner import Planner

RATIOS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_SETS = ("scarf", "power:5", "exponential")
_CURVE_POINTS = 21


@dataclass(frozen=True, eq=False, kw_only=True)
class ItemContent:
    """One item's numbers. Series run over the history's periods, NaN where there is no value."""

    demand: np.ndarray
    sold_out: np.ndarray
    past_orders: np.ndarray  # what the plan would have stocked, per period
    next_stock: np.ndarray  # the same for each of the item's lines in the plan
    plain: bool  # whether those are the orders themselves: no stock on hand, and one period to an order
    critical_ratio: float
    set_orders: np.ndarray  # [set, ratio]
    order: float
    cost: float
    curve: np.ndarray  # orders evenly spaced, and their worst-case costs [2, point]


@dataclass(frozen=True, eq=False, kw_only=True)
class Content:
    """All that the page and the plots draw."""

    plan: pd.DataFrame
    backtest: pd.DataFrame | None
    backtest_by_item: pd.DataFrame | None
    untested_because: str
    tested: pd.Index  # the periods of the backtest
    periods: pd.Index
    period_name: str
    in_money: bool
    set_names: tuple[str, ...]
    items: dict[Any, ItemContent]


def gather_content(panel: DemandPanel, options: Options, model: str, test_periods: int | None) -> Content:
    """Plan, compare and backtest with one fitted planner."""
    excuse, periods = "", options.periods
    try:
        planner = Planner(panel, options, tested=True, test_periods=test_periods)
    except HistoryTooShort as error:
        if test_periods is not None:
            raise
        planner, excuse = Planner(panel, options), str(error)
    placed, panel = planner.lines(model), planner.panel
    lines = gathered(placed)
    frames = [order_table(LocalChunks([[part]]), planner) for part in lines]
    sets = planner.compare([model, *_SETS], critical_ratio=RATIOS)
    names = tuple(sets["model"].unique())
    set_orders = sets.pivot(index="item", columns=["model", "critical_ratio"], values="order")
    set_orders = set_orders[[(name, ratio) for name in names for ratio in RATIOS]]
    by_set = dict(
        zip(set_orders.index, set_orders.to_numpy().reshape(-1, len(names), len(RATIOS)), strict=True)
    )

    calendar, replays = panel.calendar, None if excuse else planner.backtest(model)
    past, tested = {}, calendar.periods[:0]
    for replay in replays.replays.gather() if replays else ():
        tested, span = replay.dates, replay.terms.lead_time + replay.terms.cover
        for item, orders in zip(replay.keys["item"], replay.orders[0] / span[:, None], strict=True):
            if not np.isnan(orders).all():
                past[item] = np.append(np.full(len(calendar.periods) - len(orders), np.nan), orders)
    if replays and not past:
        replays, excuse = None, "No item has sales both before and during the test. Give a longer history."

    ahead = _next_orders(lines, frames, periods)
    items = {
        item: ItemContent(
            demand=chunk.demand[row],
            sold_out=np.zeros(0, int) if chunk.stockout is None else np.flatnonzero(chunk.stockout[row]),
            past_orders=past.get(item, np.full(len(calendar.periods), np.nan)),
            set_orders=by_set[item],
            **ahead[item],
        )
        for chunk in panel.chunks.gather()
        for row, item in enumerate(chunk.items)
    }
    return Content(
        plan=order_table(placed, planner),
        backtest=replays.table() if replays else None,
        backtest_by_item=replays.table("item") if replays else None,
        untested_because=excuse,
        tested=tested,
        periods=calendar.periods,
        period_name=calendar.unit if calendar.step == 1 else "period",
        in_money=any(
            not np.allclose(found.decision.terms.underage + found.decision.terms.overage, 1)
            for found in lines
        ),
        set_names=names,
        items=items,
    )


def _next_orders(lines: list[Lines], frames: list[pd.DataFrame], periods: int) -> dict[Any, dict[str, Any]]:
    """Return by item the fields of `ItemContent` that come from its lines. The first gives the curve."""
    found: dict[Any, dict[str, Any]] = {}
    for part, frame in zip(lines, frames, strict=True):
        for item, fields in _describe(part, frame, periods):
            if found.setdefault(item, fields) is not fields:
                found[item]["next_stock"] = np.append(found[item]["next_stock"], fields["next_stock"])
    return found


def _describe(lines: Lines, frame: pd.DataFrame, periods: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    terms = lines.decision.terms
    order, cost = frame["order"].to_numpy(), frame["worst_case_cost"].to_numpy()
    span = terms.cover + terms.lead_time * (periods == 1)
    # Scarf's cost is std * sqrt(underage * overage), so this reaches about two deviations each way.
    reach = np.maximum(2 * np.nan_to_num(cost) / np.sqrt(terms.underage * terms.overage), 2 * terms.pack_size)
    middle = np.nan_to_num(order)
    grid = np.linspace(np.maximum(middle - reach, 0), middle + np.where(reach > 0, reach, 1), _CURVE_POINTS)
    costs = np.where(np.isnan(cost), np.nan, [lines.decision.worst_case_cost(orders) for orders in grid])
    for row, item in enumerate(frame["item"]):
        yield (
            item,
            {
                "next_stock": (lines.decision.position[[row]] + order[row]) / span[row],
                "plain": bool(lines.decision.position[row] == 0 and span[row] == 1),
                "critical_ratio": float(terms.ratio[row]) if terms.fault[row] == "" else np.nan,
                "order": float(order[row]),
                "cost": float(cost[row]),
                "curve": np.array([grid[:, row], costs[:, row]]),
            },
        )
