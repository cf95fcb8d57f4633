"""The criterion that chooses an order where no service target does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.inventory.requirement import Requirement
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.criteria import Criterion
from dro_newsvendor.ordering.registry import make_criterion


@dataclass(frozen=True)
class Goal:
    """A criterion by its name, with the level of a CVaR."""

    name: str = "cost"
    level: float | None = None

    def criterion(self, need: Requirement, terms: Terms) -> Criterion:
        level = None if self.level is None else np.asarray(self.level, float)
        return make_criterion(self.name, need.underage, need.overage, terms.margin, level)
