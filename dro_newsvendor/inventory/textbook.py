"""The simple rules that planners use, which the ambiguity sets must beat. Each gives a level of stock."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from dro_newsvendor.inventory.terms import Terms

_AVERAGED = {"day": 28, "weekday": 4, "week": 13, "month": 12, "quarter": 8, "year": 5, "period": 13}
_NEWTON_STEPS = 25
_SUM_ROUNDING = 1e-9
_LOWEST_RISK = 1e-4


def textbook_ratio(terms: Terms, cover: int) -> np.ndarray:
    """Return the chance of no stockout that a simple rule aims at, or NaN if it has only a fill rate."""
    waste = terms.overage * np.minimum(cover / terms.shelf_life, 1)
    holding = (
        terms.holding_cost * np.minimum(cover, terms.shelf_life - 1) * (terms.carries_over | terms.is_level)
    )
    underage = terms.underage * np.where(terms.backorders & (terms.leftover_cost == 0), cover, 1)
    overage = np.where(terms.leftover_cost > 0, terms.leftover_cost, waste + holding)
    overage = np.where(overage > 0, overage, _LOWEST_RISK * underage)
    return np.where(terms.has_target, terms.service_level, underage / (underage + overage))


def normal_loss(z: np.ndarray) -> np.ndarray:
    """Return by how much a standard normal variable is expected to exceed `z`."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)


def normal_level(mean: np.ndarray, std: np.ndarray, ratio: np.ndarray, missed: np.ndarray) -> np.ndarray:
    """Return the mean plus a normal safety stock.

    It covers demand with the chance `ratio`, and leaves at most the share `missed` of the mean unmet.
    Either may be NaN.
    """
    level = mean + ndtri(ratio) * std
    if np.isnan(missed).all():
        return level
    loss = np.where((std > 0) & (mean > 0), missed * mean / np.where(std > 0, std, 1), 1)
    # The normal loss function is convex and at least -z, so Newton's steps from there rise to the root.
    z = -loss
    for _ in range(_NEWTON_STEPS):
        z += (normal_loss(z) - loss) / ndtr(-z)
    return np.fmax(level, np.where(std > 0, mean + z * std, mean * (1 - missed)))


def empirical_level(history: np.ndarray, ratio: np.ndarray, missed: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the level by the empirical distribution of `history` [cell, period], and its mean and std."""
    ordered = np.sort(history, axis=1)  # NaN comes last.
    missing = np.isnan(ordered)
    count = history.shape[1] - np.count_nonzero(missing, axis=1)
    rank = np.maximum(np.ceil(np.nan_to_num(ratio) * count - _SUM_ROUNDING).astype(int) - 1, 0)
    quantile = ordered[np.arange(len(count)), rank]
    ordered -= quantile[:, None]  # Centring first keeps the variance from losing digits.
    ordered[missing] = 0
    offset = ordered.sum(axis=1) / count
    squares = np.maximum(np.einsum("it,it->i", ordered, ordered) - count * offset**2, 0)
    mean, std = quantile + offset, np.sqrt(squares / np.maximum(count - 1, 1))
    empirical = np.where(np.isnan(ratio), np.nan, quantile)
    if not np.isnan(missed).all():
        # The shortfall at q is the largest over k of (the sum of the k highest - k q) / count.
        highest = ordered[:, ::-1].cumsum(axis=1) - (missed * mean * count)[:, None]
        taken = (~missing)[:, ::-1].cumsum(axis=1)
        least = np.where(taken > 0, highest / np.maximum(taken, 1), -np.inf).max(axis=1)
        empirical = np.fmax(empirical, np.where(np.isnan(missed), np.nan, quantile + least))
    return empirical, mean, std


def recent_moments(demand: np.ndarray, unit: str) -> np.ndarray:
    """Return the mean and variance [2, item, origin] of the latest periods before each origin."""
    periods, values = _AVERAGED[unit], np.nan_to_num(demand)
    totals = np.pad(np.cumsum([~np.isnan(demand), values, values**2], axis=2), ((0, 0), (0, 0), (1, 0)))
    count, total, squares = totals - totals[..., (np.arange(totals.shape[2]) - periods).clip(0)]
    mean = total / np.maximum(count, 1)
    return np.array([mean, (squares - total * mean).clip(0) / np.maximum(count - 1, 1)])
