"""The simple rules that planners use, which the ambiguity sets must beat. Each gives a level of stock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.rounding import neighbours
from dro_newsvendor.inventory.terms import Terms

#: In the order of a backtest's rows. Savings are measured against the last.
SIMPLE_RULES = ("moving_average", "same_weekday", "normal", "empirical")
_NEWTON_STEPS = 25
_SUM_ROUNDING = 1e-9
_LOWEST_RISK = 1e-4


def set_names(models: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    """Return the models asked for, once each. The simple rules are always shown, so they are left out."""
    names = default if models is None else [models] if isinstance(models, str) else models
    spelled = dict.fromkeys(str(name).strip().lower() for name in names)
    chosen = [name for name in spelled if name not in SIMPLE_RULES]
    if not chosen:
        raise InputError(f"models names no ambiguity set. Give at least one, such as {default[0]!r}.")
    return chosen


def textbook_ratio(terms: Terms, cover: int) -> np.ndarray:
    """Return the chance of no stockout that a simple rule aims at, or NaN if it has only a fill rate."""
    waste = terms.overage * np.minimum(cover / terms.shelf_life, 1)
    holding = terms.holding_cost * (np.minimum(cover, terms.shelf_life - 1))
    underage = terms.underage * np.where(terms.backorders, cover, 1)
    overage = np.maximum(waste + holding, _LOWEST_RISK * underage)
    ratio = np.where(terms.carries_over, underage / (underage + overage), terms.ratio)
    return np.where(terms.has_target, terms.service_level, ratio)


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
        z += (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z) - loss) / ndtr(-z)
    return np.fmax(level, np.where(std > 0, mean + z * std, mean * (1 - missed)))


def history_levels(history: np.ndarray, ratio: np.ndarray, missed: np.ndarray) -> dict[str, np.ndarray]:
    """Return the levels by the empirical distribution and by the normal fit of `history` [cell, period]."""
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
    return {"empirical": empirical, "normal": normal_level(mean, std, ratio, missed)}


def recent_moments(demand: np.ndarray, periods: int) -> np.ndarray:
    """Return the mean and variance [2, item, origin] of demand in the periods before each origin."""
    values = np.nan_to_num(demand)
    totals = np.pad(np.cumsum([~np.isnan(demand), values, values**2], axis=2), ((0, 0), (0, 0), (1, 0)))
    count, total, squares = totals - totals[..., (np.arange(totals.shape[2]) - periods).clip(0)]
    mean = total / np.maximum(count, 1)
    return np.array([mean, (squares - total * mean).clip(0) / np.maximum(count - 1, 1)])


def batch_size(rate: np.ndarray, terms: Terms) -> np.ndarray:
    """Return the economic order quantity at a rate of demand, but no more than sells in the shelf life."""
    keeps = terms.carries_over & (terms.fixed_cost > 0) & (rate > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        economic = np.sqrt(2 * terms.fixed_cost * rate / terms.holding_cost)
        return np.where(keeps, np.minimum(economic, rate * (terms.shelf_life - 1)), 0)


def order_up_to(
    level: np.ndarray, position: np.ndarray | float, terms: Terms, batch: np.ndarray | float = 0
) -> np.ndarray:
    """Return the allowed order nearest to the gap from position to level, or to `batch` if that is more.

    A target rounds up.
    """
    wanted = np.where(level > position, np.maximum(level - position, batch), 0)
    below, above = neighbours(wanted, terms, terms.maximum_stock - position)
    return np.where((wanted - below < above - wanted) & ~terms.has_target, below, above)
