r"""The sum of non-negative demands in a Wasserstein ball.

At a price of distance, each sample may raise its sum or lower it, by the move that gains most. To lower the
sum by the shortest Euclidean move, all items fall alike, and each stops at zero. To raise it they rise alike.
The worst case is the least, over prices, of ``price * radius`` plus the samples' mean gain (Mohajerin
Esfahani and Kuhn, 2018).
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.joint.transport import tail_shares
from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import golden_section
from dro_newsvendor.moments.three_atom import Tails

_SHRINK = 1e-13  # of the searches over the price


class _Move(NamedTuple):
    """Each sample's sum after its best move in one direction, and the length of that move."""

    total: Floats
    distance: Floats


class PooledWasserstein(AmbiguitySet):
    """The laws of the sum of a `JointWasserstein`'s demands, each of which is non-negative.

    The distance between rows of `samples` is Euclidean. `upper` bounds the sum, and needs a single column.
    The dual vector is as for `Wasserstein`.
    """

    _per_item = ("_mean",)
    _shown = ("mean", "radius")

    def __init__(self, samples: Floats, weights: Floats, radius: float, upper: float = math.inf) -> None:
        self._weights, self._radius, self._upper = weights, radius, upper
        self._sums, self._root = samples.sum(axis=1), math.sqrt(samples.shape[1])
        self._sorted = np.sort(samples, axis=1)
        self._squares = np.cumsum(self._sorted**2, axis=1)
        # This ball forgets the bounds on each item, so it holds every law here, and its answers are safe.
        self._outer = Wasserstein(self._sums, self.radius, weights)
        self._hold(NO_LABELS, _mean=self._outer._mean)

    @property
    def radius(self) -> float:
        """The most by which the sum can move, on average."""
        return self._radius * self._root

    def _raised(self, gain: float, price: float) -> _Move:
        moves = gain > price and self._upper < math.inf
        total = np.full(len(self._sums), self._upper) if moves else self._sums
        return _Move(total, total - self._sums)

    def _lowered(self, gain: float, price: float) -> _Move:
        """The items fall by at most a level that is ``gain / price`` times the length of the move."""
        if gain * self._root <= price:
            return _Move(self._sums, np.zeros(len(self._sums)))
        count, ratio = self._sorted.shape[1], (price / gain) ** 2
        others = count - 1 - np.arange(count)
        emptied = (self._sorted**2 * (ratio - others) <= self._squares).sum(axis=1)
        squares = self._squares[np.arange(len(emptied)), emptied - 1]
        room = ratio - (count - emptied)
        level = np.sqrt(np.divide(squares, room, out=np.full(len(room), np.inf), where=room > 0))
        falls = np.where((emptied == count)[:, None], self._sorted, np.minimum(self._sorted, level[:, None]))
        return _Move(self._sums - falls.sum(axis=1), np.linalg.norm(falls, axis=1))

    def _gains(self, q: float, underage: float, overage: float, price: float) -> tuple[Floats, Floats]:
        """Return each sample's cost after its best move up, and down, less the price of the move."""
        up, down = self._raised(underage, price), self._lowered(overage, price)
        return (
            underage * (up.total - q) - price * up.distance,
            overage * (q - down.total) - price * down.distance,
        )

    def _prices(self, underage: float, overage: float) -> tuple[float, float]:
        """Below the first price a far atom gains without end, and from the second on no sample moves."""
        return underage * self._root * (self._upper == math.inf), max(underage, overage) * self._root

    def _least(self, gain: Callable[[float], Any], underage: float, overage: float) -> tuple[float, float]:
        """Return the price at which the radius and `gain` cost least together, and that cost."""

        def total(price: float) -> float:
            return price * self._radius + gain(price)

        low, high = self._prices(underage, overage)
        if low == high:
            return low, total(low)
        inside, _ = golden_section(
            lambda p: np.asarray(total(float(p))), *np.array([low, high]), shrink=_SHRINK
        )
        value, price = min((total(price), price) for price in (low, float(inside), high))
        return price, value

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        def solve(q: float, b: float, h: float) -> float:
            return self._least(lambda price: self._weights @ np.maximum(*self._gains(q, b, h, price)), b, h)[
                1
            ]

        return np.vectorize(solve, otypes=[float])(q, underage, overage)

    def _shortfall(self, q: Floats) -> Floats:
        return self._cost(q, np.ones(()), np.zeros(()))

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        def solve(b: float, h: float) -> tuple[float, float]:
            def best_at(price: float) -> tuple[float, Any]:
                up, down = self._gains(0, b, h, price)
                kinks = (up - down) / (b + h)
                q = max(np.quantile(kinks, b / (b + h), weights=self._weights, method="inverted_cdf"), 0)
                return q, self._weights @ np.maximum(up - b * q, down + h * q)

            price, cost = self._least(lambda price: best_at(price)[1], b, h)
            return best_at(price)[0], cost

        return np.vectorize(solve, otypes=[float, float])(underage, overage)

    def _worst_case(self, q: Floats) -> WorstCase:
        return self._worst_for_cost(q, np.ones(()), np.zeros(()))

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        signature, types = "(),(),()->(),(n),(n),(2),(),()", [*[float] * 5, bool]
        shortfall, points, masses, dual, gap, attained = np.vectorize(self._law, types, signature=signature)(
            q, underage, overage
        )
        return WorstCase(
            shortfall=shortfall, points=points, probabilities=masses, dual=dual, gap=gap, attained=attained
        )

    def _law(self, q: float, b: float, h: float) -> tuple[Any, ...]:
        """Mix the moves just below and just above the price that uses up the radius."""

        def moves(price: float) -> tuple[Floats, float]:
            rises = np.greater_equal(*self._gains(q, b, h, price))
            total, distance = np.where(rises, self._raised(b, price), self._lowered(h, price))
            return total, float(self._weights @ distance)

        low, high = self._prices(b, h)
        if moves(low)[1] <= self._radius:
            high = low
        while high - low > _SHRINK * max(b, h):
            price = (low + high) / 2
            low, high = (low, price) if moves(price)[1] <= self._radius else (price, high)
        (far, more), (near, less) = moves(low), moves(high)
        share = (self._radius - less) / (more - less) if more > self._radius else 0.0
        points, masses = np.append(far, near), np.outer([share, 1 - share], self._weights).ravel()

        # What is left of the radius raises the atoms that are short, or else a vanishing mass without end.
        left = max(self._radius - more, 0) * self._root * (self._upper == math.inf and b > 0)
        short = (points >= q) & (masses > 0)
        shortfall = masses @ np.maximum(points - q, 0) + left
        cost = b * shortfall + h * masses @ np.maximum(q - points, 0)
        if short.any():
            points = points + short * left / masses[short].sum()
        order = np.argsort(points, kind="stable")
        dual = np.array([self._weights @ np.maximum(*self._gains(q, b, h, high)), high / self._root])
        gap = abs(dual @ [1, self.radius] - cost)
        return shortfall, points[order], masses[order], dual, gap, bool(short.any() or not left)

    def _tail_gain(self, tails: Tails) -> Floats:
        return np.vectorize(self._widest_tails, otypes=[float])(*tails)

    def _widest_tails(self, low_mass: float, high_mass: float, fall: float, rise: float) -> float:
        weights = self._weights

        def top(values: Floats, mass: float) -> Floats:
            return mass * tail_shares(values, weights, mass) if mass else np.zeros(len(values))

        def gain(price: float) -> float:
            up, down = self._gains(float(self._mean), rise, fall, price)
            high, low = top(up, high_mass), top(down, low_mass)
            if (high + low <= weights * (1 + _SHRINK)).all():
                return float(high @ up + low @ down)

            # The two tails want the same samples. Put a price on a place in the upper one.
            def with_threshold(threshold: Floats) -> Floats:
                above = np.maximum(up - threshold, 0)
                return threshold * high_mass + weights @ above + top(down - above, low_mass) @ (down - above)

            lowest = up.min() - np.ptp(down)
            return float(golden_section(with_threshold, lowest, up.max(), shrink=_SHRINK)[1])

        return self._least(gain, rise, fall)[1]

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        if (until != level).any():
            warnings.warn(
                "The regret of this total is a safe bound, which may be a little high: it does not use the "
                "bounds on each item's demand.",
                stacklevel=2,
            )
        return np.minimum(self._outer._extreme_quantile(level, side, until), self._upper)

    def _stockout_chance(self, q: Floats) -> Floats:
        return np.where(q < self._upper, self._outer._stockout_chance(q), 0.0)
