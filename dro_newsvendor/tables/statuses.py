"""What a status, a place or a note says about its row: that it counts, that it does not, or too little."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import dropwhile

import numpy as np

from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, meaning, words
from dro_newsvendor.tables.cells import holds, is_blank, texts
from dro_newsvendor.tables.reading import Reading, about

_MOST_STATUSES = 12
_MOST_QUESTIONS = 8
_MOST_NOTES = 5000  # different cells; a column with more holds codes or names
_LONGEST_NOTE = 8  # words; a longer text is a description
_OF_PLACES = ("store", "warehouse", "bin", "stock", "preferred", "product")
_NO_STATUS = "variant name description sku code party late invoice other measure promotion"


@dataclass(frozen=True)
class Sense:
    """A question, and the lists of vocabulary.toml whose words answer it with no, with yes, or not at all."""

    question: str
    no: str
    yes: str
    unsure: str = ""
    is_about_rows: bool = True  # or else about the item, of which a column of any header is no proof


STOCK = Sense("Can stock be sold", "held", "usable")
ITEM = Sense("Is an item still bought", "discontinued", "usable", is_about_rows=False)
OFFER = Sense("Can an offer be taken", "discontinued", "usable", "fallback", is_about_rows=False)
LINE = Sense("Will a line still come", "ended cancelled", "awaited", "unsure")
RECIPE = Sense("Does a row count", "discontinued cancelled unready", "usable")
PROMOTION = Sense("Does a row count", "cancelled unready", "usable awaited past")


@cache
def _words(kinds: str) -> frozenset[str]:
    return frozenset().union(*map(known, kinds.split()))


def _phrases(own: list[str]) -> set[str]:
    return {"".join(own[at : at + length]) for at in range(len(own)) for length in (1, 2, 3)}


def is_only(place: str, kinds: str) -> bool:
    """Say whether a part of a place's name is one of these words alone, as in "Main/Scrap bin"."""
    for part in re.split(r"[/>|:]| - ", place):
        own = [w for w in words(part) if not w.isdecimal() and not meaning(w, True).has(*_OF_PLACES)]
        if not _words(kinds).isdisjoint((fold(part), "".join(own))) or (own and _words(kinds) >= set(own)):
            return True
    return False


def _says_no(cell: str, sense: Sense, unknown: bool | None) -> bool | None:
    """Return whether a status rules its row out, None if it may, and `unknown` if it has no known word."""
    own, whole = words(cell), fold(cell)
    if whole in _words(f"{sense.no} {sense.yes} {sense.unsure}"):
        return None if whole in _words(sense.unsure) else whole not in _words(sense.yes)
    denied = _phrases(list(dropwhile(lambda word: word not in known("negation"), own))[1:])
    said = _phrases(own) - denied
    no, yes, unsure = (said & _words(kinds) for kinds in (sense.no, sense.yes, sense.unsure))
    if not (no or unsure) and denied & _words(f"{sense.no} {sense.yes}"):
        return False if denied & _words(sense.no) else None  # as in "Not received" and "Not approved"
    if sense is LINE and said & known("partly"):
        return None if said & _words("cancelled final") else False
    return None if unsure or (no and yes) else bool(no) if no or yes else unknown


def status_columns(reading: Reading, sense: Sense, *apart: str) -> Iterator[Column]:
    """Yield the columns that are statuses by their headers, and then those that are by their cells.

    With `apart`, the latter must differ among an item's rows that agree in those fields.
    """
    yield from reading.columns.get("status", ())
    for column in reading.free():
        is_other = about(column, _NO_STATUS) and not about(column, "note")
        is_text = column.values.dtype == object and len(column.values) <= _MOST_NOTES
        if not is_text or is_other or (apart and not reading.varies(column, *apart)):
            continue
        if sense is ITEM and not about(column, "note category") and meaning(column.name, True).concepts:
            continue
        short = [cell for cell in column.values if cell.count(" ") < _LONGEST_NOTE and not cell[:1].isdigit()]
        has_doubt = any(_says_no(cell, sense, False) is not False for cell in short)
        is_stated = any(map(reading.options.drops, short)) if reading.options.drop else False
        if has_doubt or is_stated or (sense in (STOCK, LINE) and _is_list(column, sense)):
            reading.uses[column.name] = "status"
            yield column


def _is_list(column: Column, sense: Sense) -> bool:
    statuses = _words(f"{sense.no} {sense.yes}")
    is_short = len(column.values) <= _MOST_STATUSES and not about(
        column, "note category" + " type" * (sense is LINE)
    )
    return sense.is_about_rows and is_short and holds(column, lambda cell: fold(cell) in statuses, 0.49)


def ruled_out(
    reading: Reading, column: Column, sense: Sense, matters: np.ndarray | bool = True
) -> np.ndarray:
    """Mark the rows that a column rules out, and ask about its doubtful cells on the rows that matter."""
    request, is_place = reading.request, reading.uses.get(column.name) == "stock_location"
    is_status = column in reading.columns.get("status", ()) or _is_list(column, sense)
    is_telling = len(column.text.values) > 1
    if sense is STOCK:
        is_telling &= "lot" in reading or reading.varies(column, "supplier")

    def verdict(cell: str) -> bool | None:
        if is_blank(cell) or reading.options.keeps(cell) or reading.options.drops(cell):
            return reading.options.drops(cell)
        if is_place:  # "Lost Creek" is a place like any other, and "Retourenlager" may not be.
            begins = tuple(word for word in known("held") if len(word) > 4 or word == "qc")
            named = _phrases(words(cell)) | _phrases([word.removesuffix("s") for word in words(cell)])
            is_unclear = named & known("held") or (is_telling and fold(cell).startswith(begins))
            return is_only(cell, "held") or (None if is_unclear else False)
        if is_status and not sense.is_about_rows and fold(cell) in _words("unstocked ending"):
            return True
        if request.kind == "booked" and fold(cell) in known("sent"):
            return is_status
        if not is_status and sense is LINE and not known("ended").isdisjoint(words(cell)[2:]):
            return False  # A note such as "to be delivered to dock 3" says nothing of the past.
        said = _says_no(cell, sense, None if is_status and is_telling and sense is not ITEM else False)
        return said if is_status or said is False else cell.count(" ") < _LONGEST_NOTE and None

    verdicts = {cell: verdict(cell) for cell in column.text.values}
    unclear = column.where(lambda cell: verdicts[cell] is None) & matters
    ask_about_words(reading, column, list(dict.fromkeys(texts(column)[unclear])), sense.question)
    return column.where(verdicts.get)


def ask_about_words(reading: Reading, column: Column, cells: list[str], question: str) -> None:
    """Ask whether the rows with each of some statuses or places count."""
    for cell in cells[:_MOST_QUESTIONS]:
        drop, keep = (reading.request.answer(option, [cell]) for option in ("drop", "keep"))
        reading.doubts.append(f"{question} where {column.name!r} is {cell!r}?\n  no: {drop}\n  yes: {keep}")


def drop_ruled_out(reading: Reading, sense: Sense, rows: np.ndarray | bool = False) -> None:
    """Drop these rows of a recipe or a promotion, and those that a flag or a status rules out."""
    rows = rows | (reading["active"] == 0 if "active" in reading.fields else np.zeros(len(reading), bool))
    for column in status_columns(reading, sense):
        rows = rows | ruled_out(reading, column, sense, ~rows)
    reading.remark_on(np.asarray(rows), "What is cancelled or not in force is left out")
    reading.keep(~np.asarray(rows))
