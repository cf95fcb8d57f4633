"""A forecast as the policies see it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.lumpy import reaching_the_cover, with_pareto_tail, with_pareto_totals
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.requirement import Requirement
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.promises import Outlook, Promises


@dataclass(frozen=True, eq=False, kw_only=True)
class CellDemand:
    """The demand that a policy plans for: some of a chunk's items, each at an origin.

    Where a delivery comes part of the way through a period, the policy's periods run from one such moment
    to the next, so its first period is a short one.
    """

    forecast: ChunkForecast
    rows: np.ndarray
    origins: np.ndarray
    gap: int  # the periods between the origin and the one in which the order is decided
    policy: Policy
    choice: Promises

    def __getitem__(self, rows: np.ndarray) -> CellDemand:
        return replace(self, rows=self.rows[rows], origins=self.origins[rows])

    def means(self, periods: int) -> np.ndarray:
        means = self.forecast.means(self.rows, self.origins, Window(self.gap, periods))
        early = self.policy.head_start
        return means - early * np.diff(means, axis=0, prepend=0) if early else means

    def total(self, first: int, length: int) -> Sample:
        cells = self.rows, self.origins, Window(self.gap + first, length)
        sample = self.forecast.distribution(*cells)
        if self._is_promised:
            sample = reaching_the_cover(with_pareto_tail(sample, length), self.policy.cover / length)
        if not self.policy.head_start:
            return sample
        mean = self.means(first + length)[first:].sum(axis=0)
        return replace(sample, values=_with_mean(sample.values, sample.weights, mean))

    def paths(self, periods: int, count: int) -> np.ndarray:
        paths = self.forecast.paths(self.rows, self.origins, Window(self.gap, periods), count)
        if self._is_promised:
            paths = with_pareto_totals(paths)
        if not self.policy.head_start:
            return paths
        return _with_mean(paths.swapaxes(0, 1), np.array(1 / count), self.means(periods)).swapaxes(0, 1)

    def fit(self, sample: Sample, critical_ratio: np.ndarray) -> tuple[AmbiguitySet, np.ndarray]:
        return self.choice.fitter.fit(sample, critical_ratio)

    def promise(self, need: Requirement, terms: Terms) -> tuple[AmbiguitySet, np.ndarray, np.ndarray]:
        return self.choice.keep(self._outlook, need, terms)

    @property
    def _is_promised(self) -> bool:
        return self.policy.goal is None and self.choice.is_auto

    @cached_property
    def _outlook(self) -> Outlook:
        return self.choice.outlook(self.forecast, self.rows, self.origins, self.gap, self.policy)


def _with_mean(values: np.ndarray, weights: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return demand [value, ...] over a longer or shorter time. Its variance changes as its mean does."""
    before = (weights * values).sum(axis=0)
    moved = np.maximum(mean + (values - before) * np.sqrt(quotient(mean, before)), 0)
    return moved * quotient(mean, (weights * moved).sum(axis=0))
