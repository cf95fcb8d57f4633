"""The stock that keeps each service target, with the set chosen by how past promises held."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.promises import PromiseChoice, choose_for_promises, lookback_of
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.requirement import Requirement
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.promised import promised_stock
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.engine import Run


def lookback(run: Run, known: int) -> int:
    """Return how many origins before `known` the run's promises are checked on."""
    promised = (policy for policy in run.policies if policy.goal is None)
    return max((lookback_of(known, Window(run.gap, policy.end)) for policy in promised), default=0)


@dataclass(frozen=True, eq=False)
class Promises:
    """How a run keeps its targets. For `auto`, each policy has its own choice of set."""

    fitter: SetFitter
    choices: dict[Policy, PromiseChoice]

    @classmethod
    def of(cls, forecast: FittedForecast, run: Run, fitter: SetFitter) -> Promises:
        choose = cache(
            partial(choose_for_promises, forecast, targets=partial(_targets, catalogue=run.catalogue))
        )
        choices = {
            policy: choose(
                Window(run.gap + policy.counts_from, policy.end - policy.counts_from), cover=policy.cover
            )
            for policy in run.policies
            if policy.goal is None and fitter.model is None
        }
        return cls(fitter, choices)

    def keep(
        self, policy: Policy, labels: np.ndarray, origins: np.ndarray, need: Requirement, terms: Terms
    ) -> tuple[AmbiguitySet, np.ndarray, np.ndarray]:
        """Return the sets for some items' requirement, their names, and the stock that keeps the targets."""
        if (choice := self.choices.get(policy)) is None:
            sets, names = self.fitter.fit(need.sample)
        else:
            sets, names = choice.fit(self.fitter, need.sample, origins)
        return (
            sets,
            names,
            promised_stock(sets, (1 - terms.fill_rate) * need.usual_demand, terms.service_level),
        )


def _targets(chunk: Chunk, catalogue: Catalogue) -> np.ndarray:
    assortment = catalogue.assortment(chunk)
    return np.where(
        assortment.is_borrowed, np.nan, [assortment.terms.fill_rate, assortment.terms.service_level]
    )
