"""Scarf's set: the mean and the standard deviation."""

from __future__ import annotations

from typing import Any, ClassVar, Self, overload

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.closed_form import ClosedFormSet
from dro_newsvendor.ambiguity.confidence_convex import ConvexConfidenceSet
from dro_newsvendor.ambiguity.distributions import distributions, each
from dro_newsvendor.ambiguity.labels import Numbers, Values, align, require, require_non_negative
from dro_newsvendor.ambiguity.samples import Samples, read_sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol, mean_and_moment
from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments import scarf
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.curves import PowerCurve


class MeanVariance(ClosedFormSet):
    r"""All non-negative demand with mean :math:`\mu` and standard deviation :math:`\sigma` (Scarf, 1958).

    The worst-case shortfall is :math:`(\sqrt{\sigma^2 + (q - \mu)^2} - (q - \mu)) / 2` from
    :math:`q = (\mu^2 + \sigma^2) / 2\mu` on, and :math:`\mu - q \mu^2 / (\mu^2 + \sigma^2)` below that.
    The dual vector multiplies :math:`1, x, x^2`.

    Examples
    --------
    >>> demand = MeanVariance(100, 20)
    >>> demand.shortfall(115)
    5.0
    >>> demand.worst_case(115).points
    array([ 90., 140.])
    """

    _kernel: ClassVar = scarf
    _per_item = ("_mean", "_std")
    _shown = ("mean", "std")
    _std: Floats

    def __init__(self, mean: Numbers, std: Numbers) -> None:
        labels, (means, stds) = align(mean=mean, std=std)
        require_non_negative("mean", means, labels)
        require_non_negative("std", stds, labels)
        require(
            (means > 0) | (stds == 0),
            labels,
            lambda std: (
                f"No demand has mean 0 and std {std:g}: with that mean it is always zero. "
                "Raise the mean, or set std to 0."
            ),
            stds,
            error=InfeasibleMoments,
        )
        self._hold(labels, _mean=means, _std=stds)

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

        >>> MeanVariance.fit([2, 4, 4, 4, 5, 5, 7, 9])
        MeanVariance(mean=5, std=2)
        """
        sample = read_sample(samples, weights)
        if confidence is not None:
            return ConvexConfidenceSet(sample, confidence, sample.labels, PowerCurve, np.asarray(2.0))
        return cls(sample.labels.attach(sample.mean), sample.std)

    @classmethod
    def from_distribution(cls, distribution: Any) -> Self:
        """Match the moments of a `scipy.stats` distribution."""
        laws = distributions(distribution)
        mean, std = each(lambda law: law.mean, laws), each(lambda law: law.std, laws)
        require(
            np.isfinite(std),
            cls._labels,
            lambda: "The variance is infinite for this distribution. Use PowerMoment with t below 2.",
        )
        return cls(mean, std)

    @property
    def std(self) -> Values:
        """The standard deviation of demand."""
        return self._labels.attach(self._std, "std")

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        quantity, below = self._solve(scarf.best_q, underage / overage)
        return quantity, underage * below

    def _least_order(self, allowed: Floats) -> Floats:
        return self._solve(scarf.least_q, allowed)[0]

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        return self._solve(scarf.extreme_quantile, level, side)[0]

    def _statement(self) -> MomentStatement:
        mean = self.mean or 1.0
        return mean_and_moment(self.mean, (demand_symbol() / mean) ** 2, 1 + (self.std / mean) ** 2)
