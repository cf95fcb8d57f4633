"""Join the call's values and the user's tables to the items of a panel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.labels import as_floats
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.inventory.rounding import sells_whole_units
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import AMOUNTS, COSTS, DURATIONS, FIELDS, TARGETS, Terms, resolve_terms
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.stock_records import among
from dro_newsvendor.planning.user_tables import UserTables
from dro_newsvendor.sales.keys import BETWEEN


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The call's values, each a number or a Series by item, and the user's tables, which come first."""

    given: dict[str, Any]
    tables: UserTables

    @classmethod
    def of(cls, panel: DemandPanel, options: Options) -> Catalogue:
        """Read the user's tables, and check that some item can be planned."""
        given = {name: _by_item(name, value) for name, value in options.terms().items()}
        catalogue = cls(given, UserTables.of(panel, options, given))
        options.check_costs(not {*COSTS, *TARGETS}.isdisjoint(catalogue.tables.terms))
        if not panel.chunks.total(catalogue._count_the_sound):
            item, fault = panel.chunks.map(catalogue._first_fault).gather()[0]
            raise InputError(
                f"No item can be planned. For {item!r}, the first: {fault.partition(': ')[2]}. "
                "Give each item a price above its cost, under the name that it has in the sales, "
                "or give critical_ratio for all."
            )
        return catalogue

    @property
    def names(self) -> set[str]:
        """The fields that the call or the item table states for any item."""
        return {*self.given, *self.tables.items.dropna(axis="columns", how="all")}

    def with_new_items(self, panel: DemandPanel) -> DemandPanel:
        """Return the panel with a row for each item that is in the tables but not in the sales."""
        return panel if self.tables.new_items is None else self.tables.new_items.added_to(panel)

    def is_borrowed(self, chunk: Chunk) -> np.ndarray:
        """Return which items have a history that is not their own, and so cannot be tested."""
        if self.tables.new_items is None:
            return np.zeros(len(chunk.keys), bool)
        return self.tables.new_items.is_borrowed(chunk.items.astype(str))

    def terms(self, chunk: Chunk) -> Terms:
        """Return the terms of a chunk's items."""
        values = {name: np.full(len(chunk.keys), np.nan) for name in FIELDS}
        listed = dict(values)
        for name, value in self.given.items():
            own = value.reindex(chunk.items.astype(str)) if isinstance(value, pd.Series) else value
            values[name] = np.zeros(len(chunk.keys)) + np.asarray(own, float)
        if len(self.tables.terms):
            table = self.tables.terms.reindex(self.tables.labels(chunk.keys))
            listed |= {str(name): column.to_numpy() for name, column in table.items()}
        for name in DURATIONS:  # A unit goes with its amount.
            unit = np.nan_to_num(listed[f"{name}_unit"])
            listed[f"{name}_unit"] = np.where(np.isnan(listed[name]), np.nan, unit)
        # An item's own target replaces the call's, even if it is of the other kind.
        has_own_target = ~np.isnan([listed[name] for name in TARGETS]).all(axis=0)
        values |= {name: np.where(has_own_target, np.nan, values[name]) for name in TARGETS}
        values = {name: np.where(np.isnan(own), values[name], own) for name, own in listed.items()}
        return resolve_terms(values, listed)

    def stock(self, chunk: Chunk, dates: pd.Index) -> Stock:
        """Return the stock of a chunk's items at the first of `dates`, the open periods of the plan."""
        return self.tables.position(chunk.keys, dates).stock

    def notes(self, chunk: Chunk) -> Iterator[Finding]:
        """Yield where the item table lacks an item, or has to make up for its lack of sales."""
        if len(self.tables.items):
            unlisted = ~among(self.tables.labels(chunk.keys), self.tables.items.index)
            yield unlisted, "not in the item table", unlisted
        if self.tables.new_items is not None:
            yield from self.tables.new_items.findings(chunk.items.astype(str))

    def overruled(self, fields: tuple[str, ...], name: str, value: float) -> Catalogue:
        """Return the catalogue without `fields`, in the call or the table, and with one value for all."""
        given = {field: kept for field, kept in self.given.items() if field not in fields} | {name: value}
        terms = self.tables.terms.drop(columns=list(fields), errors="ignore")
        return Catalogue(given, replace(self.tables, terms=terms))

    def _count_the_sound(self, chunk: Chunk) -> int:
        return int(np.count_nonzero(self.terms(chunk).fault == ""))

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


def terms_at(terms: Terms, chunk: Chunk, rows: np.ndarray, origins: np.ndarray) -> Terms:
    """Return the terms of some rows. Without a pack size, what has sold in whole units is bought in them."""
    terms = terms[rows]
    if not np.isnan(terms.pack_size).any():
        return terms
    whole = sells_whole_units(chunk.demand)[rows, origins]
    return replace(terms, pack_size=np.where(np.isnan(terms.pack_size), whole, terms.pack_size))
