"""One shape for the largest sales of lumpy demand.

A fill rate for such demand is set by its rarest sales. A forecast takes those from a handful of past errors,
mostly of other items, so they change with the list that the item is in. The average of its larger sales is
far steadier. That average is kept, and spread as a generalised Pareto distribution.
"""

from __future__ import annotations

import numpy as np

from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.loss_function import LossFunction
from dro_newsvendor.forecasting.paths import ranks_of
from dro_newsvendor.forecasting.smoothing import quotient

_LARGER_SALES = 0.35  # their share of the periods with a sale
_SHAPE = 1 / 3  # for one period. It falls with the cube root of their number, as a total evens out.
#: The shape takes over as the variation of the sales' sizes rises from the first of these to the second.
_VARIATION = (0.8, 1.2)
_HEAVINESS = (1, 1.2)  # the same for the second moment of a tail, over that of the shape

_BEYOND = np.r_[1.6 ** -np.arange(16.0), 0][:, None]  # the chances that bound each value's slice of the tail
_MASSES = -np.diff(_BEYOND, axis=0)


def size_variation(sample: Sample) -> np.ndarray:
    """Return the standard deviation over the mean of the demand, given that there is some."""
    second_moment = 1 + np.square(quotient(sample.std, sample.mean))
    return np.sqrt((second_moment * sample.average(np.sign(sample.values)) - 1).clip(0))


def with_pareto_tail(sample: Sample, periods: int) -> Sample:
    """Return the demand of so many periods with that shape in its lumpy columns, and the same means."""
    variation, evening = size_variation(sample), periods ** (1 / 3)
    if not (variation * evening > _VARIATION[0]).any():
        return sample
    loss, chance = LossFunction(sample), _LARGER_SALES * sample.average(np.sign(sample.values))
    start, shape = loss.quantile(chance), _SHAPE / evening
    # A long total varies less, so its tail takes the shape at a lower variation, if that makes it lighter.
    excess = (sample.values - start).clip(0)
    heaviness = quotient(sample.average(excess**2) * chance, sample.average(excess) ** 2)
    lighter = np.interp(heaviness * (1 - 2 * shape) / (2 - 2 * shape), _HEAVINESS, (0, 1))
    if not (blend := np.interp(variation * (1 + lighter * (evening - 1)), _VARIATION, (0, 1))).any():
        return sample
    # These are the means of the slices, for a distribution that starts at zero and has the mean 1.
    excesses = -np.diff(_BEYOND ** (1 - shape) - (1 - shape) * _BEYOND, axis=0) / shape / _MASSES
    above, at = (sample.values > start).astype(float), (sample.values == start).astype(float)
    moved = above + at * quotient(chance - sample.average(above), sample.average(at)).clip(0, 1)
    values = np.vstack(
        [sample.values, start + (blend > 0) * quotient(loss.shortfall(start), chance) * excesses]
    )
    weights = np.vstack([sample.weights * (1 - blend * moved), blend * chance * _MASSES])
    # A value without weight must not be the largest, or a target near 1 would reach for it.
    values = np.where(weights > 0, values, start)
    return Sample(values, weights, sample.labels, sample.size)


def with_pareto_totals(paths: np.ndarray) -> np.ndarray:
    """Return the paths [period, path, item], scaled so that their totals have that shape."""
    totals, count = paths.sum(axis=0), paths.shape[1]
    sample = Sample(totals, np.full(totals.shape, 1 / count), NO_LABELS, np.ones(totals.shape[1]))
    if (shaped := with_pareto_tail(sample, len(paths))) is sample:
        return paths
    # Each path gets the mean of its slice of the distribution, counted from the top.
    loss, chances = LossFunction(shaped), np.arange(count + 1)[:, None] / count + 0 * totals[:1]
    edges = loss.quantile(chances)
    slices = np.diff(loss.shortfall(edges) + chances * edges, axis=0) * count
    wanted = np.take_along_axis(slices, ranks_of(-totals.astype(np.float32), axis=0), axis=0)
    return paths * np.where(shaped.weights[-1] > 0, quotient(wanted, totals), 1)


def reaching_the_cover(sample: Sample, cover_share: float) -> Sample:
    """Return the demand from now to the end of a cover, as far as it can leave that cover short.

    A large total of lumpy demand is mostly one large sale. If that comes before the cover, no order placed
    now can serve it, and a later order answers for the cover. So that chance moves to the mean.
    """
    if cover_share == 1:
        return sample
    earlier = np.square(quotient(sample.std, np.hypot(sample.std, sample.mean))) * (1 - cover_share)
    weights = np.vstack([sample.weights * (1 - earlier), earlier])
    return Sample(np.vstack([sample.values, sample.mean]), weights, sample.labels, sample.size)
