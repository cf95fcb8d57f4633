"""The orders that packs, minimum orders and stock limits allow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dro_newsvendor.inventory.terms import Terms

PACK_TOLERANCE = 1e-9  # An amount within this share of a pack from whole packs counts as whole packs.
_EQUAL_COSTS = 1e-10  # Of two orders whose costs differ by less than this share, the smaller is placed.
_STRAY_FRACTIONS = 0.05  # Up to this share of fractional sales are taken for slips or half loaves.
_FEWEST_SALES = 5  # So is a single one, among at least this many.


def sells_whole_units(demand: np.ndarray) -> np.ndarray:
    """Return [item, origin]: whether nearly all of the sales before the origin were whole numbers."""
    before = ((0, 0), (1, 0))
    fractional = np.pad(np.cumsum(np.floor(demand) < demand, axis=1), before)
    sales = np.pad(np.cumsum(demand > 0, axis=1), before)
    return fractional <= np.maximum(_STRAY_FRACTIONS * sales, sales >= _FEWEST_SALES)


def packs_down(amount: np.ndarray, pack_size: np.ndarray) -> np.ndarray:
    """Return the largest amount in whole packs that does not exceed `amount`."""
    size = np.where(pack_size > 0, pack_size, 1)
    return np.where(pack_size > 0, _in_units(np.floor(amount / size + PACK_TOLERANCE), size), amount)


def packs_up(amount: np.ndarray, pack_size: np.ndarray) -> np.ndarray:
    """Return the smallest amount in whole packs that reaches `amount`, which must not be negative."""
    size = np.where(pack_size > 0, pack_size, 1)
    return np.where(pack_size > 0, _in_units(np.abs(np.ceil(amount / size - PACK_TOLERANCE)), size), amount)


def neighbours(
    wanted: np.ndarray, terms: Terms, room: np.ndarray | float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Return the allowed orders next below and next above `wanted`. Neither exceeds `room`."""
    smallest = packs_up(terms.minimum_order, terms.pack_size)
    largest = packs_down(np.maximum(room, 0), terms.pack_size)
    below = np.minimum(packs_down(wanted, terms.pack_size), largest)
    above = np.minimum(np.maximum(packs_up(wanted, terms.pack_size), smallest), largest)
    return np.where(below < smallest, 0, below), np.where((wanted > 0) & (above >= smallest), above, 0)


def order_up_to(
    level: np.ndarray, position: np.ndarray | float, terms: Terms, batch: np.ndarray | float = 0
) -> np.ndarray:
    """Return the allowed order nearest to the gap from position to level, or to `batch` if that is more.

    A target rounds up.
    """
    wanted = np.where(level > position, np.maximum(level - position, batch), 0)
    below, above = neighbours(wanted, terms, np.minimum(terms.maximum_stock - position, terms.maximum_order))
    return np.where((wanted - below < above - wanted) & ~terms.has_target, below, above)


def round_order(
    wanted: np.ndarray,
    cost: Callable[[np.ndarray], np.ndarray],
    terms: Terms,
    *,
    up: np.ndarray | bool = False,
    room: np.ndarray | float = np.inf,
) -> np.ndarray:
    """Return the allowed order with the lowest cost, or where `up` is true the least that reaches `wanted`.

    The cost is convex and lowest at `wanted`, so the best allowed order is one of its two neighbours.
    """
    below, above = neighbours(wanted, terms, room)
    if np.all(up | (below == above)):
        return above
    low, high = cost(below), cost(above)
    return np.where(up | (high < low - _EQUAL_COSTS * np.abs(low)), above, below)


def _in_units(packs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Multiply as decimals do: three packs of 0.1 are 0.3, not 0.30000000000000004."""
    millionths = np.rint(size * 1e6)
    is_decimal = (millionths / 1e6 == size) & (np.floor(size) < size)
    return packs * np.where(is_decimal, millionths, size) / np.where(is_decimal, 1e6, 1)
