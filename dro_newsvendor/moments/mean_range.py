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
from dro_newsvendor.moments.blocks import Floats
from dro_newsvendor.moments.curves import Curve, ExponentialCurve, log_expm1
from dro_newsvendor.moments.search import rising_root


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
        low, high = _tilt(curve, mean - below), _tilt(curve, mean + odds * below)
        return np.where(q > 0, np.tanh(np.arcsinh(high) + np.arcsinh(odds * low)), -1)

    mean = _worst_mean(fall, limits, odds)
    q, below = _crossing(family, limits, mean, odds)
    # Inside the range the lower atom may just have reached zero, where that mean's own best q jumps.
    # The q that also makes the mean the worst one is where the mean has no price.
    curve, low, high = family(limits.parameter), mean - below, mean + odds * below
    log_run = curve.log_divergence(_locate(curve, low), _locate(curve, high)) - _log_steepness(curve, high)
    balanced = low + odds / (1 + odds) * np.exp(log_run)
    return np.where((limits.lowest < mean) & (mean < limits.highest), balanced, q), below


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
    law = two_atom.worst_law(*_slice(family, limits, mean), np.maximum(q, 0), mean)
    curve, low, high = family(limits.parameter), mean * law.low, mean * law.high
    at_low, at_high, centre = _locate(curve, low), _locate(curve, high), np.zeros_like(q)

    # The dual function is price B(x | low), or x - q + price B(x | high) if the lower atom is held at zero.
    held = np.isinf(law.width)
    touch, other = np.where(held, [at_high, at_low], [at_low, at_high])
    log_price = np.log(np.where(held, np.maximum(q, 0), high - q)) - curve.log_divergence(other, touch)
    height = np.exp(log_price + curve.log_divergence(centre, touch))
    slope = -np.sign(touch) * np.exp(log_price + _log_steepness(curve, np.where(held, high, low)))
    return Solution(
        mean,
        low,
        high,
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


def _log_slope_ratio(curve: Curve, demand: Floats) -> Floats:
    """Return log(h'(x) / h'(m))."""
    return _locate(curve, demand) * (1 if isinstance(curve, ExponentialCurve) else curve.parameter - 1)


def _tilt(curve: Curve, demand: Floats) -> Floats:
    """Return h'(x) / h'(m) - 1."""
    return np.expm1(_log_slope_ratio(curve, demand))


def _log_steepness(curve: Curve, demand: Floats) -> Floats:
    """Return log(|h'(x) - h'(m)| / h(m)), with no overflow."""
    ratio = _log_slope_ratio(curve, demand)
    return np.log(curve.parameter) + log_expm1(np.abs(ratio)) + np.minimum(ratio, 0)
