"""Gradient-boosted trees that all items share. They find what the other forecasters' errors still show.

The trees see the smoothers, the last errors, the phase and the drivers, so they can learn a curved effect
or a promotion that works only at weekends. They are fitted again each time the history has doubled.
"""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np

from dro_newsvendor.forecasting.combination import Combination
from dro_newsvendor.forecasting.residuals import GROUPS, group_of
from dro_newsvendor.forecasting.ridge import track_record, trust
from dro_newsvendor.forecasting.smoothing import lagged, quotient, window_sums
from dro_newsvendor.forecasting.spread import Errors

_TREES, _LEAVES, _LEARNING_RATE = 10, 10, 0.35
_FIRST_FIT = 16  # periods
_RECENT = 8  # periods
_JUDGED_CELLS = 15_000  # The track record of each fit is measured on about so many forecasts.


class Boosting:
    """A chunk's corrections at the origins from `first` on, in units of the scale."""

    def __init__(self, combination: Combination, next_period: Errors, first: int) -> None:
        self._parts, self._pool, self._first = combination.parts, combination.parts.pool, first
        self._smoothers, self._next = combination.smoothers, next_period
        origins = self._pool.timeline.origins
        starts = [_FIRST_FIT << k for k in range(((origins - 1) // _FIRST_FIT).bit_length())]
        # The fit before the one in force is needed for the track record.
        starts = starts[max(int(np.searchsorted(starts, first, side="right")) - 2, 0) :]
        self._spans = [slice(start, min(2 * start, origins)) for start in starts]
        self._trees = [self._pool.learn(("trees", start), partial(self._fit, start)) for start in starts]

    @property
    def active(self) -> bool:
        """Whether there were enough rows for any fit."""
        return any(trees is not None for trees in self._trees)

    def weights(self, ahead: int, errors: Errors) -> np.ndarray:
        """Return [2, origin from `first`] the trees' weight at a step, and the share of the scale left.

        Both come from the track record of the fit in force and of the one before it, at that step.
        """
        return self._pool.learn(("weight of trees", ahead), lambda: self._judge(ahead, errors))[
            :, self._first :
        ]

    def predict(self, ahead: int) -> np.ndarray:
        """Return [item, origin from `first`] the trees' correction of the period `ahead`."""
        prediction = np.zeros(self._next.scale.shape)
        for span, trees in zip(self._spans, self._trees, strict=True):
            if trees is not None and span.stop > self._first:
                wanted = slice(max(span.start, self._first), span.stop)
                prediction[:, wanted] = self._predict(trees, ahead, slice(None), wanted)
        return prediction[:, self._first :]

    def _fit(self, origin: int) -> Any:
        settings = self._pool.settings
        periods, items = np.nonzero(self._next.weight[:, :origin].T > 0.5)
        if len(items) < settings.boosting_rows[0]:
            return None
        from sklearn.ensemble import HistGradientBoostingRegressor

        chosen = np.linspace(0, len(items) - 1, min(settings.boosting_rows[1], len(items))).astype(int)
        rows, known = (items[chosen], periods[chosen]), slice(0, origin)
        # The error quantiles already hold each group's bias.
        target, group = (
            self._standard(self._next, slice(None), known)[rows],
            group_of(self._next.centre[rows], self._next.scale[rows], self._next.usual_sale[rows]),
        )
        target -= quotient(np.bincount(group, target, GROUPS), np.bincount(group, minlength=GROUPS))[group]
        trees = HistGradientBoostingRegressor(
            max_iter=_TREES,
            max_leaf_nodes=_LEAVES,
            learning_rate=_LEARNING_RATE,
            min_samples_leaf=len(target) // 100,
            max_bins=32,
            early_stopping=False,
        )
        features = np.column_stack([feature[rows] for feature in self._features(0, slice(None), known)])
        with _one_thread():
            return trees.fit(_rounded(features), _rounded(target))

    def _judge(self, ahead: int, errors: Errors) -> np.ndarray:
        origins, settings = errors.scale.shape[1], self._pool.settings
        record = np.zeros((4, origins))
        for span, trees in zip(self._spans, self._trees, strict=True):
            if trees is not None:
                rows = slice(max(_JUDGED_CELLS // span.start, 8))
                standard, weight = self._standard(errors, rows, span), errors.weight[rows, span]
                record[:3, span] = track_record(self._predict(trees, ahead, rows, span), standard, weight)
                record[3, span] = (weight * standard**2).sum(axis=0)
        found = np.array([np.zeros(origins), np.ones(origins)])
        for span in self._spans:
            known = record * (np.arange(origins) >= span.start // 2)
            agreed, squares, periods, total = lagged(known.cumsum(axis=1), ahead + 1)[:, span]
            share = trust(agreed, squares, periods, ahead + 1, settings)
            gain = quotient(2 * share * agreed - share**2 * squares, total).clip(0, 0.75)
            found[:, span] = share, np.sqrt(1 - gain * periods / (periods + settings.correction_periods))
        return found

    def _predict(self, trees: Any, ahead: int, rows: slice, origins: slice) -> np.ndarray:
        features = np.stack(self._features(ahead, rows, origins), axis=-1)
        with _one_thread():
            return trees.predict(_rounded(features.reshape(-1, features.shape[-1]))).reshape(
                features.shape[:-1]
            )

    def _standard(self, errors: Errors, rows: slice, origins: slice) -> np.ndarray:
        at, limit = (rows, origins), self._pool.settings.huber
        error = quotient(errors.outcome[at] - errors.centre[at], errors.scale[at])
        return error.clip(-limit, limit) * (errors.weight[at] > 0)

    def _features(self, ahead: int, rows: slice, origins: slice) -> list[np.ndarray]:
        parts, levels = self._parts, self._smoothers.levels[: self._smoothers.slowest + 1, rows, origins]
        centre, scale = self._next.centre[rows, origins], self._next.scale[rows, origins]
        # The last two errors, and how many recent periods had a sale.
        recent = slice(max(origins.start - _RECENT, 0), origins.stop)
        errors, kept = self._standard(self._next, rows, recent), slice(origins.start - recent.start, None)
        sold = parts.series.demand[rows, recent] > 0
        features = [
            *(quotient(level, level + levels[-1]) for level in levels[:-1]),
            quotient(centre, centre + scale),
            lagged(errors)[:, kept],
            lagged(errors, 2)[:, kept],
            window_sums(sold, -_RECENT, _RECENT)[:, kept],
            np.log(
                np.broadcast_to(parts.effect(ahead, origins), (len(self._next.scale), centre.shape[1]))[rows]
                + 0.01
            ),
        ]
        for season in self._pool.timeline.seasons[:1]:
            features.append(np.broadcast_to(season.phases[ahead:][origins], centre.shape))
        if parts.drivers is not None:
            features += list(parts.drivers.deviations(ahead, origins)[:, rows])
        return features


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round so that noise in the last bits, as from another unit of demand, cannot change a split."""
    return np.floor(values * 1024 + 0.4142) / 1024


def _one_thread() -> Any:
    """Limit scikit-learn to one thread. On a busy machine, several make these small fits far slower."""
    return _controller().limit(limits=1, user_api="openmp")


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
