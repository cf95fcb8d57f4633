"""The interface that every family of ambiguity sets implements."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import (
    NO_LABELS,
    Labels,
    Numbers,
    Values,
    align,
    item_labels,
    require_finite,
)
from dro_newsvendor.ambiguity.statement import MomentStatement
from dro_newsvendor.display import Tabular
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails


@dataclass(frozen=True, kw_only=True, eq=False)
class WorstCase(Tabular):
    """A worst law of demand, with the evidence that no law in the set is worse.

    For many items each field gains the items' axes in front, or their labels.

    Attributes
    ----------
    shortfall
        E (X - q)+ under this law.
    points, probabilities
        The law's atoms, ascending, and their masses.
    dual
        Multipliers z of 1 and of the set's moment functions h, in the user's units. The function
        ``z[0] + z[1] h1(x) + ...`` lies above the objective for all demand x, so its expectation,
        which the moments fix, bounds the objective's for every law in the set.
    gap
        How far that bound is from this law's value.
    attained
        False if the worst case is only approached, by the limit of laws in the set.
    """

    shortfall: Values
    points: Values
    probabilities: Values
    dual: Values
    gap: Values
    attained: Values

    def _labelled(self, labels: Labels) -> WorstCase:
        return WorstCase(
            shortfall=labels.attach(self.shortfall, "shortfall"),
            points=labels.attach_vectors(self.points),
            probabilities=labels.attach_vectors(self.probabilities),
            dual=labels.attach_vectors(self.dual),
            gap=labels.attach(self.gap, "gap"),
            attained=labels.attach(self.attained, "attained"),
        )


class AmbiguitySet(ABC):
    """The laws that demand may follow, for one item or for an array of items.

    The public methods convert, check and label. A family implements the underscored ones, which get
    checked float arrays that broadcast with `shape`, and return arrays of the broadcast shape.
    """

    #: The attributes that hold an entry per item: arrays whose leading axes are `shape`.
    _per_item: ClassVar[tuple[str, ...]] = ()
    #: The public attributes that `repr` shows.
    _shown: ClassVar[tuple[str, ...]] = ()

    shape: tuple[int, ...] = ()
    _labels: Labels = NO_LABELS
    _mean: Floats

    def _hold(self, labels: Labels, **arrays: Floats) -> None:
        """Keep read-only copies of the parameters as attributes, broadcast to one shape."""
        self._labels = labels
        self.shape = np.broadcast(*arrays.values()).shape
        for name, array in arrays.items():
            held = np.array(array)
            held.flags.writeable = False
            setattr(self, name, held if held.shape == self.shape else np.broadcast_to(held, self.shape))

    @property
    def mean(self) -> Values:
        """Mean demand. Where the set lets the mean vary, its central value."""
        return self._labels.attach(self._mean, "mean")

    @property
    def labels(self) -> pd.Index | None:
        """The items' labels, if the set was made from pandas objects."""
        return self._labels.items

    def with_labels(self, index: pd.Index | Sequence[Any] | None) -> Self:
        """Return the same set with these labels for its items, or with none.

        >>> from dro_newsvendor import MeanVariance
        >>> MeanVariance([100, 50], [20, 10]).with_labels(["tea", "jam"])["jam"]
        MeanVariance(mean=50, std=10)
        """
        labelled = copy.copy(self)
        labelled._labels = item_labels(index, self.shape)
        return labelled

    def shortfall(self, q: Numbers) -> Values:
        """Return the largest E (X - q)+ over the set: the worst expected demand left unmet by `q`."""
        labels, orders = self._orders(q)
        return labels.attach(np.asarray(self._shortfall(orders)), "shortfall")

    def worst_case(self, q: Numbers) -> WorstCase:
        """Return the largest E (X - q)+ with the law that reaches it and the dual vector that proves it."""
        labels, orders = self._orders(q)
        return self._worst_case(orders)._labelled(labels)

    def worst_case_cost(self, q: Numbers, **costs: Unpack[CostArguments]) -> Values:
        """Return the largest ``underage E (X - q)+ + overage E (q - X)+`` over the set.

        Costs come as ``critical_ratio=``, as ``underage=, overage=``, or as ``price=, cost=`` with
        optional ``salvage=, goodwill=``.
        """
        labels, orders = self._orders(q)
        unit = unit_costs(costs, labels, np.broadcast_shapes(self.shape, orders.shape))
        return unit.labels.attach(
            np.asarray(self._cost(orders, unit.underage, unit.overage)), "worst_case_cost"
        )

    def statement(self) -> MomentStatement | None:
        """Return one item's set as conditions on moments, or None if it is not a moment set."""
        if self.shape:
            raise InputError(f"This set holds items in the shape {self.shape}. Pick one, as in sets[item].")
        return self._statement()

    def __getitem__(self, key: Any) -> Self:
        """Select items: by label if they have labels, else by position."""
        if self.labels is None:
            return self._take(key)
        positions = self._labels.attach(np.arange(self._mean.size).reshape(self.shape))
        chosen = positions.loc[key]
        labels = NO_LABELS
        if isinstance(chosen, pd.Series | pd.DataFrame):
            labels = Labels(*reversed(chosen.axes))
        return self._take(np.unravel_index(np.asarray(chosen), self.shape), labels)

    def _take(self, positions: Any, labels: Labels = NO_LABELS) -> Self:
        """Select items by NumPy indexing."""
        chosen = copy.copy(self)
        for name in self._per_item:
            held = getattr(self, name)
            part = held._take(positions) if isinstance(held, AmbiguitySet) else np.asarray(held[positions])
            setattr(chosen, name, part)
        chosen.shape, chosen._labels = np.shape(self._mean[positions]), labels
        return chosen

    def _select(self, positions: np.ndarray | int) -> Self:
        """Select items by flat position. A set of one item stands for any number."""
        if not self.shape:
            return self
        return self._take(positions if len(self.shape) == 1 else np.unravel_index(positions, self.shape))

    def _by_family(self, shape: tuple[int, ...]) -> Iterator[tuple[Any, AmbiguitySet]]:
        """Broadcast the items to `shape`, and yield the flat positions of each family with its items."""
        if len(shape) == 1 and shape == self.shape:
            yield slice(None), self
        else:
            positions = np.arange(self._mean.size).reshape(self.shape)
            yield slice(None), self._select(np.broadcast_to(positions, shape).ravel())

    def _map(self, solve: Callable[..., Sequence[Floats]], results: int, *arrays: Floats) -> list[Floats]:
        """Call ``solve(set, *flat arrays)`` for the items of each family, and join its `results` arrays."""
        shape = np.broadcast(self._mean, *arrays).shape
        flat = [np.broadcast_to(np.asarray(array, float), shape).ravel() for array in arrays]
        joined = np.zeros((results, len(flat[0])))
        for cells, part in self._by_family(shape) if joined.size else ():
            for whole, piece in zip(joined, solve(part, *(array[cells] for array in flat)), strict=True):
                whole[cells] = piece
        return [whole.reshape(shape) for whole in joined]

    def __repr__(self) -> str:
        def spell(value: Any) -> str:
            return np.array2string(
                np.asarray(value), threshold=6, separator=", ", formatter={"float": "{:g}".format}
            )

        fields = ", ".join(f"{name}={spell(getattr(self, name))}" for name in self._shown)
        return f"{type(self).__name__}({fields})"

    def _orders(self, q: Numbers) -> tuple[Labels, Floats]:
        labels, (orders,) = align(self._labels, self.shape, q=q)
        require_finite("q", orders, labels)
        return labels, orders

    @abstractmethod
    def _worst_case(self, q: Floats) -> WorstCase:
        """Return the worst case for the shortfall, as plain arrays."""

    @abstractmethod
    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        """Return the order, zero or more, with the lowest worst-case cost, and that cost."""

    def _shortfall(self, q: Floats) -> Floats:
        return self._worst_case(q).shortfall

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        """Return the worst-case cost. This holds for a fixed mean; other families override it."""
        shortfall = self._shortfall(q)
        return underage * shortfall + overage * np.maximum(shortfall + (q - self._mean), 0)

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        """Return the law that is worst for the cost. With a fixed mean it is worst for the shortfall."""
        return self._worst_case(np.broadcast_arrays(q, underage, overage)[0])

    # The remaining methods are optional. Where one gives None, `Oracle` searches for the answer.

    def _least_order(self, allowed: Floats) -> Floats | None:
        """Return the least q with a worst-case shortfall of at most `allowed`. NaN asks for a search."""
        return None

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats | None:
        """Return the highest (`side` 1) or lowest (-1) average of the quantiles from `level` to `until`.

        `until` lies at or beyond `level` on that side. It makes no difference in most moment sets, whose
        worst law has the whole tail on one point.
        """
        return None

    def _quantile_breaks(self) -> Sequence[Floats]:
        """Return the levels between which `_extreme_quantile` is smooth, if it is not a tail's mean."""
        return ()

    def _tail_gain(self, tails: Tails) -> Floats | None:
        """Return the largest gain of a lower and an upper tail, measured from `mean`."""
        return None

    def _most_profitable(self, underage: Floats, overage: Floats, margin: Floats) -> Floats | None:
        """Return the order with the best worst-case profit, in a family whose mean is not fixed."""
        return None

    def _stockout_chance(self, q: Floats) -> Floats | None:
        """Return the largest P(X > q)."""
        return None

    def _statement(self) -> MomentStatement | None:
        return None
