"""The closed forms of MP_121+, for feasible moments. `short` is E (X - q)+ and `left` is E (q - X)+."""

import numpy as np

from dro_newsvendor.moments import scarf
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.two_atom import CONSTANT_WIDTH

_Solution = tuple[Floats, Floats, Floats, Floats, Floats]


def partial_moment_range(mean: Floats, variance: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return the limits of E (X - q)+: Jensen's and Scarf's."""
    least = np.maximum(mean - q, 0)
    return least, np.maximum(scarf.shortfall_and_leftover(mean, np.sqrt(variance), q)[0], least)


def least_variance(mean: Floats, variance: Floats, short: Floats, q: Floats) -> tuple[Floats, ...]:
    """Return the value, the atoms, their masses, the dual, the gap, and whether the case is degenerate."""
    left = np.where(2 * short > mean, q - (mean - short), short + (q - mean))  # subtract the close pair first
    left = np.clip(left, 0, np.maximum(q, 0))
    square = mean * mean + variance
    # The law on zero and one other atom separates the branches. For small q no law lies beyond it.
    degenerate = (left * square <= q * variance) | (2 * q * mean <= square) | (left == 0)
    branches = _off_the_middle(mean, variance, short, left, q), _two_atoms(mean, variance, short, left, q)
    value, points, masses, dual, gap = (np.where(degenerate, *pair).T for pair in zip(*branches, strict=True))
    return value, points, masses, dual, gap, degenerate


def move_highest(
    point: Floats, middle: Floats, high: Floats, zero_mass: Floats, middle_mass: Floats, high_mass: Floats
) -> tuple[Floats, Floats]:
    """Move the highest atom to `point`, and keep the mass, mean and variance of the two upper atoms."""
    mass = middle_mass + high_mass
    centre = middle + high_mass / mass * (high - middle)
    spread = (centre - middle) * (high - centre)
    above = point - centre
    below = np.where(spread > 0, spread / above, 0)
    share = np.where(spread > 0, below / (below + above), 0)
    points = np.stack([np.zeros_like(point), centre - below, point], axis=1)
    return points, np.stack([zero_mass, mass * (1 - share), mass * share], axis=1)


def _off_the_middle(mean: Floats, variance: Floats, short: Floats, left: Floats, q: Floats) -> _Solution:
    """Solve on zero and [q, inf), where (x - q)+^2 equals x^2 - q x - q (x - q)+."""
    zero, floor = np.zeros_like(q), np.maximum(q, 0)
    zero_mass = np.where(left > 0, left / q, 0)
    rest = np.where(left > 0, (mean - short) / q, 1)
    over = np.minimum(short, mean)  # E (X - floor)+
    value = np.maximum(
        variance - left * (mean + short), np.where(over > 0, over * over * zero_mass / rest, 0)
    )
    reach = np.where(over > 0, value / over + over, 0)
    high_mass = np.where(over > 0, np.minimum(over / reach, rest), 0)
    dual = np.where(q >= 0, [zero, -q, zero + 1, -q], [q * q, -2 * q, zero + 1, zero])
    gap = np.abs(variance - left * (mean + short) - value)
    return (
        value,
        np.stack([zero, floor, floor + reach]),
        np.stack([zero_mass, rest - high_mass, high_mass]),
        dual,
        gap,
    )


def _two_atoms(mean: Floats, variance: Floats, short: Floats, left: Floats, q: Floats) -> _Solution:
    """Solve with an atom on each side of q, at odds o: short^2 o + left^2 / o = variance - 2 short left."""
    spare = np.maximum(variance - 4 * short * left, 0)
    root = np.sqrt(variance) * np.sqrt(spare)
    total = spare + 2 * short * left + root
    against = total / (2 * left) / left  # 1 / o
    value = np.where(short > 0, short * (short / against), 0)
    below, above = left * (1 + against), np.where(short > 0, short * (1 + 1 / against), 0)
    points = np.stack([np.maximum(q - below, 0), q, q + above])
    masses = np.stack([1 / (1 + against), np.zeros_like(q), against / (1 + against)])

    # The dual is bend (x - low)^2 up to q. At Scarf's bound both atoms are as far from q and no dual
    # closes the gap, so the parabola then touches a little further down.
    lead = np.where(short > 0, below * (spare + root) / total, below)
    shift = np.maximum(CONSTANT_WIDTH * below - lead, 0)
    lead, low = lead + shift, q - below - shift
    bend = -above * (above / (lead * (lead + 2 * above)))
    kink = 2 * above * (1 + above / lead)
    bound = bend * (variance + np.square(below + shift - (q - mean))) + kink * short - short * short
    return (
        value,
        points,
        masses,
        np.stack([bend * low * low, -2 * bend * low, bend, kink]),
        np.abs(bound - value),
    )
