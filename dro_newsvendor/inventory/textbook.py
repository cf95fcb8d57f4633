"""The rules that are set side by side: the ambiguity sets, and the two textbook rules that they must beat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.rounding import neighbours
from dro_newsvendor.inventory.terms import Terms

TEXTBOOK = ("empirical", "normal")


def set_names(models: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    """Return the models asked for, once each. The textbook rules are always shown, so they are left out."""
    names = default if models is None else [models] if isinstance(models, str) else models
    chosen = [
        name for name in dict.fromkeys(str(name).strip().lower() for name in names) if name not in TEXTBOOK
    ]
    if not chosen:
        raise InputError(f"models names no ambiguity set. Give at least one, such as {default[0]!r}.")
    return chosen


def textbook_orders(history: np.ndarray, terms: Terms) -> list[np.ndarray]:
    """Return the orders by the empirical quantile and by the normal fit of `history` [cell, period].

    They are rounded to the nearest order that is allowed.
    """
    ratio = terms.ratio
    ordered = np.sort(history, axis=1)  # NaN comes last
    missing = np.isnan(ordered)
    count = history.shape[1] - np.count_nonzero(missing, axis=1)
    quantile = ordered[np.arange(len(count)), np.maximum(np.ceil(ratio * count - 1e-9).astype(int) - 1, 0)]
    ordered -= quantile[:, None]  # so that the variance loses no digits
    ordered[missing] = 0
    offset = ordered.sum(axis=1) / count
    variance = np.maximum(np.einsum("it,it->i", ordered, ordered) - count * offset**2, 0) / np.maximum(
        count - 1, 1
    )
    return [
        _nearest(level, terms) for level in (quantile, quantile + offset + ndtri(ratio) * np.sqrt(variance))
    ]


def _nearest(level: np.ndarray, terms: Terms) -> np.ndarray:
    wanted = np.maximum(level - terms.stock, 0)
    below, above = neighbours(wanted, terms)
    return np.where(wanted - below < above - wanted, below, above)
