"""The orders that packs and minimum orders allow."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.inventory.terms import Terms

PACK_TOLERANCE = 1e-9  # An amount within this share of a pack from whole packs counts as whole packs.


def neighbours(wanted: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """Return the allowed orders next below and next above `wanted`."""
    packed = terms.pack_size > 0
    pack = np.where(packed, terms.pack_size, 1)

    def up(amount: np.ndarray) -> np.ndarray:
        return np.where(packed, _in_units(np.abs(np.ceil(amount / pack - PACK_TOLERANCE)), pack), amount)

    least = up(terms.minimum_order)
    below = np.where(packed, _in_units(np.floor(wanted / pack + PACK_TOLERANCE), pack), wanted)
    return np.where(below < least, 0, below), np.where(wanted > 0, np.maximum(up(wanted), least), 0)


def _in_units(packs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Multiply as decimals do: three packs of 0.1 are 0.3, not 0.30000000000000004."""
    millionths = np.rint(size * 1e6)
    return np.where(
        (millionths / 1e6 == size) & (np.floor(size) < size), packs * millionths / 1e6, packs * size
    )
