"""The open orders of some items, by their age."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.panel.periods import FURTHEST
from dro_newsvendor.supply.pipeline import AwaitedStock, arrived_by
from dro_newsvendor.supply.record import ItemSupply


class OpenOrders:
    """Arrays [item, order] of when each was placed, its quantity, and the period in which it comes."""

    def __init__(self, supply: ItemSupply) -> None:
        self.supply, self._count = supply, np.zeros(len(supply.stated), int)
        self._table = np.zeros((3, len(self._count), 0))

    @classmethod
    def stated(cls, supply: ItemSupply, labels: pd.Index, stock: Stock) -> tuple[OpenOrders, Stock]:
        """Return the user's open orders, and the stock in which each is due when it is likely to come.

        That is by the median of its remaining wait, or never. An order without a date is of the usual age.
        """
        orders, listed, now = cls(supply), supply.record.open_orders, supply.record.now
        rows = labels.get_indexer(listed.index)
        listed, rows = listed[rows >= 0], rows[rows >= 0]
        ages = np.fmin(
            now - listed["ordered"].to_numpy(), supply.stated[rows] - listed["due"].to_numpy() + now
        )
        undated = stock.arrivals.sum(axis=1) - np.bincount(rows, listed["quantity"], len(labels))
        ages, rows = np.r_[ages, np.full(len(labels), np.nan)], np.r_[rows, : len(labels)]
        quantities = np.r_[listed["quantity"], undated.round(9)]
        kept = supply.is_learnt[rows] & (quantities > 0)
        ages = np.where(np.isnan(ages), supply.median[rows], np.rint(ages))
        orders.add(rows[kept], -ages[kept], quantities[kept], 0)
        due = orders._likely(np.arange(len(labels)), -orders._table[0].astype(int), supply.chances(now))
        orders._table[2], likely = due, _by_period(due, orders._table[1])
        stock = stock.widened(likely.shape[1])
        stock.arrivals[supply.is_learnt] = 0
        stock.arrivals[:, : likely.shape[1]] += likely
        return orders, stock

    def add(self, rows: np.ndarray, placed: np.ndarray, quantity: np.ndarray, due: np.ndarray | int) -> None:
        places = self._count[rows] + pd.Series(rows).groupby(rows).cumcount().to_numpy()
        if (lacking := places.max(initial=-1) + 1 - self._table.shape[2]) > 0:
            self._table = np.pad(self._table, ((0, 0), (0, 0), (0, lacking)))
        self._table[:, rows, places] = np.broadcast_arrays(placed, quantity, due)
        np.add.at(self._count, rows, 1)

    def seen(
        self, stock: Stock, rows: np.ndarray, period: int, now: float, has_target: np.ndarray
    ) -> AwaitedStock:
        """Return some items' stock as it is known in a period, whose time on the record's clock is `now`.

        Slow spells are drawn only for a target. They cause most of its misses, but hardly move a cost.
        """
        placed, quantities, due = self._table[:, rows]
        quantities = quantities * (due >= period)
        first = np.argsort(quantities == 0, axis=1, kind="stable")[
            :, : np.count_nonzero(quantities, axis=1).max()
        ]
        ages, quantities = (np.take_along_axis(own, first, axis=1) for own in (period - placed, quantities))
        supply, deliveries, chances = self.supply, self.supply.record.deliveries, self.supply.chances(now)
        if now != supply.record.now:  # In the past, the stock's own dates are the true ones.
            likely = _by_period(self._likely(rows, ages.astype(int), chances), quantities)
            stock = replace(stock, arrivals=np.pad(likely, ((0, 0), (0, 1))))
        suppliers = supply.suppliers[rows]
        return AwaitedStock(
            **vars(stock),
            ages=ages.astype(int),
            quantities=quantities,
            chances=chances[rows],
            offsets=supply.offsets(now)[rows],
            in_sequence=deliveries.in_sequence[suppliers],
            correlation=has_target * (deliveries.correlation(now)[suppliers] if has_target.any() else 0),
            shares=deliveries.shares[suppliers],
        )

    def _likely(self, rows: np.ndarray, ages: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Return in how many periods each order has come with an even chance, or infinity."""
        started = ages.clip(0)
        periods = int(2 * (self.supply.median + self.supply.delay)[rows].max(initial=0)) + 8
        is_likely = arrived_by(chances[rows], started, periods) >= 0.5
        wait = is_likely.argmax(axis=2)
        limit = 2 * (self.supply.median + self.supply.delay)[rows, None] + 8
        return np.where(is_likely[..., -1] & (wait < limit), wait + started - ages, np.inf)


def _by_period(due: np.ndarray, quantities: np.ndarray) -> np.ndarray:
    rows, orders = np.nonzero((due <= FURTHEST) & (quantities > 0))
    periods = due[rows, orders].astype(int)
    table = np.zeros((len(due), periods.max(initial=-1) + 1))
    np.add.at(table, (rows, periods), quantities[rows, orders])
    return table
