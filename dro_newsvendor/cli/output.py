"""A table for a terminal, CSV for a pipe, a file on request, and messages on standard error."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
import unicodedata

import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.cli.options import INPUT_FILES, Settings
from dro_newsvendor.errors import InputError
from dro_newsvendor.output import check_output_path, csv_text, write_table
from dro_newsvendor.report.wording import quantity
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import expanded, is_read_with
from dro_newsvendor.sales.options import counted

# A name from a file must not move the cursor, retitle the window or reverse the line.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLINGS = {"order": quantity, "value": "{:.10g}".format, "critical_ratio": "{:.6g}".format}


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def say(message: str) -> None:
    """Write a message to standard error. A failure there must not cost the user the result."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(printable(message), file=sys.stderr)


def check_destination(settings: Settings, suffixes: tuple[str, ...] | None = None) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    if "output" not in settings:
        write("")
        return
    target = check_output_path(settings["output"], suffixes)
    given = (settings[option] for option in ("sales", *INPUT_FILES) if option in settings)
    for name in (name for names in given for name in ([names] if isinstance(names, str) else names)):
        source = expanded(name)
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(
                f"The output {target} is also an input, which would be lost. Choose another name."
            )
    for name in settings.get("sales", ()):
        if is_read_with(expanded(name), target):
            raise InputError(
                f"The output {target} is in the folder {name}, so the next run would read it as sales. "
                "Write it to another folder."
            )


def emit(table: pd.DataFrame, settings: Settings, for_reading: pd.DataFrame | None = None) -> None:
    """Send the table where it is wanted. A terminal gets `for_reading` instead, if there is one."""
    if "output" in settings:
        write_table(table, settings["output"])
        say(f"Wrote {counted(len(table), 'row')} to {settings['output']}.")
    elif sys.stdout.isatty():
        write(aligned(table if for_reading is None else for_reading) + "\n")
    else:
        write(csv_text(table))


def write(text: str) -> None:
    """Write all of the text to standard output, or fail: UTF-8 into a pipe, and what a terminal can show."""
    stream = sys.stdout
    if stream is None:
        raise InputError("Standard output is closed. Name a file with --output.")
    try:
        descriptor = None if stream.isatty() else stream.fileno()
    except io.UnsupportedOperation:  # A program that calls `main` may collect the text itself.
        descriptor = None
    try:
        if descriptor is None:
            encoding = stream.encoding or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
            return
        stream.flush()
        # A write may take only a part. Even an empty one finds a device that takes nothing.
        rest = memoryview(text.encode(errors="backslashreplace"))
        while rest := rest[os.write(descriptor, rest) :]:
            pass
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to standard output: {error.strerror}. What it holds is incomplete. Make room, or "
            "name a file with --output."
        ) from error


def aligned(table: pd.DataFrame) -> str:
    """Return the table with rounded numbers to the right, and text to the left."""
    spellings = _SPELLINGS | ({"value": "{:,.2f}".format} if "order" in table and "note" in table else {})
    columns = []
    for name, column in table.items():
        numeric = column.dtype.kind in "iuf"
        dated = name == "date" or column.dtype.kind == "M"
        spell = period_label if dated else spellings.get(str(name), number) if numeric else str
        texts = [str(name), *("" if pd.isna(value) else spell(value) for value in column)]
        texts = [printable(text).replace("\n", "\\n") for text in texts]
        widths = [_width(text) for text in texts]
        widest = max(widths)
        gaps = [" " * (widest - width) for width in widths]
        columns.append([gap + text if numeric else text + gap for text, gap in zip(texts, gaps, strict=True)])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
