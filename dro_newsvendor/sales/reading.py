"""From the tables of a source, such as its files or sheets, to one set of lines."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.account import Adjustment, Log
from dro_newsvendor.sales.calendar import period_label, to_periods
from dro_newsvendor.sales.cleaning.duplicates import WAYS_OUT
from dro_newsvendor.sales.cleaning.lines import Lines, extract
from dro_newsvendor.sales.layout.recognition import recognise
from dro_newsvendor.sales.layout.roles import NoDates, NotSales
from dro_newsvendor.sales.options import ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold


def read_lines(tables: list[Table], options: ReadOptions, log: Log) -> Lines:
    """Return the lines of demand in the tables, and log what was understood and what was left out."""
    parts: list[tuple[Lines, Log]] = []
    skipped: list[tuple[Table, NotSales]] = []
    groups = defaultdict(list)
    for table in tables:
        # Dates without a year take it from the title, so tables titled with different years stay apart.
        groups[tuple(map(fold, table.headers)), table.kind, table.stated_year].append(table)
    stacks = [(_stacked(group), group) for group in groups.values()]
    if len(stacks) == 2 and (
        lines := _with_heads(stacks[0][0], stacks[1][0], log) or _with_heads(stacks[1][0], stacks[0][0], log)
    ):
        stacks = [(lines, tables)]
    for table, group in stacks:
        own = Log(sources=[", ".join([part.name, *part.details]) for part in group])
        own.assumptions += [text for part in group for text in part.assumptions]
        try:
            parts.append((extract(recognise(table, options, own), options, own), own))
        except NotSales as error:
            if table.kind != "sheet" or options.sheet:
                raise
            skipped.append((table, error))
    if not parts:
        raise InputError(str(max(skipped, key=lambda pair: len(pair[0]) * len(pair[0].columns))[1]))
    for table, reason in skipped:
        if isinstance(reason, NoDates):
            log.notes.append(f"{table.name} was skipped: it has no dates")
        else:
            log.warnings.append(f"{table.name} was skipped: {str(reason).partition('. ')[0]}")
    if all(table.kind == "sheet" for table in tables) and not options.sheet:
        parts = _without_summaries(parts, log)
    for _, own in parts:
        log.add(own)
    return parts[0][0] if len(parts) == 1 else _combined([lines for lines, _ in parts], options, log)


def _stacked(tables: list[Table]) -> Table:
    """Read tables with the same headers as one, so that each settles the others' dates and numbers."""
    first = tables[0]
    if len(tables) == 1:
        return first
    columns = zip(*(table.columns for table in tables), strict=True)
    return replace(
        first,
        columns=[Column.stack(parts[0].name, parts) for parts in columns],
        lines=np.concatenate([table.lines for table in tables]),
        source=Column.stack(first.source.name, [table.source for table in tables]),
        decimal=first.decimal if all(table.decimal == first.decimal for table in tables) else None,
    )


def _with_heads(lines: Table, heads: Table, log: Log) -> Table | None:
    """Return order lines that have no dates with the columns of their orders, if `heads` has those."""
    if lines.ranked("date") or not lines.ranked("quantity") or not heads.ranked("date"):
        return None
    for own in (c for c in lines.columns if c.meaning.has("order", "id", "number")):
        key = heads.find(own.name) or next(iter(heads.ranked("order")), None) or heads.find("id")
        if key is None or not own.meaning.has("order") or len(key.text.values) < len(heads):
            continue
        if ((rows := own.rows_in(key)) >= 0).mean() > 0.5:
            if (orphans := (rows < 0) & ~own.blank).any():
                raise lines.bad_cell(
                    own, orphans, f"is not in {heads.name}", "Export both for the same dates."
                )
            log.notes.append(f"{lines.name} was joined to {heads.name} on {own.name!r}")
            added = [
                c
                for c in heads.columns
                if c is not key
                and not c.meaning.fits("quantity", "money")
                and (not lines.find(c.name) or c.meaning.fits("status"))
            ]
            return replace(lines, columns=[*lines.columns, *(column.take(rows) for column in added)]).take(
                rows >= 0
            )
    return None


def _without_summaries(parts: list[tuple[Lines, Log]], log: Log) -> list[tuple[Lines, Log]]:
    """Leave out sheets that only restate the most detailed one, and refuse sheets that differ in kind."""
    main = max((lines for lines, _ in parts), key=lambda lines: (lines.dated, len(np.unique(lines.periods))))
    kept = []
    for lines, own in parts:
        overlaps = lines.periods.min() <= main.periods.max() and main.periods.min() <= lines.periods.max()
        restates = (overlaps or not lines.dated) and np.isclose(
            np.nansum(lines.quantity), np.nansum(main.quantity)
        )
        if lines is not main and (restates or lines.dated != main.dated):
            (log.notes if restates else log.warnings).append(
                f"{lines.source} was skipped, in favour of {main.source}"
            )
        elif lines is not main and overlaps:
            sheet = main.source.partition("[")[2].rpartition("]")[0]
            raise InputError(
                f"{main.source} and {lines.source} both hold figures for the same periods, in different "
                f"layouts. Choose the sheet or sheets with the sales, as in {cure('sheet', sheet)}."
            )
        else:
            kept.append((lines, own))
    return kept


def _combined(parts: list[Lines], options: ReadOptions, log: Log) -> Lines:
    """Join the lines of tables with different headers."""
    if len({(lines.dated, len(lines.keys)) for lines in parts}) > 1:
        raise InputError(
            f"{listing(lines.source for lines in parts)} cannot be read together: they differ in their keys, "
            "or in having dates. Read them one at a time, or name the same keys for all, as in "
            f"{cure('keys', 'SKU')}."
        )
    item = Column.stack("item", [lines.item for lines in parts])
    periods = np.concatenate([lines.periods for lines in parts])
    quantity = np.concatenate([lines.quantity for lines in parts])
    sources = np.repeat(np.arange(len(parts)), [len(lines.periods) for lines in parts])
    latest = (
        pd.Series(np.where(np.isnan(quantity), -1, sources)).groupby([item.codes, periods]).transform("max")
    )
    copies = (sources < latest.to_numpy()) & ~np.isnan(quantity) & (options.duplicates != "sum")
    if copies.any():
        row = int(np.argmax(copies))
        if options.duplicates is None:
            first, last = map(
                period_label, to_periods(np.sort(periods[copies])[[0, -1]], dated=parts[0].dated)
            )
            raise InputError(
                f"There are duplicate rows from {first} to {last}: {parts[sources[row]].source} and "
                f"{parts[latest[row]].source} both have sales of {item.cell(row)!r}. {WAYS_OUT}"
            )
        log.adjustments.append(
            Adjustment("duplicate lines dropped", int(copies.sum()), -quantity[copies].sum())
        )
        quantity[copies] = np.nan
    times = [lines.time for lines in parts if lines.time]
    return replace(
        parts[0],
        keys=[
            Column.stack(keys[0].name, keys) for keys in zip(*(lines.keys for lines in parts), strict=True)
        ],
        item=item,
        periods=periods,
        quantity=quantity,
        unknown=_optional(parts, "unknown", False),
        time=Column.stack("time", times) if len(times) == len(parts) else None,
        stamped=all(lines.stamped for lines in parts),
        drivers=parts[0].drivers if parts[0].drivers is None else pd.concat(p.drivers for p in parts),
        stockout=_optional(parts, "stockout", False),
        ordered=_optional(parts, "ordered", np.nan),
    )


def _optional(parts: list[Lines], name: str, absent: Any) -> Any:
    if all(getattr(lines, name) is None for lines in parts):
        return None
    arrays = [absent if (array := getattr(lines, name)) is None else array for lines in parts]
    return np.concatenate([np.broadcast_to(a, len(p.periods)) for a, p in zip(arrays, parts, strict=True)])
