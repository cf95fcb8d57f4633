"""Share a warehouse's stock among the places that ask for it, by the value of the last unit."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.rounding import packs_down, packs_up
from dro_newsvendor.inventory.terms import Terms

#: Prices of a unit at the warehouse, as shares of the most that a unit is worth to any place.
PRICES = np.linspace(0, 1, 65)
_SLACK_FOR_ROUNDING = 1 + 1e-12


def slack(decision: Decision, highest: np.ndarray) -> np.ndarray:
    """Return [price, line] by how much less each line would ask for if a unit cost it that much more.

    A unit is worth its underage times the chance that it is needed, less its overage times the chance that
    it is not. A target counts as the ratio of those costs at which the same level would be best.
    """
    order = np.argsort(decision.sample.values, axis=0)
    values, weights = (
        np.take_along_axis(own, order, 0) for own in (decision.sample.values, decision.sample.weights)
    )
    level, count = decision.level - decision.consumed, len(decision)
    ratio = decision.underage / (decision.underage + decision.overage)
    ratio = np.where(decision.terms.has_target, (weights * (values <= level)).sum(axis=0), ratio)
    left = 1 - PRICES[:, None] * highest / decision.underage
    below = weights.cumsum(axis=0) - weights / 2
    # The lines are laid end to end, so that one interpolation serves them all.
    at = (ratio * left).clip(below[0], below[-1]) + 2 * np.arange(count)
    quantiles = np.interp(at, (below + 2 * np.arange(count)).T.ravel(), values.T.ravel())
    spared = np.where(decision.terms.has_target, level, quantiles[0]) - quantiles
    return np.where(left > 0, spared.clip(0), np.maximum(level, 0)) * (PRICES > 0)[:, None]


def least_lots(asked: np.ndarray, terms: Terms) -> np.ndarray:
    """Return the steps in which a request is cut. Less than half of it is not worth a fixed cost."""
    least = np.maximum(terms.minimum_order, asked / 2 * (terms.fixed_cost > 0))
    return np.maximum(packs_up(least, terms.pack_size), terms.pack_size)


def share_by_value(
    asked: np.ndarray, spared: np.ndarray, packs: np.ndarray, sources: np.ndarray, stock: np.ndarray
) -> np.ndarray:
    """Return what each line gets of its source's stock. `spared` is as `slack` gives it."""
    wanted = np.vstack([(asked - spared).clip(0), 0 * asked])
    totals = np.array([np.bincount(sources, row, len(stock)) for row in wanted])
    fits = (totals <= stock * _SLACK_FOR_ROUNDING).argmax(axis=0)
    dear, cheap = (np.take_along_axis(totals, at[None], 0)[0] for at in (fits, (fits - 1).clip(0)))
    least, most = (np.take_along_axis(wanted, at[sources][None], 0)[0] for at in (fits, (fits - 1).clip(0)))
    return _in_packs(
        least + quotient(stock - dear, cheap - dear)[sources] * (most - least), asked, packs, sources, stock
    )


def share_pro_rata(asked: np.ndarray, terms: Terms, sources: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """Return what each line gets if all of a source's lines are cut alike."""
    total, packs = np.bincount(sources, asked, len(stock)), least_lots(asked, terms)
    return _in_packs(
        asked * np.where(total > stock, quotient(stock, total), 1)[sources], asked, packs, sources, stock
    )


def _in_packs(
    fair: np.ndarray, asked: np.ndarray, packs: np.ndarray, sources: np.ndarray, stock: np.ndarray
) -> np.ndarray:
    """Round down to whole packs, and give what is left to the lines that this took most from."""
    sent = np.where(fair >= asked, asked, packs_down(fair, packs))
    left = stock * _SLACK_FOR_ROUNDING - np.bincount(sources, sent, len(stock))
    steps = np.minimum(packs, asked - sent)
    lines = np.flatnonzero((steps > 0) & (steps <= left[sources]))
    for line in lines[np.argsort(quotient(sent - fair, steps)[lines], kind="stable")].tolist():
        if steps[line] <= left[sources[line]]:
            sent[line] += steps[line]
            left[sources[line]] -= steps[line]
    return sent
