"""How far a forecast's shortfalls can be trusted, by the demand that came at recent origins.

At each origin the forecast is asked for the stock that misses a share of the demand, and for the stock that
sells out with some chance. The record holds what was really missed, for a range of such risks. So it does
not depend on any target, and serves them all.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.loss_function import LossFunction
from dro_newsvendor.forecasting.lumpy import with_pareto_tail
from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.forecasting.surprises import Surprises, covers_seen
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

_RISKS = 2.0 ** np.arange(-14, 0.5, 0.5)
_PAST_ORIGINS = 52
_FEWEST_PERIODS = 4  # Earlier forecasts of an item, from its first sale, say little about later ones.
_SHORT_HISTORY = 2.5  # With so many covers of history, a forecast is trusted half as far.
_HALF_EVIDENCE = 40  # An origin with so many items counts half as much as one with very many.
_FEWEST_IN_TURN = 24  # items at each origin
_LUMPY = 0.5  # Demand whose standard deviation exceeds its mean has a record of its own.


class Caution(NamedTuple):
    """How a kind of target reads the record. Shares are of the misses that the target allows."""

    counts_sellouts: bool  # or else the units short
    first_share: float  # that the forecast may expect to use, before any evidence
    least_share: float
    most_share: float
    aim: float  # the share that the same stock should have used in the past
    half_life: float  # of the evidence, in origins
    prior_origins: float  # how much evidence counts as much as `first_share`
    few_items: float = 1  # The share is scaled by n / (n + 1) for n items, but by no less than this.


#: An item's own target follows the record slowly and within limits, so that other items bear little on it.
FILL_RATE = Caution(False, 0.65, 0.25, 0.69, 1.0, 26, 26)
SERVICE_LEVEL = FILL_RATE._replace(counts_sellouts=True)
#: The misses of many items even out, so their promise needs less margin, and it follows them closely.
OVERALL_FILL_RATE = Caution(False, 0.65, 0.12, 0.95, 0.92, 13, 5, few_items=0.85)

_KEPT: WeakKeyDictionary[FittedForecast, dict[tuple[Window, int], TrackRecord]] = WeakKeyDictionary()


def lookback_of(origin: int, window: Window) -> int:
    """Return how many periods before `origin` the record of a window looks back."""
    return max(min(window.end + _PAST_ORIGINS - 1, origin - _FEWEST_PERIODS), 0)


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Sums over a sample of the items, by the origin from `first` on at which their outcome became known.

    `missed` is [measure, lumpy, origin, risk], where the measures are the units short and the sell-outs.
    `exposed` is the same without the risks: the units of demand, and the number of items.
    """

    first: int
    cover: int
    missed: np.ndarray
    exposed: np.ndarray
    _outcomes: dict[Caution, np.ndarray] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> TrackRecord:
        return cls(0, 1, np.zeros((2, 2, 1, len(_RISKS))), np.zeros((2, 2, 1)))

    @classmethod
    def of(
        cls,
        forecast: FittedForecast,
        window: Window,
        cover: int,
        left_out: Callable[[Chunk], np.ndarray] | None = None,
    ) -> TrackRecord:
        """Return the record of stock that must last through `window`, for its last `cover` periods.

        The forecast must look back as far as `lookback_of` says. It keeps its records, so the items that
        are `left_out` must be the same in each call.
        """
        kept, periods = _KEPT.setdefault(forecast, {}), len(forecast.panel.calendar.periods)
        if not len(origins := np.arange(max(forecast.first, _FEWEST_PERIODS), periods - window.end + 1)):
            return cls.empty()
        if (window, cover) not in kept:
            sample = forecast.predict_sample(window)
            sums = _sums(
                sample, window, cover, origins, False if left_out is None else left_out(sample.chunk)
            )
            sums = np.pad(sums, ((0, 0), (0, 0), (1, 0), (0, 0)))  # Nothing is known at earlier origins.
            kept[window, cover] = cls(origins[0] + window.end - 1, cover, sums[..., :-1], sums[..., -1])
        return kept[window, cover]

    def share(self, caution: Caution, risk: np.ndarray, cover: Surprises, origins: np.ndarray) -> np.ndarray:
        """Return for each cell the share of its target's `risk` that the forecast may expect to use."""
        if caution not in self._outcomes:
            self._outcomes[caution] = self._expected_outcomes(caution)
        known = self._outcomes[caution]
        at = (origins - self.first).clip(0, known.shape[1] - 1)
        outcomes, items = known[(cover.lumpiness > _LUMPY) * 1, at], self.exposed[1].sum(axis=0)[at]
        # Beyond the risks that were tried, the share stays as it is at the last one.
        risk = np.log(risk).clip(outcomes[:, 0], outcomes[:, -1])
        above = np.count_nonzero(outcomes < risk[:, None], axis=1).clip(1)
        low, high = (outcomes[np.arange(len(risk)), step] for step in (above - 1, above))
        stated = np.log(_RISKS[above - 1]) + np.log(_RISKS[1] / _RISKS[0]) * (risk - low) / (high - low)
        share = np.exp(stated - risk).clip(caution.least_share, caution.most_share)
        share = share * np.maximum(items / (items + 1), caution.few_items)
        # The record has no forecasts from the shortest histories, whose errors are the least known.
        return share * cover.covers_seen**2 / (cover.covers_seen**2 + _SHORT_HISTORY**2)

    def _expected_outcomes(self, caution: Caution) -> np.ndarray:
        """Return [lumpy, origin, risk] the log of the target that each stated risk can be trusted to keep."""
        weights = 0.5 ** (np.arange(_PAST_ORIGINS)[::-1] / caution.half_life)

        def recent(values: np.ndarray) -> np.ndarray:
            padded = np.pad(np.atleast_3d(values), ((0, 0), (_PAST_ORIGINS - 1, 0), (0, 0)))
            return sliding_window_view(padded, _PAST_ORIGINS, axis=1) @ weights

        measure, items = int(caution.counts_sellouts), self.exposed[1]
        exposed = recent(self.exposed[measure])
        # The covers of successive origins overlap, so that fewer of them are independent.
        evidence = recent(items / (items + _HALF_EVIDENCE)) / self.cover * (exposed > 0)
        seen = quotient(recent(self.missed[measure]), exposed) / caution.aim
        believed = _RISKS / caution.first_share
        return np.log(believed + (seen - believed) * evidence / (evidence + caution.prior_origins))


def _sums(
    forecast: ChunkForecast, window: Window, cover: int, origins: np.ndarray, left_out: np.ndarray | bool
) -> np.ndarray:
    """Return what the items missed, with what was exposed after the last risk."""
    chunk, on_history = forecast.chunk, isinstance(forecast.inner, EmpiricalForecast)
    total = window.totals(forecast.demand)[:, origins]
    covered = Window(window.end - cover, cover).totals(forecast.demand)[:, origins]
    seen = np.cumsum(np.logical_or.accumulate(chunk.demand > 0, axis=1), axis=1)[:, origins - 1]
    wanted = ~np.reshape(left_out, (-1, 1)) & ~np.isnan(total) & (seen >= _FEWEST_PERIODS)
    # Long windows from nearby origins hold nearly the same demand, so many items can take them in turns.
    turns = 2 ** int(np.log2(max(min(window.length / 2, len(wanted) / _FEWEST_IN_TURN), 1)))
    wanted &= (np.arange(len(wanted))[:, None] + origins) % turns == 0
    sums = np.zeros((2, 2, len(origins), len(_RISKS) + 1))
    for rows, at in cells(wanted, origins, forecast.atoms):
        sample, columns = (
            with_pareto_tail(forecast.distribution(rows, at, window), window.length),
            at - origins[0],
        )
        surprises = Surprises(
            sample, cover / window.length, covers_seen(chunk.demand, rows, at, cover), on_history
        )
        loss, demand = LossFunction(surprises.to_meet), covered[rows, columns]
        risks = _RISKS[:, None] * np.ones(len(rows))
        stock = np.array([loss.least_stock(risks * surprises.mean), loss.quantile(risks)])
        short = (total[rows, columns] - stock).clip(0, demand)
        # Where no demand at all was foreseen, no caution would have helped.
        found = np.array([[*short[0], demand], [*(short[1] > 1e-9 * demand), demand >= 0]]) * (
            sample.mean > 0
        )
        lumpy = (surprises.lumpiness > _LUMPY) * 1
        np.add.at(sums.transpose(1, 2, 0, 3), (lumpy, columns), found.transpose(2, 0, 1))
    return sums * turns
