"""Where a command gets its sales: from files on this machine, or from a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from dro_newsvendor.cli.options import COSTS, ITEM_COLUMN, READING, TARGETS, Settings, chosen
from dro_newsvendor.cli.output import check_destination, say
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import key_columns
from dro_newsvendor.panel.reading import inspect_sales
from dro_newsvendor.sales import SalesReading, read_items
from dro_newsvendor.sales.options import counted, listing

Run = Callable[..., pd.DataFrame]


def sources(settings: Settings) -> list[str]:
    if not settings.get("sales"):
        raise InputError("No sales file is given. Name one after the command, or - for standard input.")
    return settings["sales"]


def read(settings: Settings) -> SalesReading:
    files = sources(settings)
    return inspect_sales(files if len(files) > 1 else files[0], **chosen(settings, *READING))


def item_table(settings: Settings, reading: SalesReading) -> Settings:
    """Read the item table, if there is one, and say what was understood."""
    if "items" not in settings:
        return {}
    headers = dict(pair.partition("=")[::2] for pair in settings.get("item_column", ()))
    keys = list(key_columns(reading.history))
    items = read_items(settings["items"], keys=keys or None, columns=headers, unit=reading.calendar.unit)
    line = f"Read {', '.join(name for name in items if name not in keys)} for {counted(len(items), 'item')}"
    if unused := items.attrs["unused"]:
        line += f"; not used: {listing(unused)}: see --item-column FIELD=HEADER"
    say(f"{line}.")
    return {"items": items}


def require_costs(settings: Settings) -> None:
    if not chosen(settings, *COSTS, *TARGETS) and "items" not in settings:
        raise InputError(
            "No costs are given. Add --price and --cost, or --underage and --overage, or a table of them "
            "with --items, or --critical-ratio (0.9 means that a unit short costs nine units left over)."
        )


@contextmanager
def open_sales(settings: Settings) -> Iterator[Run]:
    """Check the settings, and yield a function that runs a planning function on the sales."""
    sources(settings)
    require_costs(settings)
    check_destination(settings)
    if "scheduler" in settings:
        from dro_newsvendor.cli.cluster import on_cluster

        with on_cluster(
            settings["scheduler"], sources(settings), chosen(settings, *READING, ITEM_COLUMN)
        ) as run:
            yield run
        return
    reading = read(settings)
    say(reading.headline)

    def run_here(function: Run, **keywords: Any) -> pd.DataFrame:
        return function(reading.history, **keywords | item_table(settings, reading))

    yield run_here
