"""What the sets of joint laws have in common."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.joint.problem import JointProblem, JointSolution
from dro_newsvendor.ambiguity.labels import Labels, Numbers, Values, align, require_non_negative
from dro_newsvendor.ambiguity.samples import read_sample
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats


class JointSet(ABC):
    """The joint laws that the demands of several items may follow."""

    _labels: Labels
    _mean: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of items, as a shape."""
        return self._mean.shape

    @property
    def labels(self) -> pd.Index | None:
        """The items' labels, if the set was made from pandas objects."""
        return self._labels.items

    @property
    def mean(self) -> Values:
        """Each item's mean demand. Where the set lets the mean vary, its central value."""
        return self._labels.attach(self._mean, "mean")

    def total(self, items: Sequence[Hashable] | None = None) -> AmbiguitySet:
        """Return a set for the sum of the demands of `items`, by default all, as one pooled stock meets it.

        Items are named by label if they have labels, and otherwise by position. The result is a set for one
        item. It holds just the laws that the sum has under the joint laws in this set.
        """
        known = pd.RangeIndex(len(self._mean)) if self.labels is None else self.labels
        if items is None:
            return self._total(np.ones(len(known), dtype=bool))
        is_one = isinstance(items, str) or not np.iterable(items)
        is_one |= isinstance(items, tuple) and known.nlevels > 1 and items in known.to_flat_index()
        wanted = [items] if is_one else list(items)
        unknown = [item for item in wanted if item not in known]
        if unknown or not wanted:
            fault = f"There is no item {unknown[0]!r}" if unknown else "No item is named"
            raise InputError(f"{fault}. Name some of the set's items, such as {known.tolist()[0]!r}.")
        chosen = np.zeros(len(known), dtype=bool)
        for item in wanted:
            chosen[known.get_loc(item)] = True
        return self._total(chosen)

    def worst_case_cost(self, q: Numbers, **costs: Unpack[CostArguments]) -> float:
        """Return the largest expected cost of the orders `q`, summed over the items.

        For a `MeanCovariance` of more than 8 items it is an upper bound. Costs are as in `robust_order`.
        """
        labels, (orders,) = align(self._labels, self.shape, q=q)
        require_non_negative("q", orders, labels)
        unit = unit_costs(costs, labels, self.shape, zero_overage=True)
        count = len(self._mean)
        problem = JointProblem(
            underage=by_item("underage", unit.underage, count),
            overage=by_item("overage", unit.overage, count),
            margin=np.zeros(count),
            tail=1.0,
            usage=np.zeros((0, count)),
            limit=np.zeros(0),
        )
        return self._worst_value(problem, by_item("q", orders, count))

    @abstractmethod
    def _total(self, chosen: np.ndarray) -> AmbiguitySet:
        """Return the set for the sum of the items that the mask `chosen` marks."""

    @abstractmethod
    def _worst_value(self, problem: JointProblem, q: Floats) -> float:
        """Return the problem's objective at these orders, or an upper bound on it."""

    @abstractmethod
    def _best_orders(self, problem: JointProblem) -> JointSolution:
        """Return the best orders that can be found, with both bounds."""


def best_orders(demand: JointSet, problem: JointProblem) -> JointSolution:
    """Solve a problem that has been checked. This is how `joint_order` reaches the set's own method."""
    return demand._best_orders(problem)


def worst_value(demand: JointSet, problem: JointProblem, q: Floats) -> float:
    """Return the objective of a checked problem at the orders `q`, or an upper bound on it."""
    return demand._worst_value(problem, q)


def by_item(name: str, values: Floats, count: int) -> Floats:
    """Return one value for each item. A joint problem is solved alone, so further axes are refused."""
    if values.shape not in ((), (1,), (count,)):
        raise InputError(
            f"{name} has shape {values.shape}, but the set's number of items is {count}. "
            "Give one value, or one for each item."
        )
    return np.broadcast_to(values, (count,))


def read_scenarios(samples: Numbers, weights: Numbers | None) -> tuple[Labels, Floats, Floats]:
    """Return the items' labels, the complete rows of `samples` that have weight, and their weights."""
    sample = read_sample(samples, weights)
    values = sample.values
    if values.ndim > 2 or values.size == 0 or (weights is not None and np.ndim(weights) > 1):
        raise InputError(
            "A joint set needs a table with a row per period and a column per item, and at most one weight "
            "for each row."
        )
    values, masses = values.reshape(len(values), -1), sample.weights.reshape(len(values), -1)
    complete, counted = (masses > 0).all(axis=1), (masses > 0).any(axis=1)
    if (dropped := int((counted & ~complete).sum())) > 0:
        gaps = sample.labels.name((int((masses > 0).sum(axis=0).argmin()),))
        cure = f"Item {gaps} has the most gaps. Fill them, or leave the item out."
        if not complete.any():
            raise InputError(f"No row of samples has a value for every item. {cure}")
        warnings.warn(
            f"A joint set uses complete rows only, which leaves out {dropped} of {counted.sum()}. {cure}",
            stacklevel=3,
        )
    return sample.labels, values[complete], masses[complete, 0] / masses[complete, 0].sum()
