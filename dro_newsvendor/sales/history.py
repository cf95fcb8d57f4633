"""Add lines up to a grid of items by periods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.account import Adjustment, Log
from dro_newsvendor.sales.calendar import (
    WEEKDAYS,
    Calendar,
    day_numbers,
    period_label,
    to_periods,
    weekday_of,
)
from dro_newsvendor.sales.cleaning.lines import Lines
from dro_newsvendor.sales.gaps import Tally, open_periods, spread_out, too_late_for_chance
from dro_newsvendor.sales.keys import warn_of_twins
from dro_newsvendor.sales.options import ReadOptions, counted, cure, listing
from dro_newsvendor.sales.table import first_rows

_TOO_LARGE = "Read fewer items or a shorter span at a time."


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A row per item and a column per open period."""

    labels: dict[str, np.ndarray]  # `item`, then any key columns
    periods: pd.Index
    first: np.ndarray  # the column in which each item's history starts
    values: dict[str, np.ndarray]  # demand, and stockout and ordered if known

    def to_frame(self) -> pd.DataFrame:
        listed = np.arange(len(self.periods)) >= self.first[:, None]
        counts = len(self.periods) - self.first
        item, *keys = ({name: pd.Index(texts.tolist()).repeat(counts)} for name, texts in self.labels.items())
        columns = item | {"date": np.broadcast_to(self.periods.to_numpy(), listed.shape)[listed]}
        for name, values in self.values.items():
            columns[name] = values[listed] if self.first.any() else values.ravel()
        for key in keys:
            columns |= key
        return pd.DataFrame(columns, copy=False)


def build_grid(lines: Lines, options: ReadOptions, log: Log) -> Grid:
    """Return the history of the lines, with zeros where they are implied."""
    grid, has_line, zeros = _add_up(lines)
    warn_of_twins(grid.labels["item"].tolist(), log)
    demand = grid.values["demand"]
    if (negative := demand < 0).any():
        item, period = np.argwhere(negative)[0]
        example = (
            f"{grid.labels['item'][item]!r} on {period_label(grid.periods[period])}: {demand[item, period]:g}"
        )
        reason = f"negative values counted as 0 ({example}{', ...' if negative.sum() > 1 else ''})"
        log.adjustments.append(Adjustment(reason, int(negative.sum()), -float(demand[negative].sum())))
        demand[negative] = 0.0
    tally = Tally.of(demand, has_line, zeros)
    grid = replace(grid, first=_starts(grid, has_line, tally.lists_zeros, options, log))
    grid = _with_empty_periods(grid, tally, options, log)
    return _resampled(grid, options, log) if options.period else grid


def _add_up(lines: Lines) -> tuple[Grid, np.ndarray, int]:
    """The grid over the periods that have lines, which cells have one, and how many zeros are written."""
    known = ~np.isnan(lines.quantity)
    kept = slice(None) if known.all() else known
    periods, quantity = lines.periods[kept], lines.quantity[kept]
    distinct = np.sort(pd.unique(periods))
    order = np.argsort(lines.item.values)
    shape, size = (len(order), len(distinct)), len(order) * len(distinct)
    limits.check_size("The history", size, limits.HISTORY_CELLS, "items times periods", _TOO_LARGE)
    cells = pd.Index(distinct).get_indexer(periods)
    cells += (np.argsort(order) * len(distinct)).astype(np.int32)[lines.item.codes[kept]]
    has_line = np.zeros(size, dtype=bool)
    has_line[cells] = True
    demand = np.bincount(cells, quantity, size)
    if (quantity < 0).any():  # 0.1 + 0.2 - 0.3 is no sale
        demand[np.abs(demand) <= 1e-12 * np.bincount(cells, np.abs(quantity), size)] = 0.0
    values = {"demand": demand}
    if lines.stockout is not None:
        values["stockout"] = np.zeros(size, dtype=bool)
        values["stockout"][cells[lines.stockout[kept]]] = True
    if lines.ordered is not None and not np.isnan(lines.ordered[kept]).all():
        stated = ~np.isnan(lines.ordered[kept])
        sums = np.bincount(cells[stated], lines.ordered[kept][stated], size)
        values["ordered"] = np.where(np.bincount(cells[stated], minlength=size), sums, np.nan)
    labels = {"item": lines.item.values[order]}
    rows = first_rows(lines.item.codes)[order] if lines.keys else order
    labels |= {key.name: key.values[key.codes[rows]] for key in lines.keys}
    has_line = has_line.reshape(shape)
    grid = Grid(
        labels=labels,
        periods=to_periods(distinct, dated=lines.dated),
        first=has_line.argmax(axis=1),
        values={name: array.reshape(shape) for name, array in values.items()},
    )
    return grid, has_line, int(np.count_nonzero(quantity == 0))


def _starts(
    grid: Grid, has_line: np.ndarray, lists_zeros: bool, options: ReadOptions, log: Log
) -> np.ndarray:
    """Where each item starts: with the history, unless its first line comes too late to be chance."""
    new = grid.first > 0
    if options.late_items == "zero":
        new[:] = False
    elif options.late_items is None and not lists_zeros:
        new &= too_late_for_chance(has_line)
    if new.any():
        names = listing(grid.labels["item"][new], 5)
        log.notes.append(
            f"taken to be new, with no zeros before the first sale: {names}; see {cure('late_items', 'zero')}"
        )
    return np.where(new, grid.first, 0)


def _with_empty_periods(grid: Grid, tally: Tally, options: ReadOptions, log: Log) -> Grid:
    """Add the periods without any line that were open all the same."""
    calendar = Calendar.infer(grid.periods)
    periods, positions = open_periods(calendar, tally, options.gaps)
    if added := len(periods) - len(positions):
        log.notes.append(
            f"{counted(added, calendar.unit)} with no line sold zero; see {cure('gaps', 'closed')}"
        )
        values = {name: spread_out(name, array, positions) for name, array in grid.values.items()}
        grid = replace(grid, periods=periods, first=positions[grid.first], values=values)
    if closed := int(calendar.steps(periods[-1:])[0]) + 1 - len(periods):
        log.notes.append(
            f"{counted(closed, calendar.unit)} with no line taken as closed; see {cure('gaps', 'zero')}"
        )
    return grid


def _resampled(grid: Grid, options: ReadOptions, log: Log) -> Grid:
    """Add days up to whole weeks or months."""
    calendar, unit = Calendar.infer(grid.periods), options.period
    if calendar.unit == unit and calendar.step == 1:
        return grid
    if calendar.unit != "day" or calendar.step != 1:
        raise InputError(
            f"A history of {calendar} cannot be added up to {unit}s. Leave out the option `period`."
        )
    days = day_numbers(grid.periods)
    starts, edges = np.unique(_period_starts(days, options), return_index=True)
    nearby = np.arange(days[0] - 31, days[-1] + 32)
    nearby = nearby[~np.isin(weekday_of(nearby), calendar.closed_weekdays)]
    unseen = nearby[(nearby < days[0]) | (nearby > days[-1])]
    whole = ~np.isin(starts, _period_starts(unseen, options))
    if not whole.any():
        raise InputError(f"The history of {calendar} holds no whole {unit}. Export a longer span.")
    values = {name: np.add.reduceat(array, edges, axis=1) for name, array in grid.values.items()}
    if "stockout" in values:
        values["stockout"] = values["stockout"] > 0
    if "ordered" in values:
        stated = np.add.reduceat(~np.isnan(grid.values["ordered"]), edges, axis=1) > 0
        values["ordered"] = np.where(
            stated, np.add.reduceat(np.nan_to_num(grid.values["ordered"]), edges, axis=1), np.nan
        )
    # A new item starts with its first whole period, or with the last one if it has no other.
    first = np.minimum(np.searchsorted(edges[whole], grid.first), whole.sum() - 1)
    values = {name: array[:, whole] for name, array in values.items()}
    result = replace(grid, periods=to_periods(starts[whole], dated=True), first=first, values=values)
    kept = values["demand"].sum(where=np.arange(whole.sum()) >= first[:, None])
    if not whole.all() or not np.isclose(kept, grid.values["demand"].sum()):
        parts = max(int((~whole).sum()), 1)
        log.adjustments.append(
            Adjustment(f"part-{unit}s dropped", parts, float(kept - grid.values["demand"].sum()))
        )
    return result


def _period_starts(days: np.ndarray, options: ReadOptions) -> np.ndarray:
    if options.period == "week":
        return days - (weekday_of(days) - WEEKDAYS.index((options.week_start or "monday").title())) % 7
    return days.astype("datetime64[D]").astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
