"""The rule that orders against ambiguity sets, and the lines of a plan that it makes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.purchasing import Bought, purchase
from dro_newsvendor.inventory.rounding import order_up_to
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.planning.demand import CellDemand
from dro_newsvendor.planning.describing import described
from dro_newsvendor.planning.engine import in_line, play
from dro_newsvendor.planning.ledger import Ledger, Order
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.promises import Promises
from dro_newsvendor.planning.shelf import Review, Shelf
from dro_newsvendor.planning.transfers import Transfers


class RobustRule:
    """Asks each review's policy, and then purchases. Without `purchases`, that step is left for later.

    Attributes
    ----------
    decided
        In a plan, each review with its decision and its purchase.
    stated
        In a backtest, the order and the worst-case cost [2, item, period] that each shelf's plans stated.
    """

    variants: tuple[int, ...] = ()

    def __init__(self, choice: Promises, *, purchases: bool = True) -> None:
        self._choice, self._purchases = choice, purchases
        self.decided: list[tuple[Review, Decision, Bought | None]] = []
        self.stated: dict[Shelf, np.ndarray] = {}
        self._has_levels: set[Shelf] = set()
        self._transfers: dict[Shelf, Transfers] = {}

    def demand(self, shelf: Shelf, policy: Policy, rows: np.ndarray, periods: np.ndarray | int) -> CellDemand:
        run = shelf.run
        origins, gap = run.origin(periods) + 0 * rows, run.ahead(int(np.min(periods)))
        return CellDemand(
            forecast=shelf.forecast, rows=rows, origins=origins, gap=gap, policy=policy, choice=self._choice
        )

    def order(self, reviews: Sequence[Review], ledgers: Mapping[Shelf, Ledger]) -> list[Order]:
        run = reviews[0].shelf.run
        purchases = self._purchases and (run.is_joint or run.catalogue.offers.has_choices)
        decisions = [
            None if not purchases and _takes_shortcut(review) else self._decide(review, ledgers[review.shelf])
            for review in reviews
        ]
        bought = {
            key: own for transfers in self._transfers.values() for key, own in transfers.share().items()
        }
        buying = [
            (one, own) for one, own in zip(reviews, decisions, strict=True) if own and id(own) not in bought
        ]
        if purchases and buying:
            lines, own = zip(*buying, strict=True)
            bought |= zip(
                map(id, own),
                purchase(own, [one.quotes for one in lines], *in_line(lines), run.budget),
                strict=True,
            )
        return [
            self._record(review, own, bought.get(id(own)))
            if own
            else self._by_level(review, ledgers[review.shelf])
            for review, own in zip(reviews, decisions, strict=True)
        ]

    def _decide(self, review: Review, ledger: Ledger) -> Decision:
        shelf, period, policy, rows, terms = review
        demand, stock = self.demand(shelf, policy, rows, period), ledger.view(rows, period)
        if not policy.tier and policy.source != "warehouse":
            return policy.decide(demand, stock, terms)
        if shelf not in self._transfers:
            self._transfers[shelf] = Transfers(ledger)
        return self._transfers[shelf].decide(review, demand, stock)

    def _by_level(self, review: Review, ledger: Ledger) -> Order:
        shelf, period, policy, rows, terms = review
        if shelf not in self._has_levels:
            self._find_levels(shelf)
        position = ledger.view(rows, period).position(policy.first, policy.end)
        return Order(order_up_to(self.stated[shelf][0, rows, period], position, terms))

    def _find_levels(self, shelf: Shelf) -> None:
        """Take the shortcut of the policies with a level: plan for an empty shelf in many periods at once."""
        stated = self._stated(shelf)
        self._has_levels.add(shelf)
        for policy, rows, periods, terms in shelf.batches(shelf.forecast.atoms):
            if policy.has_level:
                decision = policy.decide(
                    self.demand(shelf, policy, rows, periods), Stock.empty(len(rows)), terms
                )
                stated[:, rows, periods] = (order := decision.order()), decision.worst_case_cost(order)

    def _stated(self, shelf: Shelf) -> np.ndarray:
        return self.stated.setdefault(shelf, np.full((2, *shelf.demand.shape), np.nan))

    def _record(self, review: Review, decision: Decision, bought: Bought | None) -> Order:
        order = Order(decision.order()) if bought is None else Order(bought.quantity, bought.surcharge)
        if review.shelf.run.is_past:
            cost = decision.worst_case_cost(order.quantity) + order.surcharge * order.quantity
            self._stated(review.shelf)[:, review.rows, review.period] = order.quantity, cost
        else:
            self.decided.append((review, decision, bought))
        return order


def _takes_shortcut(review: Review) -> bool:
    shelf, policy = review.shelf, review.policy
    return (
        shelf.run.is_past
        and policy.has_level
        and policy.source == "supplier"
        and not shelf.terms.fixed_cost.any()
    )


def plan_lines(shelves: list[Shelf], choice: Promises, purchases: bool) -> list[Lines]:
    """Play the plan for some shelves, and return its lines with their notes."""
    play(shelves, rule := RobustRule(choice, purchases=purchases))
    by_shelf = defaultdict(list)
    for found in rule.decided:
        by_shelf[found[0].shelf].append(found)
    return [lines for shelf, found in by_shelf.items() for lines in described(shelf, found)]


def purchased(parts: list[Lines], budget: float | None) -> list[Lines]:
    """Return the lines with all that is bought as one purchase, whatever its periods."""
    buying = [part for part in parts if part.policy.source != "warehouse"]
    bought = purchase(
        [one.decision for one in buying], [one.quotes for one in buying], *in_line(buying), budget
    )
    found = dict(zip(buying, bought, strict=True))
    return [replace(part, bought=found.get(part, part.bought)) for part in parts]
