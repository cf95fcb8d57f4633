"""What the sets with a mean and one strictly convex moment share."""

from abc import abstractmethod
from typing import Self

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import Labels
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.moments.arrays import Floats, elementwise
from dro_newsvendor.moments.curves import Curve, log_expm1
from dro_newsvendor.moments.fixed_mass import crossing, least_q
from dro_newsvendor.moments.three_atom import Tails, outer_atoms
from dro_newsvendor.moments.two_atom import TwoAtoms, worst_law

#: A moment is that of constant demand if its log is at most this far above, or this far below, by ratio.
LAST_BIT = float(np.finfo(float).eps)
ROUNDING = 8 * LAST_BIT
#: Below this share of the log moment, the excess is recomputed with extended precision.
CANCELLING = 1e-3
_PLAIN_EXCESS = 1e-3


class ConvexMomentSet(AmbiguitySet):
    """Demand with a given mean and E h(X), held as ``log_ratio = log(E h(X) / h(mean))``.

    That number keeps its digits when demand is nearly constant, and stays finite when E h(X) overflows.
    """

    _per_item = ("_mean", "_log_ratio", "_parameter")
    _log_ratio: Floats
    _parameter: Floats

    @staticmethod
    @abstractmethod
    def _curve(mean: Floats, parameter: Floats) -> Curve:
        """Return h for flat arrays of positive means."""

    @staticmethod
    @abstractmethod
    def _dual(parameter: Floats, q: Floats, low: Floats, high: Floats, width: Floats) -> Floats:
        """Return the three multipliers, a row each, from the atoms in the user's units."""

    @classmethod
    def _from_log_excess(cls, labels: Labels, mean: Floats, log_excess: Floats, parameter: Floats) -> Self:
        """Make the set from moments that are known to be feasible."""
        made = cls.__new__(cls)
        made._hold(labels, _mean=mean, _log_ratio=np.logaddexp(0, log_excess), _parameter=parameter)
        return made

    @classmethod
    def _from_sample(cls, sample: Sample, labels: Labels, parameter: Floats) -> Self:
        values, weights = sample.beside(parameter)
        with np.errstate(all="ignore"):
            curve = cls._curve(sample.mean, parameter)
            offsets = (values - sample.mean) * (curve.depth / sample.mean)
            excess = sample.average(curve.rough_terms(offsets, coarse=True)[0] - curve.growth * offsets)
            log_excess = np.array(np.log(excess))
        # The plain average serves unless it overflowed, or is so small that it has lost digits.
        if (hard := ~((excess > _PLAIN_EXCESS * curve.growth) & (excess < np.inf))).any():
            shape = (len(values), *hard.shape)
            values, weights = (np.broadcast_to(a, shape)[:, hard] for a in (values, weights))
            logs = cls._log_divergence(
                values, *(np.broadcast_to(a, hard.shape)[hard] for a in (sample.mean, parameter))
            )
            log_excess[hard] = Sample(values, weights, labels).log_average(logs)
        return cls._from_log_excess(labels, sample.mean, log_excess, parameter)

    def _solve(self, mean: Floats, log_ratio: Floats, parameter: Floats, q: Floats) -> TwoAtoms:
        """Solve flat arrays in the user's units. Constant demand keeps the atoms that its dual touches."""
        unit = np.where(mean > 0, mean, 1)
        law = worst_law(
            self._curve(unit, parameter), log_ratio, np.where(mean > 0, np.maximum(q, 0), 0), unit
        )
        shortfall = np.where(q > 0, mean * law.shortfall, mean - q)
        constant, certain = log_ratio == 0, np.maximum(mean - q, 0)
        return law._replace(
            low=mean * law.low,
            high=mean * law.high,
            shortfall=np.where(constant, certain, shortfall),
            leftover=np.where(constant, np.maximum(q - mean, 0), mean * law.leftover),
            gap=np.where(constant, np.abs(shortfall - certain), mean * law.gap),
        )

    def _law(self, q: Floats) -> TwoAtoms:
        return TwoAtoms(*elementwise(self._solve, self._mean, self._log_ratio, self._parameter, q))

    def _shortfall(self, q: Floats) -> Floats:
        return self._law(q).shortfall

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        law = self._law(q)
        return underage * law.shortfall + overage * law.leftover

    def _worst_case(self, q: Floats) -> WorstCase:
        def certify(mean: Floats, log_ratio: Floats, parameter: Floats, q: Floats) -> tuple[Floats, ...]:
            law = self._solve(mean, log_ratio, parameter, q)
            zero, constant = np.zeros_like(q), log_ratio == 0
            dual = self._dual(parameter, q, law.low, law.high, law.width)
            dual = np.where((q <= 0) | (mean == 0), [np.maximum(-q, 0), zero + 1, zero], dual)
            points = np.where(constant, mean, [law.low, law.high])
            masses = np.where(constant, [zero + 1, zero], [law.low_mass, law.high_mass])
            return law.shortfall, points.T, masses.T, dual.T, law.gap

        shortfall, points, masses, dual, gap = elementwise(
            certify, self._mean, self._log_ratio, self._parameter, q
        )
        # An atom past the range of float64 is reported as the limit that it is close to.
        attained = np.isfinite(points).all(axis=-1)
        return WorstCase(
            shortfall=shortfall, points=points, probabilities=masses, dual=dual, gap=gap, attained=attained
        )

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        def solve(
            mean: Floats, log_ratio: Floats, parameter: Floats, underage: Floats, overage: Floats
        ) -> tuple[Floats, Floats]:
            curve = self._curve(np.where(mean > 0, mean, 1), parameter)
            quantity, below = crossing(curve, log_ratio, underage / overage)
            # With these masses the law costs the same at any order between its atoms, so read the
            # cost off at the lower one, where nothing is left over.
            return mean * quantity, underage * mean * below

        quantity, cost = elementwise(solve, self._mean, self._log_ratio, self._parameter, underage, overage)
        return quantity, cost

    def _least_order(self, allowed: Floats) -> Floats:
        def solve(mean: Floats, log_ratio: Floats, parameter: Floats, allowed: Floats) -> tuple[Floats]:
            unit = np.where(mean > 0, mean, 1)
            return (mean * least_q(self._curve(unit, parameter), log_ratio, allowed / unit),)

        return elementwise(solve, self._mean, self._log_ratio, self._parameter, allowed)[0]

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        def solve(mean: Floats, log_ratio: Floats, parameter: Floats, odds: Floats) -> tuple[Floats]:
            return (crossing(self._curve(np.where(mean > 0, mean, 1), parameter), log_ratio, odds)[1],)

        odds = np.asarray(level / (1 - level))
        (below,) = elementwise(solve, self._mean, self._log_ratio, self._parameter, odds)
        return self._mean * (1 + np.where(side > 0, odds * below, -below))

    def _tail_gain(self, tails: Tails) -> Floats:
        def solve(mean: Floats, log_ratio: Floats, parameter: Floats, *fields: Floats) -> tuple[Floats]:
            curve, tails = self._curve(np.where(mean > 0, mean, 1), parameter), Tails(*fields)
            return (mean * tails.gain(*outer_atoms(curve, log_expm1(log_ratio), tails)),)

        return elementwise(solve, self._mean, self._log_ratio, self._parameter, *tails)[0]

    @classmethod
    def _log_divergence(cls, demand: Floats, mean: Floats | float, parameter: Floats | float) -> Floats:
        """Return the log of the function whose expectation is ``exp(log_ratio) - 1``."""

        def solve(demand: Floats, mean: Floats, parameter: Floats) -> tuple[Floats]:
            return (cls._curve(mean, parameter).log_divergence_of(demand, mean),)

        return elementwise(solve, np.asarray(demand), np.asarray(mean), np.asarray(parameter))[0]
