"""What becomes of the stock on hand and on order, without the new order, if demand is as expected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.inventory.decision import Decision


@dataclass(frozen=True, eq=False)
class Projection:
    """Arrays by line."""

    runs_out: np.ndarray  # the first period that the stock does not cover, or infinity
    short: np.ndarray  # the units that are missing before the delivery
    expiring: np.ndarray  # the units that reach their date unsold

    @classmethod
    def of(cls, decision: Decision, known: np.ndarray) -> Projection:
        """Project the lines whose stock is `known`. Nothing is said about the others."""
        none = np.zeros(len(decision))
        if not known.any():
            return cls(none + np.inf, none, none)
        expiring, runs_out = _later_expiry(decision)
        runs_out = np.where(known, np.minimum(runs_out, decision.runs_out), np.inf)
        short = none
        if decision.arrival:
            supply = decision.stock.supply(decision.arrival, decision.terms.shelf_life)
            short = np.sum([moved.unmet for moved in supply.run(decision.means.T, False)], axis=0)
        return cls(
            runs_out, short * (runs_out < decision.arrival), known * np.maximum(expiring, decision.expiring)
        )


def _later_expiry(decision: Decision) -> tuple[np.ndarray, np.ndarray]:
    """Return the waste among the stock on hand, and the period by which that waste empties the shelf.

    A policy looks only as far as its order reaches, and most lots expire later. Oldest units sell first, so
    the waste is the most by which the units due to expire by some period exceed the demand until then.
    """
    stock, rate = decision.stock, decision.means.mean(axis=1)
    periods = np.arange(stock.expiring.shape[1] + 1)
    excess = np.pad(stock.expiring.cumsum(axis=1), ((0, 0), (1, 0))) - rate[:, None] * periods
    waste, wasted_by = excess.max(axis=1), excess.argmax(axis=1)
    # Stock without a date is taken to be fresh.
    life = np.where(np.isfinite(decision.terms.shelf_life), decision.terms.shelf_life, 0)
    undated = stock.on_hand - stock.expiring.sum(axis=1)
    stale = np.minimum(stock.on_hand - waste - rate * life, undated).clip(0) * (life > 0)
    waste, wasted_by = waste + stale, np.where(stale > 0, life, wasted_by)
    sellable = stock.on_hand + stock.arrivals.sum(axis=1) - waste
    lasts = np.divide(sellable, rate, np.zeros(len(rate)), where=rate > 0)
    return waste, np.where(waste > 0, np.maximum(wasted_by, np.floor(lasts + 1e-9)), np.inf)
