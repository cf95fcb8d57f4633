"""The largest E (X - q)+ on a bounded range, given the mean and E |X - mean|.

One law is the worst for every convex objective (Ben-Tal and Hochman, 1972): it sits on the two ends and
on the mean. The dual function joins the objective's values at those three points.
"""

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails


def largest_deviation(mean: Floats, lower: Floats, upper: Floats) -> tuple[Floats]:
    """Return E |X - mean| for the law on the two ends."""
    return (np.where(upper > lower, 2 * (mean - lower) * ((upper - mean) / (upper - lower)), 0),)


def shortfall_and_leftover(
    mean: Floats, deviation: Floats, lower: Floats, upper: Floats, q: Floats
) -> tuple[Floats, Floats]:
    """Return E (X - q)+ and E (q - X)+ under the worst law."""
    points, masses = _law(mean, deviation, lower, upper)
    return (masses * np.maximum(points - q, 0)).sum(axis=0), (masses * np.maximum(q - points, 0)).sum(axis=0)


def certificate(
    mean: Floats, deviation: Floats, lower: Floats, upper: Floats, q: Floats
) -> tuple[Floats, ...]:
    """Return the worst law's atoms and masses, the dual vector for (1, x, |x - mean|), and the gap."""
    points, masses = _law(mean, deviation, lower, upper)
    left, right = _chord_slope(lower, mean, q), _chord_slope(mean, upper, q)
    at_mean, slope, bend = np.maximum(mean - q, 0), (left + right) / 2, (right - left) / 2
    gap = np.abs(at_mean + bend * deviation - shortfall_and_leftover(mean, deviation, lower, upper, q)[0])
    return points.T, masses.T, np.stack([at_mean - slope * mean, slope, bend], axis=1), gap


def best_q(mean: Floats, deviation: Floats, lower: Floats, upper: Floats, odds: Floats) -> tuple[Floats]:
    """Return the lowest atom of the worst law at which the mass up to it has these odds."""
    _, (low, middle, high) = _law(mean, deviation, lower, upper)
    return (
        np.where(low >= odds * (middle + high), lower, np.where(low + middle >= odds * high, mean, upper)),
    )


def least_q(mean: Floats, deviation: Floats, lower: Floats, upper: Floats, allowed: Floats) -> tuple[Floats]:
    """Return the least q whose largest E (X - q)+ is at most `allowed`."""
    _, (_, middle, high) = _law(mean, deviation, lower, upper)
    above = np.where(high > 0, upper - allowed / high, 0)
    below = np.maximum(mean - (allowed - deviation / 2) / (middle + high), mean - allowed)
    return (np.maximum(np.where(allowed < deviation / 2, above, below), 0),)


def extreme_quantile(
    mean: Floats, deviation: Floats, lower: Floats, upper: Floats, level: Floats, side: Floats
) -> tuple[Floats]:
    """Return the highest (`side` 1) or the lowest quantile at `level`.

    The quantile passes the mean only if the rest of the mass is enough to carry the deviation on the
    opposite side. If it is not, the rest lies on the opposite end and the quantile carries the remainder.
    """
    _, (low, _, high) = _law(mean, deviation, lower, upper)
    ahead, behind, least_ahead, least_behind, rest = np.where(
        side > 0,
        [upper - mean, mean - lower, high, low, level],
        [mean - lower, upper - mean, low, high, 1 - level],
    )
    remainder = np.fmin((least_behind - rest) / np.maximum(1 - least_ahead - rest, 0), 1)
    passed = np.minimum(deviation / (2 * (1 - rest)), ahead)
    return (mean + side * np.where(rest > least_behind, passed, -behind * remainder),)


def quantile_breaks(mean: Floats, deviation: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the levels at which the highest and the lowest quantile jump."""
    _, (low, _, high) = _law(mean, deviation, lower, upper)
    return low, 1 - high


def tail_gain(mean: Floats, deviation: Floats, lower: Floats, upper: Floats, tails: Tails) -> Floats:
    """Return the largest gain of two tails: that of the worst law."""
    _, (low, _, high) = _law(mean, deviation, lower, upper)
    above, below = upper - mean, mean - lower
    top = above * np.minimum(tails.high_mass, high) - below * np.maximum(tails.high_mass - (1 - low), 0)
    bottom = below * np.minimum(tails.low_mass, low) - above * np.maximum(tails.low_mass - (1 - high), 0)
    return tails.rise * top + tails.fall * bottom


def _law(mean: Floats, deviation: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    low, high = np.where(deviation > 0, deviation / 2 / np.stack([mean - lower, upper - mean]), 0)
    return np.stack([lower, mean, upper]), np.stack([low, np.maximum(1 - low - high, 0), high])


def _chord_slope(start: Floats, end: Floats, q: Floats) -> Floats:
    return np.where(q >= end, 0, np.where(q <= start, 1, (end - q) / (end - start)))
