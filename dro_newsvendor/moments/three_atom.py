"""The widest pair of tails given the mean and one convex moment h, which gives the worst-case CVaR of cost.

The problem is to maximise ``rise * high_mass * (u - m) + fall * low_mass * (m - l)`` over laws with a
low atom l, a middle atom and a high atom u of given masses. At the optimum the slopes of h at the outer
atoms differ from its slope at the middle one in the ratio of `rise` to `fall`, unless l is held at zero.
So the distance from the middle atom to u fixes the law, and the moment rises with it: one root.
Demand is in units of the mean m, and `curves` explains the coordinates.
"""

from typing import NamedTuple

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.curves import Curve, ExponentialCurve
from dro_newsvendor.moments.search import rising_root

_LEAST_LOG_DISTANCE = -100.0
_VANISHING = 40.0  # a power curve's atom this far below the mean is at zero to the last bit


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
    family = type(curve)

    def surplus(log_distance: Floats, parameter: Floats, log_excess: Floats, *fields: Floats) -> Floats:
        curve, tails = family(parameter), Tails(*fields)
        masses = tails.low_mass, 1 - tails.low_mass - tails.high_mass, tails.high_mass
        atoms = _positions(curve, np.exp(log_distance), tails, free_mean)
        terms = [np.log(mass) + curve.log_divergence(atom) for mass, atom in zip(masses, atoms, strict=True)]
        return np.logaddexp.reduce(terms) - log_excess

    if free_mean:
        furthest = _VANISHING + 2 * np.abs(log_excess - np.log(tails.high_mass))
    elif family is ExponentialCurve:
        furthest = curve.depth / tails.high_mass
    else:
        furthest = _VANISHING - np.log(tails.high_mass)
    least = np.full_like(furthest, _LEAST_LOG_DISTANCE)
    log_distance = rising_root(surplus, least, np.log(furthest), curve.parameter, log_excess, *tails)
    low, _, high = _positions(curve, np.exp(log_distance), tails, free_mean)
    low, high = (np.where(log_excess > -np.inf, curve.offset(atom) / curve.depth, 0) for atom in (low, high))
    return low, high


def _positions(
    curve: Curve, distance: Floats, tails: Tails, free_mean: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the three atoms' positions, when the high one lies `distance` past the middle one."""
    exponential = isinstance(curve, ExponentialCurve)
    slope_growth = 1.0 if exponential else curve.parameter - 1
    drop = (
        np.log1p(-np.minimum(tails.fall / tails.rise * np.expm1(slope_growth * distance), 1)) / slope_growth
    )
    if free_mean:
        middle = np.zeros_like(distance)
    elif exponential:
        held = (tails.low_mass * curve.depth - tails.high_mass * distance) / (1 - tails.low_mass)
        middle = np.minimum(-tails.high_mass * distance - tails.low_mass * drop, held)
    else:
        middle = -np.log1p(tails.high_mass * np.expm1(distance) + tails.low_mass * np.expm1(drop))
    zero = curve.position(np.zeros_like(distance) - curve.depth)
    return np.maximum(middle + drop, zero), middle, middle + distance
