"""One shape for the largest sales of lumpy demand.

A fill rate for such demand is set by its rarest sales. A forecast takes those from a handful of past errors,
mostly of other items, so they change with the list that the item is in. The average of its larger sales is
far steadier. That average is kept, and spread as a generalised Pareto distribution.
"""

from __future__ import annotations

import numpy as np

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.loss_function import LossFunction
from dro_newsvendor.forecasting.smoothing import quotient

_LARGER_SALES = 0.35  # their share of the periods with a sale
_SHAPE = 1 / 3  # for one period. It falls with the cube root of their number, as a total evens out.
#: The shape takes over as the variation of the sales' sizes rises from the first of these to the second.
_VARIATION = (0.8, 1.2)

_BEYOND = np.r_[1.6 ** -np.arange(16.0), 0][:, None]  # the chances that bound each value's slice of the tail
_MASSES = -np.diff(_BEYOND, axis=0)


def size_variation(sample: Sample) -> np.ndarray:
    """Return the standard deviation over the mean of the demand, given that there is some."""
    second_moment = 1 + np.square(quotient(sample.std, sample.mean))
    return np.sqrt((second_moment * sample.average(np.sign(sample.values)) - 1).clip(0))


def with_pareto_tail(sample: Sample, periods: int) -> Sample:
    """Return the demand of so many periods with that shape in its lumpy columns, and the same means."""
    if not (blend := np.interp(size_variation(sample), _VARIATION, (0, 1))).any():
        return sample
    loss, chance = LossFunction(sample), _LARGER_SALES * sample.average(np.sign(sample.values))
    start, shape = loss.quantile(chance), _SHAPE / periods ** (1 / 3)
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
