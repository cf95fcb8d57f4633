"""The rows of one table while they are being cleaned. Every change to the total goes through the log."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.calendar import period_label, to_periods
from dro_newsvendor.sales.keys import item_label
from dro_newsvendor.sales.layout.roles import Layout
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.table import Column, Table


@dataclass(kw_only=True)
class Rows:
    layout: Layout
    options: ReadOptions
    log: Log
    active: np.ndarray
    periods: np.ndarray
    dated: bool
    quantity: np.ndarray
    keys: list[Column]
    store: Column | None
    unknown: np.ndarray  # the rows that say that their item's demand is not known

    @property
    def table(self) -> Table:
        return self.layout.table

    @property
    def no_item(self) -> np.ndarray:
        """The rows that name no item, though they may name a store."""
        if not self.keys:
            return np.zeros(len(self.active), dtype=bool)
        items = [key for key in self.keys if key.meaning.fits("code", "name")] or self.keys
        return np.logical_and.reduce([key.blank for key in items])

    @property
    def items(self) -> np.ndarray:
        """A code for the item of each row."""
        return item_label(self.keys, len(self.active)).codes

    def label(self, period: int) -> str:
        return period_label(to_periods(np.array([period]), dated=self.dated)[0])

    def drop(self, rows: np.ndarray, reason: str, *, routine: bool = False) -> None:
        rows = rows & self.active
        self._log(rows, reason, -np.nansum(self.quantity[rows]), routine)
        self.active &= ~rows

    def change(self, rows: np.ndarray, quantity: np.ndarray, reason: str, *, routine: bool = False) -> None:
        rows = rows & self.active & ~np.isnan(quantity) & (quantity != self.quantity)
        self._log(rows, reason, quantity[rows].sum() - np.nansum(self.quantity[rows]), routine)
        self.quantity[rows] = quantity[rows]

    def _log(self, rows: np.ndarray, reason: str, change: float, routine: bool) -> None:
        reason = reason.replace("lines", "cells") if self.table.across else reason
        self.log.adjust(reason, self.table.lines[rows], change, routine=routine)
