r"""The exact worst case of given orders in a Wasserstein ball, for any number of items.

At a price :math:`\lambda` of distance, each sample x moves to the y >= 0 with the greatest
:math:`L(y) - \lambda |y - x|`, and the price is set so that the moves use up the radius (Mohajerin Esfahani
and Kuhn, 2018). The loss L has 2^n linear pieces, but they need not be listed. Since

    -price * distance = max over s > 0 of  -price^2 s / 2 - distance^2 / (2 s),

the items can be taken one by one for a fixed step s. Each either rises by ``rise * s``, or falls by
``fall * s`` but not below zero. An item changes its choice at no more than three steps, and between those the
best step has a formula. In the 1-norm the items are separate from the start, and each stays or goes to one
end of its range.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_newsvendor.ambiguity.joint.ball import Ball
from dro_newsvendor.ambiguity.joint.problem import JointProblem
from dro_newsvendor.moments.arrays import Floats

_PRICE_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Moves:
    """Atoms, each with the row of the sample that it came from and its distance from there."""

    points: Floats
    origins: np.ndarray
    distances: Floats


def worst_moves(ball: Ball, problem: JointProblem, q: Floats) -> tuple[float, Moves]:
    """Return the worst case of the orders `q`, and the moved atoms that a worst law needs."""
    samples, weights, radius = ball.samples, ball.weights, ball.radius
    best_points = (
        _Choices(samples, problem, q).best_points if ball.norm == 2 else partial(_ends, ball, problem, q)
    )

    def at(price: float) -> tuple[float, bool, Moves]:
        points = best_points(price)
        distances = ball.distances(points - samples)
        gains = problem.loss(q, points) - price * distances
        shares = tail_shares(gains, weights, problem.tail)
        unused = radius / problem.tail - shares @ distances
        rows = np.flatnonzero((shares > 0) & (distances > 0))
        value = float(price * radius / problem.tail + shares @ gains)
        return value, bool(unused >= 0), Moves(points[rows], rows, distances[rows])

    # Below the least price a far atom gains without end, and above the highest no sample moves.
    steepest = ball.steepness(np.maximum(problem.rise, problem.fall))
    margin = _PRICE_TOLERANCE * steepest
    low, high = ball.least_price(problem.rise) + margin, steepest + margin
    value, fits, cheap = at(low)
    if fits:
        return value, cheap
    value, _, dear = at(high)
    while high - low > margin:
        price = (low + high) / 2
        bound, fits, moves = at(price)
        value = min(value, bound)
        if fits:
            high, dear = price, moves
        else:
            low, cheap = price, moves
    return value, joined(cheap, dear)


def _ends(ball: Ball, problem: JointProblem, q: Floats, price: float) -> Floats:
    """Return where each sample moves at this price of distance in the 1-norm."""
    samples = ball.samples
    options = np.stack(
        [samples, np.zeros(samples.shape), np.where(np.isinf(ball.upper), samples, ball.upper)]
    )
    gains = np.maximum(problem.rise * (options - q), problem.fall * (q - options))
    best = (gains - price * np.abs(options - samples)).argmax(axis=0)
    return np.take_along_axis(options, best[None], axis=0)[0]


def joined(*parts: Moves) -> Moves:
    return Moves(
        np.vstack([part.points for part in parts]),
        np.concatenate([part.origins for part in parts]),
        np.concatenate([part.distances for part in parts]),
    )


def tail_shares(values: Floats, weights: Floats, tail: float) -> Floats:
    """Return the law of the rows, given that they are in the `tail` share with the highest values."""
    if tail == 1:
        return weights
    order = np.argsort(-values, kind="stable")
    shares = np.empty(len(values))
    shares[order] = np.diff(np.minimum(np.cumsum(weights[order]) / tail, 1), prepend=0)
    return shares


class _Choices:
    """For each sample, the ranges of the step s on which no item changes its choice.

    On a range, the sample gains ``constant + (linear - price^2) s / 2 - inverse / (2 s)``.
    """

    def __init__(self, samples: Floats, problem: JointProblem, q: Floats) -> None:
        self._samples, self._rise, self._fall = samples, problem.rise, problem.fall
        rise, fall = problem.rise, problem.fall
        # Falling beats rising by `lead + (fall^2 - rise^2) s / 2` until the item reaches zero, and from then
        # on by `lead_at_zero - x^2 / (2 s) - rise^2 s / 2`. That is concave, so positive on one range of s.
        lead = problem.kink * (q - samples)
        lead_at_zero = lead + fall * samples
        with np.errstate(divide="ignore", invalid="ignore"):
            at_zero = samples / fall
            crossing = -2 * lead / (fall**2 - rise**2)
            root = lead_at_zero + np.sqrt(np.maximum(lead_at_zero**2 - (rise * samples) ** 2, 0))
            first, last = samples**2 / root, np.where(rise > 0, root / rise**2, np.inf)
        falls = (lead > 0) | ((fall > rise) & (lead_at_zero > rise * samples))
        start = np.where(lead > 0, 0, np.where(crossing <= at_zero, crossing, first))
        stop = np.where((fall < rise) & (crossing <= at_zero), crossing, last)
        self._start = np.where(falls, np.maximum(start, 0), np.inf)
        self._stop = np.where(falls, np.maximum(stop, self._start), np.inf)

        steps = np.hstack([self._start, np.clip(at_zero, self._start, self._stop), self._stop])
        order = np.argsort(steps, axis=1)
        edges = np.pad(
            np.take_along_axis(steps, order, axis=1), ((0, 0), (1, 1)), constant_values=(0, np.inf)
        )
        self._from, self._to = edges[:, :-1], edges[:, 1:]

        def changes(rising: Floats | float, falling: Floats | float, zero: Floats | float) -> Floats:
            jumps = [falls * (falling - rising), falls * (zero - falling), falls * (rising - zero)]
            return np.take_along_axis(np.hstack(jumps), order, axis=1)

        self._constant = np.pad(np.cumsum(changes(0.0, lead, lead_at_zero), axis=1), ((0, 0), (1, 0)))
        self._inverse = np.pad(np.cumsum(changes(0.0, 0.0, samples**2), axis=1), ((0, 0), (1, 0))).clip(0)
        # This is summed from the far end, where a rounding error would be multiplied by an endless step.
        later = np.cumsum(changes(rise**2, fall**2, 0.0)[:, ::-1], axis=1)[:, ::-1]
        self._linear = rise @ rise - np.pad(later, ((0, 0), (0, 1)))

    def best_points(self, price: float) -> Floats:
        """Return where each sample moves at this price of distance."""
        cost = price**2 - self._linear
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.where(cost > 0, np.sqrt(self._inverse / cost), np.inf).clip(self._from, self._to)
            gains = self._constant - cost * steps / 2 - np.where(steps > 0, self._inverse / steps / 2, 0)
        best = np.where(self._from < self._to, gains, -np.inf).argmax(axis=1)[:, None]
        step, start = (np.take_along_axis(array, best, axis=1) for array in (steps, self._from))
        falling = (self._start <= start) & (start < self._stop)
        return np.maximum(self._samples + np.where(falling, -self._fall, self._rise) * step, 0)
