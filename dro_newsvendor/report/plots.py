"""The report's charts. Each is defined here once, for the page and for the Matplotlib figures alike."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.charts.chart import Chart, Layer, Series
from dro_newsvendor.charts.colours import BLUE, GREEN, GREY, ORANGE, PALE, PINK, RED, TINT
from dro_newsvendor.forecasting.plot import FORECAST_LAYERS, SALES_LAYERS, a_year_earlier, driver_layers
from dro_newsvendor.inventory.terms import TARGETS
from dro_newsvendor.output.purchases import order_lines
from dro_newsvendor.report.outlook import PLOTTED
from dro_newsvendor.report.records import Content, ItemContent
from dro_newsvendor.report.wording import RULES, percent, rule_name

_RULE_DASHES = ((4, 2), (1, 2), (6, 2, 1, 2), (2, 1))
_LEVEL_LABELS = {
    "critical_ratio": "critical ratio",
    "fill_rate": "share of demand promised",
    "overall_fill_rate": "share of all demand promised",
    "service_level": "promised chance of not selling out",
}


class ItemPlot(NamedTuple):
    """A chart that all items share, and the function that gives an item's series for it."""

    chart: Chart
    series: Callable[[ItemContent], Series]


def history_plot(content: Content, past: int, ahead: int) -> ItemPlot:
    """Sales in the last `past` periods with last year's, and the forecast for at most `ahead` periods."""
    known = len(content.calendar.periods)
    shown = slice(max(known - past, 0), known + ahead)
    axis = content.calendar.periods.append(content.coming)[shown]
    plain = (content.lines["date"] == content.lines["last"]).all()
    year_ago, each = a_year_earlier(content.calendar, axis), "" if plain else f", per {content.period_name}"
    drivers = list(dict.fromkeys(name for item in content.items.values() for name in item.drivers))
    layers = (
        *SALES_LAYERS,
        Layer("past_orders", f"orders in the test{each}", "step", ORANGE, width=1.1, outliers=True),
        Layer("sold_out", "sold out", "cross", "#000000", width=1, outliers=True),
        *FORECAST_LAYERS,
        Layer("next", f"this order{each}", "diamond" if plain else "step", RED),
        *driver_layers(drivers),
    )
    no_past, no_future = np.full(known, np.nan), np.full(len(content.coming), np.nan)

    def series(item: ItemContent) -> Series:
        before = {
            "sales": item.demand,
            "past_orders": item.past_orders,
            "sold_out": np.where(item.sold_out, item.demand, np.nan),
        }
        after = dict(zip(("low", "mean", "high", "next"), (*item.forecast, item.next_orders), strict=True))
        own = {f"driver {name}": values[shown] for name, values in item.drivers.items()}
        return {
            **{name: np.append(values, no_future)[shown] for name, values in before.items()},
            **{name: np.append(no_past, values)[shown] for name, values in after.items()},
            **{name: values for name, values in own.items() if np.nan_to_num(values).any()},
            "last_year": np.where(year_ago >= 0, item.demand[year_ago], np.nan),
        }

    holidays = {at: content.holidays[period] for at, period in enumerate(axis) if period in content.holidays}
    title, units = "Sales and forecast", f"units per {content.period_name}"
    return ItemPlot(Chart(title=title, layers=layers, axis=axis, y_label=units, holidays=holidays), series)


def stock_plot(content: Content, ahead: int) -> ItemPlot:
    """The stock that is left in each of at most `ahead` periods, and the deliveries that raise it."""
    layers = (
        Layer("left", f"left after the {content.period_name}'s sales", "column", TINT),
        Layer("expiring", "of which thrown away", "column", PINK),
        Layer("owed", "owed to customers", "column", ORANGE),
        Layer("demand", "expected sales" + " or transfers" * ("supplied_by" in content.plan), "line", BLUE),
        Layer("open", "already ordered", "diamond", GREY),
        Layer("order", "this order arrives", "diamond", RED),
    )

    def series(item: ItemContent) -> Series:
        sparse = {
            "expiring": item.expiring,
            "owed": -item.stock,
            "open": item.open_orders,
            "order": item.deliveries,
        }
        return {
            "left": item.stock[:ahead].clip(0),
            "demand": item.outflow[:ahead],
            **{name: np.where(values > 0, values, np.nan)[:ahead] for name, values in sparse.items()},
        }

    title = "Stock if sales follow the forecast"
    return ItemPlot(Chart(title=title, layers=layers, axis=content.coming[:ahead], y_label="units"), series)


def effects_plot(content: Content) -> ItemPlot:
    """What drivers, holidays and adjustments add to the sales expected for the first order."""
    names = list(dict.fromkeys(name for item in content.items.values() for name in item.effects))
    layers = (Layer("adds", "adds", "bar", GREEN), Layer("takes", "takes away", "bar", RED))

    def series(item: ItemContent) -> Series:
        units = np.array([item.effects.get(name, np.nan) for name in names])
        return {"adds": np.where(units > 0, units, np.nan), "takes": np.where(units < 0, units, np.nan)}

    title = "What moves the forecast"
    return ItemPlot(Chart(title=title, layers=layers, axis=pd.Index(names), x_label="units"), series)


def cost_plot() -> ItemPlot:
    """The worst-case cost of the first order, and of larger and smaller ones."""
    layers = (
        Layer("cost", "worst case over the set", "line", BLUE),
        Layer("at", "this order", "diamond", RED),
        Layer("yours", "your order", "cross", "#000000"),
    )

    def series(item: ItemContent) -> Series:
        orders, costs = item.cost_curves[0, :, PLOTTED]
        costs = costs if item.line["has_costs"] else costs * np.nan
        return {"x": orders, "cost": costs, "at": np.where(orders == item.line["order"], costs, np.nan)}

    title = "Ordering more or less"
    return ItemPlot(Chart(title=title, layers=layers, x_label="order", y_label="worst-case cost"), series)


def money_plot(content: Content) -> tuple[Chart, Series]:
    """What is bought in each period, and what the stock at its end is worth.

    It stops where the first item's orders run out, after which the stock would only seem to fall.
    """
    lines, periods = order_lines(content.lines), np.arange(len(content.coming))
    ends = lines.groupby("item", observed=True)["last"].max()
    shown = (periods <= lines["placed"].max()) | (content.coming <= ends.min())
    purchases = lines.reindex(columns=["placed", "value"])[~lines["is_transfer"]]
    bought = purchases.groupby("placed")["value"].sum().reindex(periods)
    held = [
        (item.stock - item.expiring).clip(0) * item.line.get("unit_cost", np.nan)
        for item in content.items.values()
    ]
    layers = (Layer("purchases", "purchases", "column", TINT), Layer("stock", "stock value", "line", BLUE))
    chart = Chart(title="Purchases and stock value", layers=layers, axis=content.coming[shown])
    return chart, {"purchases": bought.to_numpy()[shown], "stock": np.nansum(held, axis=0)[shown]}


def sets_plot(content: Content) -> ItemPlot:
    """The first order under each set, across critical ratios or service targets."""
    chart = _across_levels(content.set_names, content.levels, "The sets side by side", "order")
    return ItemPlot(chart, lambda item: dict(zip(content.set_names, item.set_orders, strict=True)))


def all_sets_plot(content: Content) -> tuple[Chart, Series]:
    """The same for all items together."""
    totals = np.nansum([item.set_orders for item in content.items.values()], axis=0)
    chart = _across_levels(content.set_names, content.levels, "All items under each set", "units ordered")
    return chart, dict(zip(content.set_names, totals, strict=True))


def service_plot(curve: pd.DataFrame) -> tuple[Chart, Series]:
    """The stock that all items need for each service target, from a table of ``compare(by="model")``."""
    target = max(curve.filter(TARGETS), key=lambda name: curve[name].nunique())
    stock = curve.pivot_table("stock", target, "model", sort=False).sort_index()
    chart = _across_levels(tuple(stock), stock.index, "Stock against service", "units in stock")
    return chart, {name: stock[name].to_numpy() for name in stock}


def _across_levels(names: tuple[str, ...], levels: pd.Index, title: str, y_label: str) -> Chart:
    """Return a chart with a line for each set or rule. The first is the plan's own, and is the thickest."""
    colours, dashes = cycle((BLUE, ORANGE, GREEN, PINK, RED)), cycle(_RULE_DASHES)
    layers = tuple(
        Layer(name, name, "line", GREY, dashes=next(dashes), width=1.2)
        if name in RULES
        else Layer(name, name, "line", next(colours), width=3 if name == names[0] else 1.4)
        for name in names
    )
    axis = levels.map("{:g}".format if levels.name == "critical_ratio" else percent)
    return Chart(title=title, layers=layers, axis=axis, x_label=_LEVEL_LABELS[levels.name], y_label=y_label)


def backtest_plot(backtest: pd.DataFrame) -> tuple[Chart, Series]:
    """What the plan and each rule would have cost, or the share of demand served if there are no costs."""
    priced = backtest["cost"].notna().all()
    values = backtest["cost"].to_numpy() if priced else 100 * backtest["fill_rate"].to_numpy()
    ours = np.arange(len(values)) == 0
    chart = Chart(
        title=f"What each rule would have {'lost' if priced else 'served'}",
        layers=(Layer("plan", "this plan", "bar", BLUE), Layer("rules", "other rules", "bar", PALE)),
        axis=pd.Index(map(rule_name, backtest["model"])),
        x_label="to shortages and leftovers" if priced else "% of demand",
    )
    return chart, {"plan": np.where(ours, values, np.nan), "rules": np.where(ours, np.nan, values)}
