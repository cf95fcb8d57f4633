"""A source of sales to a history in long form, alone or with the account of how it was read."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.availability import with_stockouts
from dro_newsvendor.panel.chunks import LocalChunks
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.grid import ROWS_AT_ONCE, RawChunk, add_up, arrays_of, calendar_of, fill_gaps
from dro_newsvendor.panel.last_period import warn_if_low, without_part_day
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.resampling import period_starts, resampled
from dro_newsvendor.sales.account import Adjustment, Log, SalesReading
from dro_newsvendor.sales.calendar import Calendar, as_periods, day_numbers, period_label, to_periods
from dro_newsvendor.sales.cleaning.lines import Lines
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.keys import warn_of_twins
from dro_newsvendor.sales.options import ReadOptions, counted, listing
from dro_newsvendor.sales.reading import read_lines
from dro_newsvendor.sales.table import first_rows, group_codes

#: The key in a history's `attrs` that holds its number of rows. Rows alone cannot show that the gaps
#: between them are known to be closed, so a history is marked against a second guess.
SETTLED = "settled_rows"
#: The key in a history's `attrs` that holds what its rows cannot show: the header of its "item" column, its
#: time "zone", what its periods are "dated_by", and the date "open_from" which all lines are open orders.
SOURCE = "source"
_REPEATED_HOURS = 0.01  # the share of rows that the end of summer time can repeat
_SERIES_HEADERS = ("date", "ds")


def read_sales(source: Any, **options: Any) -> pd.DataFrame:
    """Return the sales history in a file or table, as it was exported.

    Parameters
    ----------
    source
        A path (CSV or other text, a workbook, Parquet, JSON, any of them compressed, or a folder), ``"-"``
        for standard input, an open file, a list of these, a pandas or Polars frame or series, or an array
        of samples with a row per period.
    **options
        The fields of :class:`ReadOptions`. Each overrides one guess.

    Returns
    -------
    DataFrame
        ``item`` (text), ``date`` (dates or period numbers) and ``demand``, sorted by item and date, with
        zeros on open periods, NaN where the source says that demand is unknown, and no rows for closed
        periods or before a new item's first sale. ``stockout``, ``ordered`` and, with several keys, the key
        columns follow if there are any.

    Raises
    ------
    InputError
        If the source is ambiguous or damaged. The message names the line and the way out.

    Examples
    --------
    >>> import io
    >>> export = io.StringIO('''Datum;Artikelnummer;Menge
    ... 02.03.2026;00417;3,00
    ... 02.03.2026;10520;1,00
    ... 03.03.2026;00417;2,50''')
    >>> read_sales(export)
        item       date  demand
    0  00417 2026-03-02     3.0
    1  00417 2026-03-03     2.5
    2  10520 2026-03-02     1.0
    3  10520 2026-03-03     0.0
    """
    return inspect_sales(source, **options).history


def inspect_sales(source: Any, **options: Any) -> SalesReading:
    """Read as :func:`read_sales` does, and also return the account of what was understood.

    Examples
    --------
    >>> inspect_sales([3, 0, 5]).headline
    'Read 8 units of 1 item over 3 periods from 1 to 3.'
    """
    settings, log = ReadOptions.from_keywords(options), Log()
    if is_settled(source):
        stated: dict[str, Any] = {"gaps": "closed", "late_items": "new", "blanks": "skip"}
        settings = replace(settings, **{name: getattr(settings, name) or stated[name] for name in stated})
    lines = read_lines(load(source, settings), settings, log)
    times = _times_if_hourly(lines, settings, log)
    if times is None:
        lines = without_part_day(lines, settings, log)
    chunk, calendar = _filled(*_grid(lines, times, log), settings, log)
    if settings.in_stock is not None:
        chunk = with_stockouts(chunk, calendar, settings, log)
    if settings.period:
        chunk, calendar = resampled(chunk, calendar, settings, log)
    if settings.until is None and times is None:
        warn_if_low(chunk, calendar, log)
    history = _long_form(chunk, calendar)
    history.attrs[SOURCE] = facts = _facts(source, settings, log)
    return SalesReading(
        history=history,
        calendar=replace(
            calendar, dated_by=facts.get("dated_by", calendar.dated_by), zone=facts.get("zone", "")
        ),
        item_count=len(chunk.keys),
        sources=tuple(log.sources),
        columns=log.columns,
        lines_read=log.lines_read,
        quantity_read=log.quantity_read,
        adjustments=tuple(log.adjustments),
        notes=tuple(dict.fromkeys(log.notes + log.assumptions)),
        warnings=tuple(dict.fromkeys(log.warnings)),
        assumptions=tuple(dict.fromkeys(log.assumptions)),
        drivers=None if lines.drivers is None else _by_period(lines.drivers, chunk.items, calendar, settings),
    )


def _facts(source: Any, options: ReadOptions, log: Log) -> dict[str, str]:
    index = source.index if isinstance(source, pd.DataFrame | pd.Series) else None
    # pandas dates the weeks of a frequency such as "W" by their last day.
    is_resampled = (
        isinstance(index, pd.DatetimeIndex) and isinstance(index.freq, pd.offsets.Week) and index.freq.weekday
    )
    stated = (
        "start" if options.period in ("week", "month") else options.dated_by or "end" * bool(is_resampled)
    )
    earlier = source.attrs.get(SOURCE, {}) if index is not None else {}
    parts = log.source, earlier if isinstance(earlier, dict) else {}, {"dated_by": stated}
    return {name: value for part in parts for name, value in part.items() if value}


def is_settled(source: Any) -> bool:
    """Say whether the source is a history as :func:`read_sales` returned it."""
    return isinstance(source, pd.DataFrame) and source.attrs.get(SETTLED) == len(source)


def _times_if_hourly(lines: Lines, options: ReadOptions, log: Log) -> pd.Index | None:
    """Return each line's time, if the table has one row for each item and hour, or other part of a day."""
    by_day = options.period or options.day_start is not None or options.duplicates == "sum"
    if by_day or lines.time is None or not lines.stamped:
        return None
    minutes = lines.time.minutes
    times = to_periods(lines.periods, dated=True) + minutes.astype("timedelta64[m]")
    codes, distinct = pd.factorize(times)
    clock = Clock.of(distinct)
    if clock is None or group_codes(lines.item.codes, codes).max() + 1 < (1 - _REPEATED_HOURS) * len(codes):
        return None
    # Two times of day under a header such as "Time" are more likely two lots of sales than two periods.
    if len(np.unique(minutes)) < min(3, clock.per_day) and lines.time.name not in _SERIES_HEADERS:
        return None
    log.assume("the periods are parts of a day", "period", "day")
    return times


def _grid(lines: Lines, times: pd.Index | None, log: Log) -> tuple[RawChunk, Calendar]:
    """Add the lines up, with the items in sorted order and negative totals at zero."""
    listed = ~np.isnan(lines.quantity) | lines.unknown
    kept = slice(None) if listed.all() else listed
    columns, distinct = pd.factorize((lines.periods if times is None else times)[kept], sort=True)
    calendar = calendar_of(to_periods(distinct, dated=lines.dated) if times is None else distinct)
    order = np.argsort(lines.item.values)
    rows = first_rows(lines.item.codes)[order] if lines.keys else order
    labels = {"item": lines.item.values[order]} | {
        key.name: key.values[key.codes[rows]] for key in lines.keys
    }
    warn_of_twins(labels["item"].tolist(), log)
    values = {"demand": lines.quantity, "stockout": lines.stockout, "ordered": lines.ordered}
    stated = {name: cells[kept] for name, cells in values.items() if cells is not None}
    stated = {name: cells for name, cells in stated.items() if not np.isnan(cells).all()}
    keys = pd.DataFrame({name: texts.tolist() for name, texts in labels.items()})
    items = np.argsort(order).astype(np.int32)[lines.item.codes[kept]]
    parts = (slice(first, first + ROWS_AT_ONCE) for first in range(0, len(items), ROWS_AT_ONCE))
    batches = ((items[part], columns[part], {name: stated[name][part] for name in stated}) for part in parts)
    raw, _ = add_up(keys, len(distinct), batches)
    demand = raw.chunk.demand
    if (negative := demand < 0).any():
        item, period = np.argwhere(negative)[0]
        example = (
            f"{keys['item'][item]!r} on {period_label(calendar.periods[period])}: {demand[item, period]:g}"
        )
        reason = f"negative values counted as 0 ({example}{', ...' if negative.sum() > 1 else ''})"
        log.adjustments.append(Adjustment(reason, int(negative.sum()), -float(demand[negative].sum())))
        demand[negative] = 0.0
    return raw, calendar


def _filled(raw: RawChunk, listed: Calendar, options: ReadOptions, log: Log) -> tuple[Chunk, Calendar]:
    """Fill in the implied zeros, and log what was guessed."""
    chunks, calendar = fill_gaps(LocalChunks([raw]), listed, options.gaps, options.late_items)
    (chunk,) = chunks.gather()
    chunk.demand[~raw.present.any(axis=1)] = 0.0  # an item that is named without any figure never sold
    unit = calendar.unit if calendar.step == 1 else "period"
    if (new := np.isnan(chunk.demand[:, 0]) & ~raw.present[:, 0]).any() and not options.late_items:
        log.assume(
            f"taken to be new, with no earlier zeros: {listing(chunk.items[new], 3)}", "late_items", "zero"
        )
    if (added := len(calendar.periods) - len(listed.periods)) and not options.gaps:
        log.assume(f"{counted(added, unit)} with no line sold zero", "gaps", "closed")
    if (
        closed := int(calendar.steps(calendar.periods[-1:])[0]) + 1 - len(calendar.periods)
    ) and not options.gaps:
        log.assume(f"{counted(closed, unit)} with no line taken as closed", "gaps", "zero")
    return chunk, calendar


def _long_form(chunk: Chunk, calendar: Calendar) -> pd.DataFrame:
    """Return a row for each item and period, from the item's first known demand on."""
    started = np.logical_or.accumulate(~np.isnan(chunk.demand), axis=1)
    started[:, -1] = True
    labels = {name: pd.Index(column).repeat(started.sum(axis=1)) for name, column in chunk.keys.items()}
    columns = {"item": labels.pop("item"), "date": np.broadcast_to(calendar.periods, started.shape)[started]}
    for name, values in arrays_of(chunk).items():
        columns[name] = values.ravel() if started[:, 0].all() else values[started]
    history = pd.DataFrame(columns | labels, copy=False)
    history.attrs[SETTLED] = len(history)
    return history


def _by_period(
    drivers: pd.DataFrame, items: pd.Index, calendar: Calendar, options: ReadOptions
) -> pd.DataFrame:
    """Return the drivers with a row for each item and period: the mean of numbers, and the first of texts."""
    for_all = drivers[drivers["item"].isna()].drop(columns="item")
    shared = pd.DataFrame({"item": items}).merge(for_all, how="cross")
    drivers = pd.concat([drivers[drivers["item"].isin(items)], shared], ignore_index=True)
    if not isinstance(calendar, Clock):
        drivers["date"] = as_periods(pd.Index(drivers["date"])).astype(calendar.periods.dtype)
    if options.period in ("week", "month"):
        drivers["date"] = to_periods(period_starts(day_numbers(drivers["date"]), options), dated=True)
    ways = {name: "mean" if drivers[name].dtype.kind == "f" else "first" for name in drivers.columns[2:]}
    return drivers.astype({"item": items.dtype}).groupby(["item", "date"], as_index=False).agg(ways)
