"""How far a sample's averages may be from the truth.

The limits treat periods as independent, and are approximate: no finite sample can rule out a rare,
huge demand. Each one grows as its chance of missing falls, so a higher confidence gives a larger set.
"""

import numpy as np

from dro_newsvendor.ambiguity.labels import Numbers, align, require_share
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.moments.arrays import Floats

# The samples that miss are those that saw little of a long tail, and they understate their own
# error too. So variance beyond that of normal demand counts this many times, a factor set by simulation.
_UNSEEN_TAIL = 4.0
# That allowance stops at this shape. Past it the limit explodes, and would push orders to zero.
_WIDE_SHAPE = 2.0
_LEAST_SHAPE = 0.5  # one squared normal: the average of any sample is at least that informative
_WIDEST_FACTOR = 1e6  # reached only where all sales have a negligible weight; keeps the range resolvable


def miss_chance(sample: Sample, confidence: Numbers) -> Floats:
    """Check `confidence`, and return one minus it."""
    labels, (levels,) = align(sample.labels, sample.mean.shape, confidence=confidence)
    require_share("confidence", levels, labels)
    return np.asarray(1 - levels)


def standard_errors(sample: Sample, chance: Floats) -> Floats:
    """Return how many times ``std / sqrt(size)`` an average falls short with this chance (Student)."""
    from scipy.special import stdtrit

    freedom = _freedom(sample)
    return np.asarray(-stdtrit(freedom, chance) * np.sqrt(1 + 1 / freedom))


def mean_range(sample: Sample, chance: Floats) -> tuple[Floats, Floats]:
    """Return limits that the true mean passes with about `chance` each.

    The variance is taken to grow in step with the mean, as for counts. That keeps the lower limit
    above zero, and leans the range upwards, where samples of skewed demand tend to miss. From a
    handful of samples it would lean absurdly far, so it stops at twice Student's margin.
    """
    error = sample.std / np.where(sample.mean > 0, sample.mean, 1) / np.sqrt(sample.size)
    margin = standard_errors(sample, chance) * error
    factor = np.minimum(np.exp(2 * np.arcsinh(margin / 2)), np.minimum(1 + 2 * margin, _WIDEST_FACTOR))
    return np.asarray(sample.mean / factor), np.asarray(sample.mean * factor)


def moment_factor(sample: Sample, shares: Floats, chance: Floats, normal: float) -> Floats:
    """Return the factor by which a moment about the mean exceeds its estimate with about `chance`.

    The estimate is given the gamma law with its own relative variance: for the variance of normal
    demand this is the exact chi-square limit. `shares` are the sample's terms over their average.
    `normal` is their variance for normal demand, and a floor, because small samples understate it.
    """
    from scipy.special import gammaincinv

    freedom = _freedom(sample)
    heavier = np.maximum(sample.average(np.square(shares)) - 1 - normal, 0)
    seen = np.maximum(freedom / (normal + heavier), _LEAST_SHAPE)
    shape = np.maximum(freedom / (normal + _UNSEEN_TAIL * heavier), np.minimum(seen, _WIDE_SHAPE))
    return np.asarray((1 + 1 / freedom) * shape / gammaincinv(shape, chance))


def _freedom(sample: Sample) -> Floats:
    return np.maximum(sample.size - 1, 1)
