"""What an order must meet: the demand that will reach it, and what a unit too few or too many costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.inventory.terms import Terms


class Demand(Protocol):
    """The coming demand for some items. Periods are counted from the one in which the order is decided."""

    def __getitem__(self, rows: np.ndarray) -> Demand:
        """Return the demand for some of the items."""

    def means(self, periods: int) -> np.ndarray:
        """Return the mean [period, item] of each of the first periods."""

    def total(self, first: int, length: int) -> Sample:
        """Return the distribution of the total over a run of periods."""

    def paths(self, periods: int, count: int) -> np.ndarray:
        """Return equally likely paths [period, path, item] over the first periods."""

    def fit(self, sample: Sample, critical_ratio: np.ndarray) -> tuple[AmbiguitySet, np.ndarray]:
        """Return the ambiguity sets for a sample with a column for each item, and the sets' names."""

    def promise(self, need: Requirement, terms: Terms) -> tuple[AmbiguitySet, np.ndarray, np.ndarray]:
        """Return the same for items with a service target, and the stock that keeps it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Exposure:
    """What each item has to meet demand with, and what it costs to have too few or too many."""

    sample: Sample  # of the demand that the stock counted and the order must meet, less `consumed`
    underage: np.ndarray  # the cost of each unit short
    overage: np.ndarray  # the cost of each unit left at the next delivery
    stock_counted: np.ndarray  # on hand, less what is owed or will have expired
    open_orders_counted: np.ndarray
    consumed: np.ndarray  # the part of those two that is sure to be gone before the order's demand begins
    mean: np.ndarray  # the expected demand in the periods from the line's date to the next delivery
    usual_demand: np.ndarray  # a cover's share of the demand from `Policy.counts_from`, for a fill rate
    variance: np.ndarray  # of the demand in this cover
    base_cost: np.ndarray  # the expected cost of holding and waste that no order can avoid
    short_before: np.ndarray  # the expected units short before the order arrives
    expiring: np.ndarray  # the expected units of the present stock and open orders that expire
    saleable: np.ndarray  # the largest order that is expected to sell before it expires
    largest: np.ndarray  # the largest order that can pay for its holding
    supplier_share: np.ndarray | float = 0  # of the safety stock, which an uncertain supplier calls for

    @property
    def position(self) -> np.ndarray:
        """The stock and open orders that count."""
        return self.stock_counted + self.open_orders_counted

    @property
    def start(self) -> np.ndarray:
        """The stock that meets the order's demand if nothing is ordered."""
        return self.position - self.consumed


@dataclass(frozen=True, eq=False, kw_only=True)
class Requirement(Exposure):
    """The newsvendor problem to which a policy reduces each item's order.

    The order raises the stock that counts to a level. If `sample` exceeds that level, each unit short costs
    the underage, and if it stays below, each unit left costs the overage.
    """

    later_mean: np.ndarray  # of the demand in a cover, on average over this one and those soon after
    #: Other samples, each with the least and the most by which the level may exceed what it calls for.
    bounds: tuple[tuple[Sample, np.ndarray | float, np.ndarray], ...] = ()
