"""The widened form of Scarf's set, the t-th moment set and the exponential set."""

import numpy as np

from dro_newsvendor.ambiguity.confidence_limits import mean_range, miss_chance, moment_factor
from dro_newsvendor.ambiguity.confidence_set import ConfidenceSet
from dro_newsvendor.ambiguity.labels import Labels, Numbers
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol
from dro_newsvendor.moments import mean_range as kernel
from dro_newsvendor.moments.arrays import Floats, elementwise
from dro_newsvendor.moments.curves import Curve, ExponentialCurve
from dro_newsvendor.moments.three_atom import Tails

_NORMAL_VARIANCE_OF_SQUARE = 2.0
# Past this rate times the mean's rise, the log of the bound has too few digits left for the spread.
_LARGEST_EXPONENT = 1e5


class ConvexConfidenceSet(ConfidenceSet):
    """A range for the mean, and a bound on how far h lies above its tangent at the fitted mean m.

    The bounded function is ``(x / m)^t - 1 - t (x / m - 1)``, which for Scarf's set is ``(x / m - 1)^2``,
    or ``exp(rate (x - m)) - 1 - rate (x - m)``.
    """

    _per_item = ("_mean", "_lowest", "_highest", "_log_bound", "_parameter")
    _log_bound: Floats
    _parameter: Floats  # of the curve, in units of the fitted mean

    def __init__(
        self, sample: Sample, confidence: Numbers, labels: Labels, family: type[Curve], parameter: Floats
    ) -> None:
        def log_divergence(demand: Floats, mean: Floats, parameter: Floats) -> tuple[Floats]:
            return (family(parameter).log_divergence_of(demand, mean),)

        chance = miss_chance(sample, confidence) / 3
        lowest, highest = mean_range(sample, chance)
        if family is ExponentialCurve:
            highest = np.minimum(highest, sample.mean * (1 + _LARGEST_EXPONENT / parameter))
        values, _ = sample.beside(parameter)
        terms, at_lowest, at_highest = (
            elementwise(log_divergence, demand, sample.mean, parameter)[0]
            for demand in (values, lowest, highest)
        )
        log_excess = sample.log_average(terms)
        shares = np.exp(terms - np.where(log_excess > -np.inf, log_excess, 0))
        log_excess = log_excess + np.log(moment_factor(sample, shares, chance, _NORMAL_VARIANCE_OF_SQUARE))
        # A shifted mean adds its own divergence. At least as much again stays for the spread around it.
        log_shift = np.maximum(at_lowest, at_highest)
        log_bound = np.logaddexp(np.maximum(log_excess, log_shift), log_shift)
        self._family = family
        self._hold(
            labels,
            _mean=sample.mean,
            _lowest=lowest,
            _highest=highest,
            _log_bound=log_bound,
            _parameter=parameter,
        )

    def _bounds(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._log_bound)[..., None]

    def _limits(self) -> kernel.Limits:
        lowest, highest = (np.where(end > 0, end / self._unit, 1) for end in (self._lowest, self._highest))
        return kernel.Limits(self._parameter, lowest, highest, self._log_bound)

    def _certify(self, q: Floats, share: Floats) -> tuple[Floats, ...]:
        def solve(mean: Floats, q: Floats, share: Floats, *flat: Floats) -> tuple[Floats, ...]:
            limits, zero = kernel.Limits(*flat), np.zeros_like(q)
            law = kernel.worst_law(self._family, limits, np.where(mean > 0, q / mean, 0), share)
            constant, certain = limits.log_bound == -np.inf, np.maximum([mean - q, q - mean], 0)
            shortfall, leftover = np.where(constant, certain, mean * [law.shortfall, law.leftover])
            points = mean * np.where(constant, 1, [law.low, law.high])
            masses = np.where(constant, [zero + 1, zero], [law.low_mass, law.high_mass])

            slope = law.slope - (1 - share)
            at_zero = np.where(mean > 0, mean * (law.height - law.slope), shortfall) + (1 - share) * q
            dual = np.stack([at_zero, slope, mean * np.exp(law.log_price)], axis=1)
            rise = np.maximum(slope * (limits.lowest - law.mean), slope * (limits.highest - law.mean))
            bound = law.height + law.slope * (law.mean - 1) + np.exp(law.log_price + limits.log_bound)
            gap = np.where(mean > 0, mean * rise + np.abs(mean * bound - shortfall), 0)
            return shortfall, leftover, points.T, masses.T, dual, gap

        return elementwise(solve, self._mean, q, share, *self._limits())

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        def solve(odds: Floats, *flat: Floats) -> tuple[Floats, Floats]:
            return kernel.best_q(self._family, kernel.Limits(*flat), odds)

        quantity, below = elementwise(solve, np.asarray(underage / overage), *self._limits())
        return self._mean * quantity, underage * self._mean * below

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        def solve(level: Floats, side: Floats, *flat: Floats) -> tuple[Floats]:
            return (kernel.extreme_quantile(self._family, kernel.Limits(*flat), level, side),)

        return self._mean * elementwise(solve, level, side, *self._limits())[0]

    def _tail_gain(self, tails: Tails) -> Floats:
        def solve(*flat: Floats) -> tuple[Floats]:
            return (kernel.tail_gain(self._family, kernel.Limits(*flat[4:]), Tails(*flat[:4])),)

        return self._mean * elementwise(solve, *tails, *self._limits())[0]

    def _statement(self) -> MomentStatement:
        import sympy

        ratio, parameter = demand_symbol() / float(self._unit), float(self._parameter)
        if self._family is ExponentialCurve:
            # Unevaluated, because SymPy would split off exp(-rate * mean), which may underflow.
            curve = sympy.exp(parameter * (ratio - 1), evaluate=False)
        else:
            curve = ratio ** (int(parameter) if parameter.is_integer() else parameter)
        divergence = sympy.Add(curve, parameter - 1, -parameter * ratio, evaluate=False)
        return self._state((divergence, self._bounds().item()), support=(0.0, np.inf))
