"""The largest E c(X) over laws on X >= 0 within a 1-Wasserstein distance of a discrete law.

Here ``c(x) = rise (x - q)+ + fall (q - x)+``. Moving mass upwards earns `rise` per unit of distance,
without limit. Moving an atom down earns most if it goes all the way to zero, and the more per unit
the lower the atom is. So the budget sends atoms to zero, lowest first, for as long as that beats `rise`.

`points` and `masses` have a row per problem, with the points ascending. The other arguments are columns.
"""

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails

_SUM_ROUNDING = 1e-13  # a sum of masses this close to a level has reached it
_ESCAPING = 1e-10  # the share of a worst case that a law gives up, where none attains it


def largest_expectation(
    points: Floats, masses: Floats, radius: Floats, q: Floats, rise: Floats, fall: Floats
) -> tuple[Floats]:
    """Return the largest E c(X)."""
    value = _total(masses, _objective(points, q, rise, fall)) + rise * radius
    if (fall > rise).any():
        premium, _, spent = _descent(points, masses, radius, q, rise, fall)
        value += _total(premium, spent)
    return (value[:, 0],)


def best_q(
    points: Floats, masses: Floats, radius: Floats, rise: Floats, fall: Floats
) -> tuple[Floats, Floats]:
    """Return the q with the least worst case, and that worst case.

    At a price p of distance the best q is the quantile at ``rise / (rise + fall)``, times
    ``(rise + p) / (rise + fall)``, and the dual bound is linear in p. So p is `fall` while the mass
    under the quantile can absorb the radius on its way to zero, and `rise` after that.
    """
    level = rise / (rise + fall)
    reached = np.cumsum(masses, axis=1)
    q = _quantile(points, reached, level)
    value = _total(masses, _objective(points, q, rise, fall)) + rise * radius
    if (fall > rise).any():
        room = _total(np.clip(level - (reached - masses), 0, masses), points)
        value += np.maximum(fall - rise, 0) * np.minimum(radius, room)
        q = np.where((fall > rise) & (radius > room), 2 * level * q, q)
    return q[:, 0], value[:, 0]


def least_q(points: Floats, masses: Floats, radius: Floats, allowed: Floats) -> tuple[Floats]:
    """Return the least q at which the samples' own E (X - q)+ plus the radius is at most `allowed`.

    That expectation is the largest of the lines ``sum(mass (x - q))`` over the upper tails.
    """
    spare = allowed - radius
    tail_mass, tail_sum = (np.cumsum(terms[:, ::-1], axis=1) for terms in (masses, masses * points))
    roots = np.where(tail_mass > 0, (tail_sum - np.maximum(spare, 0)) / tail_mass, 0)
    return (np.where(spare[:, 0] < -_SUM_ROUNDING * radius[:, 0], np.inf, roots.max(axis=1, initial=0)),)


def extreme_quantile(
    points: Floats, masses: Floats, radius: Floats, level: Floats, side: Floats, until: Floats
) -> tuple[Floats]:
    """Return the highest (`side` 1) or the lowest average of the quantiles from `level` to `until`.

    The radius raises the quantiles from `level` on as water fills a basin: lowest first. So the answer
    is the least average, with the radius added, from `level` to any level at or past `until`.
    """
    if (lowest := side < 0).any():
        points, masses = np.where(lowest, -points[:, ::-1], points), np.where(lowest, masses[:, ::-1], masses)
        level, until = np.where(lowest, 1 - level, level), np.where(lowest, 1 - until, until)
    reached = np.cumsum(masses, axis=1)
    beyond = np.clip(reached - level, 0, masses)
    averages = (radius + np.cumsum(beyond * points, axis=1)) / np.cumsum(beyond, axis=1)
    highest = np.fmin.reduce(np.where(reached >= until, averages, np.inf), axis=1, keepdims=True)
    if (until > level).any():
        between = beyond - np.clip(reached - until, 0, masses)
        highest = np.fmin(highest, (radius + _total(between, points)) / between.sum(axis=1, keepdims=True))
    if (unmoved := (radius == 0) & (until == level)).any():
        highest = np.where(unmoved, _quantile(points, reached, level), highest)
    return (np.maximum(side * highest, 0)[:, 0],)


def stockout_chance(points: Floats, masses: Floats, radius: Floats, q: Floats) -> tuple[Floats]:
    """Return the largest P(X > q). The radius lifts the samples past q, nearest first."""
    distance, masses = np.maximum(q - points[:, ::-1], 0), masses[:, ::-1]
    needed = masses * distance
    spent = np.clip(radius - (np.cumsum(needed, axis=1) - needed), 0, needed)
    lifted = np.where(needed > 0, spent / needed, (points[:, ::-1] > q) | (radius > 0))
    return (np.minimum(_total(masses, lifted), 1)[:, 0],)


def most_profitable_q(
    points: Floats, masses: Floats, radius: Floats, rise: Floats, fall: Floats, margin: Floats
) -> tuple[Floats]:
    """Return the q with the least worst case of ``c(X) - margin X``.

    This is `best_q` with other gains for a move: ``rise - margin`` upwards and ``fall + margin`` downwards.
    """
    level, reached = rise / (rise + fall), np.cumsum(masses, axis=1)
    room = _total(np.clip(level - (reached - masses), 0, masses), points)
    share = np.where(radius > room, np.minimum(2 * (rise - margin) / (rise + fall), 1), 1)
    return ((share * _quantile(points, reached, level))[:, 0],)


def tail_gain(points: Floats, masses: Floats, radius: Floats, mean: Floats, *fields: Floats) -> tuple[Floats]:
    """Return the largest gain of two tails, whose `fields` are those of `Tails`."""
    tails, reached = Tails(*fields), np.cumsum(masses, axis=1)
    bottom = np.clip(tails.low_mass - (reached - masses), 0, masses)
    top = np.clip(tails.high_mass - (reached[:, -1:] - reached), 0, masses)
    gain = _total(tails.rise * top - tails.fall * bottom, points - mean) + tails.rise * radius
    return (
        (gain + np.maximum(tails.fall - tails.rise, 0) * np.minimum(radius, _total(bottom, points)))[:, 0],
    )


def certificate(
    points: Floats, masses: Floats, radius: Floats, q: Floats, rise: Floats, fall: Floats
) -> tuple[Floats, ...]:
    """Return E (X - q)+, the worst law's atoms and masses, the dual, the gap, and whether it is attained."""
    premium, room, spent = _descent(points, masses, radius, q, rise, fall)
    kept = masses * np.where(room > 0, 1 - spent / room, 1)
    rest = radius - room.sum(axis=1, keepdims=True)
    rest = np.where(rest > _SUM_ROUNDING * radius, rest, 0)
    atoms = np.hstack([np.zeros_like(q), points, points[:, -1:]])
    law = np.hstack([(masses - kept).sum(axis=1, keepdims=True), kept, np.zeros_like(q)])
    shortfall = _total(law, np.maximum(atoms - q, 0)) + rest
    attained = _ascend(atoms, law, rest, q)

    price = rise + np.where(spent < room, premium, 0).max(axis=1, keepdims=True)
    at_zero = _objective(np.zeros_like(q), q, rise, fall)
    constant = _total(masses, np.maximum(_objective(points, q, rise, fall), at_zero - price * points))
    gap = np.abs(constant + price * radius - _total(law, _objective(atoms, q, rise, fall)))
    return shortfall[:, 0], atoms, law, np.hstack([constant, price]), gap[:, 0], attained[:, 0]


def _quantile(points: Floats, reached: Floats, level: Floats) -> Floats:
    """Return the first point at which the cumulative mass has `reached` the level."""
    passed = np.count_nonzero(reached[:, :-1] < level * (1 - _SUM_ROUNDING), axis=1, keepdims=True)
    return np.take_along_axis(points, passed, axis=1)


def _descent(
    points: Floats, masses: Floats, radius: Floats, q: Floats, rise: Floats, fall: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each atom's move to zero: its rate of gain over `rise`, the budget it can use, and what it gets."""
    rate = np.where(points <= q, fall, (rise + fall) * (q / points) - rise)
    premium = np.maximum(rate - rise, 0)
    room = np.where(premium > 0, masses * points, 0)
    return premium, room, np.clip(radius - (np.cumsum(room, axis=1) - room), 0, room)


def _ascend(atoms: Floats, law: Floats, budget: Floats, q: Floats) -> np.ndarray:
    """Spend `budget` upwards, in place, and return whether it earns in full.

    It does if there is mass at or above q to shift. If not, a sliver of the law goes far out.
    """
    above = atoms >= q
    mass = _total(law, above)
    attained = (mass > 0) | (budget == 0)
    atoms += np.where(above & (mass > 0), budget / mass, 0)
    sliver = np.where(attained, 0, _ESCAPING * np.minimum(budget / np.maximum(q, atoms[:, -1:]), 1))
    atoms[:, -1:] = np.where(attained, atoms[:, -1:], _total(law, atoms) + budget / sliver)
    law *= 1 - sliver
    law[:, -1:] = sliver
    return attained


def _objective(x: Floats, q: Floats, rise: Floats, fall: Floats) -> Floats:
    over = x - q
    return np.maximum(rise * over, -fall * over)


def _total(weights: Floats, values: np.ndarray) -> Floats:
    return np.einsum("ij,ij->i", weights, values)[:, None]
