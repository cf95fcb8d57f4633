"""What makes an order the best one, behind one interface on plain arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import convex_minimum


@dataclass(frozen=True, eq=False)
class Criterion(ABC):
    """A way to judge an order against a set. The fields are checked arrays that broadcast with its items.

    A lower value is always better. Nothing here raises for a single item: where no finite order
    exists, the quantity is infinite.
    """

    def best(self, demand: AmbiguitySet) -> tuple[Floats, Floats]:
        """Return the best quantity, zero or more and not rounded, and its value."""
        quantity, value = Oracle(demand).by_family(
            lambda part, *arrays: type(self)(*arrays)._best(part), 2, *self._arrays()
        )
        return quantity, value

    def value(self, demand: AmbiguitySet, quantity: Floats) -> Floats:
        """Return the worst-case value of a finite `quantity`."""
        return Oracle(demand).by_family(
            lambda part, q, *arrays: [type(self)(*arrays)._value(part, q)], 1, quantity, *self._arrays()
        )[0]

    def __getitem__(self, rows: Any) -> Self:
        """Select items. A field that is one number for all of them stays as it is."""
        return type(self)(*(array[rows] if array.ndim else array for array in self._arrays()))

    def _arrays(self) -> list[Floats]:
        return [np.asarray(getattr(self, field.name), float) for field in fields(self)]

    @abstractmethod
    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        """Return `best` for the items of one family. The fields are flat, with an entry for each item."""

    @abstractmethod
    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        """Return `value` for the items of one family."""


@dataclass(frozen=True, eq=False)
class Cost(Criterion):
    """The worst-case expected cost of units short and of units left over."""

    underage: Floats
    overage: Floats

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        return demand.best_order(self.underage, self.overage)

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        return demand.cost(quantity, self.underage, self.overage)


@dataclass(frozen=True, eq=False)
class Profit(Criterion):
    """The worst-case expected loss: the cost, less `margin` for each unit of demand."""

    underage: Floats
    overage: Floats
    margin: Floats  # the price less the cost; the rest of the underage is goodwill

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        quantity = demand.most_profitable(self.underage, self.overage, self.margin)
        if quantity is None:
            return convex_minimum(lambda q: self._value(demand, q), demand.scale(self.margin))
        return quantity, self._value(demand, quantity)

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        # Book the margin on every unit ordered. A unit left over then loses it, and a unit short does not.
        return (
            demand.cost(quantity, self.underage - self.margin, self.overage + self.margin)
            - self.margin * quantity
        )


class ServiceTarget(Criterion):
    """The best order is the least one that keeps a promise, so rounding goes up.

    The value of the best order is the limit that the promise sets, which the order keeps.
    """


@dataclass(frozen=True, eq=False)
class Shortfall(ServiceTarget):
    """The worst-case expected shortfall, in units, is at most `allowed`."""

    allowed: Floats

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        return demand.least_order(self.allowed), self.allowed

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        return demand.shortfall(quantity)


@dataclass(frozen=True, eq=False)
class FillRate(ServiceTarget):
    """The worst-case shortfall over the set's mean is at most ``1 - target``. That share is the value."""

    target: Floats

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        return demand.least_order((1 - self.target) * demand.mean), 1 - self.target

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        shortfall = demand.shortfall(quantity)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(shortfall > 0, shortfall / demand.mean, 0)


@dataclass(frozen=True, eq=False)
class ServiceLevel(ServiceTarget):
    """The worst-case chance that demand exceeds the order is at most ``1 - target``, and is the value."""

    target: Floats

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        return demand.highest_quantile(self.target), 1 - self.target

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        return demand.stockout_chance(quantity)
