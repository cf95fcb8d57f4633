"""Where a command gets its sales and its tables: from files on this machine, or from a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from dro_newsvendor.cli.options import COSTS, ITEM_READING, READING, TARGETS, Settings, chosen
from dro_newsvendor.cli.output import check_destination, say
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items import read_items, read_lots, read_open_orders
from dro_newsvendor.inventory.items.account import idle_fields, summary
from dro_newsvendor.panel.loading import key_columns
from dro_newsvendor.panel.reading import inspect_sales
from dro_newsvendor.sales import SalesReading
from dro_newsvendor.sales.options import counted

Run = Callable[..., pd.DataFrame]

_DATED_TABLES = {"open_orders": (read_open_orders, "open order"), "lots": (read_lots, "lot")}


def sources(settings: Settings) -> list[str]:
    if not settings.get("sales"):
        raise InputError("No sales file is given. Name one after the command, or - for standard input.")
    return settings["sales"]


def read(settings: Settings) -> SalesReading:
    files = sources(settings)
    return inspect_sales(files if len(files) > 1 else files[0], **chosen(settings, *READING))


def item_table(settings: Settings, reading: SalesReading) -> Settings:
    """Read the item table, the open orders and the lots, as far as they are given, and say what was read."""
    history, tables = reading.history, {}
    keys = list(key_columns(history)) or None
    # The tables are joined on the header that names the items in the sales, if they have it too.
    sales_header = reading.columns.get("item", "").strip("'") or None
    shared = {name: settings.get(f"item_{name}") for name in ("date_order", "encoding")}
    shared["sold"] = history["item"].unique().astype(str)
    if "items" in settings:
        tables["items"] = items = read_items(
            settings["items"],
            keys=keys or sales_header,
            columns=_stated_headers(settings, keys),
            sheet=settings.get("item_sheet"),
            **shared,
        )
        for line in (summary(items), *items.attrs["remarks"], *idle_fields(items, settings)):
            say(line)
    else:
        for name in settings.keys() & {"item_sheet", "item_key"}:
            raise InputError(f"--{name.replace('_', '-')} is about the item table. Give one with --items.")
    for name, (reader, noun) in _DATED_TABLES.items():
        if name in settings:
            tables[name] = reader(settings[name], keys=keys or sales_header, **shared)
            say(f"Read {counted(len(tables[name]), noun)}.")
    return tables


def _stated_headers(settings: Settings, keys: list[str] | None) -> dict[str, str]:
    headers = dict(pair.partition("=")[::2] for pair in settings.get("item_column", ()))
    if "item_key" not in settings:
        return headers
    if keys:
        raise InputError(
            f"--item-key names one column, but the sales are keyed by {' and '.join(keys)}. "
            "Give the item table's columns those headers."
        )
    return headers | {"item": settings["item_key"]}


def require_costs(settings: Settings) -> None:
    if not chosen(settings, *COSTS, *TARGETS) and "items" not in settings:
        raise InputError(
            "No costs are given. Add --price and --cost, or --underage and --overage, or a table of them "
            "with --items, or --critical-ratio (0.9 means that a unit short costs nine units left over), "
            "or a target such as --fill-rate 98%."
        )


@contextmanager
def open_sales(settings: Settings, *, needs_costs: bool = True) -> Iterator[Run]:
    """Check the settings, and yield a function that runs a planning function on the sales."""
    sources(settings)
    if needs_costs:
        require_costs(settings)
    check_destination(settings)
    if "scheduler" in settings:
        from dro_newsvendor.cli.cluster import on_cluster

        with on_cluster(
            settings["scheduler"], sources(settings), chosen(settings, *READING, *ITEM_READING)
        ) as run:
            yield run
        return
    reading = read(settings)
    say(reading.headline)

    def run_here(function: Run, **keywords: Any) -> pd.DataFrame:
        return function(reading, **keywords | item_table(settings, reading))

    yield run_here
