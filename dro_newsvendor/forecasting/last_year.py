"""What the same window of last year says, without the smoothing and the caution of the yearly course.

These are features for the shared regression, which learns from past errors how far to believe them.
"""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.decomposition import Decomposition
from dro_newsvendor.forecasting.smoothing import columns, window_sums
from dro_newsvendor.panel.periods import Window

_ANCHOR = 0.15  # The present forecast counts as this share of a window, and stands in for an unknown one.
_LARGEST_CHANGE = 0.7  # in logarithms


def last_years_features(
    parts: Decomposition, window: Window, index: np.ndarray, forecast: np.ndarray, unit: np.ndarray
) -> list[np.ndarray]:
    """Return two changes [item, origin] of the `forecast`, in its `unit` of error.

    The first leads to the item's own sales of a year ago. The second repeats the change that all items
    then made from the quarter before. `index` is the mean seasonal index of the window.
    """
    timeline = parts.pool.timeline
    if not 2 * window.end < timeline.year:
        return []
    if parts.year is None:
        return [np.zeros(forecast.shape)] * 2
    # Last year's sales are taken net of the dates' effects as they are expected this year.
    like, effect = timeline.years_before[0], parts.year.effect
    sales = columns(parts.adjusted * parts.weight * effect[:, : timeline.origins], like)
    exposure = columns(parts.weight * parts.season.at(), like) * effect

    def mean(offset: int, length: int) -> np.ndarray:
        sold, seen = (window_sums(part, offset, length)[:, : timeline.origins] for part in (sales, exposure))
        return (sold * index + _ANCHOR * length * forecast) / (seen + _ANCHOR * length)

    def shared_change() -> np.ndarray:
        quarter = timeline.year // 4
        after, before = (
            (part / unit * (forecast > 0)).sum(axis=0) + 1 for part in (own, mean(-quarter, quarter))
        )
        return np.log(after / before).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)

    own = mean(window.offset, window.length)
    return [(own - forecast) / unit, forecast / unit * parts.pool.learn(("last year", window), shared_change)]
