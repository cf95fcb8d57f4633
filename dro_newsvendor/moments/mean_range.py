"""The largest E c(X) when the mean lies in a range and E B(X | m) has a bound.

Here ``c(x) = share (x - q)+ + (1 - share) (q - x)+``, B is the divergence of `curves`, and demand is in
units of the centre m. Since ``E B(X | m) = E B(X | mean) + B(mean | m)``, each mean in the range leaves
the problem of `two_atom` with a smaller excess. Its value is concave in the mean, with the dual
function's slope at m as its slope. So one more root finds the worst mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro_newsvendor.moments import fixed_mass, two_atom
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.curves import Curve, ExponentialCurve, log_expm1
from dro_newsvendor.moments.search import rising_root
from dro_newsvendor.moments.three_atom import Tails, outer_atoms

_FAR = 1000.0  # a position that no atom passes, unless the bound itself is that large


class Limits(NamedTuple):
    """The curve's parameter, the range of the mean, and log(bound / h(m)).

    Both ends leave some excess, unless demand is constant.
    """

    parameter: Floats
    lowest: Floats
    highest: Floats
    log_bound: Floats


class Solution(NamedTuple):
    """A worst law, and the dual function ``height + slope (x - 1) + price B(x | m) / h(m)`` for (x - q)+."""

    mean: Floats
    low: Floats
    high: Floats
    low_mass: Floats
    high_mass: Floats
    shortfall: Floats
    leftover: Floats
    height: Floats
    slope: Floats
    log_price: Floats


def worst_law(family: type[Curve], limits: Limits, q: Floats, share: Floats) -> Solution:
    """Return the law with the largest E c(X)."""

    def fall(mean: Floats, limits: Limits, q: Floats, share: Floats) -> Floats:
        return (1 - share) - _at_mean(family, limits, mean, q).slope

    return _at_mean(family, limits, _worst_mean(fall, limits, q, share), q)


def best_q(family: type[Curve], limits: Limits, odds: Floats) -> tuple[Floats, Floats]:
    """Return the q with the least worst case at ``share / (1 - share) = odds``, and that over `share`.

    By the minimax theorem the worst mean is the one whose own best q fares worst.
    """

    def fall(mean: Floats, limits: Limits, odds: Floats) -> Floats:
        q, below = _crossing(family, limits, mean, odds)
        curve = family(limits.parameter)
        low, high = (
            np.expm1(_log_slope_ratio(curve, _locate(curve, mean + step))) for step in (-below, odds * below)
        )
        # The value falls with the mean where E h'(X) passes h'(m). Squashing keeps the search finite.
        return np.where(q > 0, np.tanh(np.arcsinh(high) + np.arcsinh(odds * low)), -1)

    mean = _worst_mean(fall, limits, odds)
    q, below = _crossing(family, limits, mean, odds)
    # Inside the range the lower atom may just have reached zero, where that mean's own best q jumps.
    # The q that also makes the mean the worst one is where the mean has no price.
    curve = family(limits.parameter)
    low, high = _locate(curve, mean - below), _locate(curve, mean + odds * below)
    run = np.exp(curve.log_divergence(low, high) - _log_steepness(curve, high))
    balanced = mean - below + odds / (1 + odds) * run
    return np.where((limits.lowest < mean) & (mean < limits.highest), balanced, q), below


def extreme_quantile(family: type[Curve], limits: Limits, level: Floats, side: Floats) -> Floats:
    """Return the highest (`side` 1) or the lowest quantile at `level`.

    The tail takes the whole bound and the rest stays on the centre, if the range allows that law's
    mean. If not, the mean is at the end of its range.
    """
    curve, tail = family(limits.parameter), np.where(side > 0, 1 - level, level)
    log_divergence = limits.log_bound - np.log(tail)
    furthest = np.where(side > 0, _FAR + 2 * np.abs(log_divergence), -_locate(curve, np.zeros_like(level)))
    log_distance = rising_root(
        lambda log_distance, parameter, side, wanted: (
            family(parameter).log_divergence(side * np.exp(log_distance)) - wanted
        ),
        np.full_like(level, -_FAR / 10),
        np.log(furthest),
        limits.parameter,
        side,
        log_divergence,
    )
    free = np.maximum(curve.demand(side * np.exp(log_distance)), 0)
    free_mean = 1 + tail * (free - 1)
    mean, odds = np.clip(free_mean, limits.lowest, limits.highest), level / (1 - level)
    below = _crossing(family, limits, mean, odds)[1]
    quantile = np.where(mean == free_mean, free, mean + np.where(side > 0, odds * below, -below))
    return np.where(limits.log_bound > -np.inf, quantile, 1)


def tail_gain(family: type[Curve], limits: Limits, tails: Tails) -> Floats:
    """Return the largest gain of two tails about the centre. The worst mean is found as for a quantile."""
    low, high = outer_atoms(family(limits.parameter), limits.log_bound, tails, free_mean=True)
    mean = np.clip(1 + tails.low_mass * low + tails.high_mass * high, limits.lowest, limits.highest)
    curve, log_ratio = _slice(family, limits, mean)
    low, high = outer_atoms(curve, log_expm1(log_ratio), tails)
    return tails.gain(mean - 1 + mean * low, mean - 1 + mean * high)


def _worst_mean(fall: Callable[..., Floats], limits: Limits, *arguments: Floats) -> Floats:
    def rising(mean: Floats, *flat: Floats) -> Floats:
        return fall(mean, Limits(*flat[: len(limits)]), *flat[len(limits) :])

    return rising_root(rising, limits.lowest, limits.highest, *limits, *arguments)


def _slice(family: type[Curve], limits: Limits, mean: Floats) -> tuple[Curve, Floats]:
    """Return the curve in units of `mean`, and log(E h(X) / h(mean))."""
    curve = family(limits.parameter)
    at = _locate(curve, mean)
    log_excess = limits.log_bound + np.log(-np.expm1(curve.log_divergence(at) - limits.log_bound))
    rescaled = family(limits.parameter * mean) if family is ExponentialCurve else curve
    return rescaled, np.where(limits.log_bound > -np.inf, np.logaddexp(0, log_excess - curve.growth * at), 0)


def _crossing(family: type[Curve], limits: Limits, mean: Floats, odds: Floats) -> tuple[Floats, Floats]:
    q, below = fixed_mass.crossing(*_slice(family, limits, mean), odds)
    return mean * q, mean * below


def _at_mean(family: type[Curve], limits: Limits, mean: Floats, q: Floats) -> Solution:
    rescaled, log_ratio = _slice(family, limits, mean)
    curve, order = family(limits.parameter), np.maximum(q, 0)
    law = two_atom.worst_law(rescaled, log_ratio, order, mean)

    # The dual function is price B(x | low), or x - q + price B(x | high) if the lower atom is held at
    # zero. Positions stay apart and finite where the atoms themselves merge or overflow.
    held, lead, zero = np.isinf(law.width), curve.lead(law.width), np.zeros_like(q)
    high = np.where(
        held, _locate(curve, mean) + rescaled.top_over_zero(log_ratio), _locate(curve, order) + lead
    )
    touch, other = np.where(held, [high, _locate(curve, zero)], [high - law.width, high])
    log_price = np.log(np.where(held, order, curve.drop(high, lead))) - curve.log_divergence(other, touch)
    height = np.exp(log_price + curve.log_divergence(zero, touch))
    slope = -np.sign(touch) * np.exp(log_price + _log_steepness(curve, touch))
    return Solution(
        mean,
        mean * law.low,
        mean * law.high,
        law.low_mass,
        law.high_mass,
        mean * law.shortfall + np.maximum(-q, 0),
        mean * law.leftover,
        np.where(held, 1 - q + height, height),
        np.where(held, 1 + slope, slope),
        log_price,
    )


def _locate(curve: Curve, demand: Floats) -> Floats:
    return curve.locate(demand, np.ones_like(demand))


def _log_slope_ratio(curve: Curve, position: Floats) -> Floats:
    """Return log(h'(x) / h'(m))."""
    return position * (1 if isinstance(curve, ExponentialCurve) else curve.parameter - 1)


def _log_steepness(curve: Curve, position: Floats) -> Floats:
    """Return log(|h'(x) - h'(m)| / h(m)), with no overflow."""
    ratio = _log_slope_ratio(curve, position)
    return np.log(curve.parameter) + log_expm1(np.abs(ratio)) + np.minimum(ratio, 0)
