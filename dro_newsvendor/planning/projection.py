"""What becomes of the stock on hand and on order if demand is as expected."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.stock import Movement
from dro_newsvendor.panel.periods import FURTHEST

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Projection:
    """Arrays by line, without the new order. Past the policy's periods, demand goes on at its average."""

    runs_out: np.ndarray  # the first period that the stock does not cover, or infinity
    short: np.ndarray  # the units that are missing before the delivery
    expiring: np.ndarray  # the units that reach their date unsold

    @classmethod
    def of(cls, decision: Decision, early: float, known: np.ndarray) -> Projection:
        """Project the lines whose stock is `known`. Nothing is said about the others."""
        stock, means = decision.stock, decision.means.T
        rate, (short, expiring) = means.mean(axis=0), np.zeros((2, len(decision)))
        runs_out = np.full(len(decision), np.inf)
        events = np.flatnonzero(stock.arrivals.any(axis=0)), np.flatnonzero(stock.expiring.any(axis=0)) + 1
        edges = np.unique(np.r_[: len(means) + 1, *events, 2 * FURTHEST]).tolist() if known.any() else []
        for first, end in pairwise(edges):
            demand = means[first] if first < len(means) else rate * (end - first)
            stock, moved = stock.advance(demand, False, periods=end - first)
            is_short = (moved.short > _ROUNDING * demand) | (moved.balance < 0)
            lasts = np.floor(quotient(demand - moved.short, rate) + _ROUNDING).clip(0, end - first - 1)
            # With an early delivery the policy's first period is a short one, so its later ones begin sooner.
            runs_out = np.where(
                is_short & known, np.minimum(runs_out, max(first - (early > 0.5), 0) + lasts), runs_out
            )
            short, expiring = short + moved.short * (first < decision.arrival), expiring + moved.wasted
        return cls(runs_out, short * known, known * np.maximum(expiring, decision.expiring))


def with_order(decision: Decision, orders: np.ndarray) -> list[Movement]:
    """Return what happens in each period until the next delivery, once the orders are placed."""
    end, terms = decision.arrival + decision.cover, decision.terms
    stock = decision.stock.widened(end)
    stock.book(np.arange(len(orders)), decision.arrival, orders, terms.shelf_life)
    return list(stock.run(decision.means.T[:end], terms.backorders | terms.is_level))
