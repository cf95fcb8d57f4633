"""Run a command on a Dask cluster, whose workers read a Parquet folder."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa

from dro_newsvendor.cli.options import Settings
from dro_newsvendor.cli.output import say
from dro_newsvendor.errors import InputError
from dro_newsvendor.extras import load
from dro_newsvendor.panel.folders import partitioning
from dro_newsvendor.panel.grid import VALUES
from dro_newsvendor.sales import ReadOptions
from dro_newsvendor.sales.files.sources import expanded
from dro_newsvendor.sales.options import counted

_COLUMN_OPTIONS = {"keys", "date_column", "demand_column", "stockout_column", "ordered_column"}
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 20  # long enough for a worker to start, or to be restarted


@contextmanager
def on_cluster(
    address: str, sources: list[str], reading: Settings, tables: Callable[[list[str]], Settings]
) -> Iterator[Callable[..., pd.DataFrame]]:
    """Connect, and yield a function that runs a planning function there and fetches its result."""
    distributed, _ = load("distributed"), load("dask.dataframe")
    from distributed.comm import CommClosedError

    from dro_newsvendor.panel.distributed import in_long_form

    adding = reading.get("duplicates") == "sum"
    reading = {name: value for name, value in reading.items() if not (adding and name == "duplicates")}
    for name in reading.keys() - _COLUMN_OPTIONS:
        raise InputError(
            f"--{name.replace('_', '-')} does not work with --scheduler, which takes its tables as they "
            "are. Leave out one of the two."
        )
    sales = _parquet(sources)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one, or check the address."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            workers = len(client.nthreads())
        except OSError as error:  # which a timeout is too
            raise InputError(
                f"The scheduler at {address} has no workers. Start one with `dask worker {address}`."
            ) from error
        say(f"Reading {counted(sales.npartitions, 'partition')} on {counted(workers, 'worker')}.")

        def run(function: Callable[..., Any], **keywords: Any) -> pd.DataFrame:
            history = in_long_form(sales, ReadOptions(**reading))
            keys = [name for name in history.columns if name not in ("item", "date", *VALUES)]
            keywords |= tables(keys) | ({} if "item" in history.columns else {"keys": keys})
            table = function(_added_up(history) if adding else history, **keywords).compute()
            if "item" in table:  # in the order of a history that is read on one machine
                table = table.sort_values("item", key=lambda items: items.astype(str), kind="stable")
            return table.reset_index(drop=True)

        try:
            with _while_there_are_workers(client):
                yield run
        except (FileNotFoundError, ModuleNotFoundError, distributed.KilledWorker) as error:
            raise InputError(
                f"A worker failed: {error}. Every worker needs this package, the sales at the same path, "
                "and enough memory for one of their files."
            ) from error
        except Exception as error:
            if not isinstance(error, CancelledError | CommClosedError) and client.status == "running":
                raise
            raise InputError(
                f"The scheduler at {address} or all of its workers went away. Start them again, and repeat "
                "the command."
            ) from error


@contextmanager
def _while_there_are_workers(client: Any) -> Iterator[None]:
    """Close the client if its workers are gone for long, since their tasks would wait for ever."""
    done = threading.Event()

    def watch() -> None:
        try:
            while not done.wait(1):
                client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except Exception:  # Whatever the cause, the waiting command is woken and reports it.
            if not done.is_set():
                client.close()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _added_up(history: Any) -> Any:
    """Return one row for each item and day. A value that no row states stays unknown."""
    if history["date"].dtype.kind == "M":
        history = history.assign(date=history["date"].dt.tz_localize(None).dt.normalize())
    cell = [name for name in history.columns if name not in VALUES]
    return history.shuffle(cell).map_partitions(
        lambda rows: rows.groupby(cell, observed=True, dropna=False, as_index=False).sum(min_count=1)
    )


def _parquet(sources: list[str]) -> Any:
    paths = [name if "://" in name else str(expanded(name).resolve()) for name in sources]
    try:
        return load("dask.dataframe").read_parquet(
            paths if len(paths) > 1 else paths[0], dataset={"partitioning": partitioning(paths)}
        )
    except InputError:
        raise
    except (OSError, ValueError, ImportError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {', '.join(sources)} as Parquet ({error}). With --scheduler, give a folder of "
            "Parquet files. `inspect FILE --output folder/sales.parquet` converts an export."
        ) from error
