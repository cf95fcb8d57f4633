"""Where a command gets its sales and its tables: from files on this machine, or from a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from dro_newsvendor.cli.options import COSTS, READING, TARGETS, Settings, chosen
from dro_newsvendor.cli.output import check_destination, say
from dro_newsvendor.cli.tables import read_tables
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.reading import inspect_sales
from dro_newsvendor.sales import SalesReading
from dro_newsvendor.sales.calendar import period_label

Run = Callable[..., Any]


def sources(settings: Settings) -> list[str]:
    if not settings.get("sales"):
        raise InputError("No sales file is given. Name one after the command, or - for standard input.")
    return settings["sales"]


def read(settings: Settings) -> SalesReading:
    files = sources(settings)
    return inspect_sales(files if len(files) > 1 else files[0], **chosen(settings, *READING))


def require_costs(settings: Settings) -> None:
    if not chosen(settings, *COSTS, *TARGETS) and "items" not in settings:
        raise InputError(
            "No costs are given. Add --price and --cost, or --underage and --overage, or a table of them "
            "with --items, or --critical-ratio (0.9 means that a unit short costs nine units left over), "
            "or a target such as --fill-rate 98%."
        )


@contextmanager
def open_sales(
    settings: Settings, *, needs_costs: bool = True, suffixes: tuple[str, ...] | None = None
) -> Iterator[Run]:
    """Check the settings, and yield a function that runs a planning function on the sales."""
    sources(settings)
    if needs_costs:
        require_costs(settings)
    check_destination(settings, suffixes)
    said: list[str] = []

    def say_once(*lines: str) -> None:
        for line in (line for line in lines if line not in said):
            said.append(line)
            say(line)

    def tables(reading: SalesReading | None, keys: list[str] | None = None) -> Settings:
        found = read_tables(settings, reading, keys)
        say_once(
            *(line for table in found.values() for line in (*table.attrs["summary"], *table.attrs["remarks"]))
        )
        return found

    if "scheduler" in settings:
        from dro_newsvendor.cli.cluster import on_cluster

        with on_cluster(
            settings["scheduler"], sources(settings), chosen(settings, *READING), partial(tables, None)
        ) as run:
            yield run
        return
    reading = read(settings)
    say(reading.headline)
    first, second = reading.calendar.first_days(reading.calendar.following(2))
    if "start" not in settings and isinstance(first, pd.Timestamp) and second < pd.Timestamp.today():
        say(
            f"The dates begin on {period_label(first)}, after the last sales, and lie in the past. Give "
            "--start for another day."
        )

    def run_here(function: Run, **keywords: Any) -> Any:
        result = function(reading, **keywords | tables(reading))
        attrs = result.attrs if isinstance(result, pd.DataFrame) else result.plan.attrs
        say_once(*attrs.get("assumptions", ()), *attrs.get("remarks", ()))
        return result

    yield run_here
