"""What makes an order the best one: a criterion on its costs, or a promise of service."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.inventory.requirement import Requirement
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.criteria import Criterion, ServiceLevel, Shortfall
from dro_newsvendor.ordering.registry import make_criterion

_ANY_TARGET = 0.5  # stands in for an item that has only the other kind of target


@dataclass(frozen=True)
class Goal:
    """A criterion by its name, with the level of a CVaR."""

    name: str = "cost"
    level: float | None = None

    def criterion(self, need: Requirement, terms: Terms) -> Criterion:
        level = None if self.level is None else np.asarray(self.level, float)
        return make_criterion(self.name, need.underage, need.overage, terms.margin, level)


def promised_level(sets: AmbiguitySet, need: Requirement, terms: Terms) -> np.ndarray:
    """Return the least stock that keeps each of an item's targets for every distribution in its set."""
    level, demanded = np.zeros(len(terms)), need.cover_mean > 0
    if (stated := demanded & ~np.isnan(terms.fill_rate)).any():
        allowed = np.where(stated, (1 - terms.fill_rate) * need.cover_mean, need.sample.mean + 1)
        level = np.where(stated, Shortfall(allowed).best(sets)[0], level)
    if (stated := demanded & ~np.isnan(terms.service_level)).any():
        least = ServiceLevel(np.where(stated, terms.service_level, _ANY_TARGET)).best(sets)[0]
        level = np.where(stated, np.maximum(least, level), level)
    return level
