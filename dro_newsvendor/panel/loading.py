"""From the user's sales to chunks of arrays on one calendar."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.sales import read_sales
from dro_newsvendor.sales.calendar import Calendar, day_numbers, period_label
from dro_newsvendor.sales.cleaning.date_range import outliers
from dro_newsvendor.sales.gaps import SETTLED, Tally, open_periods, spread_out, too_late_for_chance
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.limits import HISTORY_CELLS, QUANTITY, check_size

VALUES = ("demand", "stockout", "ordered")
_ROWS_AT_ONCE = 2**21  # bounds the temporary arrays of a long history


@dataclass(frozen=True, eq=False)
class Listing:
    """A chunk as its rows list it: NaN where there is none."""

    chunk: Chunk
    present: np.ndarray

    def split(self) -> list[Listing]:
        return [Listing(self.chunk[rows], self.present[rows]) for rows in self.chunk.portions()]


def load_panel(sales: Any, keys: list[str] | None, start: Any, progress: bool | None) -> DemandPanel:
    """Return the history before `start`, on Dask's workers if that is where the sales are."""
    if not (hasattr(sales, "__dask_graph__") and hasattr(sales, "columns")):
        return load_local(sales, keys, start, progress)
    from dro_newsvendor.panel.distributed import load_distributed

    return load_distributed(sales, keys, start, progress)


def load_local(
    sales: Any, keys: list[str] | None, start: Any = None, progress: bool | None = None
) -> DemandPanel:
    """Return the history before `start`. A clean long frame is used as it is, and the rest is read first."""
    listing = None
    if _looks_clean(sales, keys):
        calendar = calendar_before(sales["date"].unique(), start)
        listing = listing_of(sales, calendar, key_columns(sales))
    if listing is None:
        sales = read_sales(sales, keys=keys)
        calendar = calendar_before(sales["date"].unique(), start)
        listing = listing_of(sales, calendar, key_columns(sales))
        assert listing is not None, "the reader names every item, and lists it once a period"
    listings = LocalChunks(listing.split(), progress)
    return completed(listings, calendar, key_columns(sales), settled=sales.attrs.get(SETTLED) == len(sales))


def completed(
    listings: Chunks[Listing], calendar: Calendar, keys: tuple[str, ...], *, settled: bool = False
) -> DemandPanel:
    """Return the history with its implied zeros, judged as `read_sales` does unless that is `settled`."""
    late_is_new, positions = True, None
    if not (settled or isinstance(calendar, Clock)):
        _check_no_stray_period(calendar.periods)
        tally = Tally.joined(listings.map(_count_the_rows).gather())
        late_is_new = tally.lists_zeros
        periods, own = open_periods(calendar, tally)
        if len(periods) > len(own):
            calendar, positions = Calendar.infer(periods), own
    chunks = listings.map(partial(_fill_in_zeros, late_is_new=late_is_new, positions=positions))
    return DemandPanel(calendar=calendar, keys=keys, chunks=chunks)


def _check_no_stray_period(periods: pd.Index) -> None:
    numbers = day_numbers(periods) if isinstance(periods, pd.DatetimeIndex) else periods.to_numpy()
    for others, certain in outliers(numbers):
        if certain:
            usual = np.isin(numbers, others)
            stray, first, last = map(period_label, (periods[~usual][0], *periods[usual][[0, -1]]))
            raise InputError(
                f"The date {stray} lies far from the others, which run from {first} to {last}. "
                "Correct it, or leave its rows out."
            )


def _count_the_rows(listing: Listing) -> Tally:
    demand = listing.chunk.demand
    return Tally.of(demand, listing.present, int(np.count_nonzero(demand == 0)))


def _fill_in_zeros(listing: Listing, late_is_new: bool, positions: np.ndarray | None) -> Chunk:
    chunk, present = listing.chunk, listing.present
    if positions is None and present.all():
        return chunk
    first = present.argmax(axis=1) * (late_is_new or too_late_for_chance(present))
    first[~present.any(axis=1)] = present.shape[1]
    arrays = {name: values for name in VALUES if (values := getattr(chunk, name)) is not None}
    arrays["demand"] = np.where(present, chunk.demand, 0)
    if positions is not None:
        arrays = {name: spread_out(name, values, positions) for name, values in arrays.items()}
        first = np.append(positions, positions[-1] + 1)[first]
    arrays["demand"][np.arange(arrays["demand"].shape[1]) < first[:, None]] = np.nan
    return replace(chunk, **arrays)


def key_columns(frame: pd.DataFrame) -> tuple[str, ...]:
    """Return the further columns if `item` is their values joined, as `read_sales` writes them."""
    others = tuple(name for name in frame.columns if name not in ("item", "date", *VALUES))
    if not others:
        return ()
    ends = frame.iloc[[0, -1]]
    joined = [BETWEEN.join(map(str, row)) for row in ends[list(others)].itertuples(index=False)]
    return others if joined == [str(item) for item in ends["item"]] else ()


def joined_keys(keys: pd.DataFrame) -> pd.Index:
    """Return each row's values as one label, as `read_sales` writes it."""
    first, *others = (column.astype(str) for _, column in keys.items())
    return pd.Index(first.str.cat(others, sep=BETWEEN) if others else first)


def _looks_clean(sales: Any, keys: list[str] | None) -> bool:
    if not isinstance(sales, pd.DataFrame) or sales.empty or not sales.columns.is_unique:
        return False
    if not {"item", "date", "demand"} <= set(sales.columns) or sales["date"].dtype.kind not in "Miu":
        return False
    if any(sales[name].dtype.kind not in "biuf" for name in VALUES if name in sales):
        return False
    return not sales["date"].hasnans and (keys is None or tuple(np.atleast_1d(keys)) == key_columns(sales))


def calendar_before(dates: Any, start: Any) -> Calendar:
    """Return the calendar of the distinct `dates` that come before `start`."""
    calendar = Clock.of(dates) or Calendar.infer(dates)
    if start is None or (first := calendar.following(1, start)[0]) > calendar.periods[-1]:
        return calendar
    if first <= calendar.periods[0]:
        raise InputError(
            f"start is {period_label(first)}, and the history begins on {period_label(calendar.periods[0])}. "
            "Give a later start: orders are learnt from the sales before it."
        )
    earlier = calendar.periods[calendar.periods < first]
    return replace(calendar, periods=earlier) if isinstance(calendar, Clock) else Calendar.infer(earlier)


def listing_of(frame: pd.DataFrame, calendar: Calendar, keys: tuple[str, ...] = ()) -> Listing | None:
    """Return all of a long frame's items, or None if one is unnamed or has two rows for a period.

    Rows after the calendar's end are left out.
    """
    rows, first_rows = _number_items(frame["item"])
    if rows.min() < 0:
        return None
    shape = len(first_rows), len(calendar.periods)
    check_size("The history", shape[0] * shape[1], HISTORY_CELLS, "items times periods")
    names = [name for name in VALUES if name in frame]
    arrays = {name: np.zeros(shape, bool) if name == "stockout" else np.full(shape, np.nan) for name in names}
    present, placed = np.zeros(shape, bool), 0
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        codes, dates = pd.factorize(frame["date"].iloc[part])
        columns = _columns_of(dates, calendar)[codes]
        kept = columns >= 0
        cells = (rows[part] * np.int64(shape[1]) + columns)[kept]
        present.ravel()[cells] = True
        placed += len(cells)
        for name, array in arrays.items():
            values = frame[name].iloc[part].to_numpy(float, na_value=np.nan)[kept]
            array.ravel()[cells] = values > 0 if name == "stockout" else values
    if np.count_nonzero(present) < placed:
        return None
    demand = arrays["demand"]
    negative, huge = demand < 0, np.abs(demand) > QUANTITY
    demand[negative], demand[huge] = 0, np.nan
    labels = frame[["item", *keys]].iloc[first_rows].reset_index(drop=True)
    if isinstance(labels["item"].dtype, pd.CategoricalDtype):
        labels["item"] = labels["item"].astype(labels["item"].cat.categories.dtype)
    return Listing(Chunk(keys=labels, faults=np.count_nonzero(negative | huge, axis=1), **arrays), present)


def _columns_of(dates: pd.Index, calendar: Calendar) -> np.ndarray:
    """Return the position of each date among the calendar's periods, or -1."""
    if dates.equals(calendar.periods):
        return np.arange(len(dates))
    return pd.Index(calendar.steps(calendar.periods)).get_indexer(calendar.steps(dates))


def _number_items(items: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Number each row's item in order of appearance (-1 if missing), and find each item's first row."""
    numbers, first_rows = np.empty(len(items), np.int32), []
    seen: dict[Any, int] = {}
    for first in range(0, len(items), _ROWS_AT_ONCE):
        codes, names = pd.factorize(items.iloc[first : first + _ROWS_AT_ONCE])
        count = len(seen)
        known = np.array([seen.setdefault(name, len(seen)) for name in names.tolist()] + [-1])
        numbers[first : first + len(codes)] = known[codes]
        # Codes rise by one at each first appearance.
        appearances = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        first_rows.append(first + appearances[known[:-1] >= count])
    return numbers, np.concatenate(first_rows)
