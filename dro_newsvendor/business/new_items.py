"""Give a history to items that have none: that of a predecessor or a like item, or one at a stated rate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.business.stock_records import among
from dro_newsvendor.forecasting.launches import (
    compared,
    dispersion_of,
    error_of_guesses,
    is_launch,
    launch_levels,
)
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.options import listing

_DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_NOISE = (
    0.3  # Demand at a stated rate varies from period to period by this share, beyond Poisson's variation.
)
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_STEADY_PERIODS = 28
_NEW_PERIODS = 100  # An item that has sold for longer has no use for a stated rate.


@dataclass(frozen=True, eq=False, kw_only=True)
class NewItems:
    """The rows that a panel gains, and the items whose demand before their first sale is borrowed."""

    keys: pd.DataFrame  # of the table's items that have no sales, as in a chunk
    host: str  # the item whose chunk takes them
    # The next four are by label.
    donors: pd.Series  # the item that it sells like
    rates: pd.Series  # the stated demand per period
    successors: pd.Series  # the item that finally takes its place
    unknown_donors: pd.Series  # a "sells like" that names no item with sales
    sales: pd.DataFrame  # [label, period] of all the items that those name
    unnamed: list[str]  # the table's items whose names do not fit the type of the history's

    @classmethod
    def of(cls, table: pd.DataFrame, panel: DemandPanel) -> NewItems:
        """Find the items that the panel lacks, in a table that is indexed by label and has its keys."""
        join, sold = list(panel.keys), panel.listing
        table = table.reindex(
            columns=[*join, "sells_like", "replaces", "discontinued", "demand_rate", "demand_rate_unit"]
        )
        absent = table[~among(table.index, pd.Index(panel.labels["item"]))]
        added = absent[join].assign(item=absent.index).reset_index(drop=True)
        if join:
            added["item"] = added["item"].str.removeprefix(BETWEEN).str.removesuffix(BETWEEN)
        added, unnamed = _typed_like(added.reindex(columns=sold.columns, fill_value=""), sold)
        added.index += sold.index.max() + 1
        everything = pd.concat([panel.labels, added.astype(str)], ignore_index=True)
        terms = table.reindex(joined_keys(everything[join or ["item"]])).set_axis(everything["item"])
        donors, replaced = (
            _full_labels(everything, terms[name], (join or ["item"])[-1])
            for name in ("sells_like", "replaces")
        )
        # An item that is stated to be active, or that several replace, is merely one that they sell like.
        replaced = replaced[
            ~replaced.duplicated(keep=False) & replaced.isin(terms.index[terms["discontinued"] != 0])
        ]
        successors = _last_in_line(pd.Series(replaced.index, replaced.to_numpy(), dtype=object))
        rates = _per_period(terms.dropna(subset="demand_rate"), panel.calendar)

        named = pd.Index([*donors, *donors.index, *rates.index, *successors.index]).unique()
        sales = pd.DataFrame()
        if len(named):
            sales = pd.concat(panel.chunks.map(partial(_histories, items=named)).gather())
        heirs = successors[among(successors.index, sales.index)]
        donors = donors[~among(donors.index, pd.Index(heirs.unique()))]
        known = among(pd.Index(donors), sales.index)
        if len(own := sales[among(sales.index, rates.index)]):
            age = np.logical_or.accumulate(own.to_numpy() > 0, axis=1).sum(axis=1)
            rates = rates.drop(own.index[(age > 0) & ~(is_launch(own.to_numpy()) & (age <= _NEW_PERIODS))])
            rates = rates.drop(own.index[(age == 0) & own.notna().any(axis=1)])
        return cls(
            keys=added,
            host=panel.labels["item"].iloc[-1],
            donors=donors[known],
            rates=rates[~rates.index.isin([*donors.index[known], *heirs])],
            successors=successors,
            unknown_donors=terms["sells_like"][donors.index[~known]],
            sales=sales,
            unnamed=unnamed,
        )

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index(self.keys["item"].astype(str))

    def added_to(self, panel: DemandPanel) -> DemandPanel:
        """Return the panel with the new rows, the borrowed demand, and the error of its level."""
        if self.keys.empty and not len(self._planned):
            return panel
        demand, errors = self._inherited(), pd.Series(dtype=float)
        if len(self.donors) or len(self.rates):
            guessed, errors = self._guessed(np.hstack(panel.chunks.map(launch_levels).gather()), panel)
            demand = pd.concat([demand, guessed]) if len(demand) else guessed
        return replace(panel, chunks=panel.chunks.map(partial(self._extend, demand=demand, errors=errors)))

    def is_borrowed(self, items: pd.Index) -> np.ndarray:
        """Return which of the labels have a history that is not, or not all, their own."""
        return among(items, self._planned) | among(items, self.labels)

    def lacks_history(self, items: pd.Index) -> np.ndarray:
        """Return which of the labels have no sales, and nothing that stands in for them."""
        return among(items, self.labels) & ~among(items, self._planned)

    def findings(self, items: pd.Index) -> Iterator[Finding]:
        """Yield on what each of the labels is planned, if not on its own sales."""
        predecessors = self._heirs.index.to_series().groupby(self._heirs.to_numpy()).agg(listing)
        for values, wording in (
            (self.donors, "new item: until its first sale it is taken to have sold like {!r}"),
            (self.rates, "new item: planned from the stated rate of {:.3g} a period, and any sales so far"),
            (predecessors, "successor: it takes over the demand and the stock of {}"),
            (self.unknown_donors, "sells_like is not used: there are no sales of {!r}"),
        ):
            if len(values):
                yield among(items, values.index), wording, values.reindex(items).to_numpy()

    @cached_property
    def _heirs(self) -> pd.Series:
        """The successors of the items that have sales."""
        return self.successors[among(self.successors.index, self.sales.index)]

    @cached_property
    def _planned(self) -> pd.Index:
        """The labels that have something to stand in for their sales."""
        return pd.Index([*self.donors.index, *self.rates.index, *self._heirs.unique()], dtype=object)

    def _inherited(self) -> pd.DataFrame:
        """Return each successor's demand, which is its own sales and those of its predecessors."""
        heirs = self._heirs.unique()
        owners = pd.concat([self._heirs, pd.Series(heirs, heirs)])
        return self.sales.reindex(owners.index).groupby(owners.to_numpy()).sum(min_count=1)

    def _guessed(self, levels: np.ndarray, panel: DemandPanel) -> tuple[pd.DataFrame, pd.Series]:
        """Return the demand of the items with a guess, as their sales correct it, and its level's error."""
        labels, periods = self.donors.index.append(self.rates.index), range(len(panel.calendar.periods))
        own, lent = (
            self.sales.reindex(rows, columns=periods).to_numpy(float) for rows in (labels, self.donors)
        )
        rates = self.rates.to_numpy(float)
        guess = np.vstack([lent, np.outer(rates, np.ones(len(periods)))])
        launches = compared(own, guess, np.r_[dispersion_of(lent), 1 + _NOISE**2 * rates])
        factor, errors = launches.updated(error_of_guesses(launches, levels))
        made = np.vstack(
            [
                _scaled(lent, factor[: len(lent), None]),
                history_at_rate(rates * factor[len(lent) :], len(periods)),
            ]
        )
        demand = np.where(np.logical_or.accumulate(own > 0, axis=1), own, made)
        return pd.DataFrame(demand, labels), pd.Series(errors, labels)

    def _extend(self, chunk: Chunk, demand: pd.DataFrame, errors: pd.Series) -> Chunk:
        if self.host in chunk.items.astype(str) and len(self.keys):
            chunk = _with_empty_rows(chunk, self.keys)
        labels, filled = chunk.items.astype(str), chunk.demand.copy()
        if len(rows := np.flatnonzero(among(labels, demand.index))):
            filled[rows] = demand.loc[labels[rows]]
        return replace(chunk, demand=filled, level_error=errors.reindex(labels, fill_value=0).to_numpy(float))


def _scaled(demand: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the demand times the factor. Whole units stay whole, as the running total is rounded."""
    counted = np.nan_to_num(demand)
    rounded = np.diff(np.rint((counted * factor).cumsum(axis=1)), axis=1, prepend=0)
    return np.where((counted % 1 == 0).all(axis=1, keepdims=True), rounded + 0 * demand, demand * factor)


def _last_in_line(successors: pd.Series) -> pd.Series:
    """Follow each item's successors to the last one. Items that replace each other in a circle have none."""
    last = successors.copy()
    for _ in range(len(successors).bit_length()):
        last = last.map(last).fillna(last)
    return last[~among(pd.Index(last), successors.index)]


def history_at_rate(rates: np.ndarray, periods: int) -> np.ndarray:
    """Return negative binomial demand [item, period] with these means.

    The earlier periods are in a random order, so that totals over several periods vary as they should. The
    latest alternate evenly around the mean, so that a forecast from them is close to the rate.
    """
    from scipy.stats import nbinom

    levels = (0.5 + _GOLDEN_RATIO * np.arange(periods)[::-1]) % 1
    earlier = periods - min(_STEADY_PERIODS, periods // 2)
    levels[:earlier] = np.random.default_rng(0).permutation(levels[:earlier])
    shape = _NOISE**-2
    return nbinom.ppf(levels, shape, shape / (shape + rates[:, None])).clip(0)


def _typed_like(added: pd.DataFrame, sold: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Give the keys the types that they have in the history, and set aside the items that do not fit them."""
    whole = [name for name in sold if sold[name].dtype.kind in "iuf"]
    fits = pd.Series(True, added.index)
    for name in whole:
        fits &= added[name].astype(str).str.fullmatch(r"0|[1-9]\d{0,17}")
    types = {name: sold[name].dtype for name in sold if not isinstance(sold[name].dtype, pd.CategoricalDtype)}
    types |= {name: np.result_type(sold[name].dtype.type, np.int64) for name in whole}
    return added[fits].astype(types).reset_index(drop=True), added["item"][~fits].tolist()


def _full_labels(keys: pd.DataFrame, likes: pd.Series, product: str) -> pd.Series:
    """Return by label the full label of the item that it names, which may be just the product."""
    stated = likes.notna().to_numpy()
    keys, likes = keys[stated], likes[stated]
    parts = [name for name in keys.columns if name != "item"]
    if product == "item" or not stated.any():
        return likes
    in_same_store = joined_keys(keys[parts].assign(**{product: likes.to_numpy()}))
    return likes.where(likes.str.contains(BETWEEN), in_same_store.to_numpy())


def _per_period(terms: pd.DataFrame, calendar: Calendar) -> pd.Series:
    """Return the stated rates per open period of the history."""
    if calendar.unit == "period":
        return terms["demand_rate"]
    days = calendar.step * _DAYS_IN[calendar.unit]
    stated = terms["demand_rate_unit"].map(_DAYS_IN).astype(float).fillna(days)
    open_share = np.where(stated > days, 1 - len(calendar.closed_weekdays) / 7, 1)
    return terms["demand_rate"] * days / stated / open_share


def _histories(chunk: Chunk, items: pd.Index) -> pd.DataFrame:
    labels = chunk.items.astype(str)
    return pd.DataFrame(chunk.demand[labels.isin(items)], labels[labels.isin(items)])


def _with_empty_rows(chunk: Chunk, keys: pd.DataFrame) -> Chunk:
    def padded(values: np.ndarray) -> np.ndarray:
        blank = np.nan if values.dtype.kind == "f" else 0
        return np.concatenate([values, np.full((len(keys), *values.shape[1:]), blank, values.dtype)])

    arrays: dict[str, Any] = {
        name: padded(values) for name, values in vars(chunk).items() if isinstance(values, np.ndarray)
    }
    return replace(chunk, keys=pd.concat([chunk.keys, keys]), **arrays)
