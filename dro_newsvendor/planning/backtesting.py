"""What each rule would have cost, replayed on the user's own history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.predictive import HistoryLaws, Laws, cells, window_totals
from dro_newsvendor.forecasting.timeline import Window
from dro_newsvendor.inventory.rounding import Need, terms_at
from dro_newsvendor.inventory.textbook import set_names, textbook_orders
from dro_newsvendor.panel.chunks import Chunk, Chunks, LocalChunks
from dro_newsvendor.panel.loading import DemandPanel, load_panel
from dro_newsvendor.planning.catalogue import Catalogue, Terms
from dro_newsvendor.planning.choice import Choice, Fitted, select
from dro_newsvendor.planning.engine import Engine
from dro_newsvendor.planning.options import Options, coming_periods, count_of
from dro_newsvendor.planning.scoring import ORDERED, Replay, summary

_DEFAULT_PERIODS = 100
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
    options = Options(
        costs=costs,
        forecast=forecast,
        pack_size=pack_size,
        items=items,
        cover=cover,
        lead_time=lead_time,
        confidence=confidence,
    )
    if by not in _VIEWS:
        raise InputError(f"by is {by!r}. Give one of {', '.join(map(repr, _VIEWS))}.")
    history = load_panel(sales, keys, None, progress)
    return as_table(history, replay_chunks(history, options, models, test_periods), by)


def replay_chunks(
    history: DemandPanel,
    options: Options,
    models: str | Sequence[str] | None = None,
    test_periods: int | None = None,
) -> list[Chunks[Replay]]:
    """Return every rule's past orders: a collection for each pair of lead time and cover."""
    names, catalogue = set_names(models, ("auto", *FAMILIES)), Catalogue.of(history, options)
    spans = catalogue.spans(history)
    reach = max(map(sum, spans))
    first = _first_tested(len(history.calendar.periods), test_periods, reach)
    engine = Engine(
        history=history, future=coming_periods(history.calendar, None, reach)[0], first=first, options=options
    )
    rules = [engine.rule(name) for name in names]
    theirs = bool(history.chunks.total(partial(_count_past_orders, first=first)))
    parts = []
    for span in spans:
        window = Window(0, sum(span))
        laws = engine.laws(window)
        choices = dict(zip(names, engine.choices(laws, window, rules, catalogue), strict=True))
        dates = history.calendar.periods[first:]
        parts.append(
            laws.map(
                partial(
                    _replay_the_orders,
                    choices=choices,
                    catalogue=catalogue,
                    span=span,
                    dates=dates,
                    theirs=theirs,
                )
            )
        )
    return parts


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


def _first_tested(periods: int, test_periods: int | None, reach: int) -> int:
    default = max(min(periods // 3, _DEFAULT_PERIODS), reach)
    tested = default if test_periods is None else count_of("test_periods", test_periods, reach)
    if tested >= periods:
        cure = f"Give at most {periods - 1}." if periods > reach else "Give a longer history."
        raise InputError(
            f"A test of {tested} periods leaves none of the history's {periods} to learn from. {cure}"
        )
    return periods - tested


def _count_past_orders(chunk: Chunk, first: int) -> np.ndarray:
    return np.asarray(0 if chunk.ordered is None else np.isfinite(chunk.ordered[:, first:]).sum())


def _replay_the_orders(
    laws: Laws,
    *,
    choices: dict[str, Choice],
    catalogue: Catalogue,
    span: tuple[int, int],
    dates: pd.Index,
    theirs: bool,
) -> Replay:
    chunk, periods = laws.chunk, laws.chunk.demand.shape[1]
    terms = replace(catalogue.terms(chunk), stock=np.zeros(len(chunk.keys)))
    origins = np.arange(periods - len(dates), periods)
    demand = laws.actual[:, origins]
    wanted = np.logical_or.accumulate(~np.isnan(chunk.demand), axis=1)[:, origins - 1] & ~np.isnan(demand)
    wanted &= (terms.have(span) & (terms.fault == ""))[:, None] & (np.arange(len(dates)) % span[1] == 0)
    rules = (*choices, "normal", "empirical", *[ORDERED] * theirs)
    orders, promised = np.full((2, len(rules), *demand.shape), np.nan)
    if theirs and chunk.ordered is not None:
        past = np.where(np.isfinite(chunk.ordered), chunk.ordered, np.nan)
        orders[-1, wanted] = window_totals(past, laws.window)[:, origins][wanted]
    for rows, at in cells(wanted, origins, laws.atoms):
        seats = slice(len(choices)), rows, at - origins[0]
        orders[seats], promised[seats] = _robust_orders(
            list(choices.values()), laws.sample(rows, at), at, terms_at(terms, chunk, rows, at)
        )
    raw = HistoryLaws(chunk, laws.window)
    for rows, at in cells(wanted, origins, raw.atoms):
        empirical, normal = textbook_orders(raw.values(rows, at), terms_at(terms, chunk, rows, at))
        orders[len(choices) : len(choices) + 2, rows, at - origins[0]] = normal, empirical
    return Replay(
        keys=chunk.keys,
        terms=terms,
        rules=rules,
        dates=dates,
        stride=span[1],
        orders=orders,
        promised=promised,
        demand=demand,
        estimated=demand > raw.actual[:, origins] * (1 + 1e-9),
    )


def _robust_orders(choices: list[Choice], sample: Sample, origins: np.ndarray, terms: Terms) -> np.ndarray:
    """Return orders and worst-case costs [2, rule, cell]. Rules that pick the same set share its work."""
    results = np.empty((2, len(choices), len(origins)))
    users = [choice.users(sample, origins, terms.ratio) for choice in choices]
    for candidate in dict.fromkeys(chain(*users)):
        picked = np.array([used.get(candidate, np.zeros(len(origins), bool)) for used in users])
        some = np.logical_or.reduce(picked)
        fitted = Fitted.of(
            {candidate: some[some]}, select(sample, some), terms.ratio[some], choices[0].confidence
        )
        found = np.empty((2, 1, len(origins)))
        found[:, 0, some] = Need(fitted, terms[some]).order()
        np.copyto(results, found, where=picked)
    return results
