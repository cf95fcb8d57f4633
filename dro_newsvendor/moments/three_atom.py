"""The widest pair of tails given the mean and one convex moment h, which gives the worst-case CVaR of cost.

The problem is to maximise ``rise * high_mass * (u - m) + fall * low_mass * (m - l)`` over laws with a
low atom l, a middle atom and a high atom u of given masses. At the optimum the slopes of h at the outer
atoms differ from its slope at the middle one in the ratio of `rise` to `fall`, unless l is held at zero.
So one distance from the middle atom fixes the law, and the moment rises with it: one root. It is the
distance to l, or to u where l is on zero, because each can move while the other is still to the last bit.
Demand is in units of the mean m, and `curves` explains the coordinates.
"""

from typing import NamedTuple

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.curves import Curve, ExponentialCurve
from dro_newsvendor.moments.search import rising_root

_LEAST_LOG_DISTANCE = -100.0
_VANISHING = 40.0  # a power curve's atom this far below the mean is at zero to the last bit

Atoms = tuple[Floats, Floats, Floats]


class Tails(NamedTuple):
    """The masses of a lower and an upper tail, and the gains per unit below and above the mean."""

    low_mass: Floats
    high_mass: Floats
    fall: Floats
    rise: Floats

    def gain(self, low: Floats, high: Floats) -> Floats:
        """Return the gain of tails whose averages have these offsets from the mean."""
        return self.rise * self.high_mass * high - self.fall * self.low_mass * low


def outer_atoms(
    curve: Curve, log_excess: Floats, tails: Tails, *, free_mean: bool = False
) -> tuple[Floats, Floats]:
    """Return the offsets of l and u from the mean, for ``log_excess = log(E B(X | m) / h(m))``.

    With `free_mean`, the law's mean may differ from m, and the middle atom stays on m.
    """
    family, exponential = type(curve), isinstance(curve, ExponentialCurve)
    if free_mean:
        furthest = _VANISHING + 2 * np.abs(log_excess - np.log(tails.high_mass))
    else:
        furthest = curve.depth / tails.high_mass if exponential else _VANISHING - np.log(tails.high_mass)

    def atoms(
        log_distance: Floats, parameter: Floats, on_zero: Floats, furthest: Floats, *fields: Floats
    ) -> Atoms:
        curve, tails, distance = family(parameter), Tails(*fields), np.exp(log_distance)
        up = np.where(on_zero, distance, _rise(curve, distance, tails))
        return _positions(
            curve, np.where(on_zero, np.inf, distance), np.minimum(up, furthest), tails, free_mean
        )

    def surplus(log_distance: Floats, log_excess: Floats, parameter: Floats, *rest: Floats) -> Floats:
        low_mass, high_mass, _, _ = rest[2:]
        law = zip(
            (low_mass, 1 - low_mass - high_mass, high_mass),
            atoms(log_distance, parameter, *rest),
            strict=True,
        )
        terms = [np.log(mass) + family(parameter).log_divergence(atom) for mass, atom in law]
        return np.logaddexp.reduce(terms) - log_excess

    log_corner = np.log(np.minimum(_rise(curve, np.full_like(furthest, np.inf), tails), furthest))
    on_zero = surplus(log_corner, log_excess, curve.parameter, np.ones_like(furthest), furthest, *tails) < 0
    deepest = _VANISHING + (
        curve.depth / (1 - tails.low_mass) if exponential else _VANISHING / (curve.parameter - 1)
    )
    ends = np.where(on_zero, log_corner, _LEAST_LOG_DISTANCE), np.log(np.where(on_zero, furthest, deepest))
    arguments = curve.parameter, on_zero.astype(float), furthest, *tails
    low, _, high = atoms(rising_root(surplus, *ends, log_excess, *arguments), *arguments)
    low, high = (np.where(log_excess > -np.inf, curve.offset(atom) / curve.depth, 0) for atom in (low, high))
    return low, high


def _rise(curve: Curve, down: Floats, tails: Tails) -> Floats:
    """Return how far the high atom lies above the middle one, when the low one lies `down` below it."""
    growth = 1.0 if isinstance(curve, ExponentialCurve) else curve.parameter - 1  # of the log of h's slope
    return np.log1p(-tails.rise / tails.fall * np.expm1(-growth * down)) / growth


def _positions(curve: Curve, down: Floats, up: Floats, tails: Tails, free_mean: bool) -> Atoms:
    """Place three atoms at these distances from the middle one, with none below zero."""
    if free_mean:
        middle = np.zeros_like(up)
    elif isinstance(curve, ExponentialCurve):
        held = (tails.low_mass * curve.depth - tails.high_mass * up) / (1 - tails.low_mass)
        middle = np.minimum(tails.low_mass * down - tails.high_mass * up, held)
    else:
        middle = -np.log1p(tails.high_mass * np.expm1(up) + tails.low_mass * np.expm1(-down))
    zero = curve.position(np.zeros_like(up) - curve.depth)
    return np.maximum(middle - down, zero), middle, middle + up
