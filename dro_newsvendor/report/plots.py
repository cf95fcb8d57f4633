"""The report's plots as Matplotlib figures. They use no pyplot state."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dro_newsvendor.report.content import RATIOS, Content
from dro_newsvendor.report.wording import RULE_NAMES, number, quantity

# Okabe and Ito's colours, which colour-blind readers can tell apart.
SET_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")
DEMAND_COLOUR, PLAN_COLOUR, NEXT_COLOUR = "#7b8794", SET_COLOURS[0], "#d55e00"
RULE_DASHES = {"empirical": (4, 2), "normal": (1, 2)}


def history_figure(content: Content, item: Any, periods: int) -> Figure:
    numbers, shown = content.items[item], slice(-periods, None)
    figure, axes = _figure(f"{item}: sales and orders", "", f"units per {content.period_name}", width=9)
    dates, kind = content.periods, "order" if numbers.plain else "stock"
    axes.plot(
        dates[shown], numbers.demand[shown], color=DEMAND_COLOUR, linewidth=1, marker=".", label="sales"
    )
    if not np.isnan(past := numbers.past_orders[shown]).all():
        placed = ~np.isnan(past)
        axes.step(
            dates[shown][placed], past[placed], where="mid", color=PLAN_COLOUR, label=f"{kind}, replayed"
        )
    if len(out := numbers.sold_out[numbers.sold_out >= len(dates) - periods]):
        axes.plot(dates[out], numbers.demand[out], "x", color="black", label="sold out")
    coming = content.plan.loc[content.plan["item"] == item, "date"]
    axes.plot(coming, numbers.next_stock, "D", color=NEXT_COLOUR, label=f"next {kind}")
    if isinstance(dates, pd.DatetimeIndex):
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.set_xlabel("period")
    return _finished(figure, axes, columns=4)


def sets_figure(content: Content, item: Any) -> Figure:
    figure, axes = _figure(f"{item}: the sets side by side", "critical ratio", "order")
    for position, (name, orders) in enumerate(
        zip(content.set_names, content.items[item].set_orders, strict=True)
    ):
        style: dict[str, Any] = (
            {"color": DEMAND_COLOUR, "dashes": RULE_DASHES[name]}
            if name in RULE_DASHES
            else {"color": SET_COLOURS[position], "marker": "."}
        )
        axes.plot([f"{ratio:g}" for ratio in RATIOS], orders, label=name, **style)
    return _finished(figure, axes, columns=3)


def cost_figure(content: Content, item: Any) -> Figure:
    numbers = content.items[item]
    figure, axes = _figure(f"{item}: worst-case cost of the next order", "order", "worst-case expected cost")
    orders, costs = np.append(numbers.curve, [[numbers.order], [numbers.cost]], axis=1)
    axes.plot(np.sort(orders), costs[np.argsort(orders)], color=PLAN_COLOUR, label="worst case over the set")
    axes.plot(
        numbers.order, numbers.cost, "D", color=NEXT_COLOUR, label=f"order of {quantity(numbers.order)}"
    )
    return _finished(figure, axes, columns=2)


def backtest_figure(backtest: pd.DataFrame) -> Figure:
    figure, axes = _figure("What each rule would have cost", "lost sales and waste", "", height=2.6)
    names = [RULE_NAMES.get(name, f"this plan ({name})") for name in backtest["model"]]
    bars = axes.barh(names, backtest["cost"], color=[PLAN_COLOUR] + [DEMAND_COLOUR] * (len(names) - 1))
    axes.bar_label(bars, [number(cost) for cost in backtest["cost"]], padding=3)
    axes.margins(x=0.12)
    axes.invert_yaxis()
    return figure


def _figure(
    title: str, across: str, up: str, *, width: float = 6, height: float = 3.8
) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left", parse_math=False)  # an item's name may hold dollar signs
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _finished(figure: Figure, axes: Axes, *, columns: int) -> Figure:
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside lower center", ncols=columns, frameon=False)
    return figure
