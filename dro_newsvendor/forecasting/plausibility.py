"""Mark an order that is far from both recent sales and last year's, and say why it is."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.periods import Window

_FAR = 1.5  # times the most that was sold, or the least over this
_RECENT_TOTALS, _FEWEST_RECENT_TOTALS = 28, 8
_YEARLY_CYCLES = (4, 12, 13, 24, 26)


def far_from_the_past(
    demand: np.ndarray,
    timeline: Timeline,
    window: Window,
    mean: np.ndarray,
    stock: np.ndarray | None,
    effects: dict[str, np.ndarray],
) -> Finding:
    """Compare the window's expected total, and the `stock` for it, with like totals of past `demand`."""
    recent, last_year = _recent_totals(demand, timeline, window.length), _last_year(demand, timeline, window)
    past = np.column_stack([recent, last_year])
    lowest, highest = np.fmin.reduce(past, axis=1), np.fmax.reduce(past, axis=1)
    # Where sales are rare, one more sale of the usual size is no surprise.
    sales = np.count_nonzero(demand > 0, axis=1)
    usual_sale = np.nansum(demand, axis=1) / np.maximum(sales, 1)
    limit = _FAR * highest + 2 * usual_sale * (lowest == 0)
    provided = mean if stock is None else np.where(np.isnan(stock), mean, stock)
    high, low = np.maximum(provided, mean) > limit, (np.maximum(provided, mean) < lowest / _FAR)
    texts = np.full(len(mean), "", object)
    for row in np.flatnonzero(high | low):
        sign, bound = (1, highest[row]) if high[row] else (-1, lowest[row])
        name = max(effects, key=lambda name: sign * effects[name][row], default="")
        if name and sign * effects[name][row] > sign * (mean[row] - bound) / 2 > 0:
            reason = f"the effect of {name} is {effects[name][row]:+.3g}"
        elif high[row] and mean[row] <= limit[row]:
            reason = "most of it is safety stock, against uncertain demand"
        else:
            reason = f"the forecast follows a season or trend {'upwards' if high[row] else 'downwards'}"
        sold = f"{np.nanmin(recent[row]):.4g} to {np.nanmax(recent[row]):.4g} lately"
        sold += "" if np.isnan(last_year[row]) else f" and {last_year[row]:.4g} a year ago"
        texts[row] = f"{provided[row]:.4g} is far {'above' if high[row] else 'below'} the {sold}, as {reason}"
    return high | low, "unusual order: {}", texts


def _recent_totals(demand: np.ndarray, timeline: Timeline, length: int) -> np.ndarray:
    """Return [item, run] the totals of the latest runs, scaled up where part of a run is missing."""
    runs = (
        _FEWEST_RECENT_TOTALS if timeline.weekly or timeline.cycle in _YEARLY_CYCLES[:3] else _RECENT_TOTALS
    )
    runs = max([runs, *(season.length for season in timeline.seasons[1:])])
    recent = demand[:, -(runs + length - 1) :]
    recent = np.pad(recent, ((0, 0), (max(length - recent.shape[1], 0), 0)), constant_values=np.nan)
    total, seen = (
        np.lib.stride_tricks.sliding_window_view(part, length, axis=1).sum(axis=2)
        for part in (np.nan_to_num(recent), ~np.isnan(recent))
    )
    totals = np.where(seen > 0, total * length / np.maximum(seen, 1), np.nan)
    totals[np.isnan(totals).all(axis=1), 0] = 0
    return totals


def _last_year(demand: np.ndarray, timeline: Timeline, window: Window) -> np.ndarray:
    """Return by item the total of the window's like periods a year earlier, or NaN."""
    periods = demand.shape[1] + np.arange(window.offset, window.end)
    if timeline.recurrences and len(timeline.recurrences[0]):
        like = timeline.recurrences[0][0, periods]
        like = np.where(like < 0, timeline.year_before[periods], like)
    elif timeline.cycle in _YEARLY_CYCLES:
        like = periods - timeline.cycle
    else:
        like = np.array([-1])
    if ((like < 0) | (like >= demand.shape[1])).any():
        return np.full(len(demand), np.nan)
    return demand[:, like].sum(axis=1)
