"""What each rule would have cost, replayed on the user's own history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.inventory.policy import OrderProblem
from dro_newsvendor.inventory.textbook import set_names, textbook_orders
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.loading import load_panel
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.catalogue import Catalogue, terms_at
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.planner import Planner
from dro_newsvendor.planning.scoring import ORDERED, Replay, summary

_VIEWS = ("model", "item", "period")


def backtest(
    sales: Any,
    *,
    test_periods: int | None = None,
    by: str = "model",
    models: str | Sequence[str] | None = None,
    forecast: Any = "auto",
    pack_size: Any = None,
    items: Any = None,
    keys: list[str] | None = None,
    cover: int = 1,
    lead_time: int = 0,
    confidence: float | None = None,
    progress: bool | None = None,
    **costs: Unpack[CostArguments],
) -> pd.DataFrame:
    """Return what each rule would have cost over the last periods, ordering from what was known before each.

    The sets' orders are those of `plan_orders` with no stock on hand. They are scored beside the normal fit
    and the empirical quantile of the history so far, and beside your own orders if `sales` has an `ordered`
    column. `saving` is measured against your orders if there are any, else against the empirical quantile:
    in each case the last rule listed. A period that sold out is scored against its estimated demand.

    Parameters
    ----------
    test_periods
        By default the last third of the history, and at most 100 periods.
    by
        A row for each ``"model"``, for each ``"item"`` and model, or for each item, model and ``"period"``.
    models
        By default ``"auto"`` and every family. The other arguments are those of `plan_orders`.

    Returns
    -------
    DataFrame
        model, orders (how many), cost, saving with its 95% interval from saving_low to saving_high, waste and
        shortage in units, sellouts, fill_rate, worst_case_cost, and estimated (how many orders were scored
        against estimated demand). By period: item, model, date, demand, order, cost, worst_case_cost and
        estimated.

    Examples
    --------
    Demand alternates between 80 and 120. The empirical quantile is 120, and wastes 40 in every other period:

    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 61), "demand": [80, 120] * 30})
    >>> result = backtest(sales, underage=4, overage=1, test_periods=10, models="auto").set_index("model")
    >>> float(result.loc["empirical", "cost"]), bool(result.loc["auto", "saving_low"] > 0)
    (200.0, True)
    """
    options = Options.from_call(locals())
    if by not in _VIEWS:
        raise InputError(f"by is {by!r}. Give one of {', '.join(map(repr, _VIEWS))}.")
    planner = Planner(
        load_panel(sales, keys, None, progress), options, tested=True, test_periods=test_periods
    )
    return as_table(planner.panel, replay_orders(planner, models), by)


def replay_orders(planner: Planner, models: str | Sequence[str] | None = None) -> list[Chunks[Replay]]:
    """Return every rule's past orders: a collection for each pair of lead time and cover."""
    quick = [name for name, family in FAMILIES.items() if not family.slow]
    fitters = {name: planner.fitter(name) for name in set_names(models, ("auto", *quick))}
    first = planner.forecast.first
    replay = partial(
        _replay_the_orders,
        fitters=fitters,
        catalogue=planner.catalogue,
        dates=planner.panel.calendar.periods[first:],
        theirs=bool(planner.panel.chunks.total(partial(_count_past_orders, first=first))),
    )
    predicted = planner.forecast.predict(Window(0, sum(span)) for span in planner.spans)
    return [predicted.map(partial(replay, span=span), "Replaying the orders") for span in planner.spans]


def as_table(history: DemandPanel, parts: list[Chunks[Replay]], by: str = "model") -> pd.DataFrame:
    """Return one view of the replayed orders."""
    if by != "model":
        view = Replay.by_item if by == "item" else Replay.by_period
        return history.chunks.table([part.map(view) for part in parts])
    rules = parts[0].map(_rules).gather()[0]
    sums = np.sum([part.total(Replay.by_origin) for part in parts], axis=0)
    table = pd.DataFrame(summary(sums[..., sums[0].any(axis=0)], rules))
    return history.chunks.table([LocalChunks([table])])


def _rules(replay: Replay) -> tuple[str, ...]:
    return replay.rules


def _count_past_orders(chunk: Chunk, first: int) -> np.ndarray:
    return np.asarray(0 if chunk.ordered is None else np.isfinite(chunk.ordered[:, first:]).sum())


def _replay_the_orders(
    forecast: ChunkForecast,
    *,
    fitters: dict[str, SetFitter],
    catalogue: Catalogue,
    span: tuple[int, int],
    dates: pd.Index,
    theirs: bool,
) -> Replay:
    chunk, periods = forecast.chunk, forecast.chunk.demand.shape[1]
    window = Window(0, sum(span))
    terms = replace(catalogue.terms(chunk), stock=np.zeros(len(chunk.keys)))
    origins = np.arange(periods - len(dates), periods)
    demand = window.totals(forecast.demand)[:, origins]
    wanted = np.logical_or.accumulate(~np.isnan(chunk.demand), axis=1)[:, origins - 1] & ~np.isnan(demand)
    wanted &= (terms.have(span) & (terms.fault == ""))[:, None] & (np.arange(len(dates)) % span[1] == 0)
    rules = (*fitters, "normal", "empirical", *[ORDERED] * theirs)
    orders, promised = np.full((2, len(rules), *demand.shape), np.nan)
    if theirs and chunk.ordered is not None:
        past = np.where(np.isfinite(chunk.ordered), chunk.ordered, np.nan)
        orders[-1, wanted] = window.totals(past)[:, origins][wanted]
    for rows, at in cells(wanted, origins, forecast.atoms):
        sample, own = forecast.distribution(rows, at, window), terms_at(terms, chunk, rows, at)
        for rule, fitter in enumerate(fitters.values()):
            placed = rule, rows, at - origins[0]
            orders[placed], promised[placed] = OrderProblem(fitter.fit(sample, own.ratio).sets, own).order()
    raw = EmpiricalForecast(chunk)
    for rows, at in cells(wanted, origins, raw.atoms):
        empirical, normal = textbook_orders(
            raw.past_totals(rows, at, window.length), terms_at(terms, chunk, rows, at)
        )
        orders[len(fitters) : len(fitters) + 2, rows, at - origins[0]] = normal, empirical
    return Replay(
        keys=chunk.keys,
        terms=terms,
        rules=rules,
        dates=dates,
        stride=span[1],
        orders=orders,
        promised=promised,
        demand=demand,
        estimated=demand > window.totals(chunk.demand)[:, origins] * (1 + 1e-9),
    )
