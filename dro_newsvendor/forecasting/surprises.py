"""A heavier tail for a forecast, for the demand that its past errors give no sign of.

Scarf's bound, a shortfall of about ``variance / (4 d)`` at a distance d above the mean, holds for any tail.
Surprises are a few large values of demand, whose small chances add a share of that bound to the shortfall.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.lumpy import reaching_the_cover, size_variation
from dro_newsvendor.forecasting.smoothing import quotient

#: The share of the bound is the sum of a part for any item, a part that grows with the demand's lumpiness,
#: and a part that is divided by the covers seen. The last is larger for the raw history, which has no tail.
_ANY, _LUMPY, _EARLY, _EARLY_ON_HISTORY = 0.02, 0.08, 0.5, 4.0
_DOUBLINGS = 2.0 ** np.arange(7)[:, None]  # the sizes of surprises, as multiples of the smallest


def covers_seen(demand: np.ndarray, rows: np.ndarray, origins: np.ndarray, cover: int) -> np.ndarray:
    """Return for how many covers each cell's `demand` [item, period] has been known, and at least 1."""
    return np.maximum((origins - np.isnan(demand).argmin(axis=1)[rows]) / cover, 1)


@dataclass(frozen=True, eq=False)
class Surprises:
    """What a cover's demand may hold beyond its forecast, for each column of `demand`."""

    demand: Sample  # from now until the next delivery, whatever the stock
    cover_share: float  # of those periods
    covers_seen: np.ndarray  # the length of the history, in covers
    on_history: bool

    @cached_property
    def mean(self) -> np.ndarray:
        return self.demand.mean * self.cover_share

    @cached_property
    def std(self) -> np.ndarray:
        return self.demand.std * np.sqrt(self.cover_share)

    @cached_property
    def lumpiness(self) -> np.ndarray:
        """The variance over the second moment. For sales of one size it is the chance of no sale."""
        return np.square(quotient(self.std, np.hypot(self.std, self.mean)))

    @property
    def to_meet(self) -> Sample:
        """The demand and the surprises that a stock must meet which is large enough to last the wait."""
        return self.added_to(reaching_the_cover(self.demand, self.cover_share))

    def added_to(self, sample: Sample) -> Sample:
        """Return the sample with the surprises, and with the same mean.

        They do not depend on the stock, as the sample may, so they never make an order rise with it.
        """
        early = (_EARLY_ON_HISTORY if self.on_history else _EARLY) / self.covers_seen
        share = np.minimum(_ANY + _LUMPY * self.lumpiness * size_variation(self.demand).clip(0, 1) + early, 1)
        # The bound's worst case has its upper point at least variance / mean above the mean.
        sizes = self.std * (1 + quotient(self.std, self.mean)) * _DOUBLINGS
        # A point below the mean makes up for them, and it must not be negative.
        drop = np.minimum(self.mean, sample.mean)
        masses = 3 / 8 * share * np.square(quotient(self.std, sizes)) * quotient(drop, self.mean)
        masses = np.vstack([masses, quotient((masses * sizes).sum(axis=0), drop)])
        values = np.vstack([sample.values, sample.mean + sizes, sample.mean - drop])
        weights = np.vstack([sample.weights * (1 - masses.sum(axis=0)), masses])
        return Sample(values, weights, sample.labels, sample.size)
