"""The effect of a date that recurs each year, such as Christmas Eve, as far as earlier years prove it.

A period's *surprise* is its demand over the level of its neighbourhood. A date's effect is the mean
surprise of its like periods, shrunk by the non-negative garrote (Breiman, 1995): first for all items
together, and then for each item's difference from them.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from dro_newsvendor.forecasting.pooling import Pool, loading
from dro_newsvendor.forecasting.smoothing import TINY, columns, lagged, quotient, trailing_mean, window_sums
from dro_newsvendor.forecasting.timeline import Timeline

LEAST_NOISE = 0.2  # It is added to an item's relative variance, so that no item makes up all of the pool.
_LARGEST_SURPRISE = 12.0
_LEAST_KNOWN = 0.6  # the share of a neighbourhood
_NOTABLE = 0.07  # an effect on all items from which an item's own difference needs less evidence
_UNCONFIRMED_DROP = 0.4  # A closure that was seen once may have been a mishap.
_ON_A_HOLIDAY = 0.25  # A public holiday is itself a reason to expect last year's surprise again.
#: The share of a surprise to expect again if only one year shows it, in many items and in one.
_SHARED_BELIEF, _OWN_BELIEF = 0.8, 0.3
_LARGEST_USUAL_PEAK = 8.0  # Even before Christmas, one item's higher peak is more likely a single order.
_CONFIRMED = 2.0  # Another year confirms a peak up to this factor above its own.
_MARGIN = 1.3  # the factor by which another way to recur must show more than the likeliest
_MAD_TO_STD = 1.48


class Recurring(NamedTuple):
    """Arrays [item or 1, period] over the history and the future."""

    change: np.ndarray  # the effect, as a share of the neighbourhood's level
    doubt: np.ndarray  # its standard error
    kind: np.ndarray  # which of the timeline's recurrences it follows


class Dates(NamedTuple):
    """A chunk's recurring dates. The last four arrays cover the history alone."""

    effect: np.ndarray  # a factor on the level
    doubt: np.ndarray
    shared_effect: np.ndarray
    shared_surprise: np.ndarray
    believed_surprise: np.ndarray  # the part of it that was more than one item's single order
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
    shared, surprise, believed, absorbed = pool.learn(
        "dates", lambda: _shared(demand, broad, exposure, measured, pool)
    )

    # Each item takes part in what all items do only as far as its own sales have shown.
    lift = quotient(demand, broad * exposure).clip(0, _LARGEST_SURPRISE) - 1
    unexplained = 2 * trailing_mean(np.minimum(lift**2, (lift + 1 - surprise) ** 2), measured, 4 * reach)
    share = loading(lift, surprise - 1, measured, unexplained, 1 - 2 / pool.timeline.year)
    surprise, believed = 1 + share * (surprise - 1), 1 + share * (believed - 1)
    share = _like_periods(share, shared.kind, pool.timeline)
    shared = Recurring(share * shared.change, share * shared.doubt, shared.kind)

    # An item's neighbourhood is net of that, and leaves the period itself out.
    trimmed = np.minimum(demand, most * np.maximum(surprise, 1)) * known
    level = quotient(*(_beside(part, reach, reach) for part in (trimmed, weight * surprise)))
    measured &= level > 0
    ratio = quotient(demand, level * exposure).clip(0, _LARGEST_SURPRISE)
    squares = np.minimum((ratio / np.maximum(surprise, 0.3) - 1) ** 2, 25)
    noise = trailing_mean(squares, measured & known, 2 * reach + 1)
    special = 1 - 1 / (1 + (np.hypot(shared.change, shared.doubt) / _NOTABLE) ** 2)
    threshold = settings.own_threshold + (settings.special_threshold - settings.own_threshold) * special
    threshold = threshold * (1 + settings.skew_threshold * _like_periods(noise, shared.kind, pool.timeline))
    # An item's peak is no single order if all items had one.
    alone = _stands_alone(ratio, measured, pool.timeline) / (
        1 + ((believed - 1).clip(0) / (3 * _NOTABLE)) ** 2
    )
    belief = _OWN_BELIEF * (1 - alone)
    evidence = measured * np.minimum(exposure, 1)
    own = _recurring(ratio, evidence, noise + absorbed, belief, threshold, shared, pool)
    effect, doubt = np.maximum(1 + shared.change + own.change, 0), np.hypot(shared.doubt, own.doubt)
    return Dates(effect, doubt, 1 + shared.change, surprise, believed, noise, trimmed)


def _like_periods(values: np.ndarray, kind: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return by period the largest of the `values` in its like periods, by its `kind` of recurrence."""
    like = np.take_along_axis(np.array(timeline.recurrences), kind[None], axis=0)[0]
    return reduce(np.maximum, (columns(values, earlier) for earlier in like if earlier.max() >= 0), 0 * kind)


def _beside(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return for each period the sum over so many periods before it and after it."""
    return window_sums(values, -before, before) + window_sums(values, 1, after)


def _stands_alone(surprise: np.ndarray, measured: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return how far each peak, from 0 to 1, looks like a single large order.

    It does unless a period beside it shares in it, or it falls on a day on which peaks are usual. A huge
    one does even then.
    """
    change, count = (surprise - 1) * measured, surprise.shape[1]
    padded = np.pad(change, ((0, 0), (1, 1)))
    alone = (1.5 - 3 * quotient(np.maximum(padded[:, :-2], padded[:, 2:]), np.abs(change))).clip(0, 1)
    usual = (timeline.holiday | timeline.customary)[:count] & (surprise < _LARGEST_USUAL_PEAK)
    return np.maximum(alone, (2 * surprise / _LARGEST_USUAL_PEAK - 1.5).clip(0, 1)) * ((change > 0) & ~usual)


def _shared(
    demand: np.ndarray, broad: np.ndarray, exposure: np.ndarray, measured: np.ndarray, pool: Pool
) -> tuple[Recurring, np.ndarray, np.ndarray, np.ndarray]:
    """Return the dates' effect on all items, and their joint surprise with and without single orders.

    Last comes the variance of an item's noise that the joint surprise absorbs, which is all of a lone item's.
    """
    size, settings = 2 * reach_of(pool.timeline) + 1, pool.settings
    ratio = quotient(demand, broad * exposure).clip(0, _LARGEST_SURPRISE)
    variance = trailing_mean((ratio - 1) ** 2, measured, 2 * size)
    weight = measured / (LEAST_NOISE + variance)
    total = weight.sum(axis=0)
    average = quotient((weight * ratio).sum(axis=0), total)
    # With the broad levels' own movement put back, a lasting shift is a step, which a median follows.
    paired = weight * (lagged(broad) > 0)
    growth = np.diff(np.log(broad + TINY), prepend=0)
    movement = np.exp(quotient((paired * growth).sum(axis=0), paired.sum(axis=0)).cumsum().clip(-50, 50))
    usual = median_filter(np.where(total > 0, average, 1) * movement, size, mode="mirror") / movement
    surprise = np.where((total > 0) & (usual > 0), quotient(average, usual), 1).clip(0, _LARGEST_SURPRISE)

    # The noise is the items' disagreement, and the surprise that an ordinary period brings to all of them.
    items = np.maximum(quotient(total**2, np.square(weight).sum(axis=0)), 1)
    scatter = quotient(
        (weight * (ratio - average) ** 2).sum(axis=0), total * np.maximum(items - 1, 1) * usual**2
    )
    ordinary = median_filter(np.r_[np.zeros(size), np.abs(surprise - 1)], size, origin=size // 2)[size:]
    # A period's own surprise must not count as the noise that it is judged by.
    around = quotient(
        *(_beside(part, 3 * size // 2, size // 2) for part in ((ratio - 1) ** 2 * measured, measured))
    )
    sampling = quotient((around * weight).sum(axis=0), total) / items**2
    noise = scatter + (_MAD_TO_STD * ordinary) ** 2 + sampling
    # A peak is the doing of one item if the others disagree with it as much as it stands out.
    own = np.maximum(quotient(scatter, (surprise - 1) ** 2).clip(0, 1) ** 2, 1 / items**2)
    alone = _stands_alone(surprise[None], total > 0, pool.timeline) * own
    belief = (_SHARED_BELIEF + (_OWN_BELIEF - _SHARED_BELIEF) / items) * (1 - alone)
    threshold = (
        settings.shared_threshold + (0.75 * settings.own_threshold - settings.shared_threshold) / items**2
    )
    nothing = Recurring(*np.zeros((3, 1, len(pool.timeline.steps)), int))
    found = _recurring(
        surprise[None], 1.0 * (total > 0)[None], (noise * threshold)[None], belief, 1, nothing, pool
    )
    beyond_chance = (1 - quotient(settings.own_threshold * sampling, (surprise - 1) ** 2)).clip(0)
    return found, surprise[None], 1 + (surprise - 1) * (1 - alone) * beyond_chance, sampling * items


def _recurring(
    surprise: np.ndarray,
    weight: np.ndarray,
    noise: np.ndarray,
    belief: np.ndarray,
    threshold: np.ndarray | float,
    prior: Recurring,
    pool: Pool,
) -> Recurring:
    """Return the part of the surprises beyond the `prior` that recurs, by the kind that shows most of it.

    `belief` is the share of a period's surprise to expect again if no other year has shown it.
    """
    timeline = pool.timeline
    shape = len(surprise), len(timeline.steps)
    best, threshold = (
        Recurring(np.zeros(shape), np.zeros(shape), np.zeros(shape, int)),
        np.broadcast_to(threshold, shape),
    )
    highest = maximum_filter1d(surprise * (weight > 0), 3) if timeline.weekly else surprise  # Weeks slip.
    new_peaks = None
    for kind, like in enumerate(timeline.recurrences):
        if not len(at := np.flatnonzero((like >= 0).any(axis=0))):
            continue
        like, expected = like[: np.flatnonzero((like >= 0).any(axis=1))[-1] + 1, at], prior.change[:, at]
        shares = np.array(
            [columns(weight, earlier) * pool.settings.year_decay**back for back, earlier in enumerate(like)]
        )
        changes, peaks, beliefs, variances = (
            np.array([part.take(earlier, axis=1) for earlier in like])
            for part in (surprise, highest, belief, noise)
        )
        changes = _confirmed(changes - 1 - expected, peaks - 1 - expected, shares > 0, beliefs)
        if kind == 0 and len(like) > 1:
            denied = (shares[1:] > 0).any(axis=0) & (
                4 * (changes[1:] * (shares[1:] > 0)).max(axis=0) < changes[0]
            )
            new_peaks = at, like[0], np.where(denied & (changes[0] > 0), changes[0], np.inf)
        total = shares.sum(axis=0)
        mean, square, variance, believed = (
            quotient((shares * part).sum(axis=0), total) for part in (changes, changes**2, variances, beliefs)
        )
        years = quotient(total**2, np.square(shares).sum(axis=0))
        between = np.maximum(square - mean**2, 0) / np.maximum(years - 1, 0.5)
        chance = quotient(variance, years) * np.maximum(1 + expected, 0.1) * threshold[:, at]
        # Another way to recur, such as a weekday of the month, counts only when years agree on it closely.
        error = np.maximum(between, chance) if kind == 0 else np.maximum(5 * between, 2 * chance)
        change = mean * np.clip(1 - quotient(error, mean**2), 0, 1)
        believed *= np.minimum(total, 1)
        held_back = np.maximum(1 - believed, _UNCONFIRMED_DROP * (mean < 0))
        held_back *= np.where(timeline.holiday[at] & (believed > 0), _ON_A_HOLIDAY, 1)
        held_back = np.clip((1.94 - years) / 0.94, 0, 1) * (held_back if kind == 0 else 1)
        # No caution is needed with the part of a change that only takes back the prior's.
        against = change.clip(np.minimum(-expected, 0), np.maximum(-expected, 0))
        against = against * np.clip(1 - quotient(4 * error, mean**2), 0, 1)
        unsure = held_back * (change - against)
        doubt = np.sqrt(
            between * (change != 0) + (unsure * np.minimum(believed / _OWN_BELIEF, 1)) ** 2 * (kind == 0)
        )
        change -= unsure
        stronger = np.abs(change) > np.abs(best.change[:, at]) * (_MARGIN if kind else 1)
        stronger &= (np.abs(expected) <= _NOTABLE) | (prior.kind[:, at] == kind)
        for held, found in zip(best, (change, doubt, kind), strict=True):
            held[:, at] = np.where(stronger, found, held[:, at])
    if new_peaks is not None:
        # A peak that the like days had only last year belongs to another feast, if it was foreseen then.
        at, earlier, size = new_peaks
        ours = (best.kind[:, at] > 0) | (2 * columns(best.change + prior.change, earlier) < size)
        best.change[:, at] *= ours
        best.doubt[:, at] *= ours
    return best


def _confirmed(changes: np.ndarray, peaks: np.ndarray, seen: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """Cut down each year's change [year, ...] that is far above the `peaks` of all the other years seen."""
    for year, change in enumerate(changes if len(changes) > 1 else ()):
        others = np.arange(len(changes)) != year
        limit = _CONFIRMED * (peaks[others] * seen[others]).max(axis=0).clip(0)
        limit *= np.minimum(quotient(4 * limit, np.abs(change)), 1)  # A far smaller peak confirms nothing.
        change -= (
            (change - limit).clip(0) * seen[others].any(axis=0) * (1 - beliefs[year] / _OWN_BELIEF).clip(0)
        )
    return changes
