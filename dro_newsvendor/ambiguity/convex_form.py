"""The sets with a mean and one power or exponential moment, in the one form that solvers get."""

import math
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.confidence_convex import ConvexConfidenceSet
from dro_newsvendor.ambiguity.convex import ConvexMomentSet
from dro_newsvendor.ambiguity.exponential import ExponentialMoment
from dro_newsvendor.ambiguity.variance import MeanVariance
from dro_newsvendor.moments.curves import ExponentialCurve


@dataclass(frozen=True)
class ConvexMoment:
    """In units of the set's mean: ``lowest <= E X <= highest`` and ``E divergence(X) <= excess``.

    The function h is ``x^parameter`` or ``exp(parameter (x - 1))``, so its slope at 1 is `parameter`.
    An equality for its moment has the same worst cases as this inequality.
    """

    exponential: bool
    parameter: float
    excess: float
    lowest: float = 1.0
    highest: float = 1.0

    def function(self, x: float) -> float:
        """Return h(x)."""
        return math.exp(self.parameter * (x - 1)) if self.exponential else math.pow(x, self.parameter)

    def divergence(self, x: float) -> float:
        """Return the height of h over its tangent at 1."""
        return self.function(x) - 1 - self.parameter * (x - 1)

    def reach(self, divergence: float) -> float:
        """Return roughly the x above 1 that has this divergence."""
        g = self.parameter
        if self.exponential:
            return 1 + math.log1p(divergence + math.sqrt(2 * divergence)) / g
        return math.pow(1 + divergence + math.sqrt(2 * divergence * g / (g - 1)), 1 / g)


def convex_moment(demand: AmbiguitySet) -> ConvexMoment | None:
    """Return one item's set in this form, or None if it has another."""
    mean = float(demand.mean)
    with np.errstate(over="ignore"):
        if isinstance(demand, MeanVariance):
            return ConvexMoment(False, 2.0, (demand.std / (mean or 1)) ** 2, *[float(mean > 0)] * 2)
        if isinstance(demand, ConvexMomentSet):
            exponential = isinstance(demand, ExponentialMoment)
            parameter = float(demand._parameter) * ((mean or 1) if exponential else 1)
            return ConvexMoment(
                exponential, parameter, float(np.expm1(demand._log_ratio)), *[float(mean > 0)] * 2
            )
    if isinstance(demand, ConvexConfidenceSet):
        exponential, ends = demand._family is ExponentialCurve, demand.mean_range / (mean or 1)
        return ConvexMoment(exponential, float(demand._parameter), demand.bounds.item(), *ends.tolist())
    return None
