"""Every offer of the item table, in one table that a plan's lines point into."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.business.schedule import UNIT_DAYS
from dro_newsvendor.business.stated import UNITS, whole_purchase_units
from dro_newsvendor.inventory.offers import Quotes

TEXTS = ("description", "supplier", "supplier_code", "purchase_unit")
_NUMBERS = ("cost", "pack_size", "minimum_order", "supplier_minimum", "conversion_factor", "discontinued")
_JUST_BELOW = 1 - 1e-6


class OfferBook:
    """The items' first offers in the order of the item table, then their others, and last a blank row."""

    def __init__(self, items: pd.DataFrame, offers: pd.DataFrame) -> None:
        others = _further_offers(offers)
        owners = np.r_[: len(items), items.index.get_indexer(others.index)]

        def column(name: str, blank: Any, kind: type) -> np.ndarray:
            parts: list[np.ndarray] = [
                rows[name].to_numpy(kind, na_value=blank) if name in rows else np.full(len(rows), blank, kind)
                for rows in (items, others)
            ]
            return np.concatenate([*parts, [blank]], dtype=kind)

        self.columns = {name: column(name, "", object) for name in (*TEXTS, "supplied_by")}
        self.columns |= {name: column(name, np.nan, float) for name in _NUMBERS}
        for name in ("description", "supplied_by", "discontinued"):
            self.columns[name][:-1] = self.columns[name][owners]
        self.columns["cost"][: len(items)] = self.columns["pack_size"][: len(items)] = (
            np.nan
        )  # as in the terms
        self._suppliers, names = pd.factorize(self.columns["supplier"])
        # A supplier's minimum may stand on any of its rows, even on an offer that is not considered.
        minimums = np.zeros(len(names))
        np.maximum.at(minimums, self._suppliers, np.nan_to_num(self.columns["supplier_minimum"]))
        if {"supplier", "supplier_minimum"} <= set(offers):
            minimums = np.fmax(minimums, offers.groupby("supplier")["supplier_minimum"].max().reindex(names))
        self.columns["supplier_minimum"] = np.where(
            self.columns["supplier"] == "",
            self.columns["supplier_minimum"],
            np.asarray(minimums)[self._suppliers],
        )
        self._rows, self._largest = np.r_[: len(items), -1][None], np.full(len(owners) + 1, np.inf)
        #: By row of the item table, its quickest other offer if that comes sooner, and that one's lead time.
        self.quick, self.quick_lead_time = np.full(len(items) + 1, -1), np.full((2, len(items) + 1), np.nan)
        if "sooner" in others and len(rows := np.flatnonzero(others["sooner"] > 0)):
            rows = rows[np.lexsort([-rows, others["sooner"].iloc[rows]])]
            units = others.get("lead_time_unit", pd.Series("", others.index)).fillna("").map(UNITS.index)
            self.quick[owners[len(items) + rows]] = len(items) + rows
            self.quick_lead_time[:, owners[len(items) + rows]] = np.array([others["lead_time"], units])[
                :, rows
            ]
        if len(others):
            number = pd.Series(owners).groupby(owners).cumcount().to_numpy()
            self._rows = np.full((number.max() + 1, len(items) + 1), -1)
            self._rows[number, owners] = np.arange(len(owners))
            self._largest[:-1] = _next_break(owners, self._suppliers[:-1], self.columns["minimum_order"][:-1])

    @property
    def has_minimums(self) -> bool:
        return bool((self.columns["supplier_minimum"] > 0).any())

    @property
    def has_choices(self) -> bool:
        return len(self._rows) > 1

    def quotes(self, listed: np.ndarray, *, quick: bool = False) -> Quotes:
        """Return the offers of the items in these rows of the item table. An item that it lacks has -1."""
        rows = self._rows[:, listed]
        if quick:
            rows = np.vstack([self.quick[listed], np.full(rows[1:].shape, -1)])
        exists = (rows >= 0) | (np.arange(len(rows)) == 0)[:, None]
        return Quotes(
            row=rows,
            price=self.columns["cost"][rows],
            pack_size=self.columns["pack_size"][rows],
            minimum_order=np.nan_to_num(self.columns["minimum_order"][rows]),
            maximum_order=np.where(exists, self._largest[rows], 0),
            supplier=self._suppliers[rows],
            supplier_minimum=np.nan_to_num(self.columns["supplier_minimum"][rows]),
        )


def _further_offers(offers: pd.DataFrame) -> pd.DataFrame:
    """Return each item's other offers that arrive no later than the one on which its plan is based."""
    if not len(offers):
        return offers
    if "lead_time" in offers:
        units = offers.get("lead_time_unit", pd.Series("", offers.index))
        days = offers["lead_time"] * np.array([UNIT_DAYS.get(unit, 1) for unit in units])
        sooner = days.groupby(level=0).transform("first") - days
        offers = offers.assign(sooner=sooner.to_numpy())[
            ~offers.index.duplicated() | ~(sooner < 0).to_numpy()
        ]
    return offers.assign(pack_size=whole_purchase_units(offers))[offers.index.duplicated()]


def _next_break(owners: np.ndarray, suppliers: np.ndarray, minimum_order: np.ndarray) -> np.ndarray:
    """Return the largest order to which each row's price applies, just below its supplier's next break."""
    breaks = pd.DataFrame({"item": owners, "supplier": suppliers, "from": np.nan_to_num(minimum_order)})
    ascending = breaks.sort_values("from", kind="stable")
    following = ascending.groupby(["item", "supplier"])["from"].shift(-1)
    return _JUST_BELOW * following.where(following > ascending["from"], np.inf).sort_index().to_numpy()
