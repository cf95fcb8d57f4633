"""The sets side by side, for each item or for the whole range of items."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.terms import COSTS, TARGETS
from dro_newsvendor.inventory.textbook import (
    batch_size,
    history_levels,
    order_up_to,
    set_names,
    textbook_ratio,
)
from dro_newsvendor.panel.chunks import stacked
from dro_newsvendor.planning.basis import Basis, Timetable, policies_in
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.deciding import Decider
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.schedule import routines

#: The arguments of which a comparison can try several values.
VARIED = ("critical_ratio", *TARGETS)
_DEFAULT_MODELS = ("scarf", "power:5", "exponential")
_DEFAULT_FOR_TARGETS = ("auto", "scarf", "power:3", "power:5", "exponential")
_VIEWS = ("item", "model")
_ADDED_UP = ["order", "worst_case_cost", "stock", "demand", "expected_shortfall", "worst_case_shortfall"]


def with_value(options: Options, name: str, value: float) -> Options:
    """Return the options with one of `VARIED` in the place of whatever else would set the order."""
    if name == "critical_ratio":
        return replace(options, costs={"critical_ratio": value}, fill_rate=None, service_level=None)
    targets: dict[str, Any] = dict.fromkeys(TARGETS) | {name: value}
    return replace(options, criterion="cost", level=None, **targets)


def compare_sets(
    basis: Basis, models: str | Sequence[str] | None, by: str, varied: dict[str, Sequence[float]]
) -> pd.DataFrame:
    """Return the table of `compare`. Each of the `varied` values is used for all items in turn."""
    if by not in _VIEWS:
        raise InputError(f"by is {by!r}. Give one of {', '.join(map(repr, _VIEWS))}.")
    cases = list(_cases(basis, varied)) or [(basis.catalogue, _first_orders(basis, basis.catalogue))]
    policies = set().union(*(policies_in(timetable) for _, timetable in cases))
    targeted = any(policy.goal is None for policy in policies)
    names = set_names(models, _DEFAULT_FOR_TARGETS if targeted else _DEFAULT_MODELS)
    predicted, frames = basis.predict(policies, basis.forecast.gap), []
    for number, (catalogue, timetable) in enumerate(cases):
        deciders = {name: Decider.of(basis, name, timetable, catalogue) for name in names}
        compared = predicted.map(partial(_compare, deciders=deciders), "Comparing the sets")
        frames += [frame.assign(case=number) for frame in compared.gather()]
    table = stacked(frames)
    unstated = [name for name in TARGETS if table[name].isna().all()]
    if by == "model":
        return _totals(table).drop(columns=unstated)
    service = [] if targeted else _ADDED_UP[2:]
    return table.drop(columns=["case", *unstated, *service])


def _cases(basis: Basis, varied: dict[str, Sequence[float]]) -> Iterator[tuple[Catalogue, Timetable]]:
    for name, values in varied.items():
        overruled = (*COSTS, *TARGETS) if name == "critical_ratio" else TARGETS
        for value in values:
            options = with_value(basis.options, name, value)
            options.check_costs(name in TARGETS)
            catalogue = basis.catalogue.overruled(overruled, name, float(value))
            yield catalogue, _first_orders(basis, catalogue)


def _first_orders(basis: Basis, catalogue: Catalogue) -> Timetable:
    found = {routine for chunk in basis.panel.chunks.gather() for routine in routines(catalogue.terms(chunk))}
    turns = {routine: next(basis.schedule.turns(routine)) for routine in found}
    listed = basis.options.periods > 1
    return {
        routine: [(turn, basis.schedule.policy(routine, turn, listed=listed))]
        for routine, turn in turns.items()
    }


def _compare(forecast: ChunkForecast, deciders: dict[str, Decider]) -> pd.DataFrame:
    frames, first = [], next(iter(deciders.values()))
    for found in zip(*(decider.decisions(forecast) for decider in deciders.values()), strict=True):
        policy, rows, leading = found[0]
        orders = [(name, one, one.order()) for name, (_, _, one) in zip(deciders, found, strict=True)]
        orders += [(name, leading, order) for name, order in _simple_orders(forecast, policy, rows, leading)]
        sample = policy.requirement(first.demand(forecast, policy, rows), leading.stock, leading.terms).sample
        for name, decision, order in orders:
            terms, sound = decision.terms, decision.terms.fault == ""
            ratio = (decision.underage / (decision.underage + decision.overage)).round(14)
            stock = decision.position + order
            measures = {
                "worst_case_cost": decision.worst_case_cost(order),
                "fill_rate": terms.fill_rate,
                "service_level": terms.service_level,
                "stock": stock,
                "demand": decision.rate * decision.cover,
                "expected_shortfall": sample.average((sample.values + decision.consumed - stock).clip(0)),
                "worst_case_shortfall": decision.shortfall(order),
            }
            frames.append(
                forecast.chunk.keys.iloc[rows].assign(
                    critical_ratio=np.where(terms.has_costs & ~terms.has_target, ratio, np.nan),
                    model=name,
                    order=np.where(sound, order, terms.forced),
                    **{label: np.where(sound, values, np.nan) for label, values in measures.items()},
                )
            )
    return pd.concat(frames)


def _simple_orders(
    forecast: ChunkForecast, policy: Policy, rows: np.ndarray, decision: Decision
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the orders by the empirical distribution and the normal fit of the raw history."""
    terms, length = decision.terms, policy.end - policy.counts_from
    origins = np.full(len(rows), forecast.chunk.demand.shape[1])
    history = EmpiricalForecast(forecast.chunk).past_totals(rows, origins, length)
    missed = (1 - terms.fill_rate) * policy.cover / length
    # Stock that is sold before the rules' periods begin does not count.
    position = decision.position - (decision.demand - decision.mean) * bool(policy.counts_from)
    for name, level in history_levels(history, textbook_ratio(terms, policy.cover), missed).items():
        yield name, order_up_to(level, position, terms, batch_size(decision.rate, terms))


def _totals(table: pd.DataFrame) -> pd.DataFrame:
    """Return the stock and the service of each case and rule, over all items."""
    groups = table.groupby(["case", "model"], sort=False)
    stated = groups[list(VARIED)]
    totals = stated.first().where(stated.nunique() == 1).join(groups[_ADDED_UP].sum(min_count=1))
    for kind in ("expected", "worst_case"):
        totals[f"{kind}_fill_rate"] = 1 - totals.pop(f"{kind}_shortfall") / totals["demand"]
    totals = totals.reset_index().sort_values("case", kind="stable").drop(columns="case")
    return totals[["critical_ratio", *totals.columns.drop("critical_ratio")]].reset_index(drop=True)
