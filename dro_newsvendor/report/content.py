"""Gather a report's numbers from one fitted planner. No other module of the report touches the planner."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.plot import mean_and_range, shown_drivers
from dro_newsvendor.inventory.terms import TARGETS
from dro_newsvendor.network.dependent import DependentForecast
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.backtesting import replay_orders
from dro_newsvendor.planning.comparison import compare_sets
from dro_newsvendor.planning.engine import Run
from dro_newsvendor.planning.lines import Lines, gathered
from dro_newsvendor.planning.order_list import order_table, placed_lines
from dro_newsvendor.planning.problem import HistoryTooShort, Problem
from dro_newsvendor.report.outlook import outlook
from dro_newsvendor.report.records import BacktestContent, Content, ItemContent

_RATIOS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_RATIOS_WITH_HOLDING = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)  # A unit costs less to keep than to throw away.
_TARGETS = (0.8, 0.9, 0.95, 0.98, 0.99)
_SETS = ("scarf", "power:5", "exponential")
_MANY_ITEMS = 1000  # Each set costs a plan at each level, so with more items every other level is left out.
_LEAST_EFFECT = 0.01  # An effect below this share of the expected demand is not worth a mention.

#: Fields of `ItemContent`, each with an entry for every item in the order of the plan.
Fields = dict[str, Any]


def gather_content(problem: Problem, test_periods: int | None, weeks_of_cover: float | None) -> Content:
    """Plan, compare the sets and backtest."""
    problem.require_local()
    panel, options, untested_because = problem.panel, problem.options, ""
    try:
        past = problem.past(test_periods)
        problem.forecasts(problem.coming, past)  # One pass over the history then serves both.
    except HistoryTooShort as error:
        if test_periods is not None:
            raise
        untested_because = str(error)
    placed = placed_lines(problem)
    plan, parts = order_table(placed, problem), gathered(placed)
    lines, items = _with_terms(plan, parts, problem), pd.Index(plan["item"].unique())
    coming = problem.schedule.dates[: max(part.period + part.policy.end for part in parts)]
    first_lines = lines.drop_duplicates("item")
    levels = _levels(lines)
    sets = compare_sets(
        problem, [options.model, *_SETS], "item", {levels.name: list(levels)}, purchases=False
    )
    rows = sets.groupby(["item", "model"], observed=True)[
        "order"
    ]  # An item may have two lines at each level.
    sets[levels.name] = levels[rows.cumcount() * len(levels) // rows.transform("size")]
    sets = sets.drop_duplicates(["item", "model", levels.name], keep="last")
    set_names = tuple(sets["model"].unique())
    set_orders = sets.pivot(index="item", columns=["model", levels.name], values="order")[list(set_names)]

    backtest, past_orders = None, np.full((len(items), len(panel.calendar.periods)), np.nan)
    if (
        not untested_because
        and (backtest := _backtest(problem, past, weeks_of_cover, items, past_orders)) is None
    ):
        untested_because = "No item has sales both before and during the test. Give a longer history."
    sales = _from_the_sales(problem.history, items)
    forecasts = _from_the_forecast(problem, items, first_lines, coming, sales["demand"])
    means = np.array([forecasts["forecast"][row][1] for row in range(len(items))])
    warehouses = np.array([forecasts["warehouse"][row] for row in range(len(items))])
    fields = {
        **sales,
        **forecasts,
        **outlook(parts, lines, items, means, warehouses),
        "past_orders": past_orders,
        "line": first_lines.to_dict("records"),
        "set_orders": set_orders.loc[items].to_numpy().reshape(len(items), len(set_names), len(levels)),
    }
    by_model = sets.groupby([levels.name, "model"], sort=False, as_index=False)
    return Content(
        plan=plan,
        lines=lines,
        items={
            item: ItemContent(**{name: values[row] for name, values in fields.items()})
            for row, item in enumerate(items)
        },
        calendar=panel.calendar,
        coming=coming,
        holidays=problem.forecast.holidays,
        budget=options.budget,
        criterion=options.criterion,
        backtest=backtest,
        untested_because=untested_because,
        set_names=set_names,
        levels=levels,
        service_curve=by_model["stock"].sum() if levels.name in TARGETS else None,
    )


def _with_terms(plan: pd.DataFrame, parts: list[Lines], problem: Problem) -> pd.DataFrame:
    """Return the plan with the columns that `Content.lines` describes, and where each line is in `parts`."""
    frames = []
    for number, part in enumerate(parts):
        decision, end = part.decision, part.decision.arrival + part.decision.cover
        lasts = decision.terms.carries_over | decision.terms.is_level
        frames.append(
            part.keys[["item"]].assign(
                **vars(decision.terms) | {"cover": decision.cover},
                alone=part.orders if part.bought is None else part.bought.alone,
                supplier_minimum=problem.catalogue.offers.columns["supplier_minimum"][part.offer_rows],
                first=part.dates[part.policy.counts_from],
                last=part.dates[end - 1],
                is_warehouse=part.policy.tier > 0,
                placed=part.period + part.policy.placed,
                step=decision.terms.pack_size,
                expires=part.period + np.where(lasts, decision.arrival + decision.terms.shelf_life, end) - 1,
                part=number,
                row=np.arange(len(part.keys)),
            )
        )
    terms = pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
    # A budget counts money, at the price of the offer taken, or units if no item has a cost.
    usage = terms["usage"].mask(terms["usage"] == terms["unit_cost"], plan.get("unit_cost"))
    terms["usage"] = usage if (usage > 0).any() else 1.0
    lines = pd.DataFrame(
        dict(plan.items()) | dict(terms.drop(columns=["item", "unit_cost", "pack_size"]).items())
    )
    lines.attrs = {}  # Every operation on a table would copy them.
    return lines


def _levels(lines: pd.DataFrame) -> pd.Index:
    """Return the targets at which to compare the sets, the plan's own among them, or else critical ratios."""
    every = 2 if lines["item"].nunique() > _MANY_ITEMS else 1
    for name in ("overall_fill_rate", *TARGETS):  # Beside a promise for all, an item's own is only a floor.
        if lines[name].notna().any():
            return pd.Index(sorted({*_TARGETS[::every], lines[name].mode().iloc[0]}), name=name)
    ratios = _RATIOS_WITH_HOLDING if (lines["holding_cost"] > 0).all() else _RATIOS
    return pd.Index(ratios[every - 1 :: every], name="critical_ratio")


def _backtest(
    problem: Problem, run: Run, weeks_of_cover: float | None, items: pd.Index, past_orders: np.ndarray
) -> BacktestContent | None:
    """Return the backtest unless it is empty, and write the plan's past orders [item, period] as it goes."""
    backtest = replay_orders(problem, run, problem.options.model, weeks_of_cover)
    for replay in backtest.replays.gather():
        rows, origins = np.nonzero(~np.isnan(replay.orders[0]))
        own, lengths = items.get_indexer(replay.keys["item"])[rows], replay.periods[rows, origins]
        starts = run.known + replay.dated[rows, origins]
        for step in range(int(lengths.max(initial=0))):
            at = lengths > step
            past_orders[own[at], starts[at] + step] = replay.bought[0, rows[at], origins[at]] / lengths[at]
    if np.isnan(past_orders).all():
        return None
    return BacktestContent(
        by_model=backtest.table(),
        by_item=backtest.table("item").drop_duplicates("item").set_index("item").to_dict("index"),
        periods=backtest.dates,
    )


def _from_the_sales(panel: DemandPanel, items: pd.Index) -> Fields:
    """Return each item's own sales. A history that the planner lends to a new item is not among them."""
    demand = np.full((len(items), len(panel.calendar.periods)), np.nan)
    sold_out = np.zeros(demand.shape, bool)
    for chunk in panel.chunks.gather():
        own = items.get_indexer(chunk.items)
        demand[own], sold_out[own] = chunk.demand, False if chunk.stockout is None else chunk.stockout
    return {"demand": demand, "sold_out": sold_out}


def _from_the_forecast(
    problem: Problem, items: pd.Index, lines: pd.DataFrame, coming: pd.Index, sales: np.ndarray
) -> Fields:
    """Return each item's forecast, drivers and effects, and add to `sales` the demand that is passed on.

    `lines` are the items' first lines.
    """
    gap, known = problem.forecast.gap, len(problem.panel.calendar.periods)
    whole = Window(gap, len(coming))
    periods = np.arange(len(coming))[:, None]
    covered = (periods >= coming.get_indexer(lines["first"])) & (periods <= coming.get_indexer(lines["last"]))
    fields: Fields = defaultdict(dict)
    for forecast in problem.forecast.predict([whole]).gather():
        chunk, own = forecast.chunk, items.get_indexer(forecast.chunk.items)
        rows, origins = forecast.now
        links, warehouses = problem.catalogue.assortment(chunk).links, np.full(len(own), -1)
        if links is not None:  # A warehouse or a component has the demand that others pass on to it.
            forecast = DependentForecast(own=forecast, links=links, matrix=links.flows).as_forecast()
            sales[own] = links.passed_on(sales[own], links.flows)
            warehouses = np.where(links.warehouse >= 0, own[links.warehouse], -1)
        spread = mean_and_range(forecast, rows, whole)
        effects = {
            name: (units * covered[:, own]).sum(axis=0)
            for name, units in forecast.effects(rows, origins, whole).items()
        }
        least = _LEAST_EFFECT * (spread[:, 1] * covered[:, own].T).sum(axis=1)
        shown = np.r_[:known, known + gap : known + gap + len(coming)]
        drivers = {
            name: np.broadcast_to(values[:, shown], (len(own), len(shown)))
            for name, values in shown_drivers(chunk).items()
        }
        for row, position in enumerate(own):
            fields["forecast"][position] = spread[row]
            fields["warehouse"][position] = int(warehouses[row])
            fields["drivers"][position] = {name: values[row] for name, values in drivers.items()}
            fields["effects"][position] = {
                name: float(units[row]) for name, units in effects.items() if abs(units[row]) > least[row]
            }
    return fields
