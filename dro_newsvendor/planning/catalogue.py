"""Join the call's values and the item table to the items of a panel."""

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
from dro_newsvendor.inventory.rounding import sells_whole_units
from dro_newsvendor.inventory.terms import AMOUNTS, COSTS, FIELDS, Terms, resolve_terms, whole_periods
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import Chunk, DemandPanel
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
        costs = {name: value for name, value in given.items() if name in COSTS}
        if "critical_ratio" in costs or not table.columns.isin(COSTS).any():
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
        values = {name: np.full(len(chunk.keys), np.nan) for name in FIELDS}
        for name, value in self.given.items():
            values[name][:] = (
                value.reindex(chunk.items.astype(str)) if isinstance(value, pd.Series) else value
            )
        listed = {name: np.full(len(chunk.keys), np.nan) for name in FIELDS}
        if len(self.table):
            for label, column in self.table.reindex(_text_index(chunk.keys, self.join)).items():
                listed[str(label)] = column.to_numpy()
        values = {name: np.where(np.isnan(own), values[name], own) for name, own in listed.items()}
        return resolve_terms(values, listed)

    def unpriced(self) -> Catalogue:
        """Return the catalogue without the table's costs."""
        return replace(self, table=self.table.drop(columns=list(COSTS), errors="ignore"))

    def spans(self, history: DemandPanel) -> list[tuple[int, int]]:
        """Return the pairs of lead time and cover in use, after checking that some item can be planned."""
        columns = self.table.reindex(columns=["lead_time", "cover"])
        default = self.given["lead_time"], self.given["cover"]
        pairs = zip(
            *whole_periods(columns["lead_time"].fillna(default[0]), columns["cover"].fillna(default[1])),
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
    if name in AMOUNTS and not 0 <= numbers < np.inf:
        raise InputError(f"{name} is {numbers:g}. Give a finite number, zero or more.")
    return float(numbers)


def _item_table(items: Any, history: DemandPanel) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if items is None:
        return pd.DataFrame(), ()
    table = read_items(items, keys=list(history.keys) or None, unit=history.calendar.unit)
    join = tuple(name for name in history.keys if name in table)
    index = _text_index(table, join) if join else table.index.astype(str)
    return table[[name for name in FIELDS if name in table]].astype(float).set_axis(index), join


def _text_index(keys: pd.DataFrame, join: tuple[str, ...]) -> pd.Index:
    return joined_keys(keys[list(join or ("item",))])


def terms_at(terms: Terms, chunk: Chunk, rows: np.ndarray, origins: np.ndarray) -> Terms:
    """Return the cells' terms. Without a pack size, an item whose history is whole comes in whole units."""
    terms = terms[rows]
    if not np.isnan(terms.pack_size).any():
        return terms
    whole = sells_whole_units(chunk.demand)[rows, origins]
    return replace(terms, pack_size=np.where(np.isnan(terms.pack_size), whole, terms.pack_size))
