"""The terms on which each line of a plan can be bought, and a choice among them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_newsvendor.inventory.rounding import packs_down, packs_up
from dro_newsvendor.inventory.terms import Terms

NO_MINIMUM = -1  # in place of a supplier's number, for one that takes orders of any value
_ROUNDING_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class Purchase:
    """For each line, the number of the offer taken and the quantity ordered."""

    offer: np.ndarray
    quantity: np.ndarray
    gap: float = 0  # the share by which the cost may exceed the least, if a solver stopped early

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Return the entries of an array [offer, line] that belong to the offers taken."""
        return values[self.offer, np.arange(len(self.offer))]

    def replacing(self, lines: np.ndarray, other: Purchase) -> Purchase:
        """Return this purchase with the marked lines as in `other`."""
        return Purchase(
            np.where(lines, other.offer, self.offer),
            np.where(lines, other.quantity, self.quantity),
            max(self.gap, other.gap),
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Quotes:
    """What the item table says of each item's offers, as arrays [offer, item]. The terms assume the first.

    A price or a pack size that is NaN is that of the terms.
    """

    row: np.ndarray  # in the table of all offers, or -1
    price: np.ndarray
    pack_size: np.ndarray
    minimum_order: np.ndarray
    maximum_order: np.ndarray  # just below the supplier's next price break, and zero for no offer
    supplier: np.ndarray  # a number from zero
    supplier_minimum: np.ndarray

    def __getitem__(self, items: np.ndarray) -> Quotes:
        return Quotes(**{name: values[:, items] for name, values in vars(self).items()})

    def bridging(self, terms: Terms, cover: int) -> Terms:
        """Return the terms of an order under the first offer, which bridges the wait for a cheaper one.

        A unit sold earns less by the difference in price, and one left over has cost that in vain.
        """
        dearer = np.nan_to_num(self.price[0] - terms.unit_cost).clip(0) * terms.in_money
        left = dearer + terms.keeping_cost(cover) + terms.overage * (terms.shelf_life <= cover)
        price = np.where(np.isnan(self.price[0]), terms.unit_cost, self.price[0])
        return replace(
            terms,
            underage=np.maximum(terms.underage - dearer, _ROUNDING_ERROR * terms.underage),
            leftover_cost=np.where(terms.in_money, left, terms.leftover_cost),
            fixed_cost=0 * dearer,
            margin=terms.margin - dearer,
            unit_cost=price,
            usage=np.where(terms.usage == terms.unit_cost, price, terms.usage),
            pack_size=np.where(np.isnan(self.pack_size[0]), terms.pack_size, self.pack_size[0]),
            minimum_order=self.minimum_order[0],
            maximum_order=np.where(terms.has_target | (terms.underage > dearer), terms.maximum_order, 0),
        )

    def offers(self, terms: Terms, placed: np.ndarray, room: np.ndarray, money: np.ndarray) -> Offers:
        """Return the offers for orders that are `placed` in these periods, and are at most `room`.

        `money` is the cost that a line counts for each unit of money.
        """
        price = np.where(np.isnan(self.price), terms.unit_cost, self.price)
        pack_size = np.where(np.isnan(self.pack_size), terms.pack_size, self.pack_size)
        has_minimum = (self.supplier_minimum > 0) & (price > 0)
        # A minimum holds for each of a supplier's successive orders.
        orders = np.unique(self.supplier * (placed.max() + 1) + placed, return_inverse=True)[1]
        minimums = np.zeros(orders.max() + 1)
        np.maximum.at(minimums, orders, self.supplier_minimum)
        return Offers(
            pack_size=pack_size,
            minimum_order=self.minimum_order,
            maximum_order=np.minimum(room, packs_down(self.maximum_order, pack_size)),
            usage=np.where(terms.usage == price[0], price, terms.usage),
            price=np.nan_to_num(price),
            surcharge=np.nan_to_num(money * (price - price[0])),
            supplier=np.where(has_minimum, orders, NO_MINIMUM),
            supplier_minimum=minimums[orders],
        )
