"""The `inspect` command: the whole account of the sales, and of any other table."""

from __future__ import annotations

import contextlib

from dro_newsvendor.cli.inputs import read
from dro_newsvendor.cli.options import INPUT_FILES, Settings
from dro_newsvendor.cli.output import check_destination, emit, printable, write
from dro_newsvendor.cli.tables import read_tables
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import ReadOptions, SalesReading
from dro_newsvendor.sales.files.sources import expanded, load
from dro_newsvendor.sales.vocabulary import meaning
from dro_newsvendor.tables.request import Doubt

_SMALL = 2**24  # bytes; a larger file is not read a second time
# A table that has no sales is of the first kind with a header that has one of these concepts.
_SIGNS = {
    "open_orders": ("po",),
    "items": ("stock", "lead", "expiry", "supplier", "cost", "lot", "minimum", "pack", "available", "bin"),
    "recipes": ("component",),
}


def inspect(settings: Settings) -> None:
    check_destination(settings)
    reading: SalesReading | None = None
    if settings.get("sales") or settings.keys().isdisjoint(INPUT_FILES):
        try:
            reading = read(settings)
        except InputError:
            if (kind := _kind_of(settings.get("sales", []))) is None:
                raise
            settings = settings | {kind: settings["sales"]}
        else:
            if kind := _kind_of(settings["sales"], certain=True):
                settings, reading = settings | {kind: settings["sales"]}, None
    accounts = [] if reading is None else [str(reading)]
    try:
        tables = read_tables(settings, reading)
        accounts += [account for table in tables.values() for account in table.attrs["account"]]
    except Doubt as doubt:
        accounts.append(doubt.account)
        raise
    finally:
        write(printable("\n\n".join(accounts)) + "\n" * bool(accounts))
    if "output" in settings:
        emit(
            reading.history
            if reading
            else next(iter(tables.values())).reset_index().drop(columns="index", errors="ignore"),
            settings,
        )


def _kind_of(files: list[str], certain: bool = False) -> str | None:
    """Return the kind of table that a lone file is, if its headers are not those of sales."""
    headers = []
    if len(files) == 1 and expanded(files[0]).is_file() and expanded(files[0]).stat().st_size < _SMALL:
        with contextlib.suppress(InputError):
            headers = [meaning(name, True) for name in load(files[0], ReadOptions())[0].headers]
    if any(
        header.has("sold", "demand", "party") or header.concepts - {"quantity"} == {"sales"}
        for header in headers
    ):
        return None
    if certain:  # It reads as sales too, since it has dates and quantities.
        has_due_dates = any(header.has("due", "expected", "received") for header in headers)
        signs = {"open_orders": ("po", "supplier") * has_due_dates, "items": ("expiry", "counted")}
    return next(
        (
            kind
            for kind, concepts in (signs if certain else _SIGNS).items()
            if any(h.has(*concepts) for h in headers)
        ),
        None,
    )
