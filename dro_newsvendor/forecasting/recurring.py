"""The effect of a date that recurs each year, such as Christmas Eve, as far as earlier years prove it.

A period's *surprise* is its demand over the level of its neighbourhood. A date's effect is the mean
surprise of its like periods, shrunk by the non-negative garrote (Breiman, 1995): first for all items
together, and then for each item's difference from them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from dro_newsvendor.forecasting.pooling import Pool, loading
from dro_newsvendor.forecasting.smoothing import columns, quotient, trailing_mean, window_sums
from dro_newsvendor.forecasting.timeline import Timeline

LEAST_NOISE = 0.2  # It is added to an item's relative variance, so that no item makes up all of the pool.
_LARGEST_SURPRISE = 12.0
_LEAST_KNOWN = 0.6  # the share of a neighbourhood
_NOTABLE = 0.07  # an effect on all items from which an item's own difference needs less evidence
_UNCONFIRMED_DROP = 0.4  # A closure that was seen once may have been a mishap.
_ON_A_HOLIDAY = 0.25  # A public holiday is itself a reason to expect last year's surprise again.
_MAD_TO_STD = 1.48


class Recurring(NamedTuple):
    """Arrays [item or 1, period] over the history and the future."""

    change: np.ndarray  # the effect, as a share of the neighbourhood's level
    doubt: np.ndarray  # its standard error
    kind: np.ndarray  # which of the timeline's recurrences it follows


class Dates(NamedTuple):
    """A chunk's recurring dates. The last three arrays cover the history alone."""

    effect: np.ndarray  # a factor on the level
    doubt: np.ndarray
    shared_effect: np.ndarray
    shared_surprise: np.ndarray
    noise: np.ndarray  # each item's relative variance
    trimmed: np.ndarray  # demand without the outliers that were the item's alone


def reach_of(timeline: Timeline) -> int:
    """Return how many periods on each side make up a period's neighbourhood: weeks, or else days."""
    return 8 if timeline.weekly else 14


def recurring_dates(
    demand: np.ndarray,
    most: np.ndarray,
    exposure: np.ndarray,
    observed: np.ndarray,
    known: np.ndarray,
    pool: Pool,
) -> Dates:
    """Return the effects. `exposure` is the factor of seasons and drivers, and `most` the ceiling."""
    reach, settings = reach_of(pool.timeline), pool.settings
    weight = exposure * known
    broad = quotient(
        *(window_sums(part, -4 * reach, 4 * reach + 1) for part in (np.minimum(demand, most) * known, weight))
    )
    room = np.minimum(2 * reach + 1, np.arange(known.shape[1]) + reach + 1)
    measured = observed & (window_sums(known, -reach, 2 * reach + 1) >= _LEAST_KNOWN * room) & (broad > 0)
    shared, surprise = pool.learn("dates", lambda: _shared(demand, broad * exposure, measured, pool))

    # Each item takes part in what all items do only as far as its own sales have shown.
    lift = quotient(demand, broad * exposure).clip(0, _LARGEST_SURPRISE) - 1
    unexplained = 2 * trailing_mean(np.minimum(lift**2, (lift + 1 - surprise) ** 2), measured, 4 * reach)
    share = loading(lift, surprise - 1, measured, unexplained, 1 - 2 / pool.timeline.year)
    surprise, share = 1 + share * (surprise - 1), _like_periods(share, shared.kind, pool.timeline)
    shared = Recurring(share * shared.change, share * shared.doubt, shared.kind)

    # An item's neighbourhood is net of that, and leaves the period itself out.
    trimmed = np.minimum(demand, most * np.maximum(surprise, 1)) * known
    level = quotient(
        *(
            window_sums(part, -reach, reach) + window_sums(part, 1, reach)
            for part in (trimmed, weight * surprise)
        )
    )
    measured &= level > 0
    ratio = quotient(demand, level * exposure).clip(0, _LARGEST_SURPRISE)
    squares = np.minimum((ratio / np.maximum(surprise, 0.3) - 1) ** 2, 25)
    noise = trailing_mean(squares, measured & known, 2 * reach + 1)
    special = 1 - 1 / (1 + (np.hypot(shared.change, shared.doubt) / _NOTABLE) ** 2)
    threshold = settings.own_threshold + (settings.special_threshold - settings.own_threshold) * special
    threshold = threshold * (1 + settings.skew_threshold * _like_periods(noise, shared.kind, pool.timeline))
    unconfirmed = np.full(surprise.shape, settings.own_unconfirmed)
    evidence = measured * np.minimum(exposure, 1)
    own = _recurring(ratio, evidence, noise, unconfirmed, threshold, shared, pool)
    effect, doubt = np.maximum(1 + shared.change + own.change, 0), np.hypot(shared.doubt, own.doubt)
    return Dates(effect, doubt, 1 + shared.change, surprise, noise, trimmed)


def _like_periods(values: np.ndarray, kind: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return by period the largest of the `values` in its like periods, by its `kind` of recurrence."""
    found = np.zeros((len(values), len(timeline.steps)))
    for number, like in enumerate(timeline.recurrences):
        for earlier in like:
            found = np.maximum(found, columns(values, earlier) * (kind == number))
    return found


def _shared(
    demand: np.ndarray, expected: np.ndarray, measured: np.ndarray, pool: Pool
) -> tuple[Recurring, np.ndarray]:
    """Return the dates' effect on all items, and their joint surprise [1, period] in the history."""
    size, settings = 2 * reach_of(pool.timeline) + 1, pool.settings
    ratio = quotient(demand, expected).clip(0, _LARGEST_SURPRISE)
    variance = trailing_mean((ratio - 1) ** 2, measured, 2 * size)
    weight = measured / (LEAST_NOISE + variance)
    total = weight.sum(axis=0)
    average = quotient((weight * ratio).sum(axis=0), total)
    usual = median_filter(np.where(total > 0, average, 1), size, mode="mirror")
    surprise = np.where((total > 0) & (usual > 0), quotient(average, usual), 1).clip(0, _LARGEST_SURPRISE)

    # The noise is the items' disagreement, and the surprise that an ordinary period brings to all of them.
    items = np.maximum(quotient(total**2, np.square(weight).sum(axis=0)), 1)
    scatter = quotient(
        (weight * (ratio - average) ** 2).sum(axis=0), total * np.maximum(items - 1, 1) * usual**2
    )
    ordinary = median_filter(np.r_[np.zeros(size), np.abs(surprise - 1)], size, origin=size // 2)[size:]
    noise = (
        scatter + (_MAD_TO_STD * ordinary) ** 2 + quotient((variance * weight).sum(axis=0), total) / items**2
    )
    unconfirmed = (
        settings.shared_unconfirmed + (settings.own_unconfirmed - settings.shared_unconfirmed) / items
    )
    nothing = Recurring(np.zeros(()), np.zeros(()), np.zeros(()))
    arrays = surprise[None], 1.0 * (total > 0)[None], noise[None], unconfirmed[None]
    return _recurring(*arrays, settings.shared_threshold, nothing, pool), surprise[None]


def _recurring(
    surprise: np.ndarray,
    weight: np.ndarray,
    noise: np.ndarray,
    unconfirmed: np.ndarray,
    threshold: np.ndarray | float,
    prior: Recurring,
    pool: Pool,
) -> Recurring:
    """Return the part of the surprises beyond the `prior` that recurs, by the kind that shows most of it."""
    timeline = pool.timeline
    shape = len(surprise), len(timeline.steps)
    best = Recurring(np.zeros(shape), np.zeros(shape), np.zeros(shape, int))
    for kind, like in enumerate(timeline.recurrences):
        if len(like) <= kind:
            continue
        sums = np.zeros((6, *shape))
        for back, earlier in enumerate(like):
            share = columns(weight, earlier) * pool.settings.year_decay**back
            change = columns(surprise, earlier) - 1 - prior.change
            parts = 1, share, change, change**2, columns(noise, earlier), columns(unconfirmed, earlier)
            for total, part in zip(sums, parts, strict=True):
                total += share * part
        mean, square, variance, held_back = quotient(sums[2:], sums[0])
        years = quotient(sums[0] ** 2, sums[1])
        between = np.maximum(square - mean**2, 0) / np.maximum(years - 1, 0.5)
        chance = quotient(variance, years) * np.maximum(1 + prior.change, 0.1) * threshold
        # A weekday of the month counts only when several years agree on it closely.
        error = np.maximum(between, chance) if kind == 0 else np.maximum(5 * between, 2 * chance)
        change = mean * np.clip(1 - quotient(error, mean**2), 0, 1)
        if kind == 0:
            held_back = np.maximum(held_back, _UNCONFIRMED_DROP * (mean < 0))
            held_back *= np.where(timeline.holiday, _ON_A_HOLIDAY, 1)
        held_back = np.clip(2 - 1.03 * years, 0, 1) * (held_back if kind == 0 else 1)
        # No caution is needed with the part of a change that only takes back the prior's.
        against = change.clip(np.minimum(-prior.change, 0), np.maximum(-prior.change, 0))
        against = against * np.clip(1 - quotient(4 * error, mean**2), 0, 1)
        doubt = np.sqrt(between * (change != 0) + (held_back * (change - against)) ** 2 * (kind == 0))
        change -= held_back * (change - against)
        stronger = np.abs(change) > np.abs(best.change) * (1 + kind)
        stronger &= (np.abs(prior.change) <= _NOTABLE) | (prior.kind == kind)
        best = Recurring(
            *(np.where(stronger, *pair) for pair in zip((change, doubt, kind), best, strict=True))
        )
    return best
