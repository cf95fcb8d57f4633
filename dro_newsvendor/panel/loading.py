"""From the user's sales to chunks of arrays on one calendar."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.bookings import with_later_lines
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.grid import ROWS_AT_ONCE, VALUES, Batch, RawChunk, add_up, calendar_of, fill_gaps
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.reading import SOURCE, inspect_sales, is_settled
from dro_newsvendor.panel.tables import positions
from dro_newsvendor.sales import SalesReading
from dro_newsvendor.sales.calendar import Calendar, day_numbers, period_label, to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.spellings import NO_PERIOD
from dro_newsvendor.sales.cleaning.date_range import stray_periods
from dro_newsvendor.sales.files.frames import frame_table
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.limits import QUANTITY
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.table import zone_name
from dro_newsvendor.sales.vocabulary import meaning

_CLEAN_HEADERS = ({"item", "date", "demand"}, {"unique_id", "ds", "y"})
_ROLES_IN_CLEANING = ("status", "cancelled", "returns", "stockout", "stock")


def load_local(
    sales: Any,
    keys: list[str] | None,
    start: Any = None,
    progress: bool | None = None,
    drivers: list[str] | None = None,
) -> DemandPanel:
    """Return the history before `start`. A clean long frame is used as it is, and the rest is read first."""
    raw, table = None, None
    if isinstance(sales, SalesReading):
        if drivers and (sales.drivers is None or not set(drivers) <= set(sales.drivers)):
            raise InputError(
                "These sales are read already. Name their drivers in inspect_sales(driver_columns=)."
            )
        sales, table, drivers = sales.history, sales.drivers, None
    if not drivers and _looks_clean(sales, keys):
        if zone := getattr(sales["date"].dtype, "tz", None):  # Times are taken as the clocks showed them.
            sales = sales.assign(date=sales["date"].dt.tz_localize(None))
            sales.attrs[SOURCE] = {"zone": zone_name(zone)}
        raw, calendar = _raw_history(sales, start)
    if raw is None:
        # In the columns of a history, a missing value is unknown whichever library holds the frame.
        plain = any(names <= set(map(str, getattr(sales, "columns", ()))) for names in _CLEAN_HEADERS)
        reading = inspect_sales(sales, keys=keys, blanks="skip" if plain else None, driver_columns=drivers)
        sales, table = reading.history, reading.drivers if drivers else table
        raw, calendar = _raw_history(sales, start)
        assert raw is not None, "the reader names every item, and lists it once a period"
    chunks = LocalChunks(raw.split(), progress)
    panel = completed(chunks, calendar, key_columns(sales), settled=is_settled(sales))
    return with_source(replace(panel, drivers=table), sales, start, sales.attrs.get(SOURCE))


def with_source(panel: DemandPanel, sales: Any, start: Any, facts: Any) -> DemandPanel:
    """Return the panel with what the reader knows of its source, and with any bookings among the `sales`."""
    calendar, facts = panel.calendar, facts if isinstance(facts, dict) else {}
    dated_by = facts.get("dated_by", "") if calendar.unit in ("day", "week") else calendar.dated_by
    if start is not None and calendar.unit == "week" and not dated_by:
        days = (calendar.following(1, start)[0] - calendar.periods[-1]).days
        dated_by = "end" * (days % 7 == 1)  # A plan starts on the day after a week ends.
    calendar = replace(calendar, dated_by=dated_by, zone=facts.get("zone", ""))
    panel = replace(panel, calendar=calendar, item_header=facts.get("item", ""))
    if start is None or sales["date"].dtype.kind != calendar.periods.dtype.kind:
        return panel
    return with_later_lines(panel, sales, start, facts.get("open_from"))


def _raw_history(sales: pd.DataFrame, start: Any) -> tuple[RawChunk | None, Calendar]:
    dates = pd.Series(sales["date"].unique(), name="date")
    periods = periods_of(dates)
    calendar = calendar_before(periods, start)
    if not periods.equals(pd.Index(dates)):
        sales = sales.assign(date=periods[pd.Index(dates).get_indexer(sales["date"])])
    return raw_chunk(sales, calendar, key_columns(sales)), calendar


def periods_of(dates: pd.Series) -> pd.Index:
    """Return distinct cells as times or period numbers, as `read_sales` reads them: 20260131 is a date."""
    if isinstance(dates.dtype, pd.ArrowDtype) and dates.dtype.kind == "M":
        dates = pa.array(dates).to_pandas(date_as_object=False)
    if dates.dtype.kind == "M":
        return pd.DatetimeIndex(dates)
    table = frame_table(dates.to_frame().reset_index(drop=True), "the sales")
    (column,) = table.columns
    periods = read_periods(table, column, ReadOptions())
    if dates.dtype.kind in "iu" and not periods.dated:
        return pd.Index(dates.to_numpy(np.int64))
    if (wrong := periods.numbers == NO_PERIOD).any():
        raise InputError(
            f"{column.cell(int(wrong.argmax()))!r} is not a date or a period number. Correct it."
        )
    found = to_periods(periods.numbers, dated=periods.dated)
    return found + column.minutes.astype("timedelta64[m]") if periods.dated else found


def completed(
    raw: Chunks[RawChunk], calendar: Calendar, keys: tuple[str, ...], *, settled: bool = False
) -> DemandPanel:
    """Return the history with its implied zeros. One that is `settled` has had them filled in before."""
    if not (settled or isinstance(calendar, Clock)):
        _check_no_stray_period(calendar.periods)
    chunks, calendar = fill_gaps(raw, calendar, "closed", "new") if settled else fill_gaps(raw, calendar)
    return DemandPanel(calendar=calendar, keys=keys, chunks=chunks)


def _check_no_stray_period(periods: pd.Index) -> None:
    numbers = day_numbers(periods) if isinstance(periods, pd.DatetimeIndex) else periods.to_numpy()
    for others, certain in stray_periods(numbers):
        if certain:
            usual = np.isin(numbers, others)
            stray, first, last = map(period_label, (periods[~usual][0], *periods[usual][[0, -1]]))
            raise InputError(
                f"The date {stray} lies far from the others, which run from {first} to {last}. "
                "Correct it, or leave its rows out."
            )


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


def needs_cleaning(frame: pd.DataFrame) -> bool:
    """Say whether a column beside those of a history may mark cancelled lines, returns or sell-outs."""
    own = ("item", "date", *VALUES, *key_columns(frame))
    return any(meaning(str(name)).fits(*_ROLES_IN_CLEANING) for name in frame.columns if name not in own)


def _looks_clean(sales: Any, keys: list[str] | None) -> bool:
    if not isinstance(sales, pd.DataFrame) or sales.empty or not sales.columns.is_unique:
        return False
    if not {"item", "date", "demand"} <= set(sales.columns) or sales["date"].dtype.kind not in "Miu":
        return False
    if any(sales[name].dtype.kind not in "biuf" for name in VALUES if name in sales) or needs_cleaning(sales):
        return False
    return not sales["date"].hasnans and (keys is None or tuple(np.atleast_1d(keys)) == key_columns(sales))


def calendar_before(dates: Any, start: Any) -> Calendar:
    """Return the calendar of the distinct `dates` that come before `start`."""
    calendar = calendar_of(dates)
    if start is None or (first := calendar.following(1, start)[0]) > calendar.periods[-1]:
        return calendar
    if first <= calendar.periods[0]:
        raise InputError(
            f"start is {period_label(first)}, and the history begins on {period_label(calendar.periods[0])}. "
            "Give a later start: orders are learnt from the sales before it."
        )
    earlier = calendar.periods[calendar.periods < first]
    return replace(calendar, periods=earlier) if isinstance(calendar, Clock) else Calendar.infer(earlier)


def raw_chunk(frame: pd.DataFrame, calendar: Calendar, keys: tuple[str, ...] = ()) -> RawChunk | None:
    """Return all of a long frame's items, or None if one is unnamed or has two rows for a period.

    Rows after the calendar's end are left out.
    """
    rows, first_rows = _number_items(frame["item"])
    if rows.min() < 0:
        return None
    labels = frame[["item", *keys]].iloc[first_rows].reset_index(drop=True)
    if isinstance(labels["item"].dtype, pd.CategoricalDtype):
        labels["item"] = labels["item"].astype(labels["item"].cat.categories.dtype)
    raw, repeated = add_up(labels, len(calendar.periods), _batches(frame, rows, calendar))
    if repeated:
        return None
    demand = raw.chunk.demand
    negative, huge = demand < 0, np.abs(demand) > QUANTITY
    demand[negative], demand[huge] = 0, np.nan
    return replace(raw, chunk=replace(raw.chunk, faults=np.count_nonzero(negative | huge, axis=1)))


def _batches(frame: pd.DataFrame, items: np.ndarray, calendar: Calendar) -> Iterator[Batch]:
    for first in range(0, len(frame), ROWS_AT_ONCE):
        part = slice(first, first + ROWS_AT_ONCE)
        columns = positions(frame["date"].iloc[part], calendar, calendar.periods)
        kept = columns >= 0
        values = {name: frame[name].iloc[part] for name in VALUES if name in frame}
        numbers = {name: cells.to_numpy(float, na_value=np.nan)[kept] for name, cells in values.items()}
        yield items[part][kept], columns[kept], numbers


def _number_items(items: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Number each row's item in order of appearance (-1 if missing), and find each item's first row."""
    numbers, first_rows = np.empty(len(items), np.int32), []
    seen: dict[Any, int] = {}
    for first in range(0, len(items), ROWS_AT_ONCE):
        codes, names = pd.factorize(items.iloc[first : first + ROWS_AT_ONCE])
        count = len(seen)
        known = np.array([seen.setdefault(name, len(seen)) for name in names.tolist()] + [-1])
        numbers[first : first + len(codes)] = known[codes]
        # Codes rise by one at each first appearance.
        appearances = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        first_rows.append(first + appearances[known[:-1] >= count])
    return numbers, np.concatenate(first_rows)
