"""The largest E c(Y) when the mean lies in a range and each side of zero has its own limits.

Here ``c(y) = share (y - k)+ + (1 - share) (k - y)+``, and the range holds zero. Merging the mass on each
side of k breaks no limit, so the worst law has two atoms, one on each side of zero. Given the mass p on
the upper, each atom goes out as far as its own limits and the mean allow. The result is concave in p, and
its slope comes with multipliers. Bisection closes in on the top from both sides, and the blend of the
two sets of multipliers that has no slope is the dual vector, even at a kink.
"""

from typing import NamedTuple

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import golden_section
from dro_newsvendor.moments.three_atom import Tails

_WIDEST_LOG_ODDS = 256.0
_BISECTIONS = 62  # from that width to the last bit of p
_PRICE_SHRINK = 1e-8  # the error in a smooth minimum is about its square
_TINY = 1e-30  # where a side has no room, a tangent this close to zero stands in for one at zero


class Side(NamedTuple):
    """On one side of zero: ``|Y| <= reach`` and ``E |Y|^power <= bound``; the mean goes `slack` that way."""

    reach: Floats
    bound: Floats
    slack: Floats

    def furthest(self, mass: Floats, power: int) -> tuple[Floats, Floats, Floats]:
        """Return how far `mass` can go, and a and b for which ``a + b y^power >= y`` touches there."""
        free = (self.bound / mass) ** (1 / power)
        at_end, touch = free >= self.reach, np.maximum(free, _TINY)
        height = np.where(at_end, self.reach, free * (1 - 1 / power))
        return np.minimum(free, self.reach), height, np.where(at_end, 0, touch ** (1 - power) / power)

    def largest_gain(
        self, power: int, mass: Floats, gain: Floats, inner_mass: Floats, inner_gain: Floats
    ) -> tuple[Floats, Floats]:
        """Move two atoms out, the first with the higher gain per unit. Return their gain and their E |Y|."""
        if power == 1:
            free = self.bound / mass
        else:
            free = np.sqrt(self.bound / (mass + inner_mass * np.where(gain > 0, inner_gain / gain, 0) ** 2))
        outer = np.minimum(free, self.reach)
        inner = np.minimum(
            (np.maximum(self.bound - mass * outer**power, 0) / inner_mass) ** (1 / power), outer
        )
        if power == 2:  # the same number, without the cancellation
            inner = np.where(free < self.reach, free * np.where(gain > 0, inner_gain / gain, 0), inner)
        return mass * gain * outer + inner_mass * inner_gain * inner, mass * outer + inner_mass * inner


class Trial(NamedTuple):
    """The best law with given masses, and the multipliers that hold its atoms where they are."""

    low_mass: Floats
    high_mass: Floats
    below: Floats
    above: Floats
    mean_price: Floats
    low_price: Floats
    high_price: Floats
    low_height: Floats
    high_height: Floats


def trial(power: int, low: Side, high: Side, share: Floats, log_odds: Floats) -> Trial:
    """Solve for given log odds of the lower atom."""
    low_mass, high_mass = 1 / (1 + np.exp(-log_odds)), 1 / (1 + np.exp(log_odds))
    below, low_height, low_price = low.furthest(low_mass, power)
    above, high_height, high_price = high.furthest(high_mass, power)
    fall, rise = low_mass * below, high_mass * above
    too_high, too_low = rise > fall + high.slack, fall > rise + low.slack
    weight = np.where(too_high, 0, np.where(too_low, 1, share))  # of the upper side's limits
    return Trial(
        low_mass,
        high_mass,
        np.where(too_low, (rise + low.slack) / low_mass, below),
        np.where(too_high, (fall + high.slack) / high_mass, above),
        share - weight,
        (1 - weight) * low_price,
        weight * high_price,
        (1 - weight) * low_height,
        weight * high_height,
    )


def worst_law(power: int, low: Side, high: Side, share: Floats, k: Floats) -> tuple[Trial, Floats]:
    """Return the worst law with its multipliers, and the dual function's value at zero."""

    def slope(found: Trial) -> Floats:
        return k + found.low_height - found.high_height

    start, width = np.full_like(k, -_WIDEST_LOG_ODDS), 2 * _WIDEST_LOG_ODDS
    end = -start
    for _ in range(_BISECTIONS):
        width /= 2
        rising = slope(trial(power, low, high, share, start + width)) > 0
        start, end = np.where(rising, start + width, start), np.where(rising, end, start + width)
    left, right = trial(power, low, high, share, start), trial(power, low, high, share, end)
    straddles = (slope(left) > 0) & (slope(right) <= 0)
    blend = np.where(straddles, slope(left) / (slope(left) - slope(right)), 0)
    found = Trial(*((1 - blend) * one + blend * other for one, other in zip(left, right, strict=True)))
    return found, np.maximum(found.high_height - share * k, found.low_height + (1 - share) * k)


def tail_gain(power: int, low: Side, high: Side, tails: Tails) -> tuple[Floats, Floats]:
    """Return the largest gain of two tails, and the E Y+ of the law that has it.

    At a price for the mean the two sides are separate problems. The least of their bounds is exact.
    """
    middle = 1 - tails.low_mass - tails.high_mass

    def solve(price: Floats) -> tuple[Floats, Floats]:
        below = low.largest_gain(power, tails.low_mass, tails.fall + price, middle, np.maximum(price, 0))
        above = high.largest_gain(power, tails.high_mass, tails.rise - price, middle, np.maximum(-price, 0))
        slack = np.maximum(price * high.slack, -price * low.slack)
        return below[0] + above[0] + slack, np.where(price > 0, np.minimum(below[1], above[1]), above[1])

    price, least = golden_section(
        lambda price: solve(price)[0], -tails.fall, tails.rise, shrink=_PRICE_SHRINK
    )
    for kink in (-tails.fall, np.zeros_like(price), tails.rise):
        at_kink = solve(kink)[0]
        price, least = np.where(at_kink < least, kink, price), np.minimum(at_kink, least)
    return least, solve(price)[1]
