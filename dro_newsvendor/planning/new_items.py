"""Give a history to items that have none: that of an item that they sell like, or one at a stated rate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.planning.stock_records import among
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.keys import BETWEEN

_DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_RATE_DOUBT = (
    0.3  # A stated rate is a guess, so demand varies by this share of it beyond Poisson's variation.
)
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_STEADY_PERIODS = 28


@dataclass(frozen=True, eq=False, kw_only=True)
class NewItems:
    """The rows that a panel gains, and the items whose demand before their first sale is borrowed."""

    keys: pd.DataFrame  # of the table's items that have no sales, as in a chunk
    host: str  # the item whose chunk takes them
    donors: pd.Series  # by label, the item that it sells like
    rates: pd.Series  # by label, the demand per period
    unknown_donors: pd.Series  # by label, a "sells like" that names no item with sales
    unnamed: list[str]  # the table's items whose names do not fit the type of the history's

    @classmethod
    def of(
        cls, table: pd.DataFrame, join: tuple[str, ...], sold: pd.DataFrame, calendar: Calendar
    ) -> NewItems:
        """Find the items that are not among those `sold`, in a table indexed by the keys in `join`."""
        names = list(join or ("item",))
        table = table.reindex(columns=[*join, "sells_like", "demand_rate", "demand_rate_unit"])
        listed, texts = joined_keys(sold[names]), sold.astype(str)
        absent = table[~among(table.index, listed.unique())]
        added = absent[list(join)].assign(item=absent.index).reset_index(drop=True)
        # A table by product alone does not say which stores get a new one. They are those of its like.
        others = [name for name in sold.columns if name not in (*names, "item")]
        if join and others:
            likes = added.assign(like=absent["sells_like"].to_numpy(object))
            stores = texts[others].assign(like=listed.to_numpy(object))
            added = likes.merge(stores, how="left", on="like").drop(columns="like").fillna("")
        if join:
            added["item"] = joined_keys(added[[name for name in sold.columns if name != "item"]])
            added["item"] = added["item"].str.removeprefix(BETWEEN).str.removesuffix(BETWEEN)
        added, unnamed = _typed_like(added.reindex(columns=sold.columns, fill_value=""), sold)
        added.index += sold.index.max() + 1
        everything = pd.concat([texts, added.astype(str)], ignore_index=True)
        terms = table.reindex(joined_keys(everything[names])).set_axis(everything["item"])
        donors = _donors(everything, terms["sells_like"], names[-1])
        known = among(pd.Index(donors), pd.Index(texts["item"]))
        rates = _per_period(terms.iloc[len(sold) :].dropna(subset="demand_rate"), calendar)
        return cls(
            keys=added,
            host=texts["item"].iloc[-1],
            donors=donors[known],
            rates=rates[~rates.index.isin(donors.index[known])],
            unknown_donors=terms["sells_like"][donors.index[~known]],
            unnamed=unnamed,
        )

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index(self.keys["item"].astype(str))

    def added_to(self, panel: DemandPanel) -> DemandPanel:
        """Return the panel with the new rows and the borrowed demand."""
        if self.keys.empty and self.donors.empty:
            return panel
        lent = pd.concat(panel.chunks.map(partial(_histories, items=self.donors.unique())).gather())
        return replace(panel, chunks=panel.chunks.map(partial(self._extend, lent=lent)))

    def is_borrowed(self, items: pd.Index) -> np.ndarray:
        """Return which of the labels have a history that is not, or not all, their own."""
        return among(items, self.donors.index) | among(items, self.labels)

    def lacks_history(self, items: pd.Index) -> np.ndarray:
        """Return which of the labels have no sales, and nothing that stands in for them."""
        has_stand_in = among(items, self.donors.index) | among(items, self.rates.index)
        return among(items, self.labels) & ~has_stand_in

    def findings(self, items: pd.Index) -> Iterator[Finding]:
        """Yield on what each of the labels is planned, if not on its own sales."""
        for values, wording in (
            (self.donors, "new item: until its first sale it is taken to have sold like {!r}"),
            (self.rates, "new item: planned from the stated rate of {:.3g} a period"),
            (self.unknown_donors, "sells_like is not used: there are no sales of {!r}"),
        ):
            if len(values):
                yield among(items, values.index), wording, values.reindex(items).to_numpy()

    def _extend(self, chunk: Chunk, lent: pd.DataFrame) -> Chunk:
        if self.host in chunk.items.astype(str) and len(self.keys):
            chunk = _with_empty_rows(chunk, self.keys)
        labels, demand = chunk.items.astype(str), chunk.demand.copy()
        rows = np.flatnonzero(among(labels, self.donors.index))
        on_sale = np.logical_or.accumulate(demand[rows] > 0, axis=1)
        demand[rows] = np.where(on_sale, demand[rows], lent.loc[self.donors[labels[rows]]])
        rows = np.flatnonzero(among(labels, self.rates.index))
        if len(rows):
            demand[rows] = history_at_rate(self.rates[labels[rows]].to_numpy(), demand.shape[1])
        return replace(chunk, demand=demand)


def history_at_rate(rates: np.ndarray, periods: int) -> np.ndarray:
    """Return negative binomial demand [item, period] with these means.

    The earlier periods are in a random order, so that totals over several periods vary as they should. The
    latest alternate evenly around the mean, so that a forecast from them is close to the rate.
    """
    from scipy.stats import nbinom

    levels = (0.5 + _GOLDEN_RATIO * np.arange(periods)[::-1]) % 1
    earlier = periods - min(_STEADY_PERIODS, periods // 2)
    levels[:earlier] = np.random.default_rng(0).permutation(levels[:earlier])
    shape = _RATE_DOUBT**-2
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


def _donors(keys: pd.DataFrame, likes: pd.Series, product: str) -> pd.Series:
    """Return by label the full label of the item that it sells like, which may name just the product."""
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


def _histories(chunk: Chunk, items: np.ndarray) -> pd.DataFrame:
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
