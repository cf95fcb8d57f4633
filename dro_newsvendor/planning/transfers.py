"""A shelf's warehouses during a run: how they and their places decide, and what is sent."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtri

from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.purchasing import Bought
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.network.requests import RequestForecast, Requests
from dro_newsvendor.network.sharing import PRICES, least_lots, share_by_value, slack
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.demand import CellDemand
from dro_newsvendor.planning.ledger import Ledger
from dro_newsvendor.planning.shelf import Review

_OWN_SAFETY = 0.98  # A warehouse that sells keeps at most this quantile of its own demand back.


class Transfers:
    """Follows one ledger from period to period."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._shelf = ledger, ledger.shelf
        self._links, self._period = ledger.shelf.links, -1
        self._requests = requests = Requests(self._links, ledger.shelf.early)
        self._asking: list[tuple[Review, Decision]] = []
        for timing, rows in self._shelf.assortment.timings.items():
            for cycle in self._shelf.run.cycles[timing][: timing.is_supplied]:
                requests.lead_time[rows] = cycle.policy.arrival - cycle.policy.placed
                requests.cover[rows], requests.review[rows] = cycle.policy.cover, cycle.decided

    def decide(self, review: Review, demand: CellDemand, stock: Stock) -> Decision:
        """Return the decision of a warehouse, of a place that one supplies, or of one that is both."""
        policy, rows, terms, requests = review.policy, review.rows, review.terms, self._requests
        if review.period > self._period:
            self._period, self._asking, requests.asked[:] = review.period, [], 0
            requests.position = self._ledger.stock.position(0, self._ledger.stock.arrivals.shape[-1])
        if policy.source == "warehouse":
            terms = self._of_a_place(review)
        decision = (
            self._for_places(review, demand, stock, terms)
            if policy.tier
            else policy.decide(demand, stock, terms)
        )
        if policy.source == "warehouse":
            requests.note(rows, review.period, decision, decision.order())
            self._asking.append((review, decision))
        return decision

    def share(self) -> dict[int, Bought]:
        """Return what the period's places are sent, by the identity of their decisions."""
        if not self._asking:
            return {}
        reviews, requests = [review for review, _ in self._asking], self._requests
        rows = np.concatenate([one.rows for one in reviews])
        packs = np.concatenate([least_lots(requests.asked[one.rows], one.terms) for one in reviews])
        stock, sources = self._ledger.sendable(reviews), self._links.warehouse[rows]
        highest = requests.highest()
        sellers, kept = self._own_needs(np.unique(sources), highest)
        self._price_slack(sources, highest)
        sent = share_by_value(
            np.r_[requests.asked[rows], kept[0]],
            np.hstack([requests.spared[:, rows], kept[0] - kept]),
            np.r_[packs, 0 * sellers],
            np.r_[sources, sellers],
            stock,
        )
        parts = np.split(sent[: len(rows)], np.cumsum([len(review.rows) for review in reviews])[:-1])
        asking, self._asking = self._asking, []
        return {
            id(decision): Bought.sent(decision, requests.asked[review.rows], own)
            for (review, decision), own in zip(asking, parts, strict=True)
        }

    def _of_a_place(self, review: Review) -> Terms:
        """Return the terms with the shelf life that is left in what a place would get."""
        terms, policy, sources = review.terms, review.policy, self._links.warehouse[review.rows]
        if not (lots := self._ledger.stock.lots(sources)[:, policy.arrival :].cumsum(axis=1)).any():
            return terms
        rate = self._shelf.recent[0, :, self._shelf.run.origin(review.period)]
        middle = np.minimum(rate[sources] * policy.cover, lots[:, -1]) / 2
        life = np.where(lots[:, -1] > 0, (lots <= middle[:, None]).sum(axis=1) + 1, np.inf)
        saleable = np.where(
            life < policy.cover, np.ceil(rate[review.rows] * np.minimum(life, policy.cover)), np.inf
        )
        return replace(
            terms,
            shelf_life=np.minimum(terms.shelf_life, life),
            maximum_order=np.minimum(
                terms.maximum_order, np.maximum(saleable, least_lots(np.zeros(len(life)), terms))
            ),
        )

    def _for_places(self, review: Review, demand: CellDemand, stock: Stock, terms: Terms) -> Decision:
        policy, rows, requests = review.policy, review.rows, self._requests
        window, origin = Window(demand.gap, policy.horizon), int(demand.origins[0])
        means, paths, in_step = requests.demand(
            self._shelf.forecast, rows, origin, review.period, window, policy.horizon
        )
        ratio = np.fmax(terms.fill_rate, terms.service_level)
        totals = [np.sort(one[: policy.end].sum(axis=0), axis=0) for one in (in_step, paths)]
        if not policy.counts_from:
            self._price_slack(rows, highest := requests.highest())
            reserve, spared = requests.slack(rows)
            # The places' reserve bridges a gap, and is then filled up again. Only the rest is lost.
            paths[0] -= reserve
            paths[policy.arrival] += reserve - spared * ~terms.has_target
            is_marginal = terms.has_costs & (terms.leftover_cost == 0) & (highest[rows] > 0)
            terms = replace(terms, underage=np.where(is_marginal, highest[rows], terms.underage))
        forecast = RequestForecast(
            chunk=self._shelf.chunk, rows=rows, gap=demand.gap, expected=means, varied=paths
        )
        decision = policy.decide(replace(demand, forecast=cast(ChunkForecast, forecast)), stock, terms)
        ratio = np.where(terms.has_target, ratio, decision.underage / (decision.underage + decision.overage))
        saved = (totals[0] - totals[1])[
            (ratio * len(totals[0])).astype(int).clip(0, len(totals[0]) - 1), np.arange(len(rows))
        ]
        return replace(
            decision, mean=means[policy.first : policy.end].sum(axis=0), pooling_saves=saved.clip(0)
        )

    def _price_slack(self, warehouses: np.ndarray, highest: np.ndarray) -> None:
        """Work out the slack of the places that have just asked these warehouses."""
        for review, decision in self._asking:
            if np.isin(sources := self._links.warehouse[review.rows], warehouses).any():
                self._requests.spared[:, review.rows] = slack(decision, highest[sources])

    def _own_needs(self, warehouses: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the warehouses that sell, and what each keeps at each price until its next delivery.

        The `highest` value of a unit is raised to that of a warehouse's own sale.
        """
        shelf, period = self._shelf, self._period
        origins, window = (
            np.full(len(warehouses), shelf.run.origin(period)),
            Window(shelf.run.ahead(period), 1),
        )
        sales = shelf.forecast.distribution(warehouses, origins, window)
        due = self._ledger.view(warehouses, period).arrivals[:, 1:] > 0
        lead_time = np.maximum(shelf.assortment.lead_time[warehouses], 1)
        wait = np.minimum(
            np.where(due.any(axis=1), np.pad(due, ((0, 0), (0, 1))).argmax(axis=1) + 1, np.inf), lead_time
        )
        underage = shelf.terms.underage[warehouses]
        highest[warehouses] = np.maximum(highest[warehouses], underage * (sales.mean > 0))
        left = 1 - PRICES[:, None] * highest[warehouses] / underage
        deviations = ndtri((_OWN_SAFETY * left).clip(1e-9))
        kept = (wait * sales.mean + deviations * np.sqrt(wait) * sales.std).clip(0) * (left > 0)
        return warehouses[sales.mean > 0], kept[:, sales.mean > 0]
