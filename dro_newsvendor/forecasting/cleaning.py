"""Make a chunk's demand fit to learn from: estimate sold-out periods, and find closures and outliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from dro_newsvendor.forecasting.pooling import Pool
from dro_newsvendor.forecasting.smoothing import columns, discounted, lagged, past_ratio, quotient
from dro_newsvendor.forecasting.stockouts import restore
from dro_newsvendor.panel.panel import Chunk

_SLOW_DECAY, _FAST_DECAY = 0.99, 0.9
_CUSTOMARY = 0.25  # A phase with more than this share of zeros, such as a closed Sunday, has them by custom.
_FEW_SELLERS = 0.03  # of the usual number of items that sell in a period
_SMALL_SHOP = 5  # With fewer selling items, a period can be empty by chance,
_ALWAYS_BUSY = 0.96  # unless at least this share of periods had a sale.
_LEAST_OUTLIER = 1.5  # times the usual sale
_WILD_OUTLIER = 3.0  # times the ceiling
_REPEAT = 1.25  # times the last period or cycle
_CONSTANT_AFTER = 7  # equal periods
_STOPPED_PERIODS, _STOPPED_SALES = 13, 12  # the least silence, and the sales that should have come in it


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Arrays [item, origin]. Demand is zero where it is not observed, as in the last column."""

    recorded: np.ndarray
    observed: np.ndarray  # recorded, and not before the item's first sale
    known: np.ndarray  # observed, and not part of a closure
    demand: np.ndarray  # with sold-out periods at their expected demand
    drawn: np.ndarray  # with sold-out periods at a typical draw, which keeps the spread
    # The rest describe the item as it was known at each origin.
    age: np.ndarray  # the periods known
    stopped: np.ndarray  # whether it has stopped selling
    constant: np.ndarray  # its demand if that has never varied, or zero
    sale_unit: np.ndarray  # the unit that all its sales are multiples of, or zero


def clean(chunk: Chunk, pool: Pool) -> Series:
    """Return the chunk's series."""

    def padded(values: np.ndarray) -> np.ndarray:
        result = np.zeros((len(values), pool.timeline.origins), values.dtype)
        np.copyto(result[:, :-1], values, where=values > 0)
        return result

    if chunk.stockout is None:
        demand = drawn = padded(chunk.demand)
    else:
        demand, drawn = map(padded, restore(chunk.demand, chunk.stockout, pool.timeline))
    sold = demand > 0
    recorded = padded(~np.isnan(chunk.demand))
    observed = recorded & np.logical_or.accumulate(sold, axis=1)
    trading = observed & (sold | ~pool.learn("closures", lambda: _shop_closed(sold, observed, pool)))
    sale_unit = _sale_unit(chunk.demand)
    known = trading & ~_interrupted(demand, trading, sale_unit, pool)
    return Series(
        recorded=recorded,
        observed=observed,
        known=known,
        demand=demand,
        drawn=drawn,
        age=lagged(known.cumsum(axis=1)),
        stopped=_stopped(sold, trading, pool),
        constant=_constant(drawn, known),
        sale_unit=sale_unit,
    )


def ceiling(demand: np.ndarray, pool: Pool) -> np.ndarray:
    """Return the most that each period counts as. More is an outlier, unless it repeats a recent sale."""
    sold = demand > 0
    logs = np.log(demand, where=sold, out=np.zeros_like(demand))
    count = lagged(discounted(sold, _SLOW_DECAY))
    mean = quotient(lagged(discounted(logs, _SLOW_DECAY)), count)
    squares = np.maximum(lagged(discounted(logs * logs, _SLOW_DECAY)) - count * mean**2, 0)
    spread = np.sqrt((squares + 0.5) / (count + 2))
    usual = np.exp(mean + np.maximum(pool.settings.outlier_deviations * spread, np.log(_LEAST_OUTLIER)))
    again = lagged(demand)
    for season in pool.timeline.seasons[:1]:
        again = np.maximum(again, columns(demand, season.latest()))
    most = np.maximum(usual, _REPEAT * again)
    # A sale far above even that says nothing about the next one, and counts as merely a good period.
    most = np.where(demand > _WILD_OUTLIER * most, np.exp(mean + spread), most)
    return np.where(count > 0, most, demand)


def _share_in_phase(flags: np.ndarray, counted: np.ndarray, pool: Pool) -> np.ndarray:
    """Return the past share of flagged periods in each period's phase, where that share is a custom."""
    for season in pool.timeline.seasons[:1]:
        share = quotient(season.discounted(flags, _FAST_DECAY), season.discounted(counted, _FAST_DECAY))
        share = columns(share, season.latest())
        return share * (share > _CUSTOMARY + 0.01)
    return np.zeros(flags.shape)


def _shop_closed(sold: np.ndarray, observed: np.ndarray, pool: Pool) -> np.ndarray:
    """Return [1, period] where next to nothing sold, although neither custom nor chance explains that."""
    sellers, begun = sold.sum(axis=0, keepdims=True), lagged(observed.max(axis=0, keepdims=True))
    usual = past_ratio(sellers * begun, begun & (sellers > 0), _FAST_DECAY)
    busy = (sellers > _FEW_SELLERS * usual) & begun
    idle = begun & ~busy
    by_chance = (usual < _SMALL_SHOP - 0.3) & (past_ratio(busy, begun, 0.98) < _ALWAYS_BUSY)
    starts = (idle & ~by_chance & (_share_in_phase(idle, begun, pool) == 0)).cumsum(axis=1)
    # A closure goes on until something sells.
    return idle & (starts > np.maximum.accumulate(starts * busy, axis=1))


def _interrupted(demand: np.ndarray, trading: np.ndarray, unit: np.ndarray, pool: Pool) -> np.ndarray:
    """Return the zeros that end a run too long for chance, at the item's share of zeros before the run."""
    sold = demand > 0
    zeros, positions = trading & ~sold, np.arange(sold.shape[1])
    seen = lagged(discounted(trading, _SLOW_DECAY)) + 0.4
    chance = (lagged(discounted(zeros, _SLOW_DECAY)) + 0.2) / seen
    chance = np.maximum(chance, _share_in_phase(zeros, trading, pool))
    last_sale = np.maximum.accumulate(positions * sold, axis=1)
    rows, periods = np.nonzero(zeros)
    idle = periods - last_sale[rows, periods]
    # Zeros come in clusters more often than independent ones would, so a longer run needs more evidence.
    limit = pool.settings.closure_chance ** np.sqrt(idle).clip(1, 2)
    share, count, size, sales = (
        part[rows, periods - idle + 1]
        for part in (chance, seen, unit, lagged(discounted(demand, _SLOW_DECAY)))
    )
    # Small counts have a zero now and then, even if none has been seen yet.
    share = np.maximum(share, np.minimum(4 * np.exp(-quotient(sales / count, size)), 0.02))
    found = share**idle < limit
    # A share that rests on few periods makes a long run far likelier. This is the beta-binomial chance.
    before, after = count[found] * share[found], np.maximum(count[found] * (1 - share[found]), 0.2)
    found[found] = betaln(before + idle[found], after) - betaln(before, after) < np.log(limit[found])
    zeros[rows, periods] = found
    return zeros


def _stopped(sold: np.ndarray, trading: np.ndarray, pool: Pool) -> np.ndarray:
    """Return where an item has been silent for longer than a short season, and than chance explains."""
    age, sales = trading.cumsum(axis=1), sold.cumsum(axis=1)
    then = np.maximum.accumulate(age * sold, axis=1)
    idle, least = age - then, max([_STOPPED_PERIODS, *(season.length for season in pool.timeline.seasons)])
    stopped = (idle > least) & (idle * sales > _STOPPED_SALES * (then + 1))
    # A few sales in a row may be chance too, so the rate that they show is taken with its own error.
    stopped[stopped] = (then[stopped] / age[stopped]) ** (sales[stopped] - 1) < pool.settings.closure_chance
    return lagged(stopped)


def _constant(demand: np.ndarray, known: np.ndarray) -> np.ndarray:
    highest = np.maximum.accumulate(demand, axis=1)
    lowest = np.minimum.accumulate(np.where(known, demand, np.inf), axis=1)
    return lagged(highest * ((highest == lowest) & (known.cumsum(axis=1) >= _CONSTANT_AFTER)))


def _sale_unit(demand: np.ndarray) -> np.ndarray:
    """Return [item, origin] the least sale so far if all sales are multiples of it, and otherwise zero.

    Counts get a distribution on whole numbers that way, whatever their unit. It takes several sizes of
    sale, or a zero between sales of one size, to tell a unit from steady demand.
    """
    sold = np.pad(np.where(demand > 0, demand, np.inf), ((0, 0), (1, 0)), constant_values=np.inf)
    least, found = np.minimum.accumulate(sold, axis=1), np.zeros(sold.shape)
    sizes = np.where(np.isfinite(sold), sold, 0)
    # The least sale can only be a unit if it divides the largest, which settles most items at once.
    pending = np.isfinite(least) & _is_whole(np.maximum.accumulate(sizes, axis=1) / least)
    while len(rows := np.flatnonzero(pending.any(axis=1))):
        unit = least[rows, pending[rows].argmax(axis=1)][:, None]
        multiples = sizes[rows] / unit
        even = np.logical_and.accumulate(_is_whole(multiples), axis=1)
        varied = ((multiples == 0) & (multiples.cumsum(axis=1) > 0)) | (multiples > 1.5)
        found[rows] += unit * (even & np.logical_or.accumulate(varied, axis=1) & (least[rows] == unit))
        pending[rows] &= least[rows] != unit
    return found


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) < 1e-9
