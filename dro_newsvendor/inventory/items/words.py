"""What the headers and cells of a stock export mean, by the words in item_vocabulary.toml."""

from __future__ import annotations

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from itertools import groupby
from typing import Any

from dro_newsvendor.inventory.items.fields import DATES, FLAGS, TEXTS
from dro_newsvendor.sales.cells.numbers import boolean, is_numeric
from dro_newsvendor.sales.cells.spellings import is_date
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import Meaning, fold, meaning, words

_LONGEST_PHRASE = 4
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})


@cache
def _vocabulary() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("item_vocabulary.toml").read_text("utf-8"))


def _spellings(listed: str) -> frozenset[str]:
    return frozenset(
        fold(form) for entry in listed.split(", ") for form in (entry, entry.translate(_UMLAUTS))
    )


@cache
def cell_words(kind: str) -> frozenset[str]:
    """Return the folded cell words of one kind."""
    return _spellings(_vocabulary()["cells"][kind])


@cache
def _phrases() -> dict[str, list[str]]:
    entries = _vocabulary()["words"].items()
    return {phrase: concepts.split() for concepts, listed in entries for phrase in _spellings(listed)}


@lru_cache(maxsize=2**12)
def stock_meaning(header: str) -> Meaning:
    """Return what a header says, with the words of a stock export taking precedence.

    >>> sorted(stock_meaning("Qty reserved").concepts)
    ['quantity', 'reserved']
    """
    tokens = words(_CAMEL.sub(" ", header))
    parts: list[str | list[str]] = []
    while tokens:
        lengths = range(min(_LONGEST_PHRASE, len(tokens)), 0, -1)
        length = next((n for n in lengths if "".join(tokens[:n]) in _phrases()), 1)
        parts.append(_phrases().get("".join(tokens[:length]), tokens[0]))
        tokens = tokens[length:]
    concepts: set[str] = set()
    unknown = 0
    for is_general, run in groupby(parts, key=lambda part: isinstance(part, str)):
        if is_general:
            general = meaning(" ".join(map(str, run)))
            concepts, unknown = concepts | general.concepts, unknown + general.unknown
        else:
            concepts = concepts.union(*run)
    return Meaning(frozenset(concepts - {"filler"}), unknown)


def worded_fields() -> list[str]:
    """Return the fields that these words find, in the order in which they choose their columns."""
    return list(_vocabulary()["fields"])


def field_rank(column: Column, name: str) -> tuple[int, int] | None:
    """Return how well the column fits a field of item_vocabulary.toml, lower being better."""
    says, entry = stock_meaning(column.name), _vocabulary()["fields"][name]
    for position, rule in enumerate(entry["rules"]):
        needed, also = set(rule.lstrip("= ").split()), [] if rule.startswith("=") else entry["also"].split()
        if says.is_plain and needed <= says.concepts <= needed.union(also):
            return (position, len(says.concepts)) if has_fitting_cells(column, name) else None
    return None


def has_fitting_cells(column: Column, name: str) -> bool:
    if name == "backorders" and not stock_meaning(column.name).has("allowed") and column.name != name:
        return not is_numeric(column) and column.mostly(lambda cell: boolean(cell) is not None)
    if name in (*FLAGS, "active"):
        return column.mostly(lambda cell: boolean(cell) is not None)
    if name in DATES:
        return column.mostly(is_date, 0) or column.name == name or stock_meaning(column.name).has("date")
    if name in ("status", "purchase_unit", "order_days"):
        return not is_numeric(column)
    if name in ("purchase_order", "lot"):
        return not column.blank.all()
    return name in TEXTS or is_numeric(column)
