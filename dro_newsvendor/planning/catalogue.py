"""Each item's costs and ordering rules, from the call and the item table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import as_floats
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.chunks import Chunk
from dro_newsvendor.panel.loading import DemandPanel, joined_keys
from dro_newsvendor.planning.options import Options
from dro_newsvendor.sales import read_items
from dro_newsvendor.sales.keys import BETWEEN

_SOUND_COSTS = {
    "critical_ratio": 0.5,
    "underage": 1,
    "overage": 1,
    "price": 2,
    "cost": 1,
    "salvage": 0,
    "goodwill": 0,
}
_COSTS = tuple(_SOUND_COSTS)
_AMOUNTS = ("pack_size", "minimum_order", "on_order", "usage", "lead_time", "cover")
_COLUMNS = (*_COSTS, *_AMOUNTS, "on_hand")


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Arrays with an entry per item. An item with a `fault` has stand-in costs, and gets `forced`."""

    underage: np.ndarray
    overage: np.ndarray
    usage: np.ndarray  # of the budget, per unit
    pack_size: np.ndarray  # NaN: whole units if the history is whole
    minimum_order: np.ndarray
    stock: np.ndarray  # on hand and on order
    lead_time: np.ndarray
    cover: np.ndarray
    fault: np.ndarray  # text, empty if there is none
    forced: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        return self.underage / (self.underage + self.overage)

    def have(self, span: tuple[int, int]) -> np.ndarray:
        """Return which items have this lead time and cover."""
        return (self.lead_time == span[0]) & (self.cover == span[1])

    def __getitem__(self, rows: np.ndarray) -> Terms:
        return Terms(**{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The call's values, each a number or a Series by item, and the item table, whose values come first."""

    given: dict[str, Any]
    table: pd.DataFrame
    join: tuple[str, ...]  # the key columns that index the table

    @classmethod
    def of(cls, history: DemandPanel, options: Options) -> Catalogue:
        arguments = {
            **options.costs,
            "pack_size": options.pack_size,
            "lead_time": options.lead_time,
            "cover": options.cover,
        }
        given = {name: _by_item(name, value) for name, value in arguments.items() if value is not None}
        table, join = _item_table(options.items, history)
        costs = {name: value for name, value in given.items() if name in _COSTS}
        if "critical_ratio" in costs or not table.columns.isin(_COSTS).any():
            _check_costs(costs)
        catalogue = cls(given, table, join)
        if len(table) and not history.chunks.total(catalogue._count_the_listed):
            raise InputError(
                f"No item in the item table (such as {table.index[0]!r}) is in the sales. "
                "Name them alike in both."
            )
        return catalogue

    def unlisted(self, chunk: Chunk) -> np.ndarray:
        """Return which items the table lacks, if there is a table."""
        if not len(self.table):
            return np.zeros(len(chunk.keys), bool)
        return self.table.index.get_indexer(_text_index(chunk.keys, self.join)) < 0

    def terms(self, chunk: Chunk) -> Terms:
        """Return the terms of a chunk's items."""
        values = {name: np.full(len(chunk.keys), np.nan) for name in _COLUMNS}
        for name, value in self.given.items():
            values[name][:] = (
                value.reindex(chunk.items.astype(str)) if isinstance(value, pd.Series) else value
            )
        listed = {name: np.full(len(chunk.keys), np.nan) for name in _COLUMNS}
        if len(self.table):
            for label, column in self.table.reindex(_text_index(chunk.keys, self.join)).items():
                listed[str(label)] = column.to_numpy()
        values = {name: np.where(np.isnan(own), values[name], own) for name, own in listed.items()}
        return _checked(values, _unit_costs(values, listed))

    def unpriced(self) -> Catalogue:
        """Return the catalogue without the table's costs."""
        return replace(self, table=self.table.drop(columns=list(_COSTS), errors="ignore"))

    def spans(self, history: DemandPanel) -> list[tuple[int, int]]:
        """Return the pairs of lead time and cover in use, after checking that some item can be planned."""
        columns = self.table.reindex(columns=["lead_time", "cover"])
        default = self.given["lead_time"], self.given["cover"]
        pairs = zip(
            *_periods(columns["lead_time"].fillna(default[0]), columns["cover"].fillna(default[1])),
            strict=True,
        )
        spans = sorted({(int(lead_time), int(cover)) for lead_time, cover in (default, *pairs)})
        *counts, sound = history.chunks.total(partial(self._check_the_terms, spans=spans))
        if not sound:
            item, fault = history.chunks.map(self._first_fault).gather()[0]
            raise InputError(
                f"No item can be planned. For {item!r}, the first: {fault.partition(': ')[2]}. "
                "Give each item a price above its cost, under the name that it has in the sales, "
                "or give critical_ratio for all."
            )
        return [span for span, count in zip(spans, counts, strict=True) if count]

    def _check_the_terms(self, chunk: Chunk, spans: list[tuple[int, int]]) -> np.ndarray:
        terms = self.terms(chunk)
        return np.count_nonzero([*map(terms.have, spans), terms.fault == ""], axis=1)

    def _count_the_listed(self, chunk: Chunk) -> np.ndarray:
        return np.asarray(np.count_nonzero(~self.unlisted(chunk)))

    def _first_fault(self, chunk: Chunk) -> tuple[str, str]:
        return str(chunk.items[0]), self.terms(chunk).fault[0]


def _check_costs(costs: dict[str, Any]) -> None:
    """Refuse a wrong form or number. A wrong entry of a Series is one item's fault, and gets a note."""
    if any(isinstance(value, pd.Series) for value in costs.values()):
        costs = {name: _SOUND_COSTS[name] for name in costs}
    unit_costs(cast(CostArguments, costs))


def _by_item(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        value = pd.Series(value)
    numbers = as_floats(name, value)
    if isinstance(value, pd.Series):
        labels = pd.Index(
            [BETWEEN.join(map(str, key)) if isinstance(key, tuple) else str(key) for key in value.index]
        )
        if not labels.is_unique:
            raise InputError(
                f"{name} has two values for the item {labels[labels.duplicated()][0]!r}. Keep one."
            )
        return pd.Series(numbers, labels)
    if numbers.ndim:
        raise InputError(
            f"{name} has {numbers.size} values with no item names. Give one number, or a Series by item."
        )
    if name in _AMOUNTS and not 0 <= numbers < np.inf:
        raise InputError(f"{name} is {numbers:g}. Give a finite number, zero or more.")
    return float(numbers)


def _item_table(items: Any, history: DemandPanel) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if items is None:
        return pd.DataFrame(), ()
    table = read_items(items, keys=list(history.keys) or None, unit=history.calendar.unit)
    join = tuple(name for name in history.keys if name in table)
    index = _text_index(table, join) if join else table.index.astype(str)
    return table[[name for name in _COLUMNS if name in table]].astype(float).set_axis(index), join


def _text_index(keys: pd.DataFrame, join: tuple[str, ...]) -> pd.Index:
    return joined_keys(keys[list(join or ("item",))])


def _periods(lead_time: Any, cover: Any) -> tuple[np.ndarray, np.ndarray]:
    """Whole periods, rounded up."""
    return np.ceil(np.asarray(lead_time)).clip(0, 1e6), np.ceil(np.asarray(cover)).clip(1, 1e6)


def _unit_costs(values: dict[str, np.ndarray], listed: dict[str, np.ndarray]) -> np.ndarray:
    """Return underage and overage [2, item] from the first form that is complete, else NaN.

    A form that is complete among the table's own values, `listed`, comes before the others.
    """
    forms = _forms(values)
    tables = np.where(np.isnan(_forms(listed)).any(axis=1, keepdims=True), np.nan, forms)
    costs = np.full(forms.shape[1:], np.nan)
    for form in (*tables, *forms):
        costs = np.where(np.isnan(costs).any(axis=0), form, costs)
    return costs


def _forms(values: dict[str, np.ndarray]) -> np.ndarray:
    """Return underage and overage [form, 2, item]: as stated, from prices, and from the critical ratio."""
    cost, ratio = values["cost"], values["critical_ratio"]
    with np.errstate(invalid="ignore"):
        margins = (
            values["price"] - cost + np.nan_to_num(values["goodwill"]),
            cost - np.nan_to_num(values["salvage"]),
        )
    return np.array([(values["underage"], values["overage"]), margins, (ratio, 1 - ratio)])


def _checked(values: dict[str, np.ndarray], costs: np.ndarray) -> Terms:
    underage, overage = costs
    fault, forced = np.full(len(underage), "", object), np.full(len(underage), np.nan)
    fault[~(np.isfinite(costs) & (costs > 0)).all(axis=0)] = "no order: its costs are missing or out of range"
    fault[(overage <= 0) & (values["cost"] > 0)] = (
        "no order: salvage is not below cost, so no order is too large"
    )
    for row in np.flatnonzero((values["cost"] > values["price"]) | ((underage == 0) & (values["price"] > 0))):
        fault[row] = (
            f"order of zero: cost {values['cost'][row]:g} is not below price {values['price'][row]:g}"
        )
        forced[row] = 0
    for name in (*_AMOUNTS, "on_hand"):
        bad = np.isinf(values[name]) | ((values[name] < 0) & (name != "on_hand"))
        fault[bad] = f"no order: its {name} is negative or infinite"
        values[name][bad] = 0
    lead_time, cover = _periods(values["lead_time"], values["cover"])
    usage = np.where(np.isnan(values["usage"]), values["cost"], values["usage"])
    return Terms(
        underage=np.where(fault == "", underage, 0.5),
        overage=np.where(fault == "", overage, 0.5),
        usage=np.where(fault == "", usage, 0),
        pack_size=values["pack_size"],
        minimum_order=np.nan_to_num(values["minimum_order"]),
        # Negative stock on hand is a booking error more often than a debt to a customer.
        stock=np.nan_to_num(values["on_hand"]).clip(0) + np.nan_to_num(values["on_order"]),
        lead_time=lead_time,
        cover=cover,
        fault=fault,
        forced=forced,
    )
