"""What each command does with its settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

import dro_newsvendor as dn
from dro_newsvendor.charts.labels import number
from dro_newsvendor.cli import options as o
from dro_newsvendor.cli import routine
from dro_newsvendor.cli.check import check
from dro_newsvendor.cli.forecast import forecast
from dro_newsvendor.cli.inputs import open_sales
from dro_newsvendor.cli.inspection import inspect
from dro_newsvendor.cli.options import Option, Settings, chosen
from dro_newsvendor.cli.order_list import closing_lines, for_terminal
from dro_newsvendor.cli.output import emit, say
from dro_newsvendor.cli.pictures import check_picture, save_picture
from dro_newsvendor.errors import InputError
from dro_newsvendor.planning.comparison import VARIED
from dro_newsvendor.report.verdict import verdict

_BACKTEST_IN_BRIEF = (
    *("model", "orders", "cost", "rival_saving", "rival_saving_low", "rival_saving_high", "waste"),
    *("fill_rate", "promised_fill_rate", "service_level", "promised_service_level", "average_stock"),
)


def plan(settings: Settings) -> None:
    with open_sales(settings) as run:
        orders = run(dn.plan_orders, **chosen(settings, *o.COSTS, *o.PLAN, o.PREVIOUS))
    emit(orders, settings, for_terminal(orders))
    for line in closing_lines(orders):
        say(line)
    if "shadow_price" in orders.attrs:
        price = orders.attrs["shadow_price"]
        say(
            f"One more unit of budget would lower the worst-case cost by {number(price)}."
            if price
            else "A larger budget would not lower the worst-case cost."
        )


def compare(settings: Settings) -> None:
    if "plot" in settings:
        targets = max(map(len, chosen(settings, *o.TARGET_LISTS).values()), default=0)
        if targets < 2 or settings.get("by") != "model":
            raise InputError("--plot draws stock against service. Add --by model --fill-rate 0.9 0.95 0.99.")
        check_picture(settings)
    with open_sales(settings) as run:
        table = run(dn.compare, **chosen(settings, *o.COSTS, *o.PLAN, o.MODELS, o.BY_ITEM))
    emit(table, settings, _side_by_side(table) if "item" in table else table)
    if "plot" in settings:
        from dro_newsvendor.charts.figures import draw
        from dro_newsvendor.report.plots import service_plot

        save_picture(draw(*service_plot(table)), settings)


def _side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each rule, of orders with their worst-case costs in brackets."""
    cells = table["order"].map(number) + table["worst_case_cost"].map(lambda cost: f" ({number(cost)})")
    cases = ["item", *(name for name in VARIED if name in table and table[name].notna().any())]
    rows = table.assign(cell=cells.str.removesuffix(" ()")).drop_duplicates([*cases, "model"])
    wide = rows.pivot(index=cases, columns="model", values="cell")
    return wide[table["model"].unique()].reset_index().rename(columns={"item": "order (worst-case cost)"})


def backtest(settings: Settings) -> None:
    keywords = chosen(settings, *o.COSTS, *o.PLAN, o.MODELS, o.TEST_PERIODS, o.WEEKS_OF_COVER, o.BY)
    with open_sales(settings) as run:
        table = run(dn.backtest, **keywords)
    by_model = settings.get("by", "model") == "model"
    emit(table, settings, table.filter(_BACKTEST_IN_BRIEF).dropna(axis=1, how="all") if by_model else None)
    if by_model:
        say(" ".join(verdict(table)[1:]))


def report(settings: Settings) -> None:
    from dro_newsvendor.report.report import HTML_SUFFIXES

    settings = {"output": "report.html"} | settings
    keywords = chosen(settings, *o.COSTS, *o.PLAN, o.PREVIOUS, o.TEST_PERIODS, o.WEEKS_OF_COVER, o.TITLE)
    with open_sales(settings, suffixes=HTML_SUFFIXES) as run:
        page = run(dn.build_report, **keywords)
    page.save(settings["output"])
    say(f"Wrote {settings['output']}. {page.headline}")


@dataclass(frozen=True)
class Command:
    """A command, with its options under the headings of its help."""

    run: Callable[[Settings], int | None]
    summary: str
    groups: dict[str, tuple[Option, ...]]
    positional: Option = o.SALES

    @property
    def options(self) -> dict[str, Option]:
        return {
            option.name: option for group in ((self.positional,), *self.groups.values()) for option in group
        }


_COSTS = "costs, as a critical ratio, as underage and overage, as price and cost, or in --items"
_READING = {"reading, to override a guess": o.READING}
_READING_BOTH = {**_READING, "reading the other tables": o.ITEM_READING}
_GOAL = "a service target, or another criterion"
_CARRYING = "stock that carries over"
_PLANNING = {
    _COSTS: o.COSTS,
    _GOAL: (*o.TARGETS, o.PROMISE_BY, *o.CRITERION),
    "orders": (o.MODEL, *o.ORDERING, o.START, o.PERIODS, o.PLAN_UNTIL, o.BUDGET),
    _CARRYING: (*o.CARRYING, *o.STOCK),
    "the forecast": o.FORECASTING,
}

COMMANDS = {
    "plan": Command(
        plan,
        "List each item's order: the lowest worst-case cost, or the least stock for a target.",
        {**_PLANNING, "running": (o.PREVIOUS, o.OUTPUT, o.SCHEDULER), **_READING_BOTH},
    ),
    "send": Command(
        routine.send,
        "Write each supplier's order from a finished list, and record it as sent.",
        {"sending": (routine.FOLDER, routine.FORMAT, o.SENT, o.RECEIPTS)},
        routine.LIST,
    ),
    "compare": Command(
        compare,
        "Show the sets' orders beside the empirical quantile and the normal fit.",
        {
            **_PLANNING,
            _COSTS: (o.CRITICAL_RATIOS, *o.UNIT_COSTS, *o.PRICES),
            _GOAL: (*o.TARGET_LISTS, o.PROMISE_BY, *o.CRITERION),
            "running": (o.MODELS, o.BY_ITEM, o.CURVE, o.OUTPUT),
            **_READING_BOTH,
        },
    ),
    "backtest": Command(
        backtest,
        "Replay the past, and show what each rule would have cost.",
        {
            **_PLANNING,
            "running": (o.MODELS, o.TEST_PERIODS, o.WEEKS_OF_COVER, o.BY, o.OUTPUT, o.SCHEDULER),
            **_READING_BOTH,
        },
    ),
    "report": Command(
        report,
        "Write the plan, its backtest and each item's plots as one HTML file.",
        {
            **_PLANNING,
            "running": (o.PREVIOUS, o.TEST_PERIODS, o.WEEKS_OF_COVER, o.TITLE, o.PAGE),
            **_READING_BOTH,
        },
    ),
    "forecast": Command(
        forecast,
        "List the mean and quantiles of each item's coming demand, and what each driver adds.",
        {
            "the forecast": (o.HORIZON, o.START, o.SUMMED, o.QUANTILES, *o.FORECASTING),
            "running": (o.OUTPUT, *o.PICTURE, o.SCHEDULER),
            **_READING_BOTH,
        },
    ),
    "inspect": Command(
        inspect,
        "Show how the sales and any other tables are understood. With --output, also write the clean "
        "history.",
        {
            "further tables": (
                o.ITEMS,
                *(
                    one
                    for one in (*o.STOCK, *o.FORECASTING)
                    if one.name in o.INPUT_FILES and one is not o.SENT
                ),
            ),
            "running": (o.OUTPUT,),
            **_READING_BOTH,
        },
    ),
    "check": Command(
        check,
        "Recompute a worst case with general solvers. Exits with 1 if one disagrees.",
        {
            "a set given by its moments, in place of FILE": o.MOMENTS,
            "costs, to check the best order": o.COSTS,
            "the plan's own sets": (o.PLANNED, o.START, o.SUMMED, *o.FORECASTING),
            "running": (*o.CHECK, o.OUTPUT),
            **_READING,
        },
    ),
}
