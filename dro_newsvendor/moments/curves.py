"""The two convex moment functions h, in coordinates where float64 keeps its digits.

A demand x has a *position* and an *offset*, both zero at the mean m:

===========  ============  ===============  ==============  ==================
curve        h(x) / h(m)   position         offset          unit of the offset
===========  ============  ===============  ==============  ==================
power        (x / m)^t     log(x / m)       x / m - 1       m
exponential  exp(r(x-m))   r (x - m)        r (x - m)       1 / r
===========  ============  ===============  ==============  ==================

In both, h(x) / h(m) = exp(growth * position). All formulas are written with the *divergence*
B(x | y) = h(x) - h(y) - h'(y) (x - y), the height of h over its tangent at y. It is never negative,
so sums of it lose nothing, and E B(X | m) is the moment's excess over that of constant demand.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.moments.arrays import Floats

_SERIES_BELOW = 0.1
_SERIES = [1 / math.factorial(k) for k in range(11, 1, -1)]
_NEGLIGIBLE_LOG = 40.0  # exp(-40) vanishes beside 1
_FLOOR_NEWTON_STEPS = 6  # from an error of a factor 2, where the slope stays within [1/2, 1]


def damped_remainder(z: Floats) -> Floats:
    """Return ``(exp(z) - 1 - z) / exp(max(z, 0))`` with no overflow and no cancellation."""
    size = np.abs(z)
    fall = np.expm1(-size)
    result = np.where(z > 0, -fall - size * np.exp(-size), fall + size)
    small = size < _SERIES_BELOW
    if small.any():
        near = z[small]
        series = np.zeros_like(near)
        for coefficient in _SERIES:
            series *= near
            series += coefficient
        result[small] = series * near * near * np.exp(-np.maximum(near, 0))
    return result


def log_expm1(z: Floats) -> Floats:
    """Return ``log(exp(z) - 1)`` for ``z >= 0``, with no overflow."""
    return z + np.log(-np.expm1(-z))


def _log1p(x: Floats, coarse: bool) -> Floats:
    """The `coarse` form takes a third of the time, and loses the digits of a small x."""
    return np.log(1 + x) if coarse else np.log1p(x)


def _expm1(x: Floats, coarse: bool) -> Floats:
    return np.exp(x) - 1 if coarse else np.expm1(x)


def _log_average_decay(z: Floats) -> Floats:
    """Return ``log((1 - exp(-z)) / z)`` for ``z > 0``."""
    return np.where(z < 1, np.log1p(-damped_remainder(-z) / z), np.log(-np.expm1(-z) / z))


@dataclass(frozen=True)
class Curve(ABC):
    """A moment function for a flat array of problems, each with its own `parameter`."""

    parameter: Floats

    @property
    @abstractmethod
    def growth(self) -> Floats | float:
        """The slope of log h against the position."""

    @property
    @abstractmethod
    def depth(self) -> Floats | float:
        """The mean, in units of the offset: zero demand has the offset ``-depth``."""

    @abstractmethod
    def offset(self, position: Floats) -> Floats:
        """Return the offset of a position."""

    @abstractmethod
    def position(self, offset: Floats) -> Floats:
        """Return the position of an offset."""

    @abstractmethod
    def locate(self, demand: Floats, mean: Floats) -> Floats:
        """Return the position of a demand."""

    @abstractmethod
    def demand(self, position: Floats) -> Floats:
        """Return the demand at a position, in units of the mean."""

    @abstractmethod
    def drop(self, position: Floats, step: Floats) -> Floats:
        """Return how far demand falls, in units of the mean, when its position falls by `step`."""

    @abstractmethod
    def lead(self, width: Floats) -> Floats:
        """For two points `width` apart, return how far the upper lies past their tangents' crossing."""

    @abstractmethod
    def widest(self, position: Floats) -> Floats:
        """Return a width at which the lower point has reached zero, if the tangents cross at `position`."""

    @abstractmethod
    def top_over_zero(self, log_ratio: Floats) -> Floats:
        """Return the position of v in the law on {0, v} with ``log(E h(X) / h(m)) = log_ratio``."""

    @abstractmethod
    def rough_terms(self, offset: Floats, *, coarse: bool) -> tuple[Floats, Floats]:
        """Return h / h(m) - 1 and its slope in the offset, quickly: they may overflow."""

    @abstractmethod
    def rough_reach(self, divergence: Floats, *, coarse: bool) -> Floats:
        """Return roughly the positive offset at which B(x | m) / h(m) reaches `divergence`."""

    @abstractmethod
    def rough_crossing(self, below: Floats, above: Floats, *, coarse: bool) -> Floats:
        """Return, in units of the mean, where the tangents at the offsets ``-below`` and `above` cross."""

    @abstractmethod
    def _damped_divergence(self, step: Floats) -> Floats:
        """Return B(x | y) / max(h(x), h(y)), where x lies `step` past y."""

    def log_divergence(self, position: Floats, base: Floats | float = 0.0) -> Floats:
        """Return log(B(x | y) / h(m)) for x at `position` and y at `base`."""
        return self.growth * np.maximum(position, base) + np.log(self._damped_divergence(position - base))

    def log_divergence_of(self, demand: Floats, mean: Floats) -> Floats:
        """Return log(B(x | m) / h(m)) for a demand x. With a mean of zero there is no divergence."""
        return np.where(mean > 0, self.log_divergence(self.locate(demand, mean)), -np.inf)

    def narrowest(self, log_excess: Floats) -> Floats:
        """Return a distance that the position of some atom must pass, to have this excess."""
        return 0.5 * np.logaddexp(0, log_excess / 2) / self.growth


class PowerCurve(Curve):
    """h(x) = x^t. The parameter is t."""

    @property
    def growth(self) -> Floats:
        return self.parameter

    @property
    def depth(self) -> float:
        return 1.0

    def offset(self, position: Floats) -> Floats:
        return np.expm1(position)

    def position(self, offset: Floats) -> Floats:
        # Zero demand has no logarithm; nothing that the mean can resolve lies further down.
        return np.maximum(np.log1p(np.maximum(offset, -1)), -_NEGLIGIBLE_LOG)

    def locate(self, demand: Floats, mean: Floats) -> Floats:
        far_below = np.log(np.maximum(demand / mean, np.finfo(float).tiny))
        return np.where(2 * demand > mean, np.log1p((demand - mean) / mean), far_below)

    def demand(self, position: Floats) -> Floats:
        return np.exp(position)

    def drop(self, position: Floats, step: Floats) -> Floats:
        return -np.exp(position) * np.expm1(-step)

    def lead(self, width: Floats) -> Floats:
        t = self.parameter
        return _log_average_decay((t - 1) * width) - _log_average_decay(t * width)

    def widest(self, position: Floats) -> Floats:
        t = self.parameter
        return _NEGLIGIBLE_LOG / np.minimum(t - 1, 1) + np.maximum(position, 0) + np.log(t / (t - 1))

    def top_over_zero(self, log_ratio: Floats) -> Floats:
        return log_ratio / (self.parameter - 1)

    def rough_terms(self, offset: Floats, *, coarse: bool) -> tuple[Floats, Floats]:
        rise = _expm1(self.parameter * _log1p(offset, coarse), coarse)
        return rise, self.parameter * (rise + 1) / (offset + 1)

    def rough_reach(self, divergence: Floats, *, coarse: bool) -> Floats:
        t = self.parameter
        parabola = np.sqrt(2 * divergence / (t * (t - 1)))
        return _expm1(_log1p(divergence + t * parabola, coarse) / t, coarse)

    def rough_crossing(self, below: Floats, above: Floats, *, coarse: bool) -> Floats:
        t = self.parameter
        fall = _log1p(-below, coarse) - _log1p(above, coarse)
        return (1 + above) * ((t - 1) / t) * _expm1(t * fall, coarse) / _expm1((t - 1) * fall, coarse)

    def _damped_divergence(self, step: Floats) -> Floats:
        # With R(z) = exp(z) - 1 - z and s = t - 1, B(x | y) / h(y) = exp(step) (R(s step) + s R(-step)).
        # Both terms are positive, so t near 1 costs no digits.
        s = self.parameter - 1
        first = damped_remainder(s * step) * np.exp(np.minimum(step, 0))
        return first + s * damped_remainder(-step) * np.exp(-s * np.maximum(step, 0))


class ExponentialCurve(Curve):
    """h(x) = exp(r x). The parameter is r times the mean."""

    @property
    def growth(self) -> float:
        return 1.0

    @property
    def depth(self) -> Floats:
        return self.parameter

    def offset(self, position: Floats) -> Floats:
        return position

    def position(self, offset: Floats) -> Floats:
        return offset

    def locate(self, demand: Floats, mean: Floats) -> Floats:
        return self.parameter * ((demand - mean) / mean)

    def demand(self, position: Floats) -> Floats:
        return 1 + position / self.parameter

    def drop(self, position: Floats, step: Floats) -> Floats:
        return step / self.parameter

    def lead(self, width: Floats) -> Floats:
        return damped_remainder(width) / -np.expm1(-width)

    def widest(self, position: Floats) -> Floats:
        level = self.parameter + position
        return level + np.minimum(level, 1)  # the lead is below both 1 and half the width

    def top_over_zero(self, log_ratio: Floats) -> Floats:
        # Theorem 4 writes v with Lambert's W, which loses half its digits near the branch point.
        # In logarithms the same equation, (exp(V) - 1) / V = (E exp(r X) - 1) / (r m), is nearly linear.
        log_moment = self.parameter + log_ratio
        target = log_moment + _log_average_decay(log_moment) + np.log1p(log_ratio / self.parameter)
        top = 2 * target
        for _ in range(_FLOOR_NEWTON_STEPS):
            top = top - (top + _log_average_decay(top) - target) / (1 - self.lead(top) / top)
        return np.where(log_ratio > 0, np.maximum(top - self.parameter, 0), 0)

    def rough_terms(self, offset: Floats, *, coarse: bool) -> tuple[Floats, Floats]:
        rise = _expm1(offset, coarse)
        return rise, rise + 1

    def rough_reach(self, divergence: Floats, *, coarse: bool) -> Floats:
        return _log1p(divergence + np.sqrt(2 * divergence), coarse)

    def rough_crossing(self, below: Floats, above: Floats, *, coarse: bool) -> Floats:
        width = below + above
        return 1 + (above - 1 + width / _expm1(width, coarse)) / self.parameter

    def _damped_divergence(self, step: Floats) -> Floats:
        return damped_remainder(step)
