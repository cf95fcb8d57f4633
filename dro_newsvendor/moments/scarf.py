"""The largest E (X - q)+ for X >= 0 with a given mean and standard deviation (Scarf, 1958)."""

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails
from dro_newsvendor.moments.two_atom import CONSTANT_WIDTH


def shortfall_and_leftover(mean: Floats, std: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return E (X - q)+ and E (q - X)+ under the worst law."""
    distance = np.abs(q - mean)
    radius = np.hypot(std, distance)
    # Far from the mean the textbook (radius - distance) / 2 rounds to zero. This equal form only adds.
    smaller = np.where(std > 0, std * (std / (2 * (radius + distance))), 0)
    zero_mass, top = _law_on_zero(mean, std)
    held = 2 * q < top
    leftover = np.where(held, zero_mass * np.maximum(q, 0), smaller + np.maximum(q - mean, 0))
    on_zero = np.where(q > 0, mean * (1 - q / top), mean - q)
    return np.where(held, on_zero, smaller + np.maximum(mean - q, 0)), leftover


def certificate(mean: Floats, std: Floats, q: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the worst law's atoms and masses, the dual vector for (1, x, x^2), and the gap."""
    shortfall, leftover = shortfall_and_leftover(mean, std, q)
    zero_mass, top = _law_on_zero(mean, std)
    radius = np.hypot(std, q - mean)
    radius = np.where(radius > 0, radius, CONSTANT_WIDTH * mean)
    low, zero = q - radius, np.zeros_like(q)
    held, trivial = 2 * q < top, (q <= 0) | (mean == 0)

    points = np.where(held, [zero, top], [np.maximum(low, 0), q + radius])
    masses = np.where(held, [zero_mass, mean / top], [leftover / radius, shortfall / radius])
    constant = std == 0
    points, masses = np.where(constant, mean, points), np.where(constant, [zero + 1, zero], masses)

    # The dual function is (x - low)^2 / (4 radius), or a parabola through the origin that touches at top.
    tangent = [low * (low / (4 * radius)), -low / (2 * radius), 1 / (4 * radius)]
    dual = np.where(held, [zero, 1 - 2 * q / top, q / top / top], tangent)
    dual = np.where(trivial, [np.maximum(-q, 0), zero + 1, zero], dual)
    over_low = np.where(q > mean, 2 * shortfall, radius + (mean - q))  # mean - low, with no cancellation
    bound = std * (std / (4 * radius)) + over_low * (over_low / (4 * radius))
    gap = np.where(held | trivial, 0, np.abs(bound - shortfall))
    return points.T, masses.T, dual.T, gap


def best_q(mean: Floats, std: Floats, odds: Floats) -> tuple[Floats, Floats]:
    """Return the q whose worst law has `odds` on its lower atom, and that atom's distance from the mean."""
    root = np.sqrt(odds)
    below = std / root
    return np.where(below > mean, 0, mean + std * (root - 1 / root) / 2), np.minimum(below, mean)


def least_q(mean: Floats, std: Floats, allowed: Floats) -> tuple[Floats]:
    """Return the least q whose largest E (X - q)+ is at most `allowed`."""
    tangent = mean - allowed + np.where(std > 0, std * (std / (4 * allowed)), 0)
    on_zero = _law_on_zero(mean, std)[1] * ((mean - allowed) / mean)
    return (np.where(allowed >= mean, 0, np.where(2 * allowed > mean, on_zero, tangent)),)


def extreme_quantile(mean: Floats, std: Floats, level: Floats, side: Floats) -> tuple[Floats]:
    """Return the highest (`side` 1) or lowest quantile: Cantelli's bound, or Markov's if that is tighter."""
    odds = level / (1 - level)
    below = np.minimum(std / np.sqrt(odds), mean)
    return (mean + np.where(side > 0, odds * below, -below),)


def tail_gain(mean: Floats, std: Floats, tails: Tails) -> Floats:
    """Return the largest gain of two tails. Each atom moves in step with its gain less the average."""
    low_mass, high_mass, fall, rise = tails
    middle_mass = 1 - low_mass - high_mass
    average = rise * high_mass - fall * low_mass
    spread = np.sqrt(
        high_mass * (rise - average) ** 2 + middle_mass * average**2 + low_mass * (fall + average) ** 2
    )
    # If that puts the low atom below zero, it stays on zero, and Cantelli's bound holds for the rest.
    rest = 1 - low_mass
    rest_std = np.sqrt(np.maximum(std**2 - mean**2 * low_mass / rest, 0) / rest)
    high = np.minimum(
        mean * low_mass / rest + rest_std * np.sqrt(middle_mass / high_mass), mean / high_mass - mean
    )
    return np.where(std * (fall + average) > mean * spread, tails.gain(-mean, high), std * spread)


def _law_on_zero(mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Return the mass at zero and the other atom of the law on {0, v}."""
    spread = np.where(std > 0, std / mean, 0)
    return 1 / (1 + 1 / np.square(spread)), mean + std * spread
