"""The moment set that `auto` takes for a service target, chosen by how past promises held.

The candidates are the sets of a mean and a t-th moment. Each is asked for the stock that the targets
needed at recent origins, and that stock is compared with the demand that came. The choice is the t that
needed the least stock, among those whose promises held with a margin for chance.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_newsvendor.ambiguity.registry import Model
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.forecasting.sets import FittedSets, SetFitter
from dro_newsvendor.ordering.promised import promised_stock
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

#: Returns the fill rate and the service level [2, item] of a chunk's items, NaN where an item has none.
Targets = Callable[[Chunk], np.ndarray]

POWERS = (2, 3, 4, 5, 7, 12, 20)
#: Without evidence, for a fill rate and for a service level, which low moments bound only loosely.
_FIRST_POWERS = (3, 12)
_PAST_ORIGINS = 52
_EARLIEST_ORIGIN = 8  # Earlier forecasts rest on too few periods to say much about later ones.
_FEWEST_ORIGINS = 4
_MOST_ITEMS = 400  # Of more items, about so many are picked by their names.
_STANDARD_ERRORS = 1.0
_HIGHEST_USE = 1.0  # of what the targets allow to be missed
_NEARLY = 1.3  # If no set held, those within this factor of the best one count as equal.


def lookback_of(origin: int, window: Window) -> int:
    """Return how many periods a choice at `origin` looks back."""
    return max(min(window.end + _PAST_ORIGINS - 1, origin - _EARLIEST_ORIGIN), 0)


@dataclass(frozen=True, eq=False)
class PromiseChoice:
    """The t that was chosen at each origin, from what was known there."""

    powers: np.ndarray

    def fit(self, fitter: SetFitter, sample: Sample, origins: np.ndarray) -> FittedSets:
        """Fit the chosen set to each of the sample's columns, which are forecasts from `origins`."""
        return fitter.fit_each([(self.powers[origins] == t, Model("power", t)) for t in POWERS], sample)


def choose_for_promises(
    forecast: FittedForecast, window: Window, targets: Targets, *, cover: int | None = None
) -> PromiseChoice:
    """Return the choice for stock that must last through `window`.

    With a `cover`, the targets are for the window's last so many periods, and the rest is a lead time.
    The forecast must look back as far as `lookback_of` says.
    """
    periods = len(forecast.panel.calendar.periods)
    counts = forecast.panel.chunks.total(partial(_count_targets, targets=targets))
    powers = np.full(periods + 1, _FIRST_POWERS[counts.argmax()])
    origins = np.arange(max(forecast.first, _EARLIEST_ORIGIN), periods - window.end + 1)
    if len(origins) < _FEWEST_ORIGINS:
        return PromiseChoice(powers)
    record = partial(
        _past_promises,
        window=window,
        cover=cover or window.length,
        targets=targets,
        origins=origins,
        share=_MOST_ITEMS / max(counts.max(), 1),
        fitter=SetFitter(None, forecast.options.on_history),
    )
    past = forecast.predict([window]).total(record, "Checking past promises")
    for known in range(_FEWEST_ORIGINS, len(origins) + 1):
        recent = past[..., max(known - _PAST_ORIGINS, 0) : known]
        if np.count_nonzero(recent[-1].any(axis=(0, 1))) >= _FEWEST_ORIGINS:
            powers[origins[known - 1] + window.end] = _best_power(recent)
    return PromiseChoice(powers)


def _count_targets(chunk: Chunk, targets: Targets) -> np.ndarray:
    return np.count_nonzero(~np.isnan(targets(chunk)), axis=1)


def _past_promises(
    forecast: ChunkForecast,
    *,
    window: Window,
    cover: int,
    targets: Targets,
    origins: np.ndarray,
    share: float,
    fitter: SetFitter,
) -> np.ndarray:
    """Return the sums [measure, kind of target, power, origin] of the stock, the misses and those allowed."""
    chunk, stated = forecast.chunk, targets(forecast.chunk)
    picked = np.array(
        [zlib.crc32(str(name).encode(errors="replace")) < share * 2**32 for name in chunk.items]
    )
    total = window.totals(forecast.demand)[:, origins]
    covered = Window(window.end - cover, cover).totals(forecast.demand)[:, origins]
    # No set could have foreseen an item's launch, so its periods count from its first sale.
    seen = np.cumsum(np.logical_or.accumulate(chunk.demand > 0, axis=1), axis=1)[:, origins - 1]
    wanted = (picked & ~np.isnan(stated).all(axis=0))[:, None] & ~np.isnan(total) & (seen >= _EARLIEST_ORIGIN)
    sums = np.zeros((3, 2, len(POWERS), len(origins)))
    for rows, at in cells(wanted, origins, forecast.atoms):
        sample, columns = forecast.distribution(rows, at, window), at - origins[0]
        (fill, service), demand = stated[:, rows], covered[rows, columns]
        allowed = (1 - fill) * sample.mean * cover / window.length
        for number, t in enumerate(POWERS):
            sets = fitter.fit_each([(rows >= 0, Model("power", t))], sample).sets
            stock = promised_stock(sets, allowed, service)
            short = (total[rows, columns] - stock).clip(0, demand)
            by_kind = (stock, short, (1 - fill) * demand), (stock, short > 0, 1 - service)
            for kind, measures in enumerate(by_kind):
                counted = ~np.isnan(stated[kind, rows])
                for measure, values in enumerate(measures):
                    sums[measure, kind, number] += np.bincount(
                        columns[counted], values[counted], len(origins)
                    )
    return sums


def _best_power(past: np.ndarray) -> int:
    """Return the t with the least stock among those that kept the promises, or else came nearest to it."""
    stock, missed, allowed = past
    total = np.where(allowed.any(axis=-1), allowed.sum(axis=-1), np.inf)
    use = missed.sum(axis=-1) / total
    error = np.sqrt(np.square(missed - use[..., None] * allowed).sum(axis=-1)) / total
    risk = (use + _STANDARD_ERRORS * error).max(axis=0)
    held = risk <= (_HIGHEST_USE if risk.min() <= _HIGHEST_USE else _NEARLY * risk.min())
    return POWERS[np.where(held, stock.sum(axis=(0, 2)), np.inf).argmin()]
