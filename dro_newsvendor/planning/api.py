"""The planner's three functions, each of which fits a `Planner` and asks it once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from dro_newsvendor.business.options import takes_options
from dro_newsvendor.errors import InputError
from dro_newsvendor.planning.comparison import VARIED, is_list
from dro_newsvendor.planning.planner import Planner


@takes_options
def plan_orders(sales: Any, **options: Any) -> pd.DataFrame:
    """Return each item's order: the one with the lowest worst-case cost, or the least that keeps a target.

    The distribution of the demand that the order must meet is estimated from `sales`, and an ambiguity set
    is fitted to it. The order minimises the largest ``underage E(X - q)+ + overage E(q - X)+`` over that set.

    Parameters
    ----------
    sales
        A DataFrame of item, date and demand, or anything that `read_sales` reads. A `stockout` column
        marks the periods that sold out. A Dask DataFrame stays on its workers, and gives a Dask DataFrame.
    **costs
        ``critical_ratio=``; or ``underage=, overage=``; or ``price=, cost=`` with optional ``salvage=,
        goodwill=``. These and the other terms are each a number or a Series by item. `items` comes first.
    model
        A family, such as ``"power:5"``. ``"auto"`` is a Wasserstein ball around the forecast, or for a
        target a set that is chosen by how past promises held.
    keys
        The columns that together name an item, such as ``["store", "product"]``.
    items
        A table, or a list of them, with each item's terms and its stock on hand and on order. Its column
        `supplied_by` names the location that supplies a row.
    open_orders, lots
        Tables of item, date (the first period on the shelf), quantity and optionally `ordered`; and of item,
        expires (the last period of sale) and quantity.
    receipts
        Past deliveries, as item or supplier, ordered, received and quantity. Lead times are learnt from them.
    recipes
        A table of item, component and quantity. The components are bought, and what is made of them is not.
    sent, previous
        The file of orders that were sent, and last time's order list to compare with.
    cover, lead_time
        An order is placed every `cover` periods, and is on the shelf `lead_time` periods later. Either may
        be a time such as ``"2 weeks"``, and a lead time may be a range such as ``"2-3 weeks"``.
    order_days
        The weekdays on which orders are placed, such as ``"Mon, Thu"``.
    start
        The period in which the order is placed; by default the next open one. Later sales are not used.
    periods, until
        List so many successive orders, or all that are for periods up to this one.
    once
        Buy once, for the `cover` periods that begin after the lead time, as for a later season.
    holding_cost
        Per unit left at the end of a period, or as in ``"25%"`` a share of the cost, a year.
    shelf_life
        The periods, or the time, in which a delivered unit can be sold. At 1 nothing carries over.
    fixed_cost
        Per order of an item. It gives a reorder point and a level to order up to.
    backorders
        Whether unmet demand waits, at the underage for each unit and period. By default it is lost.
    pack_size
        Orders are multiples of it. The default is whole units where the history is whole; 0 is no rounding.
    budget
        The most to spend on the whole plan: money at each item's cost, or units if there are no costs.
        ``plan.attrs["shadow_price"]`` is the worst-case cost that one more unit of it would save.
    fill_rate, service_level
        The share of demand to meet from stock, or the chance of not selling out before the next delivery.
        The order is the least that keeps the target over the set. Costs are optional, and only value it.
    overall_fill_rate, promise_by
        One fill rate for all items together, or for each group that a column of `items` names.
    criterion, level
        Minimise the worst-case ``"cost"``, ``"regret"`` or ``"cvar"`` at `level`, or maximise ``"profit"``.
    confidence
        Widen the sets to cover sampling error with about this probability.
    forecast
        ``"auto"``, ``"history"`` to fit the set to the raw history, the result of `forecast_demand`, or your
        own forecasts.
    drivers, holidays, closed, adjustments, booked
        What the forecast should know, as for `forecast_demand`.
    progress
        Whether to show progress. By default long runs show it on a terminal.

    Returns
    -------
    DataFrame
        item, any key columns, date, order, mean, model, worst_case_cost and note, followed by the
        arithmetic of each order. ``attrs["assumptions"]`` says what the goods were taken to be.

    Examples
    --------
    Scarf's order for a mean of 100 and a standard deviation of 20 is 100 + 10 (2 - 1/2):

    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 21), "demand": [80, 120] * 10})
    >>> plan_orders(sales, underage=4, overage=1, model="scarf", forecast="history").iloc[:, :6]
        item  date  order   mean  model  worst_case_cost
    0  bread    21  115.0  100.0  scarf             40.0
    """
    return Planner(sales, **options).plan()


@takes_options
def compare(
    sales: Any, *, models: str | Sequence[str] | None = None, by: str = "item", **options: Any
) -> pd.DataFrame:
    """Return each item's next order under several sets, beside the empirical quantile and the normal fit.

    A critical ratio or a target may be a list. Each value then sets the order of every item in turn,
    whatever `items` says. `models` lists the sets: by default ``scarf``, ``power:5`` and ``exponential``, and
    for a target also ``power:3``. The plan's own `model` is always among them. ``by="model"`` adds up over
    the items, which for a list of targets is the curve of stock against service. The other arguments are
    those of `plan_orders`, whose orders these are.

    The rules ``empirical`` and ``normal`` use the raw history and have no set of their own. Their worst
    cases are over the first set in `models`.

    Returns
    -------
    DataFrame
        item, any key columns, critical_ratio, model, order and worst_case_cost. With a target, also the
        target, stock (the position after the order), demand (in the cover), expected_shortfall and
        worst_case_shortfall. By model, the last two are given as fill rates.

    Examples
    --------
    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 21), "demand": [80, 120] * 10})
    >>> compare(sales, critical_ratio=0.8, models="scarf", forecast="history").round(2)
        item  critical_ratio      model  order  worst_case_cost
    0  bread             0.8      scarf  115.0             8.00
    1  bread             0.8       auto  120.0             6.85
    2  bread             0.8  empirical  120.0             8.14
    3  bread             0.8     normal  117.0             8.02
    """
    varied = {name: options[name] for name in VARIED if is_list(options.get(name))}
    setting = [name for name in VARIED if options.get(name) is not None]
    floors = ("fill_rate", "service_level") if varied.keys() == {"overall_fill_rate"} else ()
    if len(rivals := [name for name in setting if name not in floors]) > 1:
        if any(len(values) > 1 for values in varied.values()):
            raise InputError(f"{' and '.join(rivals)} are both given. To try several values, give only one.")
        options, varied = options | {name: values[0] for name, values in varied.items()}, {}
    planner = Planner(sales, **options | {name: values[0] for name, values in varied.items()})
    return planner.compare(models=models, by=by, **{name: options[name] for name in setting if varied})


@takes_options
def backtest(
    sales: Any,
    *,
    test_periods: int | None = None,
    by: str = "model",
    models: str | Sequence[str] | None = None,
    weeks_of_cover: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return what each rule would have cost over the last periods, ordering from what was known before each.

    Each past order is the one that `plan_orders` gives for that day's stock. The plan is scored beside simple
    rules: a moving average, a same-weekday average for daily data, some weeks of cover, and the normal fit
    and the empirical quantile of the history so far. If `sales` has an `ordered` column, your own orders are
    scored too. `saving` is measured against the last rule listed: your orders, or else the empirical
    quantile. A period that sold out is scored against its estimated demand.

    Parameters
    ----------
    test_periods
        By default the last third of the history, and at most 100 periods.
    by
        A row for each ``"model"``, for each ``"item"`` and model, or for each item, model and ``"period"``.
    models
        By default the plan's own, with every quick family unless stock carries over or items share a limit.
    weeks_of_cover
        The weeks of average sales that this rule stocks past the lead time. By default it is the best number
        in hindsight, which ``attrs["weeks_of_cover"]`` then gives.
    budget
        The most to spend on the orders of each period. The other arguments are those of `plan_orders`.

    Returns
    -------
    DataFrame
        model, orders (how many), cost, saving with its 95% interval from saving_low to saving_high, waste and
        shortage in units, sellouts, fill_rate, worst_case_cost, estimated (how many orders were scored
        against estimated demand), average_stock, service_level, the promised and achieved fill rate and
        service level, items_on_target, and the saving against the rival, which is your own orders or else
        the best simple rule.
        By period: item, model, date, demand, order, cost, worst_case_cost, estimated, bought, level,
        shortage, waste and average_stock.

    Examples
    --------
    Demand alternates between 80 and 120. The empirical quantile is 120, and wastes 40 in every other period:

    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 61), "demand": [80, 120] * 30})
    >>> result = backtest(sales, underage=4, overage=1, test_periods=10, models="auto").set_index("model")
    >>> float(result.loc["empirical", "cost"]), bool(result.loc["auto", "saving_low"] > 0)
    (200.0, True)
    """
    planner = Planner(sales, **options)
    return planner.backtest(test_periods=test_periods, by=by, models=models, weeks_of_cover=weeks_of_cover)
