"""The order list."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.predictive import Laws
from dro_newsvendor.forecasting.timeline import Window
from dro_newsvendor.inventory.rounding import Need, terms_at, within_budget
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.loading import DemandPanel, load_panel
from dro_newsvendor.planning import notes
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.choice import Choice
from dro_newsvendor.planning.engine import Engine
from dro_newsvendor.planning.options import Options, coming_periods, count_of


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
        ``"auto"`` chooses by past realised cost. Otherwise a family, such as ``"scarf"`` or ``"power:5"``.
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
    options = Options(
        costs=costs,
        forecast=forecast,
        start=start,
        pack_size=pack_size,
        items=items,
        cover=cover,
        lead_time=lead_time,
        confidence=confidence,
    )
    history = load_panel(sales, keys, start, progress)
    parts = plan_chunks(history, options, model, periods, budget)
    return history.chunks.table([part.map(_place_the_orders) for part in parts])


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """Some lines of a plan, before their orders are fixed."""

    table: pd.DataFrame  # key columns, date and note
    need: Need
    orders: np.ndarray | None = None  # set by a budget
    shadow_price: float | None = None

    def frame(self) -> pd.DataFrame:
        terms, fitted = self.need.terms, self.need.fitted
        orders, costs = (
            self.need.order() if self.orders is None else (self.orders, self.need.cost(self.orders))
        )
        sound = terms.fault == ""
        findings = [
            (~sound, "{}", terms.fault),
            *notes.about_zeros(self.need, orders, self.orders is not None),
        ]
        columns = {
            "order": np.where(sound, orders, terms.forced),
            "mean": fitted.mean,
            "model": fitted.names(),
            "worst_case_cost": np.where(sound, costs, np.nan),
            "note": notes.joined(findings, self.table["note"].to_numpy(object)).tolist(),
        }
        frame = pd.DataFrame({name: self.table[name] for name in self.table.columns[:-1]} | columns)
        if self.shadow_price is not None:
            frame.attrs["shadow_price"] = self.shadow_price
        return frame


def plan_chunks(
    history: DemandPanel, options: Options, model: str = "auto", periods: int = 1, budget: float | None = None
) -> list[Chunks[Lines | None]]:
    """Return the plan's lines: a collection for each period and span, with None where a chunk has none."""
    periods = count_of("periods", periods, 1)
    if budget is not None and not (isinstance(budget, Real) and 0 <= budget < np.inf):
        raise InputError(f"budget is {budget!r}. Give a finite amount, zero or more.")
    catalogue = Catalogue.of(history, options)
    spans = catalogue.spans(history)
    future, gap = coming_periods(
        history.calendar, options.start, max(lead + periods * cover for lead, cover in spans)
    )
    engine = Engine(history=history, future=future, first=len(history.calendar.periods), options=options)
    rule, parts = engine.rule(model), []
    for (lead_time, cover), turn in product(spans, range(periods)):
        # Goods that keep must also last through the wait. For the others a wait only moves the dates.
        window = (
            Window(gap, lead_time + cover) if periods == 1 else Window(gap + lead_time + turn * cover, cover)
        )
        laws = engine.laws(window)
        (choice,) = engine.choices(laws, window, [rule], catalogue)
        draw_up = partial(
            _fit_the_sets,
            choice=choice,
            catalogue=catalogue,
            span=(lead_time, cover),
            date=future[window.offset],
            stocked=window.offset == gap,
            cycle=engine.timeline.cycle,
            forecast=engine.user_forecasts is not None,
        )
        parts.append(laws.map(draw_up))
    return parts if budget is None else [_budgeted(gathered(parts), budget)]


def _place_the_orders(lines: Lines | None) -> pd.DataFrame | None:
    return None if lines is None else lines.frame()


def gathered(parts: list[Chunks[Lines | None]]) -> list[Lines]:
    """Return all of a plan's lines, in this process."""
    return [lines for part in parts for lines in part.gather() if lines is not None]


def _budgeted(parts: list[Lines], budget: float) -> Chunks[Lines | None]:
    names = pd.concat([lines.table[["item", "date"]] for lines in parts], ignore_index=True).astype(
        {"item": str}
    )
    ranks = np.argsort(names.sort_values(["item", "date"]).index)
    orders, price = within_budget([lines.need for lines in parts], budget, ranks)
    return LocalChunks(
        replace(lines, orders=order, shadow_price=price) for lines, order in zip(parts, orders, strict=True)
    )


def _fit_the_sets(
    laws: Laws,
    *,
    choice: Choice,
    catalogue: Catalogue,
    span: tuple[int, int],
    date: Any,
    stocked: bool,
    cycle: int,
    forecast: bool,
) -> Lines | None:
    chunk, terms = laws.chunk, catalogue.terms(laws.chunk)
    rows = np.flatnonzero(terms.have(span))
    if not len(rows):
        return None
    origins = np.full(len(rows), choice.first)
    findings = [
        *notes.about_history(chunk, cycle, sum(span)),
        (catalogue.unlisted(chunk), "not in the item table", terms.stock),
        *(notes.about_forecasts(*laws.given(choice.first)) if forecast else ()),
    ]
    note = notes.joined(findings, np.full(len(chunk.keys), "", object))
    terms = terms_at(replace(terms, stock=terms.stock * stocked), chunk, rows, origins)
    table = chunk.keys.iloc[rows].assign(date=date, note=note[rows])
    return Lines(table=table, need=Need(choice.fit(laws.sample(rows, origins), origins, terms.ratio), terms))
