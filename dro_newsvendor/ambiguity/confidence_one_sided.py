"""The widened form of the absolute deviation set and the semivariance set."""

import math

import numpy as np

from dro_newsvendor.ambiguity.confidence_limits import mean_range, moment_factor
from dro_newsvendor.ambiguity.confidence_set import ConfidenceSet
from dro_newsvendor.ambiguity.labels import Labels
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol
from dro_newsvendor.moments.arrays import Floats, elementwise
from dro_newsvendor.moments.one_sided import Side, tail_gain, trial, worst_law
from dro_newsvendor.moments.three_atom import Tails

#: By power, the variance of max(Z, 0)^power over its squared mean, for a standard normal Z.
_NORMAL_VARIANCE = {1: math.pi - 1, 2: 5.0}


class OneSidedConfidenceSet(ConfidenceSet):
    """A range for the mean, and bounds on ``(x - m)+^p`` and on ``(m - x)+^p`` about the fitted mean m.

    The power p is 1 for absolute deviation and 2 for semivariance.
    """

    _per_item = ("_mean", "_lowest", "_highest", "_lower", "_upper", "_above", "_below")
    _lower: Floats
    _upper: Floats
    _above: Floats  # the bounds, in units of the fitted mean
    _below: Floats

    def __init__(
        self, sample: Sample, chance: Floats, labels: Labels, power: int, lower: Floats, upper: Floats
    ) -> None:
        """`chance` is that of missing any of the four limits."""

        def bound(distances: Floats) -> Floats:
            terms = np.maximum(distances, 0) ** power
            average = sample.average(terms)
            shares = terms / np.where(average > 0, average, 1)
            return average * moment_factor(sample, shares, chance / 4, _NORMAL_VARIANCE[power])

        offsets = (sample.values - sample.mean) / np.where(sample.mean > 0, sample.mean, 1)
        lowest, highest = mean_range(sample, chance / 4)
        self._power = power
        self._hold(
            labels,
            _mean=sample.mean,
            _lowest=np.maximum(lowest, lower),
            _highest=np.minimum(highest, upper),
            _lower=lower,
            _upper=upper,
            _above=bound(offsets),
            _below=bound(-offsets),
        )

    def _bounds(self) -> Floats:
        return np.stack([self._above, self._below], axis=-1) * self._unit[..., None] ** self._power

    def _sides(self) -> tuple[Floats, ...]:
        """Return the fields of the lower side and of the upper, in units of the fitted mean."""
        mean, unit = self._mean, self._unit
        low = Side((mean - self._lower) / unit, self._below, (mean - self._lowest) / unit)
        return *low, *Side((self._upper - mean) / unit, self._above, (self._highest - mean) / unit)

    def _certify(self, q: Floats, share: Floats) -> tuple[Floats, ...]:
        def solve(mean: Floats, unit: Floats, q: Floats, share: Floats, *sides: Floats) -> tuple[Floats, ...]:
            low, high, k = Side(*sides[:3]), Side(*sides[3:]), (q - mean) / unit
            law, height = worst_law(self._power, low, high, share, k)
            offsets, masses = np.stack([-law.below, law.above]), np.stack([law.low_mass, law.high_mass])
            shortfall, leftover = (masses * np.maximum([offsets - k, k - offsets], 0)).sum(axis=1)
            bound = height + np.maximum(law.mean_price * high.slack, -law.mean_price * low.slack)
            bound += law.high_price * high.bound + law.low_price * low.bound
            gap = np.abs(bound - share * shortfall - (1 - share) * leftover)
            prices = unit ** (1 - self._power) * [law.high_price, law.low_price]
            dual = np.stack([unit * height - law.mean_price * mean, law.mean_price, *prices], axis=1)
            return unit * shortfall, unit * leftover, (mean + unit * offsets).T, masses.T, dual, unit * gap

        shortfall, leftover, points, *rest = elementwise(
            solve, self._mean, self._unit, q, share, *self._sides()
        )
        return shortfall, leftover, np.clip(points, self._lower[..., None], self._upper[..., None]), *rest

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        def solve(underage: Floats, overage: Floats, *sides: Floats) -> tuple[Floats, Floats]:
            share, log_odds = underage / (underage + overage), np.log(underage / overage)
            law = trial(self._power, Side(*sides[:3]), Side(*sides[3:]), share, log_odds)
            return law.high_height - law.low_height, underage * law.high_mass * (law.above + law.below)

        offset, cost = elementwise(solve, underage, overage, *self._sides())
        return np.clip(self._mean + self._unit * offset, self._lower, self._upper), self._unit * cost

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        def solve(level: Floats, side: Floats, *sides: Floats) -> tuple[Floats]:
            law = trial(self._power, Side(*sides[:3]), Side(*sides[3:]), level, np.log(level / (1 - level)))
            return (np.where(side > 0, law.above, -law.below),)

        return self._mean + self._unit * elementwise(solve, level, side, *self._sides())[0]

    def _tail_gain(self, tails: Tails) -> Floats:
        def solve(*flat: Floats) -> tuple[Floats, Floats]:
            return tail_gain(self._power, Side(*flat[:3]), Side(*flat[3:6]), Tails(*flat[6:]))

        return self._unit * elementwise(solve, *self._sides(), *tails)[0]

    def _statement(self) -> MomentStatement:
        import sympy

        offset = demand_symbol() / float(self._unit) - 1
        return self._state(
            (sympy.Max(offset, 0) ** self._power, float(self._above)),
            (sympy.Max(-offset, 0) ** self._power, float(self._below)),
            support=(float(self._lower), float(self._upper)),
        )
