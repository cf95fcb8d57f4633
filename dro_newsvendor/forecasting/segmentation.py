"""Cut histories into stretches of constant demand, and measure how well those describe them.

The cuts are found by binary segmentation (Scott and Knott, 1974). The variance of a period is taken to be
its mean times the history's *dispersion*, which is 1 for Poisson counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dro_newsvendor.forecasting.smoothing import TINY, quotient

MOST_STRETCHES = 10

_THRESHOLD = 18.0  # the fall in chi-square that a cut must bring
_ROUNDS = 7
_SAME_LEVEL = 9.0  # Stretches that are closer than this, in chi-square, share their level.
_OUTLIER, _LARGEST_RESIDUAL = 5.0, 3.9  # standard deviations
_RUNS = (3, 12, 48)  # the lengths of the runs of residuals in which a drift is looked for
_CHANCE_CUT = (2.3, 0.5)  # the mean and the deviation of the best cut's standard score in pure noise
_SHARP = 1.5  # A step of fewer standard deviations may as well be part of a drift.


class Segments(NamedTuple):
    """Arrays [history, ...]. The stretches are in reverse, so the first is the one in force."""

    starts: np.ndarray  # [history, stretch]: how many periods before the end it began, or 0 if there is none
    levels: np.ndarray  # [history, stretch]
    sales: np.ndarray  # those that the level in force rests on
    exposure: np.ndarray  # likewise
    proof: np.ndarray  # the chi-square of the last step
    periods: np.ndarray  # that are known
    dispersion: np.ndarray
    dispersion_error: np.ndarray  # its relative variance
    unit: np.ndarray  # the least change of sales, which is the dispersion of Poisson counts
    mean_error: np.ndarray  # the residuals' mean size over their standard deviation
    misfit: np.ndarray  # [history, test]: standard scores that are high where the stretches do not fit
    residuals: np.ndarray  # [history, period], standardised and clipped
    outliers: np.ndarray  # [history, period]


def segments(sales: np.ndarray, exposure: np.ndarray, year: int) -> Segments:
    """Cut each row of `sales`, whose mean is a level times the `exposure`. A `year` of 0 is unknown."""
    rough = _rough_dispersion(sales, exposure)[:, None]
    usual = _running_median(quotient(sales, exposure), exposure > 0) * exposure
    outliers = 4 * np.square(np.sqrt(sales) - np.sqrt(usual)) > _OUTLIER**2 * rough
    kept, weight = sales * ~outliers, exposure * ~outliers
    (rows, periods), known = sales.shape, weight > 0
    sums = np.zeros((2, rows, periods + 1))
    np.cumsum(kept / rough, axis=1, out=sums[0, :, 1:])
    np.cumsum(weight, axis=1, out=sums[1, :, 1:])
    sums = sums.reshape(2, -1)
    first, last, left_over = _stretches(sums, periods)

    row = first // (periods + 1)
    number = np.bincount(row).cumsum()[row] - 1 - np.arange(len(row))
    table = np.zeros((3, rows, MOST_STRETCHES))
    at = number < MOST_STRETCHES
    table[:2, row[at], number[at]] = (sums[:, last] - sums[:, first])[:, at]
    table[2, row[at], number[at]] = (periods - first % (periods + 1))[at]
    own, seen = table[:2, :, : number.max() + 1]
    gains = _gain(own[:, None], seen[:, None], own[..., None], seen[..., None])
    same = gains < _SAME_LEVEL
    joint, joint_seen = ((same * part[:, None]).sum(axis=2) for part in (own, seen))
    levels = np.zeros((rows, MOST_STRETCHES))
    levels[:, : own.shape[1]] = quotient(joint, joint_seen) * rough * (seen > 0)

    level = quotient(*(sums[:, last] - sums[:, first])) * rough[row, 0]
    mean = np.repeat(level, last - first).reshape(rows, periods) * weight
    residuals = (kept - mean) / np.sqrt(mean + TINY)
    squares, count = np.square(residuals), np.count_nonzero(known, axis=1)
    stretches, total = np.bincount(row), squares.sum(axis=1)
    dispersion = total / np.maximum(count - stretches, 1) + TINY
    error = quotient(np.einsum("it,it->i", squares, squares), total**2) - 1 / np.maximum(count, 1)
    residuals /= np.sqrt(dispersion)[:, None]
    mean_error = np.abs(residuals).sum(axis=1) / np.maximum(count - stretches / 2, 1)
    residuals = residuals.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)

    steps = 4 * np.diff(np.sqrt(levels / dispersion[:, None])) ** 2
    blunt = ((table[2, :, 1:] > 0) / (1 + (steps / _SHARP**2) ** 2)).sum(axis=1)
    changes = np.abs(np.diff(sales))
    misfit = [
        *_drifts(residuals, count, stretches),
        _slopes(residuals, known, first - row, row),
        _repeats(residuals, year),
        _uneven_noise(residuals, mean, known),
        (np.sqrt(left_over * rough[:, 0] / dispersion) - _CHANCE_CUT[0]) / _CHANCE_CUT[1],
        blunt + 9 * (stretches > MOST_STRETCHES),
    ]
    return Segments(
        starts=table[2].astype(int),
        levels=levels,
        sales=joint[:, 0] * rough[:, 0],
        exposure=joint_seen[:, 0],
        proof=np.where(stretches > 1, gains[:, 0, min(1, number.max())], np.inf),
        periods=count,
        dispersion=dispersion,
        dispersion_error=np.maximum(error, 0) + 1 / np.maximum(count, 1) ** 1.5,
        unit=changes.min(axis=1, where=changes > 0, initial=np.inf),
        mean_error=mean_error,
        misfit=np.array(misfit).T,
        residuals=residuals + _LARGEST_RESIDUAL * np.sign(sales - usual) * outliers,
        outliers=outliers,
    )


def _rough_dispersion(sales: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return the dispersion that successive periods show, which a few steps and outliers hardly move."""
    pairs = (sales[:, 1:] + sales[:, :-1]) * exposure[:, 1:] * exposure[:, :-1]
    squares = quotient(np.square(sales[:, 1:] * exposure[:, :-1] - sales[:, :-1] * exposure[:, 1:]), pairs)
    count = np.maximum(np.count_nonzero(pairs, axis=1), 1)
    dispersion = np.square(np.sqrt(squares).sum(axis=1) / (0.8 * count))
    for _ in range(2):
        dispersion = np.minimum(squares, 6 * dispersion[:, None]).sum(axis=1) / count
    # It is raised where it rests on few periods, as Student's t would have it.
    return dispersion * (1 + 15 / (count + 15)) + 1e-9 * sales.max(axis=1) + TINY


def _running_median(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the median of the five known values around each known one."""
    if (known[:, :-1] > known[:, 1:]).any():
        at, found = (
            (np.arange(len(known))[:, None], known.argsort(axis=1, kind="stable")),
            np.empty(known.shape),
        )
        found[at] = _running_median(values[at], known[at])
        return found
    padded = np.pad(values, ((0, 0), (2, 2)), mode="reflect")
    lows, highs = (extreme(padded[:, 1:], padded[:, :-1]) for extreme in (np.minimum, np.maximum))
    one, other = np.maximum(lows[:, :-3], lows[:, 3:]), np.minimum(highs[:, :-3], highs[:, 3:])
    return values.clip(np.minimum(one, other), np.maximum(one, other))


def _gain(sales: np.ndarray, seen: np.ndarray, others: np.ndarray, others_seen: np.ndarray) -> np.ndarray:
    """Return the chi-square of the difference between two levels, for sales in units of the dispersion."""
    return 4 * quotient(np.square(np.sqrt(sales * others_seen) - np.sqrt(others * seen)), seen + others_seen)


def _best_cuts(sums: np.ndarray, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the best cut between each pair of places in the running `sums`, and what it gains."""
    lengths = last - first
    starts = lengths.cumsum() - lengths
    places = np.arange(lengths.sum()) + np.repeat(first - starts, lengths)
    here = sums.take(places, axis=1)
    before, after = here - sums[:, first].repeat(lengths, 1), sums[:, last].repeat(lengths, 1) - here
    gains = _gain(*before, *after)
    best = np.maximum.reduceat(gains, starts)
    found = np.flatnonzero(gains >= np.repeat(best * (1 - 1e-9), lengths))
    return places[found[np.searchsorted(found, starts)]], best


def _stretches(sums: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the stretches' first and last places, and by row what one more cut of the last would gain."""
    width = periods + 1
    begins = np.arange(0, sums.shape[1], width)
    first, last, edges = begins, begins + periods, np.sort(np.r_[begins, begins + periods])
    left_over = np.zeros(len(begins))
    for _ in range(_ROUNDS):
        cuts, gains = _best_cuts(sums, first, last)
        left_over[first[last % width == periods] // width] = gains[last % width == periods]
        chosen = (gains > _THRESHOLD) & (np.bincount(edges // width) < 2 * MOST_STRETCHES)[first // width]
        if not chosen.any():
            break
        edges = np.sort(np.r_[edges, cuts[chosen]])
        first, last = np.r_[first[chosen], cuts[chosen]], np.r_[cuts[chosen], last[chosen]]
    # An early cut was made without knowing the later ones, so each is placed again between its neighbours.
    for parity in (0, 1, 0):
        number = np.arange(len(edges)) - np.searchsorted(edges, begins)[edges // width]
        if len(at := np.flatnonzero((edges % width % periods > 0) & (number % 2 == parity))):
            edges[at], gains = _best_cuts(sums, edges[at - 1], edges[at + 1])
            edges = np.delete(edges, at[gains <= _THRESHOLD])
    within = edges[:-1] % width < periods
    return edges[:-1][within], edges[1:][within], left_over


def _drifts(residuals: np.ndarray, count: np.ndarray, stretches: np.ndarray) -> list[np.ndarray]:
    """Return the variance ratio tests (Lo and MacKinlay, 1988). The levels take up part of a drift."""
    running = np.pad(residuals, ((0, 0), (max(_RUNS), max(_RUNS)))).cumsum(axis=1)
    squares, scores = np.einsum("it,it->i", residuals, residuals), []
    for length in _RUNS:
        runs = running[:, length:] - running[:, :-length]
        ratio = quotient(np.einsum("it,it->i", runs, runs), length * squares)
        usual = 1 - stretches * (length - 1) / np.maximum(count, 1)
        scores.append((ratio - usual) * np.sqrt(0.75 * count / (length - 1)) * (usual > 0.6))
    return scores


def _slopes(residuals: np.ndarray, known: np.ndarray, starts: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return how far the stretches slope, as those of a trend or a smooth season do."""
    time = np.arange(-known.shape[1], 0.0)
    count, times, squares, total, products = (
        np.add.reduceat(part.ravel(), starts, dtype=float)
        for part in (known, known * time, known * time**2, residuals, residuals * time)
    )
    middle = quotient(times, count)
    scores = (products - middle * total) ** 2 / np.maximum(squares - middle * times, 0.5)
    stretches = np.bincount(row)
    # This is Wilson and Hilferty's normal form of a chi-square.
    return (np.cbrt(np.bincount(row, scores) / stretches) - 1 + 2 / (9 * stretches)) * np.sqrt(
        4.5 * stretches
    )


def _repeats(residuals: np.ndarray, year: int) -> np.ndarray:
    """Return how far the residuals repeat those of a year before."""
    products = residuals[:, year:] * residuals[:, :-year] if year else residuals[:, :0]
    return products.sum(axis=1) / np.sqrt(np.count_nonzero(products, axis=1) + 1)


def _uneven_noise(residuals: np.ndarray, mean: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return how far the dispersion grows with the mean, and whether it has changed lately."""
    count, scores = np.maximum(np.count_nonzero(known, axis=1), 1)[:, None], []
    sizes = np.abs(residuals)
    sizes = (sizes - sizes.sum(axis=1, keepdims=True) / count) * known
    variance = np.einsum("it,it->i", sizes, sizes) / count[:, 0]
    for feature in (
        np.sqrt(quotient(mean, mean.max(axis=1, keepdims=True))),
        0.98 ** np.arange(len(mean.T))[::-1],
    ):
        feature = (feature - (feature * known).sum(axis=1, keepdims=True) / count) * known
        # A feature that hardly varies would not matter, however sure its effect is.
        spread = np.einsum("it,it->i", feature, feature) + 0.005 * count[:, 0]
        scores.append(quotient(np.abs(np.einsum("it,it->i", feature, sizes)), np.sqrt(variance * spread)))
    return np.maximum(*scores) - 0.8
