"""Which open orders should be brought forward, and which put off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.decision import Decision

_WEEKS_IN_VAIN = (
    4  # An order is put off only if it would lie so long, and longer than a lead time and a cover.
)


class Move(NamedTuple):
    """By line, an open order that is better had in another period. Its quantity is zero if there is none."""

    quantity: np.ndarray
    due: np.ndarray
    needed: np.ndarray


def bring_forward(decision: Decision, orders: np.ndarray, runs_out: np.ndarray) -> Move:
    """Return the first open order due soon after the stock runs out, if it fills a gap or saves an order."""
    end = decision.arrival + decision.cover
    arrivals, periods = (
        decision.stock.widened(1).arrivals,
        np.arange(max(decision.stock.arrivals.shape[1], 1)),
    )
    is_later = (arrivals > 0) & (periods > runs_out[:, None]) & (periods <= 2 * end)
    due = is_later.argmax(axis=1)
    quantity = arrivals[np.arange(len(due)), due] * is_later.any(axis=1)
    helps = (runs_out < decision.arrival) | ((orders > 0) & (quantity >= orders) & (due >= decision.arrival))
    return Move(quantity * helps * (decision.arrival > 0), due, runs_out)


def put_off(decision: Decision, orders: np.ndarray, rate: np.ndarray, periods_a_year: float) -> Move:
    """Return the first open order that comes long before the stock falls to its safety stock."""
    stock = decision.stock.widened(1)
    earlier = (stock.on_hand - stock.owed)[:, None] + stock.arrivals.cumsum(axis=1) - stock.arrivals
    needed = np.floor(quotient(earlier - (decision.level - decision.demand).clip(0)[:, None], rate[:, None]))
    wait = max(decision.arrival + decision.cover, _WEEKS_IN_VAIN * periods_a_year / 52)
    is_early = (stock.arrivals > 0) & (needed >= np.arange(needed.shape[1]) + wait)
    is_early &= ((orders == 0) & (rate > 0))[:, None]
    at = np.arange(len(orders)), is_early.argmax(axis=1)
    return Move(stock.arrivals[at] * is_early[at] * np.isinf(decision.terms.shelf_life), at[1], needed[at])
