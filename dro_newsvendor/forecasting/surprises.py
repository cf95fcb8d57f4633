"""A heavier tail for a forecast, for the demand that its past errors give no sign of."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.smoothing import quotient

#: The chance of a surprise is the sum of three parts: one for any item, one that grows with the demand's
#: lumpiness, and one that is divided by the number of periods seen.
_ANY_SURPRISE, _LUMPY_SURPRISE, _EARLY_SURPRISE = 0.02, 0.12, 0.5
_DOUBLINGS = 2.0 ** np.arange(7)[:, None]  # The sizes of surprises, as multiples of the smallest.


def lumpiness(demand: Sample, cover_share: float) -> np.ndarray:
    """Return the variance over the second moment of the demand in a share of the sample's periods.

    It is 0 for constant demand. For sales of one size it is the chance that there is no sale.
    """
    return np.square(quotient(demand.std, np.hypot(demand.std, demand.mean * np.sqrt(cover_share))))


def with_surprises(sample: Sample, demand: Sample, cover_share: float) -> Sample:
    """Return the sample with a small chance of demand far beyond it, and the same mean.

    A forecast knows no tail beyond the errors that it has seen. Scarf's bound, a shortfall of about
    ``variance / (4 d)`` at a distance d above the mean, holds for any tail. The surprises add a share of
    that bound, for the variance of a cover, which is `cover_share` of the periods of `demand`. They do
    not depend on the stock, as the sample may, so they never make an order rise with the stock.
    """
    mean, std = demand.mean * cover_share, demand.std * np.sqrt(cover_share)
    seen = demand.size / cover_share
    chance = _ANY_SURPRISE + _LUMPY_SURPRISE * lumpiness(demand, cover_share) + _EARLY_SURPRISE / seen
    # The worst case for the bound has its upper point at least variance / mean above the mean.
    sizes = std * (1 + quotient(std, mean)) * _DOUBLINGS
    # An equal shortfall below the mean makes up for them, at a point that is never negative.
    drop = np.minimum(mean, sample.mean)
    masses = 3 / 8 * chance * np.square(quotient(std, sizes)) * quotient(drop, mean)
    masses = np.vstack([masses, quotient((masses * sizes).sum(axis=0), drop)])
    values = np.vstack([sample.values, sample.mean + sizes, sample.mean - drop])
    weights = np.vstack([sample.weights * (1 - masses.sum(axis=0)), masses])
    return Sample(values, weights, sample.labels, sample.size)
