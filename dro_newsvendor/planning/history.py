"""From the user's sales to blocks of arrays on one calendar."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.planning.blocks import Block, Blocks, LocalBlocks
from dro_newsvendor.planning.clock import Clock
from dro_newsvendor.sales import read_sales
from dro_newsvendor.sales.calendar import Calendar, period_label
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.limits import HISTORY_CELLS, QUANTITY, check_size

_VALUES = ("demand", "stockout", "ordered")
_ROWS_AT_ONCE = 2**21  # bounds the temporary arrays of a long history


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """All that the planner needs of the sales, wherever the blocks are."""

    calendar: Calendar
    keys: tuple[str, ...]  # the key columns besides `item`
    blocks: Blocks[Block]


def load_history(
    sales: Any, keys: list[str] | None, start: Any = None, progress: bool | None = None
) -> History:
    """Return the history before `start`. A clean long frame is used as it is, and the rest is read first."""
    block = as_given = None
    if _looks_clean(sales, keys):
        calendar = calendar_before(sales["date"].unique(), start)
        block = as_given = block_of(sales, calendar, key_columns(sales))
    if block is None or _may_hide_zeros(sales, block, calendar):
        read = read_sales(sales, keys=keys, **({} if as_given is None else {"blanks": "skip"}))
        calendar = calendar_before(read["date"].unique(), start)
        block = block_of(read, calendar, key_columns(read))
        assert block is not None, "the reader names every item, and lists it once a period"
        if as_given is not None:
            block = _labelled_as(block, as_given)
    return History(
        calendar=calendar, keys=tuple(block.keys.columns[1:]), blocks=LocalBlocks(block.split(), progress)
    )


def key_columns(frame: pd.DataFrame) -> tuple[str, ...]:
    """Return the further columns if `item` is their values joined, as `read_sales` writes them."""
    others = tuple(name for name in frame.columns if name not in ("item", "date", *_VALUES))
    if not others:
        return ()
    ends = frame.iloc[[0, -1]]
    joined = [BETWEEN.join(map(str, row)) for row in ends[list(others)].itertuples(index=False)]
    return others if joined == [str(item) for item in ends["item"]] else ()


def _looks_clean(sales: Any, keys: list[str] | None) -> bool:
    if not isinstance(sales, pd.DataFrame) or sales.empty or not sales.columns.is_unique:
        return False
    if not {"item", "date", "demand"} <= set(sales.columns) or sales["date"].dtype.kind not in "Miu":
        return False
    if any(sales[name].dtype.kind not in "biuf" for name in _VALUES if name in sales):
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


def block_of(frame: pd.DataFrame, calendar: Calendar, keys: tuple[str, ...] = ()) -> Block | None:
    """Return a long frame's items as one block, or None if an item is unnamed or has two rows for a period.

    Rows after the calendar's end are left out. From an item's first row on, an absent row is a zero.
    """
    rows, first_rows = _number_items(frame["item"])
    if rows.min() < 0:
        return None
    shape = len(first_rows), len(calendar.periods)
    check_size("The history", shape[0] * shape[1], HISTORY_CELLS, "items times periods")
    names = [name for name in _VALUES if name in frame]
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
    demand[np.logical_or.accumulate(present, axis=1) & ~present] = 0
    negative, huge = demand < 0, np.abs(demand) > QUANTITY
    demand[negative], demand[huge] = 0, np.nan
    labels = frame[["item", *keys]].iloc[first_rows].reset_index(drop=True)
    if isinstance(labels["item"].dtype, pd.CategoricalDtype):
        labels["item"] = labels["item"].astype(labels["item"].cat.categories.dtype)
    return Block(keys=labels, faults=np.count_nonzero(negative | huge, axis=1), **arrays)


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


def _may_hide_zeros(frame: pd.DataFrame, block: Block, calendar: Calendar) -> bool:
    """Whether a small history lists only its sales. The reader judges which absent rows are zeros."""
    if isinstance(calendar, Clock) or len(frame) >= 10**6 or (frame["demand"] == 0).any():
        return False
    return bool(len(frame) < len(block.keys) * (calendar.steps(calendar.periods[-1:])[0] + 1))


def _labelled_as(block: Block, original: Block) -> Block:
    """Undo the reader's turning of labels into text."""
    texts = original.items.astype(str)
    rows = texts.get_indexer(block.items) if texts.is_unique else np.array([-1])
    return block if rows.min() < 0 else replace(block, keys=original.keys.iloc[rows].reset_index(drop=True))
