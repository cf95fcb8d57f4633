"""How the rest of the package asks a set about plain float arrays, with no checks and no labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import Labels
from dro_newsvendor.moments.blocks import Floats


@dataclass(frozen=True, eq=False)
class Oracle:
    """A set's answers for arrays that broadcast with its items. The caller has checked the numbers.

    Families implement underscored methods, and code outside `ambiguity` reaches them only from here.

    >>> from dro_newsvendor import MeanVariance
    >>> Oracle(MeanVariance([100, 50], [20, 10])).shortfall(np.array([115.0, 50.0]))
    array([5., 5.])
    """

    demand: AmbiguitySet

    @property
    def mean(self) -> Floats:
        """The mean of each item, or its central value where the set lets it vary."""
        return self.demand._mean

    @property
    def labels(self) -> Labels:
        """The labels with which to align arguments and to return results."""
        return self.demand._labels

    def select(self, positions: np.ndarray | int) -> Oracle:
        """Return the items at flat positions, without labels. A set of one item stands for any number."""
        return Oracle(self.demand._select(positions))

    def by_family(
        self, solve: Callable[..., Sequence[Floats]], results: int, *arrays: Floats
    ) -> list[Floats]:
        """Call ``solve(oracle, *flat arrays)`` for each family's items, and join its `results` arrays."""
        return self.demand._map(lambda part, *flat: solve(Oracle(part), *flat), results, *arrays)

    def shortfall(self, q: Floats) -> Floats:
        """Return the largest E (X - q)+."""
        return np.asarray(self.demand._shortfall(np.asarray(q)))

    def cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        """Return the largest ``underage E (X - q)+ + overage E (q - X)+``."""
        return np.asarray(self.demand._cost(np.asarray(q), np.asarray(underage), np.asarray(overage)))

    def best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        """Return the order with the lowest worst-case cost, and that cost."""
        quantity, cost = self.demand._best_order(np.asarray(underage), np.asarray(overage))
        return np.asarray(quantity), np.asarray(cost)

    def worst_case(
        self, q: Floats, costs: tuple[Floats, Floats] | None = None, labels: Labels | None = None
    ) -> WorstCase:
        """Return the law that is worst for the underage and overage `costs`, or else for the shortfall."""
        law = self.demand._worst_case(q) if costs is None else self.demand._worst_for_cost(q, *costs)
        return law if labels is None else law._labelled(labels)
