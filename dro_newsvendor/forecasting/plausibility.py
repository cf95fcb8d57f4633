"""Say where an order is far from recent sales and last year's, or leaves out an event of last year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.sales.calendar import period_label

_FAR = 1.5  # times the most that was sold, or the least over this
_RECENT_TOTALS, _FEWEST_RECENT_TOTALS = 28, 8
_EVENT, _FEWEST_SALES = 3.0, 8  # An event is so many times the forecast and the item's high sales.
_YEARLY_CYCLES = (4, 12, 13, 24, 26)


def far_from_the_past(
    demand: np.ndarray,
    timeline: Timeline,
    window: Window,
    mean: np.ndarray,
    stock: np.ndarray | None,
    effects: dict[str, np.ndarray],
    is_supplied: bool,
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
            reason = (
                f"the effect of {name} is {'+' if high[row] else '-'}{_rounded(abs(effects[name][row]), 3)}"
            )
        elif high[row] and mean[row] <= limit[row]:
            reason = "most of it is safety stock, against uncertain demand"
        elif is_supplied:
            reason = f"your forecast is that {'high' if high[row] else 'low'}"
        else:
            reason = f"the forecast follows a season or trend {'upwards' if high[row] else 'downwards'}"
        # A high mean may set off the note while the stock for it is low, as after a cut by a limit.
        figure = max(provided[row], mean[row]) if high[row] else provided[row]
        sold = f"{_rounded(np.nanmin(recent[row]))} to {_rounded(np.nanmax(recent[row]))} lately"
        sold += "" if np.isnan(last_year[row]) else f" and {_rounded(last_year[row])} a year ago"
        subject = _rounded(figure) if figure == provided[row] else f"the forecast of {_rounded(figure)}"
        texts[row] = f"{subject} is far {'above' if high[row] else 'below'} the {sold}, as {reason}"
    return high | low, "unusual order: {}", texts


def single_event(demand: np.ndarray, timeline: Timeline, window: Window, means: np.ndarray) -> Finding:
    """Find a huge sale a year before the window that the `means` [period, item] do not expect again."""
    like, texts = _like_periods(timeline, window), np.full(len(demand), "", object)
    if timeline.weekly:  # The week that is a year earlier by the calendar may be the next one.
        like = np.r_[like, like[-1] + 1] if 0 <= like[-1] < demand.shape[1] - 1 else like
    if len(like := like[like >= 0]):
        then = np.nan_to_num(demand[:, like])
        for row in np.flatnonzero(then.max(axis=1) > _EVENT * means.max(axis=0)):
            peak, sales = then[row].argmax(), np.sort(demand[row][demand[row] > 0])
            if len(sales) >= _FEWEST_SALES and then[row, peak] > _EVENT * sales[int(0.95 * (len(sales) - 2))]:
                texts[row] = f"{then[row, peak]:,.10g} sold on {period_label(timeline.periods[like[peak]])}"
    wording = "event last year: {}, which is not expected again; if it is, give it as booked or an adjustment"
    return texts != "", wording, texts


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


def _rounded(value: float, digits: int = 4) -> str:
    """Write a figure to a few digits, and a large one in full."""
    return f"{value:.{digits}g}" if value < 10**digits - 1 else f"{value:,.0f}"


def _last_year(demand: np.ndarray, timeline: Timeline, window: Window) -> np.ndarray:
    """Return by item the total of the window's like periods a year earlier, or NaN."""
    like = _like_periods(timeline, window)
    return np.full(len(demand), np.nan) if (like < 0).any() else demand[:, like].sum(axis=1)


def _like_periods(timeline: Timeline, window: Window) -> np.ndarray:
    """Return for each of the window's periods the like one of the history a year earlier, or -1."""
    now = timeline.origins - 1
    periods = now + np.arange(window.offset, window.end)
    if timeline.recurrences:
        like = timeline.recurrences[0][0, periods]
        like = np.where(like < 0, timeline.year_before[periods], like)
    elif timeline.cycle in _YEARLY_CYCLES and timeline.per_year == timeline.cycle:
        like = pd.Index(timeline.steps).get_indexer(pd.Index(timeline.steps[periods] - timeline.cycle))
    else:
        like = np.full(len(periods), -1)
    return np.where(like < now, like, -1)
