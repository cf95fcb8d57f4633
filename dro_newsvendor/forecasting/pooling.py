"""What is learnt across items.

Everything that items share is learnt from one sample of them, which is held in this process. The same
code then forecasts each chunk, and looks up what it would otherwise learn. So memory is bounded, and
the forecasts do not depend on the order of the items or on how they are cut into chunks.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import expit

from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.forecasting.smoothing import TINY, discounted, quotient
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.panel import Chunk, DemandPanel

Learnt = TypeVar("Learnt")

_LOADING_DEVIATION = 0.35
_LONG_HISTORY = 4096  # periods, beyond which the sample holds fewer items


@dataclass(frozen=True, eq=False)
class Pool:
    """The calendar, the settings and the learnt values that all chunks share."""

    timeline: Timeline
    settings: Settings
    _learnt: dict[Hashable, Any] = field(default_factory=dict)

    def learn(self, key: Hashable, compute: Callable[[], Learnt]) -> Learnt:
        """Return the value under `key`. The first caller computes it, and that must be the sample."""
        if key not in self._learnt:
            self._learnt[key] = compute()
        return self._learnt[key]


def calm_periods(errors: np.ndarray, scored: np.ndarray, settings: Settings) -> np.ndarray:
    """Return a weight by origin that is small where the standardised `errors` [item, origin] went one way.

    A shock that hits all items is one event, and must not be learnt from as if it were many.
    """
    common = (errors.clip(-6, 6) * scored).sum(axis=0) / (scored.sum(axis=0) + 3)
    return 1 / (1 + (common / settings.common_shock) ** 4)


def loading(
    own: np.ndarray, shared: np.ndarray, counted: np.ndarray, noise: np.ndarray, decay: float
) -> np.ndarray:
    """Return the share of the `shared` changes that each item's `own` have followed up to each period.

    It is 1 unless the item's sales, whose changes have the variance `noise`, show that it is less.
    """
    products, squares = (discounted(part * shared * counted, decay) for part in (own, shared))
    variance, prior = (noise + TINY) / (squares + 1e-9 * noise + TINY), _LOADING_DEVIATION**2
    measured = quotient(products, squares).clip(0, 1)
    log_odds = (
        1.5
        + (measured**2 / variance - (1 - measured) ** 2 / (variance + prior) - np.log1p(prior / variance)) / 2
    )
    return expit(log_odds) * (measured * prior + variance) / (prior + variance)


def sample_of_items(panel: DemandPanel, most: int) -> tuple[Chunk, int]:
    """Return the items whose names have the lowest hashes, in that order, and the number of all items."""
    most = max(most >> (len(panel.calendar.periods) // _LONG_HISTORY).bit_length(), 16)
    hashes = np.sort(np.concatenate(panel.chunks.map(name_hashes).gather()))
    parts = panel.chunks.map(partial(_up_to, highest=hashes[:most][-1])).gather()
    sample = Chunk.joined(parts)
    return sample[np.argsort(name_hashes(sample), kind="stable")], len(hashes)


def name_hashes(chunk: Chunk) -> np.ndarray:
    """Return a number for each item that depends on its name alone, and is the same on every machine."""
    return pd.util.hash_array(np.array([str(item) for item in chunk.items], object), categorize=False)


def _up_to(chunk: Chunk, highest: np.uint64) -> Chunk:
    return chunk[np.flatnonzero(name_hashes(chunk) <= highest)]
