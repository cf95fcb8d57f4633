"""The mean and the mean absolute deviation, on a bounded range."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self, overload

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.closed_form import ClosedFormSet
from dro_newsvendor.ambiguity.confidence_limits import miss_chance
from dro_newsvendor.ambiguity.confidence_one_sided import OneSidedConfidenceSet
from dro_newsvendor.ambiguity.convex import ROUNDING
from dro_newsvendor.ambiguity.distributions import Distribution, distributions, each
from dro_newsvendor.ambiguity.labels import Labels, Numbers, Values, align, require, require_non_negative
from dro_newsvendor.ambiguity.samples import Samples, read_sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol, mean_and_moment
from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments import absolute_deviation as kernel
from dro_newsvendor.moments.arrays import Floats, elementwise


class MeanAbsoluteDeviation(ClosedFormSet):
    r"""All demand on ``[lower, upper]`` with mean :math:`\mu` and :math:`E |X - \mu| = d`.

    At every order the worst law puts :math:`d / 2 (\mu - lower)` on `lower`, :math:`d / 2 (upper - \mu)`
    on `upper`, and the rest on the mean (Ben-Tal and Hochman, 1972). So the best order is one of those
    three. The dual vector multiplies :math:`1, x, |x - \mu|`.

    Examples
    --------
    >>> demand = MeanAbsoluteDeviation(100, 20, upper=200)
    >>> demand.worst_case(150).probabilities
    array([0.1, 0.8, 0.1])
    >>> demand.shortfall(150)
    5.0
    """

    _kernel: ClassVar = kernel
    _per_item = ("_mean", "_deviation", "_lower", "_upper")
    _shown = ("mean", "deviation", "upper", "lower")
    _deviation: Floats
    _lower: Floats
    _upper: Floats

    def __init__(self, mean: Numbers, deviation: Numbers, upper: Numbers, lower: Numbers = 0) -> None:
        labels, (means, deviations, uppers, lowers) = align(
            mean=mean, deviation=deviation, upper=upper, lower=lower
        )
        require_non_negative("mean", means, labels)
        require_non_negative("deviation", deviations, labels)
        _require_range(labels, lowers, uppers, means, means, "the mean is")
        (largest,) = elementwise(kernel.largest_deviation, means, lowers, uppers)
        require(
            deviations <= largest + ROUNDING * means,
            labels,
            _too_wide,
            means,
            deviations,
            lowers,
            uppers,
            largest,
            error=InfeasibleMoments,
        )
        self._hold(
            labels, _mean=means, _deviation=np.minimum(deviations, largest), _lower=lowers, _upper=uppers
        )

    @overload
    @classmethod
    def fit(
        cls,
        samples: Samples,
        upper: Numbers | None = ...,
        lower: Numbers = ...,
        *,
        weights: Numbers | None = ...,
        confidence: None = ...,
    ) -> Self: ...
    @overload
    @classmethod
    def fit(
        cls,
        samples: Samples,
        upper: Numbers | None = ...,
        lower: Numbers = ...,
        *,
        weights: Numbers | None = ...,
        confidence: Numbers | None,
    ) -> AmbiguitySet: ...
    @classmethod
    def fit(
        cls,
        samples: Samples,
        upper: Numbers | None = None,
        lower: Numbers = 0,
        *,
        weights: Numbers | None = None,
        confidence: Numbers | None = None,
    ) -> AmbiguitySet:
        """Match the plain averages of `samples`: a row per period, a column per item, NaN if missing.

        By default `upper` is the largest sample plus the average gap between neighbouring samples.
        With `confidence`, return the wider set that holds the true moments with about that probability;
        its default `upper` adds ``-log(1 - confidence)`` standard deviations.

        >>> MeanAbsoluteDeviation.fit([2, 4, 4, 10, 10])
        MeanAbsoluteDeviation(mean=6, deviation=3.2, upper=12, lower=0)
        """
        sample = read_sample(samples, weights)
        chance = None if confidence is None else miss_chance(sample, confidence)
        least, most = sample.values.min(axis=0), sample.values.max(axis=0)
        if upper is None:
            # In an exponential tail a new record passes the old by k deviations with chance exp(-k).
            record = 0 if chance is None else -np.log(chance) * sample.std
            upper = most + (most - least) / np.maximum(sample.size - 1, 1) + record
        labels, (uppers, lowers) = align(sample.labels, sample.mean.shape, upper=upper, lower=lower)
        _require_range(labels, lowers, uppers, least, most, "a sample is")
        if chance is not None:
            return OneSidedConfidenceSet(sample, chance, labels, 1, lowers, uppers)
        return cls._from_law(
            labels, sample.mean, sample.average(np.abs(sample.values - sample.mean)), lowers, uppers
        )

    @classmethod
    def from_distribution(
        cls, distribution: Any, upper: Numbers | None = None, lower: Numbers | None = None
    ) -> Self:
        """Match the moments of a `scipy.stats` distribution. The range defaults to its support."""

        def deviation(law: Distribution) -> float:
            # Twice the lower half: that integral is over a bounded range, whatever the tail.
            return 2 * np.exp(
                law.log_expectation(lambda x: np.log(np.maximum(law.mean - x, 0)), "E |X - mean|", "")
            )

        laws = distributions(distribution)
        mean, (least, most) = each(lambda law: law.mean, laws), distribution.support()
        labels, (uppers, lowers) = align(
            cls._labels,
            laws.shape,
            upper=most if upper is None else upper,
            lower=np.maximum(least, 0) if lower is None else lower,
        )
        deviations = each(deviation, laws)
        if upper is None and lower is None:
            _require_range(labels, lowers, uppers, mean, mean, "the mean is")
            return cls._from_law(labels, mean, deviations, lowers, uppers)
        return cls(mean, deviations, labels.attach(uppers), labels.attach(lowers))

    @classmethod
    def _from_law(cls, labels: Labels, mean: Floats, deviation: Floats, lower: Floats, upper: Floats) -> Self:
        """Make the set from the moments of a law on the range, which only rounding can make infeasible."""
        (largest,) = elementwise(kernel.largest_deviation, mean, lower, upper)
        made = cls.__new__(cls)
        made._hold(labels, _mean=mean, _deviation=np.minimum(deviation, largest), _lower=lower, _upper=upper)
        return made

    @property
    def deviation(self) -> Values:
        """``E |X - mean|``."""
        return self._labels.attach(self._deviation, "deviation")

    @property
    def upper(self) -> Values:
        """The most that demand can be."""
        return self._labels.attach(self._upper, "upper")

    @property
    def lower(self) -> Values:
        """The least that demand can be."""
        return self._labels.attach(self._lower, "lower")

    def _least_order(self, allowed: Floats) -> Floats:
        return self._solve(kernel.least_q, allowed)[0]

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        return self._solve(kernel.extreme_quantile, level, side)[0]

    def _quantile_breaks(self) -> tuple[Floats, ...]:
        return self._solve(kernel.quantile_breaks)

    def _statement(self) -> MomentStatement:
        mean = self.mean or 1.0
        moments = mean_and_moment(self.mean, abs(demand_symbol() / mean - 1), self.deviation / mean)
        return replace(moments, support=((self.lower, self.upper),))


def _require_range(
    labels: Labels, lower: Floats, upper: Floats, least: Floats, most: Floats, what: str
) -> None:
    require(
        upper != np.inf,
        labels,
        lambda: (
            "upper is inf, and with no upper end this set never orders above the mean. "
            "Give the most that demand can be, or use MeanVariance."
        ),
    )
    require_non_negative("upper", upper, labels)
    require_non_negative("lower", lower, labels)
    require(
        (lower <= least) & (most <= upper),
        labels,
        lambda lower, upper, least, most: (
            f"Demand is to lie in [{lower:g}, {upper:g}], but {what} {least if least < lower else most:g}. "
            + (
                f"Set lower to {least:.15g} or less."
                if least < lower
                else f"Raise upper to {most:.15g} or more."
            )
        ),
        lower,
        upper,
        least,
        most,
        error=InfeasibleMoments,
    )


def _too_wide(mean: float, deviation: float, lower: float, upper: float, largest: float) -> str:
    room = 2 * (mean - lower) - deviation
    cure = f", or raise upper to {mean + deviation * (mean - lower) / room:.10g} or more" if room > 0 else ""
    return (
        f"No demand on [{lower:g}, {upper:g}] has mean {mean:g} and deviation {deviation:.10g}: "
        f"with that mean, deviation is at most {largest:.10g}. Lower deviation{cure}."
    )
