"""What follows from a plan's orders: the stock in each coming period, and the cost of other quantities."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.planning.lines import Lines

_CURVE_POINTS = 21
# So that a large change is priced too, a curve goes on to these shares of its lowest order, and to so many
# times its width beyond its highest.
_BELOW, _ABOVE = (0, 0.5, 0.8), (0.1, 0.25, 0.5, 1, 2, 5, 12)
PLOTTED = slice(len(_BELOW), len(_BELOW) + _CURVE_POINTS)
_ALL_CURVES = 10_000  # With more lines than this, only each item's first has a cost curve.


def outlook(
    parts: list[Lines], lines: pd.DataFrame, items: pd.Index, means: np.ndarray, warehouses: np.ndarray
) -> dict[str, Any]:
    """Return those fields of `ItemContent` for all items.

    `means` is the forecast [item, period], and `warehouses` has the item that supplies each, or -1.
    """
    periods = means.shape[1]
    on_hand, owed, waits = np.zeros((3, len(items)))
    spread = np.full(means.shape, np.nan)
    deliveries, open_orders, dated = np.zeros((3, *means.shape))
    curves: dict[int, np.ndarray] = {}
    is_first = ~lines["item"].duplicated()
    tables = [table for _, table in lines.sort_values("row").groupby("part")]
    for part, table in zip(parts, tables, strict=True):
        decision, own = part.decision, items.get_indexer(table["item"])
        orders, start = table["order"].to_numpy(), part.period + part.policy.first
        spread[own, start : part.period + part.policy.end] = orders[:, None] / (
            part.policy.end - part.policy.first
        )
        deliveries[own, part.period + decision.arrival] += np.nan_to_num(orders)
        if (first := is_first[table.index].to_numpy()).any():
            stock, at = decision.stock[first].widened(periods), own[first]
            on_hand[at], owed[at], waits[at] = stock.on_hand, stock.owed, decision.terms.backorders[first]
            open_orders[at], dated[at] = stock.arrivals[:, :periods], stock.expiring[:, :periods]
        if part.period == 0 or len(lines) <= _ALL_CURVES:
            curves |= zip(table.index, _cost_curves(decision, orders), strict=True)
    stock = Stock(on_hand=on_hand, owed=owed, arrivals=open_orders, expiring=dated).widened(periods)
    for part, table in zip(parts, tables, strict=True):
        # An order that is a level includes the stock, so it counts from the first period that it covers.
        start, orders = part.period + part.policy.first, table["order"].fillna(0).to_numpy()
        stock.book(items.get_indexer(table["item"]), start, orders, table["expires"].to_numpy() + 1 - start)
    outflow = _outflow(parts, tables, items, np.nan_to_num(means), warehouses)
    moves = list(stock.run(outflow.T, waits > 0))
    rows = lines.groupby("item", observed=True).indices
    return {
        "next_orders": spread,
        "deliveries": deliveries,
        "open_orders": open_orders,
        "dated": dated,
        "opening": (on_hand - owed).tolist(),
        "stock": np.transpose([moved.balance for moved in moves]),
        "expiring": np.transpose([moved.wasted for moved in moves]),
        "cost_curves": [np.array([curves[row] for row in rows[item] if row in curves]) for item in items],
        "outflow": outflow,
    }


def _outflow(
    parts: list[Lines], tables: list[pd.DataFrame], items: pd.Index, means: np.ndarray, warehouses: np.ndarray
) -> np.ndarray:
    """Return what leaves each shelf. At a warehouse it is its transfers, and later its stores' sales."""
    outflow = means.copy()
    for part, table in zip(parts, tables, strict=True):
        own = items.get_indexer(table["item"])
        is_sent, placed = warehouses[own] >= 0, part.period + part.policy.placed
        source, cycle = warehouses[own][is_sent], slice(part.period, placed + part.policy.cover)
        np.subtract.at(outflow[:, cycle], source, means[own[is_sent], cycle])
        np.add.at(outflow[:, placed], source, table["order"].fillna(0).to_numpy()[is_sent])
    return outflow.clip(0).round(9)


def _cost_curves(decision: Decision, orders: np.ndarray) -> np.ndarray:
    """Return orders around each line's own, with that one among them, and their costs [line, 2, point]."""
    middle, terms = np.nan_to_num(orders), decision.terms
    own_cost = decision.worst_case_cost(middle)
    # Scarf's cost is std * sqrt(underage * overage), so this reaches about two deviations each way.
    deviation = np.nan_to_num(own_cost, nan=np.inf) / np.sqrt(decision.underage * decision.overage).clip(
        1e-12
    )
    reach = np.maximum(np.minimum(2 * deviation, middle + decision.demand), 2 * terms.pack_size)
    low, high = np.maximum(middle - reach, 0), middle + np.where(reach > 0, reach, 1)
    places = 2 if reach.min() >= 1 else 6
    grid = np.linspace(low, high, _CURVE_POINTS)
    grid = np.where(reach >= _CURVE_POINTS, grid.round(), grid.round(places))
    grid[np.abs(grid - middle).argmin(axis=0), np.arange(len(middle))] = middle
    outer = np.outer(_BELOW, grid[0]), grid[-1] + np.outer(_ABOVE, high - low)
    below, above = (np.where(reach >= _CURVE_POINTS, far.round(), far.round(places)) for far in outer)
    grid = np.vstack([below, grid, above])

    def cost(order: np.ndarray) -> np.ndarray:
        if not terms.has_costs.all():
            return np.where(terms.has_costs, priced(order), decision.shortfall(order))
        return priced(order)

    def priced(order: np.ndarray) -> np.ndarray:
        if decision.is_target or not terms.fixed_cost.any():
            return decision.worst_case_cost(order)
        # A batch pays over later covers too, which only the policy's own objective counts.
        batched = own_cost + decision.cost(order) - decision.cost(middle)
        return np.where(terms.fixed_cost > 0, batched, decision.worst_case_cost(order))

    costs = np.where(terms.fault == "", [cost(order) for order in grid], np.nan)
    return np.transpose([grid, costs], (2, 0, 1))
