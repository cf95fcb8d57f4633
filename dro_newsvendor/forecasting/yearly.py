"""What earlier years say about a period: the sharp effect of its date, and the smooth course of the year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.cleaning import Series
from dro_newsvendor.forecasting.pooling import Pool, loading
from dro_newsvendor.forecasting.recurring import LEAST_NOISE, Dates, reach_of, recurring_dates
from dro_newsvendor.forecasting.smoothing import TINY, columns, quotient, window_sums
from dro_newsvendor.forecasting.timeline import Timeline

_EASTER_MOVES = 36  # days
_MOSTLY = 0.7  # of the periods, which leaves room for a weekend without sales
#: A year is longer than 52 weeks, so a date slips into the week after more often than into the week before.
_DATED_SLIP = np.array([0.75, 0.25])[:, None, None]
_WEEKLY_SURPRISE = 0.8  # the power of the unproven surprises that joins a weekly course


@dataclass(frozen=True, eq=False, kw_only=True)
class Yearly:
    """Arrays [item, period] over the history and the future."""

    effect: np.ndarray  # of the date, as a factor on its neighbourhood
    doubt: np.ndarray  # that factor's standard error
    course: np.ndarray  # the smooth yearly profile, whose ratios alone have a meaning
    last_level: np.ndarray  # the level a year earlier, or NaN
    level: np.ndarray  # the smooth level of the history alone, or NaN
    last_sales: np.ndarray  # the mean sales a year earlier, with closures as zeros


def known_ahead(timeline: Timeline, ahead: int, origins: slice) -> np.ndarray:
    """Return by origin the period whose yearly values stand for the period `ahead`.

    The values are measured around the like period a year earlier. Where that neighbourhood reaches past
    an origin within the history, the period steps back a year, so that a backtest sees nothing too soon.
    """
    now = np.arange(timeline.origins)[origins]
    margin = 2 * reach_of(timeline) + (6 if timeline.weekly else _EASTER_MOVES)
    limit = timeline.steps[now] + timeline.year - margin * (now < timeline.origins - 1)
    periods = now + ahead
    while (far := (timeline.steps[periods] >= limit) & (timeline.year_before[periods] >= 0)).any():
        periods = np.where(far, timeline.year_before[periods], periods)
    return periods


def yearly(series: Series, most: np.ndarray, exposure: np.ndarray, pool: Pool) -> Yearly:
    """Return the yearly effects. `exposure` is the factor of seasons and drivers, and `most` the ceiling."""
    timeline = pool.timeline
    observed = series.observed & ~_rare_beginning(series, reach_of(timeline))
    dates = recurring_dates(series.demand, most, exposure, observed, series.known, pool)
    half = 2 if timeline.weekly else 7
    course, level = _course(dates, exposure * series.known * dates.shared_surprise, half, pool)
    effect, doubt = dates.effect, dates.doubt
    if timeline.weekly:
        # A week's surprise is far less noisy than a day's, so the forecasters with the course get all of it.
        surprise = quotient(
            _over_the_years(dates.believed_surprise, pool) + 1e-9, _over_the_years(None, pool) + 1e-9
        )
        rest = (np.maximum(surprise, 0.1) / np.maximum(dates.shared_effect, 0.1)) ** _WEEKLY_SURPRISE
        chance = np.full((2, 1, 1), pool.settings.week_slip)
        if isinstance(timeline.periods, pd.DatetimeIndex):
            # Dated weeks follow the holidays that move, so a peak that kept its week for years seldom slips.
            chance = chance * _DATED_SLIP / np.maximum((timeline.years_before >= 0).sum(axis=0), 1) ** 3
        (effect, slip), (rest, more) = (_blurred(values, chance) for values in (effect, rest))
        course, doubt = course * rest, np.hypot(doubt, slip + more)
    sales = window_sums(dates.trimmed, -half // 2, half + 1) / (half + 1)
    return Yearly(
        effect=effect,
        doubt=doubt,
        course=course,
        last_level=columns(level, timeline.years_before[0], np.nan),
        level=level,
        last_sales=columns(sales, timeline.years_before[0]),
    )


def _rare_beginning(series: Series, reach: int) -> np.ndarray:
    """Return an item's first periods, unless most of them had a sale.

    A series begins with a sale, and where sales are rare that would look like a peak on its date.
    """
    early = series.observed & (series.observed.cumsum(axis=1) <= reach)
    sold, count = ((early & part).sum(axis=1, keepdims=True) for part in (series.demand > 0, series.known))
    return early & (sold < _MOSTLY * count)


def _over_the_years(values: np.ndarray | None, pool: Pool) -> np.ndarray:
    """Return the discounted sum of `values` in earlier years, or with None the sum of the weights."""
    total = np.zeros(())
    for back, earlier in enumerate(pool.timeline.years_before):
        total = total + pool.settings.year_decay**back * (
            earlier >= 0 if values is None else columns(values, earlier)
        )
    return total


def _blurred(values: np.ndarray, slip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of weekly values that may slip a week either way."""
    padded = np.pad(values, ((0, 0), (1, 1)), mode="edge")
    sides = np.array([padded[:, :-2], padded[:, 2:]]) - values
    return values + (slip * sides).sum(axis=0), np.sqrt((slip * np.square(sides)).sum(axis=0))


def _course(dates: Dates, exposure: np.ndarray, half: int, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """Return the yearly profile, and the history's smooth level, whose past slopes it repeats."""
    sales, weight = dates.trimmed, exposure
    for _ in range(2):
        sales, weight = (window_sums(part, -half, 2 * half + 1) for part in (sales, weight))
    level = quotient(sales, weight)
    broad = quotient(*(window_sums(part, -8 * half, 8 * half + 1) for part in (sales, weight)))
    valid = (weight > 0.5 * (2 * half + 1) ** 2) & (broad > 0)
    paired = valid & np.pad(valid[:, :-1], ((0, 0), (1, 0)))
    slope = np.diff(np.log(level + 0.1 * broad + TINY), prepend=0) * paired
    precision = paired / (LEAST_NOISE + dates.noise)
    shared = pool.learn(
        "course", lambda: quotient((precision * slope).sum(axis=0), precision.sum(axis=0))[None]
    )

    # An item's own slopes count as far as they are more than noise, and never in full after one year.
    years = _over_the_years(1.0 * paired, pool)
    signal = pool.settings.course_deviation**2 * years * 3 * half
    noise = quotient(_over_the_years(dates.noise * paired, pool), years)
    own = quotient(signal, signal + noise) * np.minimum(0.3 + 0.3 * years, 1)
    common = shared * loading(
        slope, shared, paired, dates.noise / (2 * half + 1) ** 2, 1 - 2 / pool.timeline.year
    )
    slopes = quotient(_over_the_years(common, pool), _over_the_years(None, pool))
    slopes = slopes + own * quotient(_over_the_years((slope - common) * paired, pool), years)
    return np.exp(slopes.cumsum(axis=1).clip(-50, 50)), np.where(valid, level, np.nan)
