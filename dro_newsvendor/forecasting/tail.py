"""A sample's upper tail in fine steps, for orders at critical ratios close to 1."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.smoothing import quotient

#: The probability in the tail.
TAIL = 0.01

#: The chance of more than each new atom's upper end. The steps are small at first, and end near 1e-15.
_EDGES = np.r_[TAIL * 0.9 ** np.arange(45), TAIL * 0.9**44 * 0.6 ** np.arange(1, 50), 0]
_CHANCES = ((_EDGES[:-1] + _EDGES[1:]) / 2)[:, None]
_ANCHOR = 0.25  # The slope of the tail is measured from the value with this chance of more.


def with_fine_tail(sample: Sample) -> Sample:
    """Return the sample with its highest 1% in many atoms, which go on beyond its largest value.

    Between the sample's atoms, values are interpolated in their normal scores. Beyond them, the tail goes
    on as that of a gamma law (straight in the cube root) or of an exponential one, whichever is lower.
    """
    order = np.argsort(sample.values, axis=0, kind="stable")
    values, weights = (np.take_along_axis(part, order, axis=0) for part in (sample.values, sample.weights))
    above = weights[::-1].cumsum(axis=0)[::-1]
    chances = above - weights / 2
    tail = np.empty((len(_CHANCES), values.shape[1]))
    for column, held in enumerate(weights.T > 0):
        tail[:, column] = np.interp(
            -ndtri(_CHANCES[:, 0]), -ndtri(chances[held, column]), values[held, column]
        )

    top, last = values[-1], np.where(weights > 0, chances, 1).min(axis=0)
    anchor = np.maximum(_ANCHOR, np.minimum(3 * last, 0.75))
    base = np.where(above >= anchor, values, 0).max(axis=0)
    further = quotient(ndtri(last) - ndtri(_CHANCES), np.maximum(ndtri(anchor) - ndtri(last), 0.1))
    gamma = (np.cbrt(top) + (np.cbrt(top) - np.cbrt(base)) * further) ** 3
    exponential = top + (top - base) * np.log(last / _CHANCES) / np.log(anchor / last)
    tail = np.where(last > _CHANCES, np.maximum(np.minimum(gamma, exponential), top), tail)

    tail = np.where((values % 1 == 0).all(axis=0), np.rint(tail), tail)
    tail = np.maximum(tail, np.where(above > TAIL, values, 0).max(axis=0))
    body = (above - TAIL).clip(0, weights)
    masses = np.broadcast_to(-np.diff(_EDGES)[:, None], tail.shape)
    values = np.where(body > 0, values, tail[-1])
    return Sample(np.vstack([values, tail]), np.vstack([body, masses]), sample.labels, sample.size)
