"""The mean and the t-th moment: MP_1t."""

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
    require_non_negative,
)
from dro_newsvendor.ambiguity.samples import Samples, read_sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol, mean_and_moment
from dro_newsvendor.errors import InfeasibleMoments, InputError
from dro_newsvendor.moments.arrays import Floats, elementwise
from dro_newsvendor.moments.curves import Curve, PowerCurve


class PowerMoment(ConvexMomentSet):
    r"""All non-negative demand with a given mean and t-th moment, for any real t > 1.

    In units of the mean, with :math:`v = M_t^{1/(t-1)}`, the worst-case shortfall is :math:`1 - q / v`
    up to :math:`q = v (t-1) / t`, and past that needs one root (Guo, He, Jiang and Wang, Theorem 2).
    The dual vector multiplies :math:`1, x, x^t`.

    Parameters
    ----------
    mean
        :math:`M_1 = E X`.
    moment
        :math:`M_t = E X^t`.
    t
        A larger t rules out heavy tails more firmly; t = 2 is Scarf's set.
    excess
        :math:`E (X / M_1)^t - 1`, in place of `moment`. It keeps its digits for nearly constant demand.

    Examples
    --------
    >>> demand = PowerMoment(1, 4, t=3)
    >>> print(f"{demand.shortfall(1):.6f}")  # v = 2
    0.500000
    >>> PowerMoment(10, 900, t=3)
    Traceback (most recent call last):
    dro_newsvendor.errors.InfeasibleMoments: No demand has mean 10 and E X^3 = 900: ... at least 1000. ...
    """

    _shown = ("mean", "excess", "t")

    def __init__(
        self, mean: Numbers, moment: Numbers | None = None, t: Numbers = 5, *, excess: Numbers | None = None
    ) -> None:
        if (moment is None) == (excess is None):
            raise InputError("Give either moment, which is E X^t, or excess, which is E (X / mean)^t - 1.")
        name, value = ("excess", excess) if moment is None else ("moment", moment)
        labels, (means, values, powers) = align(mean=mean, **{name: value}, t=t)
        require_non_negative("mean", means, labels)
        require_above("t", powers, 1, labels)
        if moment is None:
            require(
                ~(values < 0),
                labels,
                lambda excess: (
                    f"No demand has excess {excess:g}: E (X / mean)^t is at least 1. Give 0 or more."
                ),
                values,
                error=InfeasibleMoments,
            )
        require_non_negative(name, values, labels)
        require(
            (means > 0) | (values == 0),
            labels,
            lambda value: (
                f"No demand has mean 0 and {name} {value:g}: with that mean it is always zero. "
                f"Raise the mean, or set {name} to 0."
            ),
            values,
            error=InfeasibleMoments,
        )
        log_ratio = np.log1p(values) if moment is None else _checked_log_ratio(means, values, powers, labels)
        self._hold(labels, _mean=means, _log_ratio=log_ratio, _parameter=powers)

    @overload
    @classmethod
    def fit(
        cls, samples: Samples, t: Numbers = ..., *, weights: Numbers | None = ..., confidence: None = ...
    ) -> Self: ...
    @overload
    @classmethod
    def fit(
        cls, samples: Samples, t: Numbers = ..., *, weights: Numbers | None = ..., confidence: Numbers | None
    ) -> AmbiguitySet: ...
    @classmethod
    def fit(
        cls,
        samples: Samples,
        t: Numbers = 5,
        *,
        weights: Numbers | None = None,
        confidence: Numbers | None = None,
    ) -> AmbiguitySet:
        """Match the plain averages of `samples`: a row per period, a column per item, NaN if missing.

        With `confidence`, return the wider set that holds the true law with about that probability.

        >>> print(f"{PowerMoment.fit([1, 3], t=3).moment:.1f}")
        14.0
        """
        sample = read_sample(samples, weights)
        labels, (powers,) = align(sample.labels, sample.mean.shape, t=t)
        require_above("t", powers, 1, labels)
        if confidence is not None:
            return ConvexConfidenceSet(sample, confidence, labels, PowerCurve, powers)
        return cls._from_sample(sample, labels, powers)

    @classmethod
    def from_distribution(cls, distribution: Any, t: Numbers = 5) -> Self:
        """Match the moments of a `scipy.stats` distribution. An infinite t-th moment is refused."""

        def log_excess(law: Distribution, t: float) -> float:
            return law.log_expectation(
                lambda x: cls._log_divergence(x, law.mean, t), f"E X^{t:g}", "Its tail is too heavy: lower t."
            )

        laws = distributions(distribution)
        labels, (powers,) = align(cls._labels, laws.shape, t=t)
        require_above("t", powers, 1, labels)
        return cls._from_log_excess(
            labels, each(lambda law: law.mean, laws), each(log_excess, laws, powers), powers
        )

    @property
    def t(self) -> Values:
        """The power of the second moment."""
        return self._labels.attach(self._parameter, "t")

    @property
    def excess(self) -> Values:
        """E (X / mean)^t - 1."""
        with np.errstate(over="ignore"):
            return self._labels.attach(np.asarray(np.expm1(self._log_ratio)), "excess")

    @property
    def moment(self) -> Values:
        """E X^t. It is infinite if it passes the range of float64; the set still works."""
        with np.errstate(over="ignore"):
            moment = (self._mean * np.exp(self._log_ratio / self._parameter)) ** self._parameter
        return self._labels.attach(np.asarray(moment), "moment")

    @staticmethod
    def _curve(mean: Floats, parameter: Floats) -> Curve:
        return PowerCurve(parameter)

    @staticmethod
    def _dual(parameter: Floats, q: Floats, low: Floats, high: Floats, width: Floats) -> Floats:
        t, s = parameter, parameter - 1
        slope = 1 / np.expm1(s * width)
        tangent = [slope * low * s / t, -slope, (1 + slope) / t * high**-s]
        through_origin = [np.zeros_like(q), 1 - t * q / (s * high), q / (s * high) * high**-s]
        return np.where(np.isinf(width), through_origin, tangent)

    def _statement(self) -> MomentStatement:
        power = int(self.t) if self.t.is_integer() else self.t
        return mean_and_moment(self.mean, (demand_symbol() / (self.mean or 1.0)) ** power, 1 + self.excess)


def _checked_log_ratio(mean: Floats, moment: Floats, t: Floats, labels: Labels) -> Floats:
    (log_ratio,) = elementwise(_log_ratio, mean, moment, t)
    require(
        log_ratio >= 0,
        labels,
        lambda mean, moment, t: (
            f"No demand has mean {mean:.15g} and E X^{t:g} = {moment:.15g}: with that mean, "
            f"E X^{t:g} is at least {mean**t:.15g}. "
            "Give the raw moment, not a central one, or lower the mean."
        ),
        mean,
        moment,
        t,
        error=InfeasibleMoments,
    )
    return log_ratio


def _log_ratio(mean: Floats, moment: Floats, t: Floats) -> tuple[Floats]:
    base = t * np.log(mean)
    log_ratio = np.log(moment) - base
    close = np.flatnonzero(~(log_ratio > CANCELLING * (1 + np.abs(base))))
    if close.size:
        least = mean[close].astype(np.longdouble) ** t[close]
        exact = np.where(mean[close] > 0, np.log1p((moment[close] - least) / least), 0)
        exact = np.where(np.isfinite(exact), exact, log_ratio[close])
        constant = (-ROUNDING * t[close] <= exact) & (exact <= LAST_BIT)
        log_ratio[close] = np.where(constant, 0, exact)
    return (log_ratio,)
