"""Which location supplies which, and what each item is made from."""

from __future__ import annotations

import graphlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.options import listing, nearest


@dataclass(frozen=True, eq=False, kw_only=True)
class Links:
    """The links among a chunk's items, which are given by their rows."""

    warehouse: np.ndarray  # the item's supplying row, or -1
    uses: sparse.csr_array  # [component, item] what one unit of the item takes
    tier: np.ndarray  # zero for a place that supplies none, and else one more than the highest that it does
    depth: np.ndarray  # Demand only ever passes on to a greater one.

    @cached_property
    def is_made(self) -> np.ndarray:
        return self.uses.sum(axis=0) > 0

    @cached_property
    def is_dependent(self) -> np.ndarray:
        """Whether other items' demand reaches the item."""
        return self.depth > 0

    @cached_property
    def flows(self) -> sparse.csr_array:
        """[item, item] the recipes' uses, and a one for each place that a warehouse supplies."""
        rows = np.flatnonzero(self.warehouse >= 0)
        return self.uses + sparse.csr_array(
            (np.ones(len(rows)), (self.warehouse[rows], rows)), self.uses.shape
        )

    def passed_on(self, values: np.ndarray, matrix: sparse.csr_array) -> np.ndarray:
        """Return each item's own `values` [item, ...] with those that reach it. NaN stays if all are."""
        total, known = np.nan_to_num(values), ~np.isnan(values) * 1.0
        for depth in range(1, self.depth.max() + 1):
            rows = np.flatnonzero(self.depth == depth)
            total[rows] += matrix[rows] @ total
            known[rows] += matrix[rows] @ known
        return np.where(known > 0, total, np.nan)


class Network:
    """The links of a whole run, by label. Items that are linked in any way form a family."""

    def __init__(self, items: pd.DataFrame, recipes: pd.DataFrame | None, keys: tuple[str, ...]) -> None:
        made = pd.DataFrame(columns=["item", "component", "quantity"]) if recipes is None else recipes
        made = made[made["quantity"] > 0]
        sent = _warehouses(items, keys)
        if len(both := sent.index.intersection(made["item"])):
            raise InputError(
                f"{listing(both)} would be both made from a recipe and supplied by another location. "
                "Leave out its supplied_by, or state the recipe only for the location that makes it."
            )
        self._source = np.r_[sent.index, made["item"]].astype(object)
        self._target = np.r_[sent, made["component"]].astype(object)
        self._quantity, self._transfers = np.r_[np.ones(len(sent)), made["quantity"]].astype(float), len(sent)
        codes, self.labels = pd.factorize(pd.Index(np.r_[self._source, self._target], object))
        source, target = self._ends = codes.reshape(2, -1)
        graph = sparse.csr_array((self._quantity, (target, source)), (len(self.labels),) * 2)
        if connected_components(graph, connection="strong")[0] < len(self.labels) or (source == target).any():
            _refuse_circle(self._source, self._target)
        self._families = connected_components(graph, directed=False)[1]
        self._depth, self._tier = np.zeros((2, len(self.labels)), int)
        for heights, count in ((self._depth, len(source)), (self._tier, self._transfers)):
            while (heights[target[:count]] <= heights[source[:count]]).any():
                np.maximum.at(heights, target[:count], heights[source[:count]] + 1)

    @classmethod
    def of(cls, items: pd.DataFrame, recipes: pd.DataFrame | None, keys: tuple[str, ...]) -> Network | None:
        is_linked = recipes is not None or ("supplied_by" in items and items["supplied_by"].notna().any())
        return cls(items, recipes, keys) if is_linked else None

    @property
    def has_recipes(self) -> bool:
        return self._transfers < len(self._source)

    def families(self) -> pd.Series:
        """Return each linked item's family by its label."""
        return pd.Series(self._families, self.labels)

    def among(self, labels: pd.Index) -> Links:
        """Return the links among items that make up whole families."""
        codes, count = self.labels.get_indexer(labels), len(labels)
        rows = np.full(len(self.labels) + 1, -1)
        rows[codes] = np.arange(count)
        (source, target), warehouse = rows[self._ends], np.full(count, -1)
        is_here = (source >= 0) & (target >= 0)
        sent, used = (
            is_here & (is_sent == (np.arange(len(source)) < self._transfers)) for is_sent in (True, False)
        )
        warehouse[source[sent]] = target[sent]
        return Links(
            warehouse=warehouse,
            uses=sparse.csr_array((self._quantity[used], (target[used], source[used])), (count, count)),
            tier=np.r_[self._tier, 0][codes],
            depth=np.r_[self._depth, 0][codes],
        )


def _warehouses(items: pd.DataFrame, keys: tuple[str, ...]) -> pd.Series:
    """Return by label the row that supplies it: the same product at the location that it names."""
    named = items["supplied_by"].dropna().astype(str) if "supplied_by" in items else pd.Series(dtype=object)
    found, places = named, items.index
    if keys and len(named):
        rows = items[list(keys)].astype(str)
        key = max(keys, key=lambda name: named.str.casefold().isin(rows[name].str.casefold()).sum())
        places = pd.Index(rows[key].unique())
        spelled = (
            named.str.casefold().map(dict(zip(places.str.casefold(), places, strict=True))).fillna(named)
        )
        first, *others = (column for _, column in rows.loc[named.index].assign(**{key: spelled}).items())
        found = named.where(named.isin(items.index), first.str.cat(others, sep=BETWEEN) if others else first)
    if (unknown := ~found.isin(items.index)).any():
        place = named[unknown].iloc[0]
        cure = f"Add a row for {found[unknown].iloc[0]!r}."
        if place not in places:
            cure = f"{nearest(place, list(places))} If it is a warehouse, add its rows."
        raise InputError(
            f"supplied_by names {place!r} for {listing(named.index[unknown & (named == place)])}, but the "
            f"item table has no such location for them. {cure} Leave supplied_by blank where goods are "
            "bought in."
        )
    return found


def _refuse_circle(sources: np.ndarray, targets: np.ndarray) -> None:
    sorter = graphlib.TopologicalSorter[str]()
    for source, target in zip(sources, targets, strict=True):
        sorter.add(target, source)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        raise InputError(
            "The rows of supplied_by or of the recipes go round in a circle: "
            f"{' needs '.join(map(repr, error.args[1]))}. Remove one of these links."
        ) from None
