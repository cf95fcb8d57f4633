"""Moment sets that allow for sampling error: what `fit` returns when it is given a `confidence`."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import Values
from dro_newsvendor.ambiguity.statement import Condition, MomentStatement, demand_symbol
from dro_newsvendor.moments.arrays import Floats

if TYPE_CHECKING:
    import sympy


class ConfidenceSet(AmbiguitySet):
    """Demand whose mean lies in `mean_range`, and whose moments about the fitted `mean` are at most `bounds`.

    The dual vector multiplies 1, x and the bounded functions. The bound that it proves takes the mean
    at whichever end of its range is worse.
    """

    _shown = ("mean", "mean_range", "bounds")
    _lowest: Floats
    _highest: Floats

    @property
    def mean_range(self) -> Values:
        """The lowest and the highest mean."""
        return self._labels.attach_vectors(np.stack([self._lowest, self._highest], axis=-1))

    @property
    def bounds(self) -> Values:
        """The largest expectation of each bounded function."""
        return self._labels.attach_vectors(self._bounds())

    @property
    def _unit(self) -> Floats:
        return np.where(self._mean > 0, self._mean, 1.0)

    @abstractmethod
    def _bounds(self) -> Floats:
        """Return `bounds` as a plain array."""

    @abstractmethod
    def _certify(self, q: Floats, share: Floats) -> tuple[Floats, ...]:
        """Solve for an underage of `share` and an overage of one minus it.

        Return E (X - q)+, E (q - X)+, the atoms, their masses, the dual vector and the gap.
        """

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        shortfall, leftover, *_ = self._certify(q, underage / (underage + overage))
        return underage * shortfall + overage * leftover

    def _worst_case(self, q: Floats) -> WorstCase:
        return self._worst_for_cost(q, np.ones(()), np.zeros(()))

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        total = np.asarray(underage + overage)
        shortfall, _, points, masses, dual, gap = self._certify(q, underage / total)
        return WorstCase(
            shortfall=shortfall,
            points=points,
            probabilities=masses,
            dual=total[..., None] * dual,
            gap=total * gap,
            attained=np.isfinite(points).all(axis=-1),
        )

    def _state(self, *bounded: tuple["sympy.Expr", float], support: tuple[float, float]) -> MomentStatement:
        """State the range of the mean, and an upper limit for each function."""
        x, unit = demand_symbol(), float(self._unit)
        mean = Condition(x / unit, float(self._lowest) / unit, float(self._highest) / unit)
        limits = [Condition(function, -np.inf, bound) for function, bound in bounded if self.mean > 0]
        return MomentStatement(x=x, conditions=(mean, *limits), support=(support,))
