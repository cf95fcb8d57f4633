"""The sets side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.inventory.policy import OrderProblem
from dro_newsvendor.inventory.textbook import TEXTBOOK, set_names, textbook_orders
from dro_newsvendor.panel.chunks import stacked
from dro_newsvendor.panel.loading import load_local
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.catalogue import Catalogue, terms_at
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.planner import Planner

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
    options, ratios = Options.from_call(locals()), costs.get("critical_ratio")
    listed = list(ratios) if isinstance(ratios, list | tuple | np.ndarray) and np.ndim(ratios) == 1 else []
    if listed:
        options = replace(options, costs={**costs, "critical_ratio": listed[0]})
    return compare_sets(Planner(load_local(sales, keys, start, progress), options), models, listed)


def compare_sets(
    planner: Planner, models: str | Sequence[str] | None = None, ratios: Sequence[float] = ()
) -> pd.DataFrame:
    """Return `compare` for a fitted planner. Any `ratios` take the place of its costs."""
    fitters = {name: planner.fitter(name) for name in set_names(models, _DEFAULT_MODELS)}
    each = (replace(planner.options, costs={"critical_ratio": ratio}) for ratio in ratios)
    catalogues = [Catalogue.of(planner.panel, one).unpriced() for one in each] or [planner.catalogue]
    windows = {span: Window(planner.forecast.gap, sum(span)) for span in planner.spans}
    predicted = planner.forecast.predict(windows.values())
    frames: list[pd.DataFrame | None] = []
    for (span, window), catalogue in product(windows.items(), catalogues):
        compared = partial(_compare_the_sets, fitters=fitters, catalogue=catalogue, span=span, window=window)
        frames += predicted.map(compared, "Comparing the sets").gather()
    return stacked(frames)


def _compare_the_sets(
    forecast: ChunkForecast,
    fitters: dict[str, SetFitter],
    catalogue: Catalogue,
    span: tuple[int, int],
    window: Window,
) -> pd.DataFrame | None:
    chunk, terms = forecast.chunk, catalogue.terms(forecast.chunk)
    rows = np.flatnonzero(terms.have(span))
    if not len(rows):
        return None
    origins = np.full(len(rows), chunk.demand.shape[1])
    terms = terms_at(terms, chunk, rows, origins)
    sample = forecast.distribution(rows, origins, window)
    problems = [OrderProblem(fitter.fit(sample, terms.ratio).sets, terms) for fitter in fitters.values()]
    textbook = textbook_orders(EmpiricalForecast(chunk).past_totals(rows, origins, window.length), terms)
    orders, costs = np.transpose(
        [problem.order() for problem in problems] + [(q, problems[0].cost(q)) for q in textbook], (1, 0, 2)
    )
    names, sound = [*fitters, *TEXTBOOK], terms.fault == ""
    ratio = terms.ratio.round(14)
    return chunk.keys.iloc[np.tile(rows, len(names))].assign(
        critical_ratio=np.tile(np.where(sound, ratio, np.nan), len(names)),
        model=np.repeat(names, len(rows)),
        order=np.where(sound, orders, terms.forced).ravel(),
        worst_case_cost=np.where(sound, costs, np.nan).ravel(),
    )
