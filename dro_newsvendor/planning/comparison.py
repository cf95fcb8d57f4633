"""The sets side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.forecasting.predictive import HistoryLaws, Laws
from dro_newsvendor.forecasting.timeline import Window
from dro_newsvendor.inventory.rounding import Need, terms_at
from dro_newsvendor.inventory.textbook import TEXTBOOK, set_names, textbook_orders
from dro_newsvendor.panel.chunks import stacked
from dro_newsvendor.panel.loading import DemandPanel, load_local
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.choice import Choice
from dro_newsvendor.planning.engine import Engine
from dro_newsvendor.planning.options import Options, coming_periods

_DEFAULT_MODELS = ("scarf", "power:5", "exponential")


def compare(
    sales: Any,
    *,
    models: str | Sequence[str] | None = None,
    forecast: Any = "auto",
    start: Any = None,
    pack_size: Any = None,
    items: Any = None,
    keys: list[str] | None = None,
    cover: int = 1,
    lead_time: int = 0,
    confidence: float | None = None,
    progress: bool | None = None,
    **costs: Unpack[CostArguments],
) -> pd.DataFrame:
    """Return each item's next order under several sets, beside the empirical quantile and the normal fit.

    `critical_ratio` may be a list, which is then used for every item, whatever `items` says of prices.
    `models` lists the sets: by default ``scarf``, ``power:5`` and ``exponential``. The other arguments are
    those of `plan_orders`, whose orders these are.

    The rules ``empirical`` and ``normal`` use the raw history and have no set of their own. Their
    `worst_case_cost` is over the first set in `models`.

    Returns
    -------
    DataFrame
        item, any key columns, critical_ratio, model, order and worst_case_cost.

    Examples
    --------
    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 21), "demand": [80, 120] * 10})
    >>> compare(sales, critical_ratio=0.8, models="scarf", forecast="history").round(2)
        item  critical_ratio      model  order  worst_case_cost
    0  bread             0.8      scarf  115.0             8.00
    1  bread             0.8  empirical  120.0             8.14
    2  bread             0.8     normal  117.0             8.02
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
    return compare_history(load_local(sales, keys, start, progress), options, models)


def compare_history(
    history: DemandPanel, options: Options, models: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Return `compare` for a history that is already loaded."""
    names, catalogues = set_names(models, _DEFAULT_MODELS), _catalogues(history, options)
    spans = catalogues[0].spans(history)
    future, gap = coming_periods(history.calendar, options.start, max(map(sum, spans)))
    engine = Engine(history=history, future=future, first=len(history.calendar.periods), options=options)
    rules = [engine.rule(name) for name in names]
    frames: list[pd.DataFrame | None] = []
    for span in spans:
        window = Window(gap, sum(span))
        laws = engine.laws(window)
        for catalogue in catalogues:
            choices = dict(zip(names, engine.choices(laws, window, rules, catalogue), strict=True))
            frames += laws.map(
                partial(_compare_the_sets, choices=choices, catalogue=catalogue, span=span)
            ).gather()
    return stacked(frames)


def _catalogues(history: DemandPanel, options: Options) -> list[Catalogue]:
    ratios = options.costs.get("critical_ratio")
    if not (isinstance(ratios, list | tuple | np.ndarray) and np.ndim(ratios) == 1 and len(ratios)):
        return [Catalogue.of(history, options)]
    each = (replace(options, costs={**options.costs, "critical_ratio": ratio}) for ratio in ratios)
    return [Catalogue.of(history, one).unpriced() for one in each]


def _compare_the_sets(
    laws: Laws, choices: dict[str, Choice], catalogue: Catalogue, span: tuple[int, int]
) -> pd.DataFrame | None:
    chunk, terms = laws.chunk, catalogue.terms(laws.chunk)
    rows = np.flatnonzero(terms.have(span))
    if not len(rows):
        return None
    origins = np.full(len(rows), chunk.demand.shape[1])
    terms = terms_at(terms, chunk, rows, origins)
    sample = laws.sample(rows, origins)
    needs = [Need(choice.fit(sample, origins, terms.ratio), terms) for choice in choices.values()]
    textbook = textbook_orders(HistoryLaws(chunk, laws.window).values(rows, origins), terms)
    orders, costs = np.transpose(
        [need.order() for need in needs] + [(q, needs[0].cost(q)) for q in textbook], (1, 0, 2)
    )
    names, sound = [*choices, *TEXTBOOK], terms.fault == ""
    ratio = terms.ratio.round(14)
    return chunk.keys.iloc[np.tile(rows, len(names))].assign(
        critical_ratio=np.tile(np.where(sound, ratio, np.nan), len(names)),
        model=np.repeat(names, len(rows)),
        order=np.where(sound, orders, terms.forced).ravel(),
        worst_case_cost=np.where(sound, costs, np.nan).ravel(),
    )
