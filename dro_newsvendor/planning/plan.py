"""The plan: each item's next orders."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.inventory.policy import OrderProblem
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.loading import load_panel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning import notes
from dro_newsvendor.planning.catalogue import Catalogue, terms_at
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.order_list import Lines, budgeted, gathered, order_frame
from dro_newsvendor.planning.planner import Planner


def plan_orders(
    sales: Any,
    *,
    model: str = "auto",
    forecast: Any = "auto",
    start: Any = None,
    pack_size: Any = None,
    items: Any = None,
    keys: list[str] | None = None,
    cover: int = 1,
    lead_time: int = 0,
    periods: int = 1,
    budget: float | None = None,
    confidence: float | None = None,
    progress: bool | None = None,
    **costs: Unpack[CostArguments],
) -> pd.DataFrame:
    """Return each item's order with the lowest worst-case expected cost.

    The law of demand in the periods ordered for is estimated from `sales`, an ambiguity set is fitted
    to it, and the order minimises the largest ``underage E(X - q)+ + overage E(q - X)+`` over that set.

    Parameters
    ----------
    sales
        A DataFrame of item, date and demand, or anything that `read_sales` reads. A `stockout` column
        marks the periods that sold out. A Dask DataFrame stays on its workers, and gives a Dask DataFrame.
    **costs
        ``critical_ratio=``; or ``underage=, overage=``; or ``price=, cost=`` with optional ``salvage=,
        goodwill=``. Each is a number or a Series by item. Values in `items` come first.
    model
        ``"auto"`` is a Wasserstein ball around the forecast. Otherwise a family, such as ``"power:5"``.
    forecast
        ``"auto"``, ``"history"`` to fit the set to the raw history, or a table of your own forecasts.
    start
        The first period ordered for; by default the next open one. Sales from then on are not used.
    pack_size
        Orders are multiples of it. The default is whole units where the history is whole; 0 is no rounding.
    items
        A table of each item's costs, pack size, minimum order, stock on hand and on order.
    keys
        The columns that together name an item, such as ``["store", "product"]``.
    cover, lead_time
        An order must last for `cover` periods after a wait of `lead_time`.
    periods
        List this many successive orders, for goods that do not keep.
    budget
        The most to spend on the whole plan: money at each item's cost, or units if there are no costs.
        ``plan.attrs["shadow_price"]`` is the worst-case cost that one more unit of it would save.
    confidence
        Widen the sets to cover sampling error with about this probability.
    progress
        Whether to show progress. By default long runs show it on a terminal.

    Returns
    -------
    DataFrame
        item, any key columns, date, order, mean, model, worst_case_cost and note.

    Examples
    --------
    Scarf's order for a mean of 100 and a standard deviation of 20 is 100 + 10 (2 - 1/2):

    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 21), "demand": [80, 120] * 10})
    >>> plan_orders(sales, underage=4, overage=1, model="scarf", forecast="history").iloc[:, :-1]
        item  date  order   mean  model  worst_case_cost
    0  bread    21  115.0  100.0  scarf             40.0
    """
    options = Options.from_call(locals())
    planner = Planner(load_panel(sales, keys, start, progress), options)
    return planner.panel.chunks.table([part.map(order_frame) for part in plan_lines(planner, model)])


def plan_lines(planner: Planner, model: str = "auto") -> list[Chunks[Lines | None]]:
    """Return the plan's lines: a collection for each period and span, with None where a chunk has none."""
    options, forecast, fitter = planner.options, planner.forecast, planner.fitter(model)
    windows = []
    for (lead_time, cover), turn in product(planner.spans, range(options.periods)):
        # Goods that keep must also last through the wait. For the others a wait only moves the dates.
        window = Window(forecast.gap, lead_time + cover)
        if options.periods > 1:
            window = Window(forecast.gap + lead_time + turn * cover, cover)
        windows.append(((lead_time, cover), window))
    predicted = forecast.predict(window for _, window in windows)
    parts = [
        predicted.map(
            partial(
                _fit_the_sets,
                fitter=fitter,
                catalogue=planner.catalogue,
                span=span,
                window=window,
                date=forecast.future[window.offset],
                stocked=window.offset == forecast.gap,
                cycle=forecast.cycle,
            ),
            "Fitting the sets",
        )
        for span, window in windows
    ]
    return parts if options.budget is None else [budgeted(gathered(parts), options.budget)]


def _fit_the_sets(
    forecast: ChunkForecast,
    *,
    fitter: SetFitter,
    catalogue: Catalogue,
    span: tuple[int, int],
    window: Window,
    date: Any,
    stocked: bool,
    cycle: int,
) -> Lines | None:
    chunk, terms = forecast.chunk, catalogue.terms(forecast.chunk)
    rows = np.flatnonzero(terms.have(span))
    if not len(rows):
        return None
    origins = np.full(len(rows), chunk.demand.shape[1])
    findings = [
        *notes.about_history(chunk, cycle, sum(span)),
        (catalogue.unlisted(chunk), "not in the item table", terms.stock),
        *forecast.notes(window),
    ]
    note = notes.joined(findings, np.full(len(chunk.keys), "", object))
    terms = terms_at(replace(terms, stock=terms.stock * stocked), chunk, rows, origins)
    sets, models = fitter.fit(forecast.distribution(rows, origins, window), terms.ratio)
    table = chunk.keys.iloc[rows].assign(date=date, note=note[rows])
    return Lines(table=table, problem=OrderProblem(sets, terms), models=models)
