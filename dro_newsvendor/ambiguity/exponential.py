"""The mean and an exponential moment: MP_1e."""

from __future__ import annotations

from typing import Any, Self, overload

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.confidence_convex import ConvexConfidenceSet
from dro_newsvendor.ambiguity.convex import CANCELLING, LAST_BIT, ROUNDING, ConvexMomentSet
from dro_newsvendor.ambiguity.distributions import Distribution, distributions, each
from dro_newsvendor.ambiguity.labels import (
    Labels,
    Numbers,
    Values,
    align,
    require,
    require_above,
    require_finite,
    require_non_negative,
)
from dro_newsvendor.ambiguity.samples import Samples, read_sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol, mean_and_moment
from dro_newsvendor.errors import InfeasibleMoments, InputError
from dro_newsvendor.moments.arrays import Floats, elementwise
from dro_newsvendor.moments.curves import Curve, ExponentialCurve, damped_remainder

#: The default rate times the standard deviation. With it the set orders closer to the true optimum
#: than Scarf's and the 1st-5th set for all three distributions of the paper's Section 6.2.
DEFAULT_RATE_PER_STD = 0.75
_RESOLVED = 1e-12  # a smaller spread, as a share of the mean, would give a rate that float64 cannot work with


class ExponentialMoment(ConvexMomentSet):
    r"""All non-negative demand with a given mean and exponential moment: the set for light tails.

    The worst law has two atoms, of which the lower is zero for small q (Guo, He, Jiang and Wang,
    Theorem 4). The dual vector multiplies :math:`1, x, e^{r x}`.

    Parameters
    ----------
    mean
        :math:`M_1 = E X`.
    moment
        :math:`M_e = E e^{r X}`.
    rate
        :math:`r`, per unit of demand. `fit` and `from_distribution` default to 0.75 / std.
    log_moment
        :math:`\log M_e`, in place of `moment`. It does not overflow.

    Examples
    --------
    Half the time 0 and half the time 2 has these moments, and is the worst law at q = 1:

    >>> demand = ExponentialMoment(1, (1 + np.exp(2)) / 2, rate=1)
    >>> print(f"{demand.shortfall(1):.6f}")
    0.500000
    """

    _shown = ("mean", "log_moment", "rate")

    def __init__(
        self,
        mean: Numbers,
        moment: Numbers | None = None,
        rate: Numbers | None = None,
        *,
        log_moment: Numbers | None = None,
    ) -> None:
        if (moment is None) == (log_moment is None):
            raise InputError("Give either moment, which is E exp(rate X), or log_moment, its logarithm.")
        if rate is None:
            raise InputError(
                "Give the rate at which the moment E exp(rate X) was taken, or use fit to choose one."
            )
        name, value = ("log_moment", log_moment) if moment is None else ("moment", moment)
        labels, (means, values, rates) = align(mean=mean, **{name: value}, rate=rate)
        require_non_negative("mean", means, labels)
        require_above("rate", rates, 0, labels)
        require(
            values != np.inf, labels, lambda: f"{name} is inf. Give a finite log_moment, or lower the rate."
        )
        require_finite(name, values, labels)
        log_ratio = _checked_log_ratio(means, values, rates, labels, is_log=moment is None)
        self._hold(labels, _mean=means, _log_ratio=log_ratio, _parameter=rates)

    @overload
    @classmethod
    def fit(
        cls,
        samples: Samples,
        rate: Numbers | None = ...,
        *,
        weights: Numbers | None = ...,
        confidence: None = ...,
    ) -> Self: ...
    @overload
    @classmethod
    def fit(
        cls,
        samples: Samples,
        rate: Numbers | None = ...,
        *,
        weights: Numbers | None = ...,
        confidence: Numbers | None,
    ) -> AmbiguitySet: ...
    @classmethod
    def fit(
        cls,
        samples: Samples,
        rate: Numbers | None = None,
        *,
        weights: Numbers | None = None,
        confidence: Numbers | None = None,
    ) -> AmbiguitySet:
        """Match the plain averages of `samples`: a row per period, a column per item, NaN if missing.

        With `confidence`, return the wider set that holds the true law with about that probability.

        >>> ExponentialMoment.fit([2, 4, 4, 4, 5, 5, 7, 9]).rate
        0.375
        """
        sample = read_sample(samples, weights)
        rate = _default_rate(sample.mean, sample.std) if rate is None else rate
        labels, (rates,) = align(sample.labels, sample.mean.shape, rate=rate)
        require_above("rate", rates, 0, labels)
        if confidence is not None:
            per_mean = np.asarray(rates * np.where(sample.mean > 0, sample.mean, 1))
            return ConvexConfidenceSet(sample, confidence, labels, ExponentialCurve, per_mean)
        return cls._from_sample(sample, labels, rates)

    @classmethod
    def from_distribution(cls, distribution: Any, rate: Numbers | None = None) -> Self:
        """Match the moments of a `scipy.stats` distribution. An infinite moment is refused."""
        cure = (
            "Lower the rate, or use PowerMoment: a tail heavier than exponential "
            "has no such moment at any rate."
        )

        def log_excess(law: Distribution, rate: float) -> float:
            return law.log_expectation(
                lambda x: cls._log_divergence(x, law.mean, rate), f"E exp({rate:g} X)", cure
            )

        laws = distributions(distribution)
        mean, std = each(lambda law: law.mean, laws), each(lambda law: law.std, laws)
        require(
            np.isfinite(std),
            cls._labels,
            lambda: (
                "E exp(rate X) is infinite for this distribution at any rate. Use PowerMoment with t below 2."
            ),
        )
        labels, (rates,) = align(
            cls._labels, laws.shape, rate=_default_rate(mean, std) if rate is None else rate
        )
        require_above("rate", rates, 0, labels)
        return cls._from_log_excess(labels, mean, each(log_excess, laws, rates), rates)

    @property
    def rate(self) -> Values:
        """The rate, per unit of demand."""
        return self._labels.attach(self._parameter, "rate")

    @property
    def log_moment(self) -> Values:
        """log E exp(rate X)."""
        return self._labels.attach(np.asarray(self._parameter * self._mean + self._log_ratio), "log_moment")

    @property
    def moment(self) -> Values:
        """E exp(rate X). It is infinite if it passes the range of float64; the set still works."""
        with np.errstate(over="ignore"):
            return self._labels.attach(np.asarray(np.exp(np.asarray(self.log_moment))), "moment")

    @staticmethod
    def _curve(mean: Floats, parameter: Floats) -> Curve:
        return ExponentialCurve(parameter * mean)

    @staticmethod
    def _dual(parameter: Floats, q: Floats, low: Floats, high: Floats, width: Floats) -> Floats:
        rate, decay = parameter, np.exp(-parameter * high)
        slope = 1 / np.expm1(width)
        tangent = [slope * (low - 1 / rate), -slope, (1 + slope) / rate * decay]
        weight = q / damped_remainder(-rate * high)
        return np.where(np.isinf(width), [-weight * decay, 1 - rate * weight, weight * decay], tangent)

    def _statement(self) -> MomentStatement:
        import sympy

        # Unevaluated, because SymPy would split off exp(-rate * mean), which may underflow.
        function = sympy.exp(self.rate * (demand_symbol() - self.mean), evaluate=False)
        with np.errstate(over="ignore"):
            return mean_and_moment(self.mean, function, float(np.exp(self._log_ratio)))


def _default_rate(mean: Floats, std: Floats) -> Floats:
    """Constant demand is the same set at any rate, so it takes its scale from the mean, or from 1."""
    return DEFAULT_RATE_PER_STD / np.where(std > _RESOLVED * mean, std, np.where(mean > 0, mean, 1))


def _checked_log_ratio(mean: Floats, value: Floats, rate: Floats, labels: Labels, *, is_log: bool) -> Floats:
    def solve(mean: Floats, value: Floats, rate: Floats) -> tuple[Floats]:
        base = rate * mean
        log_ratio = (value if is_log else np.log(value)) - base
        close = np.flatnonzero(log_ratio < CANCELLING * base)
        if close.size:
            given = value[close].astype(np.longdouble)
            exact = (given if is_log else np.log(given)) - rate[close].astype(np.longdouble) * mean[close]
            size = base[close] + (not is_log)
            log_ratio[close] = np.where((-ROUNDING * size <= exact) & (exact <= LAST_BIT * size), 0, exact)
        return (log_ratio,)

    def message(mean: float, value: float, rate: float) -> str:
        moment = f"{'log ' * is_log}E exp({rate:g} X)"
        least = rate * mean if is_log else np.exp(rate * mean)
        cure = "Raise the moment, or lower the mean or the rate." if mean else "Raise the mean."
        return (
            f"No demand has mean {mean:.15g} and {moment} = {value:.15g}: with that mean, {moment} is "
            f"{'at least' if mean else 'exactly'} {least:.15g}. {cure}"
        )

    (log_ratio,) = elementwise(solve, mean, value, rate)
    feasible = (log_ratio == 0) | ((log_ratio > 0) & (mean > 0))
    require(feasible, labels, message, mean, value, rate, error=InfeasibleMoments)
    return log_ratio
