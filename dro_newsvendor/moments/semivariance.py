"""The largest E (X - q)+ for X >= 0, given the mean and both semivariances.

The bound is that of Natarajan, Sim and Uichanco (2018). Write `upper` for E (X - mean)+^2 and `lower` for
E (mean - X)+^2. The worst law has an atom on each side of the mean and the rest on the mean, so one
number fixes it: the *semideviation* E (X - mean)+, which equals E (mean - X)+. For large q the lower atom is
held at zero, and what is left is Scarf's problem above the mean.
"""

import numpy as np

from dro_newsvendor.moments import one_sided, scarf
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails
from dro_newsvendor.moments.two_atom import CONSTANT_WIDTH

#: Demand that is either zero or one other value lies on the edge of what is feasible, up to this rounding.
EDGE = 1e-14


def largest_lower(mean: Floats, upper: Floats) -> tuple[Floats]:
    """Return the largest lower semivariance: that of the law on zero and one other value."""
    root = np.sqrt(upper)
    return (np.where(upper > 0, mean * (2 * mean / (root + np.hypot(root, 2 * mean))) * root, 0),)


def shortfall_and_leftover(mean: Floats, upper: Floats, lower: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return E (X - q)+ and E (q - X)+ under the worst law."""
    over = q - mean
    below, above, low_mass, high_mass = _around_mean(mean, upper, lower, over)
    _, rest, rest_mean, rest_std = _above_mean(mean, upper, lower)
    far = rest * scarf.shortfall_and_leftover(rest_mean, rest_std, over)[0]
    smaller = np.where(
        over >= 0,
        np.where(_is_far(mean, upper, lower, over), far, high_mass * (above - over)),
        low_mass * np.maximum(q - (mean - below), 0),
    )
    return smaller + np.maximum(-over, 0), smaller + np.maximum(over, 0)


def certificate(mean: Floats, upper: Floats, lower: Floats, q: Floats) -> tuple[Floats, ...]:
    """Return the atoms, their masses, the dual for (1, x, (x - mean)+^2, (mean - x)+^2), and the gap."""
    over, zero = q - mean, np.zeros_like(q)
    below, above, low_mass, high_mass = _around_mean(mean, upper, lower, over)
    points = [mean - below, mean, mean + above]
    masses = [low_mass, np.maximum(1 - low_mass - high_mass, 0), high_mass]
    dual = _dual_around_mean(mean, below, above, q)

    zero_mass, rest, rest_mean, rest_std = _above_mean(mean, upper, lower)
    offsets, shares = (part.T for part in scarf.certificate(rest_mean, rest_std, over)[:2])
    # On the edge, with q at the upper atom, no dual closes the gap. A slightly wider set's dual stays finite.
    widened = np.maximum(rest_std, CONSTANT_WIDTH * rest_mean)
    height, slope, bend = scarf.certificate(rest_mean, widened, over)[2].T
    far = _is_far(mean, upper, lower, over)
    atoms = np.where(far, [zero, *(mean + offsets)], points)
    law = np.where(far, [zero_mass, *(rest * shares)], masses)
    # Below the mean, Scarf's parabola continues as one that bends down to the origin.
    height, slope, bend, dip = np.where(far, [height, slope, bend, (slope - height / mean) / mean], dual)

    gap = np.abs(height + bend * upper + dip * lower - shortfall_and_leftover(mean, upper, lower, q)[0])
    return atoms.T, law.T, np.stack([height - slope * mean, slope, bend, dip], axis=1), gap


def best_q(mean: Floats, upper: Floats, lower: Floats, odds: Floats) -> tuple[Floats]:
    """Return the q whose worst law has these odds of lying at or under it."""
    under, beyond = odds / (1 + odds), 1 / (1 + odds)
    over = np.where(odds * lower <= upper, -np.sqrt(lower / under), np.sqrt(upper / beyond)) / 2
    zero_mass, _, rest_mean, rest_std = _above_mean(mean, upper, lower)
    far, _ = scarf.best_q(rest_mean, rest_std, (under - zero_mass) / beyond)
    over = np.where(_is_far(mean, upper, lower, over), np.maximum(far, mean * (upper / lower) / 2), over)
    return (np.where(under < zero_mass, 0, mean + over),)


def extreme_quantile(
    mean: Floats, upper: Floats, lower: Floats, level: Floats, side: Floats, until: Floats
) -> tuple[Floats]:
    """Return the highest (`side` 1) or the lowest average of the quantiles from `level` to `until`."""
    extreme = np.where(
        side > 0,
        _highest_quantile(mean, upper, lower, level),
        _lowest_quantile(mean, upper, lower, level, until),
    )
    return (np.where(lower > 0, extreme, mean),)


def quantile_breaks(mean: Floats, upper: Floats, lower: Floats) -> tuple[Floats, ...]:
    """Return the levels at which the worst laws of `extreme_quantile` change their form."""
    zero_mass = lower / mean / mean
    levels = zero_mass, upper / (upper + lower), 1 - zero_mass * lower / upper
    return tuple(np.where(lower > 0, levels, 0))


def tail_gain(mean: Floats, upper: Floats, lower: Floats, tails: Tails) -> Floats:
    """Return the largest gain of two tails.

    Upper limits on the semivariances give the same answer, if that law's semideviation is large enough to
    carry the lower one. If not, the lower semivariance lies on zero, and the rest is Scarf's problem.
    """
    unit, zero = np.where(mean > 0, mean, 1), np.zeros_like(mean)
    sides = (
        one_sided.Side(zero + 1, lower / unit**2, zero),
        one_sided.Side(zero + np.inf, upper / unit**2, zero),
    )
    limited, semideviation = one_sided.tail_gain(2, *sides, tails)

    zero_mass, rest, rest_mean, rest_std = _above_mean(mean, upper, lower)
    low_mass, high_mass = np.maximum(tails.low_mass - zero_mass, 0), np.minimum(tails.high_mass, rest)
    on_zero = mean * (tails.fall * (tails.low_mass - low_mass) - tails.rise * (tails.high_mass - high_mass))
    above = Tails(low_mass / rest, np.minimum(high_mass / rest, 1 - low_mass / rest), tails.fall, tails.rise)
    far = on_zero + rest * (scarf.tail_gain(rest_mean, rest_std, above) + above.gain(rest_mean, rest_mean))
    return np.where(lower > 0, np.where(semideviation < zero_mass, far, unit * limited), 0)


def _highest_quantile(mean: Floats, upper: Floats, lower: Floats, level: Floats) -> Floats:
    zero_mass, rest, rest_mean, rest_std = _above_mean(mean, upper, lower)
    tail = 1 - level
    around = np.minimum(np.sqrt(upper / tail), np.sqrt(lower * level) / tail)
    far = np.minimum(rest_mean + rest_std * np.sqrt((level - zero_mass) / tail), rest_mean * rest / tail)
    above = np.where(tail * around * mean < lower, far, around)
    # If zero cannot hold the lower semivariance with the mass under the quantile, the quantile itself
    # holds the remainder, at a distance d below the mean. The upper semivariance gives a quadratic in d.
    remainder, on_zero = lower - level * mean * mean, level * mean
    room = tail * upper - on_zero**2
    below = (
        on_zero * remainder + np.sqrt((on_zero * remainder) ** 2 + room * remainder * (remainder + upper))
    ) / room
    return mean + np.where(level > zero_mass, above, -np.fmin(np.where(remainder > 0, below, 0), mean))


def _lowest_quantile(mean: Floats, upper: Floats, lower: Floats, level: Floats, until: Floats) -> Floats:
    zero_mass, _, rest_mean, rest_std = _above_mean(mean, upper, lower)
    # From some level on, the upper semivariance limits the semideviation, and the lower semivariance
    # needs mass on zero beside the quantile. From a higher level on, the quantile lies above the mean.
    semideviation = np.sqrt(upper * (1 - level))
    below = np.clip((mean * semideviation - lower) / (mean * level - semideviation), 0, mean)
    far = mean * semideviation < lower
    quantile = mean + np.where(far, rest_mean - rest_std * np.sqrt((1 - level) / (level - zero_mass)), -below)
    on_zero = np.where(far, zero_mass, (semideviation - level * below) / (mean - below))
    share = np.where(on_zero > until, (level - on_zero) / (level - until), 1)
    free = level * (upper + lower) <= upper
    return np.where(free, np.maximum(mean - np.sqrt(lower / level), 0), share * quantile)


def _is_far(mean: Floats, upper: Floats, lower: Floats, over: Floats) -> np.ndarray:
    return (lower > 0) & (2 * over > mean * (upper / lower))


def _around_mean(mean: Floats, upper: Floats, lower: Floats, over: Floats) -> tuple[Floats, ...]:
    """Return how far the outer atoms lie below and above the mean, and their masses."""
    on_two_atoms = np.sqrt(upper * (lower / (upper + lower)))
    semideviation = np.minimum(np.where(over > 0, upper, lower) / (2 * np.abs(over)), on_two_atoms)
    held = semideviation * mean <= lower
    semideviation = np.where(held, lower / mean, semideviation)
    below, above = np.where(held, mean, lower / semideviation), upper / semideviation
    return tuple(np.where(lower > 0, [below, above, semideviation / below, semideviation / above], 0))


def _dual_around_mean(mean: Floats, below: Floats, above: Floats, q: Floats) -> Floats:
    """Return the height and slope at the mean, and the bends, of two parabolas that touch at the atoms."""
    over, zero = q - mean, np.zeros_like(q)
    width = np.where(over == 0, CONSTANT_WIDTH * mean, 2 * np.abs(over))
    below, above = np.where(above > 0, [below, above], width)
    slope = np.clip((above - 2 * over) / (above + below), 0, 1)
    touching = [slope * below / 2, slope, (1 - slope) / (2 * above), slope / (2 * below)]
    through_zero = [
        np.maximum(-over, 0),
        zero + 1,
        zero,
        np.where(mean > 0, np.maximum(q, 0) / mean / mean, 0),
    ]
    return np.where((2 * q < mean) | (mean == 0), through_zero, touching)


def _above_mean(mean: Floats, upper: Floats, lower: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Put the lower semivariance on zero. Return that mass, the rest, and the rest's mean offset and std."""
    zero_mass = lower / mean / mean
    # Near the edge, and for rare demand, 1 - zero_mass cancels; feasibility bounds it from below.
    rest = np.maximum(1 - zero_mass, lower / (upper + lower))
    spare = rest - zero_mass * (lower / upper)
    return zero_mass, rest, lower / mean / rest, np.sqrt(np.where(spare > EDGE, spare, 0) * upper) / rest
