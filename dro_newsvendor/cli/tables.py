"""Read the tables that a command names, with the options that answer their doubts."""

from __future__ import annotations

from functools import partial

import pandas as pd

from dro_newsvendor.cli.options import Settings
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import key_columns
from dro_newsvendor.panel.reading import SOURCE
from dro_newsvendor.sales import SalesReading
from dro_newsvendor.sales.files.sources import expanded
from dro_newsvendor.tables import READERS, read_series
from dro_newsvendor.tables.request import PREFIXES, SHARED


def read_tables(
    settings: Settings, reading: SalesReading | None, keys: list[str] | None = None
) -> dict[str, pd.DataFrame]:
    """Return each table that is given under the name of its option, with its items named as in the sales."""
    shared = {name: settings.get(f"item_{name}") for name in SHARED} | {"keys": keys}
    shared["aliases"] = {old: names[-1] for old, names in _pairs(settings, "item_alias").items()}
    shared["rates"] = {code: _rate(rates[-1]) for code, rates in _pairs(settings, "item_rate").items()}
    if reading is not None:
        history, calendar = reading.history, reading.calendar
        keys = list(key_columns(history))
        shared |= {
            "keys": keys or history.attrs[SOURCE].get("item"),
            "sold": history["item"].unique(),
            "calendar": calendar,
        }
        shared["start"] = calendar.first_days(calendar.following(1, settings.get("start")))[0]
    tables = {}
    for kind, prefix in PREFIXES.items():
        own, name = prefix.replace("-", "_"), kind.replace("forecasts", "forecast")
        columns = _pairs(settings, f"{own}_column") | (
            {"item": [settings[f"{own}_key"]]} if f"{own}_key" in settings else {}
        )
        if "item" in columns and keys:
            raise InputError(
                f"The sales are keyed by {' and '.join(keys)}. Name each of these, as in --{prefix}-column "
                f"{keys[-1]}=HEADER."
            )
        is_file = name in settings and (
            kind in READERS
            or (settings[name] not in ("auto", "history") and expanded(settings[name]).exists())
        )
        if is_file:
            tables[name] = READERS.get(kind, partial(read_series, kind))(
                settings[name],
                columns=columns,
                sheet=settings.get(f"{own}_sheet"),
                group=settings.get("promise_by"),
                **shared,
            )
        elif kind == "items" and (named := settings.keys() & {"item_sheet", "item_key"}):
            raise InputError(
                f"--{min(named).replace('_', '-')} is about the item table. Give one with --items."
            )
    return tables


def _pairs(settings: Settings, name: str) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in dict.fromkeys(settings.get(name, ())):
        left, equals, right = text.partition("=")
        if not equals:
            raise InputError(f"--{name.replace('_', '-')} is {text!r}. Give two texts with = between them.")
        pairs.setdefault(left.strip(), []).append(right.strip())
    return pairs


def _rate(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--item-rate has {text!r}. Put the exchange rate in its place, as in SEK=0.09."
        ) from None
