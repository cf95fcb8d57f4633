"""Open orders whose arrival is uncertain, and draws of when each one comes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from dro_newsvendor.forecasting.paths import even_levels, ranks_of
from dro_newsvendor.inventory.net_demand import PATHS
from dro_newsvendor.inventory.stock import Stock

_SHUFFLES = 251  # Orders of different ages take different ones.
_CORRELATIONS = np.linspace(0, 0.8, 17)


@lru_cache(maxsize=1)
def shuffles() -> np.ndarray:
    """Return fixed permutations [number, path], so that results repeat exactly."""
    return np.random.default_rng(0).permuted(np.tile(np.arange(PATHS), (_SHUFFLES, 1)), axis=1)


@lru_cache(maxsize=len(_CORRELATIONS))
def _correlated_shuffles(correlation: float) -> np.ndarray:
    """Return permutations of which any two have this correlation (a Gaussian copula with one factor)."""
    scores = ndtri(even_levels(PATHS))
    common = np.random.default_rng(1).permutation(scores)
    return ranks_of(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * scores[shuffles()], axis=1)


def arrived_by(chances: np.ndarray, ages: np.ndarray, periods: int) -> np.ndarray:
    """Return the chance [item, order, period] that an order still open at its age has come by then."""
    known = np.pad(chances, ((0, 0), (1, 0)))
    at = (ages[..., None] + np.arange(periods + 1)).clip(0, chances.shape[1])
    found = known[np.arange(len(known))[:, None, None], at]
    return (found[..., 1:] - found[..., :1]) / np.maximum(1 - found[..., :1], 1e-300)


def ascending_draws(arrived: np.ndarray) -> np.ndarray:
    """Return equally likely times [..., path] from the chances [..., time] of having come by then."""
    counts = np.diff(np.rint(arrived * PATHS).astype(int), prepend=0, append=PATHS)
    times = np.resize(np.arange(counts.shape[-1], dtype=np.int16), counts.size)
    return np.repeat(times, counts.ravel()).reshape(*arrived.shape[:-1], PATHS)


@dataclass(frozen=True, eq=False, kw_only=True)
class AwaitedStock(Stock):
    """Stock whose open orders are known by their age. Its `arrivals` are only a best guess."""

    ages: np.ndarray  # [item, order] in periods. An order that is promised late has a negative one.
    quantities: np.ndarray  # [item, order]
    chances: np.ndarray  # [item, age] that a new order has come by that age
    offsets: np.ndarray  # [item, rank] the part of a period by which it comes later than drawn
    in_sequence: np.ndarray  # whether the item's orders keep their sequence
    correlation: np.ndarray  # of the lead times of two of its orders that are on their way together
    shares: np.ndarray  # [item, path] of an order that comes

    def __getitem__(self, rows: np.ndarray) -> AwaitedStock:
        return replace(self, **{name: own[rows] for name, own in vars(self).items() if own is not None})

    def emptied(self) -> AwaitedStock:
        none = {"ages": self.ages[:, :0], "quantities": self.quantities[:, :0]}
        return replace(self, **vars(Stock.empty(len(self.on_hand))), **none)

    def draws(self, ages: np.ndarray, periods: int, apart: int = 0) -> np.ndarray:
        """Return the period [item, order, path] in which orders of these ages come, or `periods` if later.

        A slow spell delays them together, except for the first few that are `apart`. Where they keep their
        sequence, each period instead has one draw for all of them, so that they come in batches.
        """
        arrived = arrived_by(self.chances, ages, periods)
        found = np.take_along_axis(ascending_draws(arrived), self._ranks(ages, apart), axis=2)
        if (rows := self.in_sequence).any():
            mass = np.diff(arrived[rows], prepend=0)
            hazards = np.rint(PATHS * mass / np.maximum(1 - arrived[rows] + mass, 1e-300)).astype(np.int16)
            together = np.full(found[rows].shape, periods, np.int16)
            for period in reversed(range(periods)):
                np.copyto(together, period, where=shuffles()[period % _SHUFFLES] < hazards[..., period, None])
            found[rows] = together
        return found

    def drawn_offsets(self, ages: np.ndarray, apart: int) -> np.ndarray | int:
        """Return the offsets [item, order, path] that go with the draws of orders yet to be placed."""
        if not self.offsets.any():
            return 0
        return self.offsets[np.arange(len(ages))[:, None, None], self._ranks(ages, apart)]

    def drawn_shares(self, ages: np.ndarray) -> np.ndarray:
        """Return the share [item, order, path] that comes of orders of these ages."""
        if (self.shares == 1).all():
            return np.ones((1, 1, 1))
        return self.shares[np.arange(len(ages))[:, None, None], shuffles()[(ages + 97) % _SHUFFLES]]

    def _ranks(self, ages: np.ndarray, apart: int) -> np.ndarray:
        ranks = shuffles()[ages % _SHUFFLES]
        nearest = _CORRELATIONS[np.abs(self.correlation[:, None] - _CORRELATIONS).argmin(axis=1)]
        for correlation in np.unique(nearest[nearest > 0]):
            own = nearest == correlation
            ranks[own, apart:] = _correlated_shuffles(correlation)[ages[own, apart:] % _SHUFFLES]
        return ranks
