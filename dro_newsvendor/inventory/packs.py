"""What it costs to round an order up to a large pack or a minimum order, for goods that carry over.

A decision's own cost is that of one cover. A large pack lasts for several, and the alternative to buying it
now is to buy it a cover later, or never.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dro_newsvendor.inventory.requirement import Exposure
from dro_newsvendor.inventory.rounding import neighbours
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.inventory.textbook import normal_loss


@dataclass(frozen=True, eq=False, kw_only=True)
class LargePack:
    """Arrays by line. Lines without such a pack have weights that change nothing."""

    kept: np.ndarray  # the weight of the cover's cost of the units beyond the best order
    wasted: np.ndarray  # the cost of each of them that is expected to expire, or NaN
    wanted: np.ndarray
    saleable: np.ndarray
    doubt: np.ndarray  # the standard deviation of what is saleable

    @classmethod
    def of(
        cls,
        need: Exposure,
        terms: Terms,
        cover: int,
        wanted: np.ndarray,
        shortfall: Callable[[np.ndarray], np.ndarray],
    ) -> LargePack | None:
        mean = need.mean
        below, above = neighbours(wanted, terms)
        is_large = (above - below > 1) & terms.outlasts(cover)
        if not is_large.any():
            return None
        expires = is_large & np.isfinite(terms.shelf_life) & (terms.leftover_cost == 0)
        covers, saleable = (np.where(expires, own, 1) for own in (terms.shelf_life / cover, need.saleable))
        lost = _share(shortfall(below), mean).clip(0, 1) * ~terms.backorders
        # A shelf that loses its sales stays empty until it is filled. So they are lost in every cover, which
        # is weighed against the pack's average stock: half of it.
        halves = is_large & (above - below > mean) & (2 * above <= need.saleable) & (terms.fixed_cost == 0)
        average = np.minimum(_share(terms.keeping_cost(cover), need.overage), 1) / 2
        # What would also expire if the pack came a cover later counts only for an empty shelf, by the cover.
        doubt = np.sqrt(need.variance * covers + need.sample.std**2 * (saleable < mean * covers))
        now, later = (
            _excess(above, own, doubt)
            for own in (saleable, np.clip(mean * covers, saleable, saleable + mean))
        )
        avoidable = 1 - _share(later, now) * (1 - lost / covers)
        return cls(
            kept=1 - halves * lost * (1 - average),
            wasted=np.where(expires, terms.overage * avoidable, np.nan),
            wanted=wanted,
            saleable=saleable,
            doubt=doubt,
        )

    def waste(self, order: np.ndarray) -> np.ndarray:
        """Return the cost of what expires of a larger order than the best, or NaN."""
        return self.wasted * added_waste(order, self.wanted, self.saleable, self.doubt)


def added_waste(order: np.ndarray, best: np.ndarray, saleable: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Return what expires of an order beyond the `best`, and beyond what the overage there allows for."""
    expires = np.isfinite(saleable)
    saleable = np.where(expires, saleable, 0)
    chance = ndtr(_share(best - saleable, doubt)) * (doubt > 0)
    more, least = (_excess(own, saleable, doubt) for own in (order, best))
    return (more - least - chance * (order - best)) * (order > best) * expires


def _excess(order: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Return by how much an order is expected to exceed a normal demand."""
    return np.where(std > 0, std * normal_loss(_share(mean - order, std)), (order - mean).clip(0))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), 0)
