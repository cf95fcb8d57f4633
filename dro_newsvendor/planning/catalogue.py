"""Join the call's values and the item table to the items of a panel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.labels import as_floats
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.predictive import Finding
from dro_newsvendor.inventory.rounding import sells_whole_units
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import AMOUNTS, COSTS, FIELDS, TARGETS, Terms, resolve_terms
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.planning.options import Options
from dro_newsvendor.sales import read_items
from dro_newsvendor.sales.keys import BETWEEN

_STOCK = ("on_hand", "on_order")


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The call's values, each a number or a Series by item, and the item table, whose values come first."""

    given: dict[str, Any]
    table: pd.DataFrame
    join: tuple[str, ...]  # the key columns that index the table

    @classmethod
    def of(cls, history: DemandPanel, options: Options) -> Catalogue:
        given = {name: _by_item(name, value) for name, value in options.terms().items()}
        table, join = _item_table(options.items, history)
        options.check_costs(bool(table.columns.isin([*COSTS, *TARGETS]).any()))
        catalogue = cls(given, table, join)
        if len(table) and not history.chunks.total(catalogue._count_the_listed):
            raise InputError(
                f"No item in the item table (such as {table.index[0]!r}) is in the sales. "
                "Name them alike in both."
            )
        catalogue._require_a_sound_item(history)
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
        values = {
            name: np.where(np.isnan(own), values[name], own) for name, own in listed.items() if name in FIELDS
        }
        return resolve_terms(values, listed)

    def overruled(self, fields: tuple[str, ...], name: str, value: float) -> Catalogue:
        """Return the catalogue without `fields`, in the call or the table, and with one value for all."""
        given = {field: kept for field, kept in self.given.items() if field not in fields} | {name: value}
        return replace(self, given=given, table=self.table.drop(columns=list(fields), errors="ignore"))

    def stock(self, chunk: Chunk, dates: pd.Index) -> Stock:
        """Return the state of a chunk's stock. `dates` are the open periods from the plan's start."""
        if not len(self.table):
            return Stock.empty(len(chunk.keys))
        listed = self.table.reindex(_text_index(chunk.keys, self.join), columns=list(_STOCK))
        on_hand, on_order = np.nan_to_num(listed.to_numpy(float), posinf=0).clip(0).T
        return replace(Stock.empty(len(on_hand)), on_hand=on_hand, arrivals=on_order[:, None])

    def notes(self, chunk: Chunk) -> Iterator[Finding]:
        """Yield what is odd about each item's terms and stock."""
        yield self.unlisted(chunk), "not in the item table", np.zeros(len(chunk.keys))

    def is_borrowed(self, chunk: Chunk) -> np.ndarray:
        """Return which items' histories are not their own."""
        return np.zeros(len(chunk.keys), bool)

    def _require_a_sound_item(self, history: DemandPanel) -> None:
        if not history.chunks.total(self._count_the_sound):
            item, fault = history.chunks.map(self._first_fault).gather()[0]
            raise InputError(
                f"No item can be planned. For {item!r}, the first: {fault.partition(': ')[2]}. "
                "Give each item a price above its cost, under the name that it has in the sales, "
                "or give critical_ratio for all."
            )

    def _count_the_sound(self, chunk: Chunk) -> np.ndarray:
        return np.asarray(np.count_nonzero(self.terms(chunk).fault == ""))

    def _count_the_listed(self, chunk: Chunk) -> np.ndarray:
        return np.asarray(np.count_nonzero(~self.unlisted(chunk)))

    def _first_fault(self, chunk: Chunk) -> tuple[str, str]:
        return str(chunk.items[0]), self.terms(chunk).fault[0]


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
    numbers = [name for name in (*FIELDS, *_STOCK) if name in table and table[name].dtype.kind in "fib"]
    return table[numbers].astype(float).set_axis(index), join


def _text_index(keys: pd.DataFrame, join: tuple[str, ...]) -> pd.Index:
    return joined_keys(keys[list(join or ("item",))])


def terms_at(terms: Terms, chunk: Chunk, rows: np.ndarray, origins: np.ndarray) -> Terms:
    """Return the cells' terms. Without a pack size, an item whose history is whole comes in whole units."""
    terms = terms[rows]
    if not np.isnan(terms.pack_size).any():
        return terms
    whole = sells_whole_units(chunk.demand)[rows, origins]
    return replace(terms, pack_size=np.where(np.isnan(terms.pack_size), whole, terms.pack_size))
