"""A chunk's demand made fit to learn from, and what all items together say about each period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.smoothing import discounted, lagged, past_ratio, quotient, window_sums
from dro_newsvendor.forecasting.stockouts import restore
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

SLOW = 0.995  # the decay of a level that hardly moves
_FREAK_DEVIATIONS = 2.5
_FREAK_FACTOR = 1.5
_WILD_FACTOR = 3.0
PEAK_FACTOR = 3.0  # how far past the ceiling a season may go: a yearly peak must be learnt at first sight


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Arrays [item, origin], with zeros where `known` is false."""

    chunk: Chunk
    known: np.ndarray  # observed, in an open period, and not before the item's first sale
    demand: np.ndarray  # with sold-out periods at their expected demand
    drawn: np.ndarray  # with sold-out periods at a typical draw
    ceiling: np.ndarray  # more than this is a freak, unless it recurs

    def totals(self, values: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the total of `values` over each origin's window, and whether enough of it is known."""
        if window == Window():
            return values, self.known
        seen = window_sums(self.known, window.offset, window.length)
        usable = seen >= 0.7 * window.length
        usable[:, -window.end :] = False
        return quotient(
            window_sums(values, window.offset, window.length), seen
        ) * window.length * usable, usable


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """What is common to all items, as arrays [1, origin]."""

    timeline: Timeline
    lift: np.ndarray  # demand over its recent level
    whole: Series  # all items as one, each relative to its long-run level


def survey(chunks: Chunks[Chunk], timeline: Timeline) -> tuple[Chunks[Series], Survey]:
    """Prepare each chunk, and find the closed periods and the common movement."""
    prepared = chunks.map(partial(_read_history, timeline=timeline))
    sums = prepared.total(partial(_survey_periods, timeline=timeline))[:, None]
    active, sellers, recent_demand, recent_level, slow_demand, slow_level = sums
    is_open = ~_closed(sellers, active > 0, timeline)
    known = is_open & (slow_level > 0)
    whole = quotient(slow_demand, slow_level) * known
    everything = Chunk(keys=pd.DataFrame(), demand=whole)
    return prepared.map(partial(_skip_closed_periods, is_open=is_open)), Survey(
        timeline=timeline,
        lift=quotient(recent_demand, recent_level) * known,
        whole=Series(chunk=everything, known=known, demand=whole, drawn=whole, ceiling=whole),
    )


def recent_decay(timeline: Timeline) -> float:
    """Return the decay of a level that spans about two cycles."""
    return 1 - 0.5 / max(timeline.cycle, 4)


def _read_history(chunk: Chunk, timeline: Timeline) -> Series:
    def padded(values: np.ndarray) -> np.ndarray:
        result = np.zeros((len(values), timeline.origins), values.dtype)
        np.copyto(result[:, :-1], values, where=values > 0)
        return result

    if chunk.stockout is None:
        demand = drawn = padded(chunk.demand)
    else:
        demand, drawn = map(padded, restore(chunk.demand, chunk.stockout, timeline))
    known = padded(~np.isnan(chunk.demand)) & np.logical_or.accumulate(demand > 0, axis=1)
    return Series(chunk=chunk, known=known, demand=demand, drawn=drawn, ceiling=_ceiling(drawn, timeline))


def _ceiling(demand: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return what a freak counts as: it is far above earlier sales, the last period and the last cycle."""
    sold = demand > 0
    logs = np.log(demand, where=sold, out=np.zeros_like(demand))
    count = lagged(discounted(sold, 0.99))
    mean = quotient(lagged(discounted(logs, 0.99)), count)
    squares = np.maximum(lagged(discounted(logs * logs, 0.99)) - count * mean**2, 0)
    spread = np.sqrt((squares + 0.5) / (count + 2))
    usual = np.exp(mean + np.maximum(_FREAK_DEVIATIONS * spread, np.log(_FREAK_FACTOR)))
    again = 1.25 * np.maximum(lagged(demand), timeline.at_phase(timeline.by_phase(demand, 0.01)))
    ceiling = np.maximum(usual, again)
    # A sale far above even that says nothing about the next one, and counts as merely a good period.
    ceiling = np.where(demand > _WILD_FACTOR * ceiling, np.exp(mean + spread), ceiling)
    return np.where(count > 0, ceiling, demand)


def _survey_periods(series: Series, timeline: Timeline) -> np.ndarray:
    count = lagged(series.known.cumsum(axis=1))
    demand = np.minimum(series.demand, PEAK_FACTOR * series.ceiling)
    recent = past_ratio(demand, series.known, recent_decay(timeline))
    slow = past_ratio(demand, series.known, SLOW)
    weight = quotient(series.known * np.minimum(count / 10, 1), recent + slow)
    share = np.minimum(demand, 10 * (recent + slow)) * weight
    parts = count > 0, series.demand > 0, share, recent * weight, share, slow * weight
    return np.array([part.sum(axis=0) for part in parts], dtype=float)


def _closed(sellers: np.ndarray, begun: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Periods in which next to nothing sold, although that is not the custom for the phase or by chance."""
    usual = past_ratio(sellers * begun, begun, 0.9)
    busy = (sellers > 0.031 * usual) & begun
    by_chance = (usual < 4.7) & (
        quotient(lagged(discounted(busy, 0.98)), lagged(discounted(begun, 0.98)) + 0.5) < 0.96
    )
    idle, seen = (timeline.at_phase(timeline.by_phase(flags, 0.9)) for flags in (begun & ~busy, begun))
    return begun & ~busy & ~by_chance & (idle <= 0.26 * seen)


def _skip_closed_periods(series: Series, is_open: np.ndarray) -> Series:
    demand = series.demand * is_open
    known = series.known & is_open & np.logical_or.accumulate(demand > 0, axis=1)
    drawn = demand if series.drawn is series.demand else series.drawn * known
    return Series(chunk=series.chunk, known=known, demand=demand, drawn=drawn, ceiling=series.ceiling)
