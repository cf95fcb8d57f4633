"""A forecast as the policies see it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.promises import PromiseChoice
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.inventory.carried import CarriedStock
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.panel.periods import Window


def windows_of(policies: Iterable[Policy], gap: int) -> set[Window]:
    """Return the windows that the policies ask about, if `gap` periods lie between the origin and theirs."""
    spans = set()
    for policy in policies:
        spans |= {(policy.counts_from, policy.end), (policy.arrival, policy.end)}
        if isinstance(policy, CarriedStock):
            spans |= {(0, policy.end), (0, policy.horizon)}
        else:  # Of the earlier periods only the means are needed, and not the distribution of a total.
            spans |= {(period, period + 1) for period in range(policy.counts_from)}
    return {Window(gap + first, end - first) for first, end in spans}


@dataclass(frozen=True, eq=False)
class SetChoice:
    """How a `model=` is fitted. For `auto`, each policy with a service target has its own choice of set."""

    fitter: SetFitter
    promises: dict[Policy, PromiseChoice]


@dataclass(frozen=True, eq=False, kw_only=True)
class CellDemand:
    """The demand that a policy plans for: some of a chunk's items, each at an origin."""

    forecast: ChunkForecast
    rows: np.ndarray
    origins: np.ndarray
    gap: int  # the periods between the origin and the plan's start
    policy: Policy
    choice: SetChoice

    def __getitem__(self, rows: np.ndarray) -> CellDemand:
        return replace(self, rows=self.rows[rows], origins=self.origins[rows])

    def means(self, periods: int) -> np.ndarray:
        return self.forecast.means(self.rows, self.origins, Window(self.gap, periods))

    def total(self, first: int, length: int) -> Sample:
        return self.forecast.distribution(self.rows, self.origins, Window(self.gap + first, length))

    def paths(self, periods: int, count: int) -> np.ndarray:
        return self.forecast.paths(self.rows, self.origins, Window(self.gap, periods), count)

    def fit(self, sample: Sample, critical_ratio: np.ndarray) -> tuple[AmbiguitySet, np.ndarray]:
        if (promise := self.choice.promises.get(self.policy)) is not None:
            return promise.fit(self.choice.fitter, sample, self.origins)
        return self.choice.fitter.fit(sample, critical_ratio)
