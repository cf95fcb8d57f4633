"""From decisions to what is bought: the choice of offers, the suppliers' minimums and the budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.offers import NO_MINIMUM, Offers, Purchase, Quotes
from dro_newsvendor.inventory.packs import added_waste
from dro_newsvendor.inventory.rounding import packs_up
from dro_newsvendor.inventory.suppliers import best_purchase
from dro_newsvendor.inventory.terms import Terms

_BROKEN_PROMISE = 1e3  # A unit below a target counts as this many times what it could cost to buy it.

Arrays = TypeVar("Arrays", Terms, Quotes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Bought:
    """Each line's order, its offer, and how it compares with the order that the line would place alone."""

    quantity: np.ndarray
    offer: np.ndarray
    surcharge: np.ndarray  # what a unit costs beyond the price that the terms assume
    alone: np.ndarray
    added_cost: np.ndarray
    share_alone: np.ndarray  # of the supplier's minimum, if each line were ordered alone
    waits: np.ndarray  # whether it is put off because of that minimum
    shadow_price: float | None  # the cost that one more unit of budget would save, if there is one
    gap: float  # as in `Purchase`

    @classmethod
    def sent(cls, decision: Decision, asked: np.ndarray, quantity: np.ndarray) -> Bought:
        """Return what a warehouse sends of what was asked of it."""
        none = np.zeros(len(asked))
        added = (decision.cost(quantity) - decision.cost(asked)).clip(0) if (quantity < asked).any() else none
        return cls(
            quantity=quantity,
            offer=none.astype(int),
            surcharge=none,
            alone=asked,
            added_cost=added,
            share_alone=none,
            waits=none > 0,
            shadow_price=None,
            gap=0,
        )


def joined(parts: Sequence[Arrays], order: np.ndarray) -> Arrays:
    """Return the parts' lines as one, in this order."""
    fields = {name: np.concatenate([vars(part)[name] for part in parts], axis=-1) for name in vars(parts[0])}
    return type(parts[0])(**fields)[order]


class _Basket:
    """The decisions' lines as single arrays in a given order, so that no result depends on chunks."""

    def __init__(self, decisions: Sequence[Decision], order: np.ndarray) -> None:
        self._decisions, self._order, self._ranks = decisions, order, np.argsort(order)
        self._ends = np.cumsum([len(decision) for decision in decisions])[:-1]
        self.terms = joined([decision.terms for decision in decisions], order)
        self.wanted = self.values(lambda decision: decision.wanted)
        self.rounded = self.values(Decision.order)
        self.room = self.values(lambda decision: decision.room)
        self.rate = self.values(lambda decision: decision.rate)
        self.promised = self.terms.has_target * np.minimum(self.wanted, self.room)
        self.cover = self.values(lambda decision: np.full(len(decision), decision.cover))
        self.lasts = self.terms.outlasts(self.cover)
        self._later_surcharge, self._cycle = np.zeros(len(order)), self.cover
        self._expires = self.lasts & self.terms.in_money & np.isfinite(self.terms.shelf_life)
        self._saleable = self.values(lambda decision: decision.saleable)
        variance = self.values(lambda decision: decision.variance)
        self._doubt = np.sqrt(variance * self.terms.covers_in_life(self.cover))

    def values(self, read: Callable[[Decision], np.ndarray]) -> np.ndarray:
        return np.concatenate([read(decision) for decision in self._decisions])[self._order]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each decision's part of the values."""
        return np.split(values[self._ranks], self._ends)

    def cost(self, order: np.ndarray) -> np.ndarray:
        """Return each line's cost, with that of a surplus until it has sold or expired. It is convex."""
        surplus = (order - np.maximum(self.rounded, self.wanted)).clip(0)
        # Rounding up is part of keeping a promise, so it is not charged.
        charged = np.where(self.terms.has_target, np.minimum(order, self.wanted) + surplus, order)
        parts = zip(self._decisions, self.split(charged), strict=True)
        costs = np.concatenate([decision.cost(own) for decision, own in parts])[self._order]
        # A supplier's minimum must be filled sooner or later, so only one cover's share of that counts now.
        beyond, share = (surplus - self.rate * self._cycle).clip(0), self.cover / self._cycle
        keeping = self.terms.keeping_cost(self.cover) / self.cover * self.terms.carries_over
        holding = keeping * (share * surplus**2 + (1 - share) * beyond**2) / 2
        if self._expires.any():
            waste = added_waste(order, order - surplus, self._saleable, self._doubt)
            costs = costs + self._expires * self.terms.overage * waste
        saved = self._later_surcharge * (order - self.wanted)
        return costs + np.divide(holding, self.rate, 0 * holding, where=self.rate > 0) - saved

    def foresee_minimums(self, offers: Offers) -> None:
        """Work out for how many periods an order of each line's supplier's minimum lasts."""
        supplier = offers.supplier[0] - NO_MINIMUM
        sales = np.bincount(supplier, self.rate * offers.price[0])[supplier]
        cycle = np.divide(offers.supplier_minimum[0], sales, 0 * sales, where=sales > 0)
        self._cycle = np.maximum(cycle * self.lasts * (supplier > 0), self.cover)

    def foresee_prices(self, offers: Offers) -> None:
        """Work out what a unit that is not bought now will cost later, beyond the lowest price.

        That price may need a large order, whose holding is then part of each unit's cost.
        """
        repeats = self.lasts & offers.is_open.any(axis=0)
        if not (repeats & (offers.surcharge > 0).any(axis=0)).any():
            return
        usual, least = np.maximum(self.wanted, self.rate * self.cover), self.cost(self.wanted)
        held = [
            (self.cost(self.wanted + (smallest - usual).clip(0)) - least)
            / np.where(smallest > 0, smallest, 1)
            for smallest in offers.smallest
        ]
        added = np.where(offers.is_open, offers.surcharge + np.maximum(held, 0), np.inf)
        # It is at most the highest surcharge, so that no credit arises where every offer needs a large order.
        self._later_surcharge = np.where(
            repeats,
            np.minimum(added.min(axis=0), np.where(offers.is_open, offers.surcharge, 0).max(axis=0)),
            0,
        )


def purchase(
    decisions: Sequence[Decision],
    quotes: Sequence[Quotes],
    order: np.ndarray,
    placed: np.ndarray,
    budget: float | None,
) -> list[Bought]:
    """Return what to buy for each decision. `order` sorts all lines, which are `placed` in these periods."""
    basket = _Basket(decisions, order)
    offers = _offers(basket, joined(quotes, order), placed[order], budgeted=budget is not None)
    basket.foresee_prices(offers)
    # A target must be kept, so only a budget that is too small may cut an order below it.
    least = np.maximum(offers.minimum_order, packs_up(basket.promised, offers.pack_size))
    is_reachable = replace(offers, minimum_order=least).is_open.any(axis=0)
    least = np.where(is_reachable, least, np.maximum(offers.minimum_order, offers.largest))
    keeping_targets = replace(offers, minimum_order=least)
    penalty = _BROKEN_PROMISE * (basket.terms.underage + offers.surcharge.max(axis=0))

    def keeping_cost(quantity: np.ndarray) -> np.ndarray:
        return basket.cost(quantity) + penalty * (basket.promised - quantity).clip(0)

    alone = Purchase(np.zeros(len(order), int), basket.rounded)
    if (has_choice := np.asarray((offers.maximum_order[1:] > 0).any(axis=0))).any():
        best = best_purchase(keeping_cost, basket.wanted, keeping_targets.without_minimums())
        alone = alone.replacing(has_choice, best.purchase)
    final, price = alone, 0.0
    basket.foresee_minimums(offers)
    if len(short := offers.below_minimum(alone)):
        # Only a choice of suppliers can carry a change over to the lines of other suppliers.
        involved = np.isin(offers.supplier[0], short) | has_choice.any()
        final = alone.replacing(
            involved, best_purchase(keeping_cost, basket.wanted, keeping_targets).purchase
        )
    if budget is not None and not offers.fits(final, budget):
        best = best_purchase(basket.cost, basket.wanted, offers, budget)
        final, price = best.purchase, best.shadow_price
    columns = {name: basket.split(values) for name, values in _account(offers, basket, alone, final).items()}
    return [
        Bought(
            **{name: parts[number] for name, parts in columns.items()},
            shadow_price=None if budget is None else price,
            gap=final.gap,
        )
        for number in range(len(decisions))
    ]


def _offers(basket: _Basket, quotes: Quotes, placed: np.ndarray, *, budgeted: bool) -> Offers:
    terms = basket.terms
    # Goods that are not expected to sell are never bought to fill up an order.
    sells = (terms.fault == "") & ((basket.wanted > 0) | (basket.rate > 0))
    # Without costs in money, a unit left over is taken to lose its purchase price.
    overage = basket.values(lambda decision: decision.overage)
    money = np.where(terms.in_money, 1, overage / np.where(terms.unit_cost > 0, terms.unit_cost, np.inf))
    offers = quotes.offers(terms, placed, np.where(sells, basket.room, 0), money)
    unknown = budget_usage(offers.usage[0], sells) if budgeted else 0
    return replace(offers, usage=np.where(np.isnan(offers.usage), unknown, offers.usage))


def _account(offers: Offers, basket: _Basket, alone: Purchase, final: Purchase) -> dict[str, np.ndarray]:
    final = final.replacing(final.quantity == 0, replace(alone, quantity=0 * alone.quantity))
    supplier = alone.pick(offers.supplier)
    shares = [np.append(offers.share_of_minimum(one), np.nan)[supplier] for one in (alone, final)]
    costs = [basket.cost(one.quantity) + one.pick(offers.surcharge) * one.quantity for one in (alone, final)]
    return {
        "quantity": final.quantity,
        "offer": final.offer,
        "surcharge": final.pick(offers.surcharge) * basket.terms.in_money,
        "alone": alone.quantity,
        "added_cost": (costs[1] - costs[0]).clip(0),
        "share_alone": shares[0],
        "waits": (shares[0] < 1) & (shares[1] == 0) & (alone.quantity > 0) & (final.quantity == 0),
    }
