"""The terms on which each line of a plan can be bought, and a choice among them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_newsvendor.inventory.rounding import packs_down, packs_up

NO_MINIMUM = -1  # in place of a supplier's number, for one that takes orders of any value
_ROUNDING_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class Purchase:
    """For each line, the number of the offer taken and the quantity ordered."""

    offer: np.ndarray
    quantity: np.ndarray

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Return the entries of an array [offer, line] that belong to the offers taken."""
        return values[self.offer, np.arange(len(self.offer))]

    def replacing(self, lines: np.ndarray, other: Purchase) -> Purchase:
        """Return this purchase with the marked lines as in `other`."""
        return Purchase(
            np.where(lines, other.offer, self.offer), np.where(lines, other.quantity, self.quantity)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Offers:
    """Arrays [offer, line]. Lines with fewer offers are padded with ones whose maximum order is zero."""

    pack_size: np.ndarray  # zero allows any amount
    minimum_order: np.ndarray
    maximum_order: np.ndarray
    usage: np.ndarray  # what a unit takes of the budget
    price: np.ndarray  # what a unit counts towards the supplier's minimum value
    surcharge: np.ndarray  # what a unit costs beyond the price that the line's cost curve assumes
    supplier: np.ndarray  # a number from zero, or NO_MINIMUM
    supplier_minimum: np.ndarray

    @classmethod
    def single(
        cls, *, pack_size: np.ndarray, minimum_order: np.ndarray, maximum_order: np.ndarray, usage: np.ndarray
    ) -> Offers:
        """Return one offer for each line, from suppliers without a minimum."""
        zeros = np.zeros((1, len(usage)))
        return cls(
            pack_size=zeros + pack_size,
            minimum_order=zeros + minimum_order,
            maximum_order=zeros + maximum_order,
            usage=zeros + usage,
            price=zeros,
            surcharge=zeros,
            supplier=np.full(zeros.shape, NO_MINIMUM),
            supplier_minimum=zeros,
        )

    @cached_property
    def smallest(self) -> np.ndarray:
        """The smallest positive order allowed, or zero if there is no such limit."""
        return np.maximum(packs_up(self.minimum_order, self.pack_size), self.pack_size)

    @cached_property
    def largest(self) -> np.ndarray:
        return packs_down(self.maximum_order, self.pack_size)

    @cached_property
    def is_open(self) -> np.ndarray:
        return (self.largest > 0) & (self.largest >= self.smallest)

    def spent(self, purchase: Purchase) -> np.ndarray:
        """Return what each line takes of the budget."""
        return purchase.pick(self.usage) * purchase.quantity

    def fits(self, purchase: Purchase, budget: float) -> bool:
        return bool(self.spent(purchase).sum() <= budget * (1 + _ROUNDING_ERROR))

    def share_of_minimum(self, purchase: Purchase) -> np.ndarray:
        """Return the value ordered from each supplier, as a share of its minimum."""
        supplier = purchase.pick(self.supplier)
        bound = supplier != NO_MINIMUM
        values = (purchase.pick(self.price) * purchase.quantity)[bound]
        shares = values / purchase.pick(self.supplier_minimum)[bound]
        return np.bincount(supplier[bound], shares, minlength=self.supplier.max(initial=NO_MINIMUM) + 1)

    def below_minimum(self, purchase: Purchase) -> np.ndarray:
        """Return the suppliers that get an order below their minimum, the largest minimum first."""
        shares, bound = self.share_of_minimum(purchase), self.supplier != NO_MINIMUM
        minimums = np.zeros(len(shares))
        minimums[self.supplier[bound]] = self.supplier_minimum[bound]
        ranked = np.argsort(-minimums, kind="stable")
        return ranked[(shares[ranked] > 0) & (shares[ranked] < 1 - _ROUNDING_ERROR)]

    def with_minimum(self) -> list[int]:
        """Return the suppliers that have a minimum."""
        return np.unique(self.supplier[self.supplier != NO_MINIMUM]).tolist()

    def without_minimums(self) -> Offers:
        return replace(self, supplier=np.full(self.supplier.shape, NO_MINIMUM))

    def __getitem__(self, lines: np.ndarray) -> Offers:
        return Offers(**{name: getattr(self, name)[:, lines] for name in self.__dataclass_fields__})
