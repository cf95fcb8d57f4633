"""The mean and the two semivariances: Scarf's set, told which way demand is skewed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self, overload

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.closed_form import ClosedFormSet
from dro_newsvendor.ambiguity.confidence_limits import miss_chance
from dro_newsvendor.ambiguity.confidence_one_sided import OneSidedConfidenceSet
from dro_newsvendor.ambiguity.distributions import Distribution, distributions, each
from dro_newsvendor.ambiguity.labels import Labels, Numbers, Values, align, require, require_non_negative
from dro_newsvendor.ambiguity.samples import Samples, read_sample
from dro_newsvendor.ambiguity.statement import Condition, MomentStatement, demand_symbol, mean_and_moment
from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments import semivariance as kernel
from dro_newsvendor.moments.arrays import Floats, elementwise


class MeanSemivariance(ClosedFormSet):
    r"""All non-negative demand with mean :math:`\mu` and given semivariances above and below it.

    With :math:`U = E (X - \mu)_+^2` and :math:`L = E (\mu - X)_+^2`, the variance is :math:`U + L`, and such
    demand exists if both are zero or :math:`0 < L (U + L) \le \mu^2 U`. The worst-case shortfall has five
    pieces in q (Natarajan, Sim and Uichanco, 2018); the one that decides most orders above the mean is
    :math:`U / 4 (q - \mu)`. The dual vector multiplies :math:`1, x, (x - \mu)_+^2, (\mu - x)_+^2`.

    Examples
    --------
    >>> demand = MeanSemivariance(100, upper_semivariance=1600, lower_semivariance=400)
    >>> demand.shortfall(150)  # 1600 / (4 * 50)
    8.0
    """

    _kernel: ClassVar = kernel
    _per_item = ("_mean", "_upper", "_lower")
    _shown = ("mean", "upper_semivariance", "lower_semivariance")
    _upper: Floats
    _lower: Floats

    def __init__(self, mean: Numbers, upper_semivariance: Numbers, lower_semivariance: Numbers) -> None:
        named = {
            "mean": mean,
            "upper_semivariance": upper_semivariance,
            "lower_semivariance": lower_semivariance,
        }
        labels, arrays = align(**named)
        for name, array in zip(named, arrays, strict=True):
            require_non_negative(name, array, labels)
        means, upper, lower = arrays
        (largest,) = elementwise(kernel.largest_lower, means, upper)
        require(
            (lower <= largest * (1 + kernel.EDGE)) & ((lower > 0) == (upper > 0)),
            labels,
            _impossible,
            means,
            upper,
            lower,
            largest,
            error=InfeasibleMoments,
        )
        self._hold(labels, _mean=means, _upper=upper, _lower=np.minimum(lower, largest))

    @overload
    @classmethod
    def fit(cls, samples: Samples, *, weights: Numbers | None = ..., confidence: None = ...) -> Self: ...
    @overload
    @classmethod
    def fit(
        cls, samples: Samples, *, weights: Numbers | None = ..., confidence: Numbers | None
    ) -> AmbiguitySet: ...
    @classmethod
    def fit(
        cls, samples: Samples, *, weights: Numbers | None = None, confidence: Numbers | None = None
    ) -> AmbiguitySet:
        """Match the plain averages of `samples`: a row per period, a column per item, NaN if missing.

        With `confidence`, return the wider set that holds the true law with about that probability.

        >>> MeanSemivariance.fit([2, 2, 2, 10])
        MeanSemivariance(mean=4, upper_semivariance=9, lower_semivariance=3)
        """
        sample = read_sample(samples, weights)
        if confidence is not None:
            chance = miss_chance(sample, confidence)
            return OneSidedConfidenceSet(sample, chance, sample.labels, 2, np.zeros(()), np.asarray(np.inf))
        offsets = sample.values - sample.mean
        upper, lower = (sample.average(np.square(side(offsets, 0))) for side in (np.maximum, np.minimum))
        return cls._from_law(sample.labels, sample.mean, upper, lower)

    @classmethod
    def from_distribution(cls, distribution: Any) -> Self:
        """Match the moments of a `scipy.stats` distribution. An infinite variance is refused."""

        def semivariance(law: Distribution, side: float) -> float:
            return np.exp(
                law.log_expectation(
                    lambda x: 2 * np.log(np.maximum(side * (x - law.mean), 0)),
                    "The upper semivariance",
                    "Use PowerMoment with t below 2.",
                )
            )

        laws = distributions(distribution)
        upper, lower = (each(semivariance, laws, np.asarray(side)) for side in (1.0, -1.0))
        return cls._from_law(cls._labels, each(lambda law: law.mean, laws), upper, lower)

    @classmethod
    def _from_law(cls, labels: Labels, mean: Floats, upper: Floats, lower: Floats) -> Self:
        """Make the set from the moments of a law, which only rounding can make infeasible."""
        lower = np.minimum(lower, elementwise(kernel.largest_lower, mean, upper)[0])
        return cls(labels.attach(np.asarray(mean)), np.where(lower > 0, upper, 0), lower)

    @property
    def upper_semivariance(self) -> Values:
        """E (X - mean)+^2."""
        return self._labels.attach(self._upper, "upper_semivariance")

    @property
    def lower_semivariance(self) -> Values:
        """E (mean - X)+^2."""
        return self._labels.attach(self._lower, "lower_semivariance")

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        return self._solve(kernel.extreme_quantile, level, side, until)[0]

    def _quantile_breaks(self) -> tuple[Floats, ...]:
        return self._solve(kernel.quantile_breaks)

    def _statement(self) -> MomentStatement:
        import sympy

        mean = self.mean or 1.0
        offset = demand_symbol() / mean - 1
        upper, lower = self.upper_semivariance / mean**2, self.lower_semivariance / mean**2
        stated = mean_and_moment(self.mean, sympy.Max(offset, 0) ** 2, upper)
        below = Condition(sympy.Max(-offset, 0) ** 2, lower, lower)
        return replace(stated, conditions=(*stated.conditions, below)) if self.mean else stated


def _impossible(mean: float, upper: float, lower: float, largest: float) -> str:
    if mean == 0:
        reason = "with that mean it is always zero. Raise the mean, or set both to 0"
    elif upper == 0 or lower == 0:
        reason = (
            "demand that can lie on one side of its mean can lie on the other. Make both positive, or both 0"
        )
    else:
        reason = (
            f"demand is never negative, so lower_semivariance is at most {largest:.10g}. Lower it, "
            f"or raise the mean to {np.sqrt(lower * (1 + lower / upper)):.10g} or more"
        )
    given = f"mean {mean:g}, upper_semivariance {upper:.10g} and lower_semivariance {lower:.10g}"
    return f"No demand has {given}: {reason}."
