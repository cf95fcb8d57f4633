"""The one join: which columns of a table name the items, how they spell them, and which items a row is for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import product

import numpy as np
import pandas as pd

from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.keys import BETWEEN, already_joined, code_or_name, key_name, splits
from dro_newsvendor.sales.layout.item_column import find_labels
from dro_newsvendor.sales.table import Column, Table, joined
from dro_newsvendor.sales.vocabulary import meaning
from dro_newsvendor.tables.request import Request

_NOT_ASCII = re.compile(r"[^\0-\x7f]+")
_MOST_COMPARED = 60
_LONG_WORD = re.compile(r"[a-z]{5,}")


def find_keys(table: Table, request: Request, free: list[Column]) -> dict[str, Column]:
    """Return the columns that name the items, under the history's keys. A lone key is called "item".

    The headers give a first guess. A column that has more of the items sold takes its place.
    """
    names, sold = request.options.keys or (), request.sold
    stated = {name: table.named(h[0]) for name, h in request.columns.items() if name in ("item", *names)}
    exact = {name: stated.get(name) or table.find(name) for name in names or ["item"]}
    if len(names) > 1 and all(exact.values()):
        return {name: column for name, column in exact.items() if column}
    if len(names) < 2 and "item" in stated:
        return {"item": stated["item"]}
    first = next(iter(exact.values()))
    first = first if names or (first and first.name == "item") else None
    if len(names) < 2 and first and _matches(first, sold.get("item", ())):
        return {"item": first}
    if not names and not sold and (written := already_joined(table)):
        return {column.name: column for column in written}
    labels = find_labels(replace(table, columns=free), None)
    unheaded = [c for c in free[:1] if c is not labels.store and not c.meaning.concepts and not is_numeric(c)]
    item = stated.get("item") or next(iter([*labels.keys[-1:], *unheaded]), None)
    if item and request.kind == "drivers" and not item.meaning.has("product", "sku", "code", "id", "barcode"):
        item = None  # A description or a name is that of an event, unless its cells are items.
    if item and labels.name and item.blank.any():  # A row without a code counts if the sales have its name.
        is_sold = labels.name.where(lambda cell: not sold or cell in sold["item"])
        item = item.patched(item.blank & is_sold, code_or_name(item, labels.name))
    if len(names) > 1 and item and item.mostly(lambda cell: BETWEEN in cell):
        cells = [[*cell.split(BETWEEN, len(names) - 1), *[""] * len(names)] for cell in item.text.values]
        return {
            n: Column.of_texts(item.name, item.text.codes, [c[k] for c in cells]) for k, n in enumerate(names)
        }
    candidates = [
        c
        for c in free
        if not (c.meaning.is_plain and is_numeric(c)) or c.meaning.fits("code", "name", "store")
    ]
    candidates = (
        candidates
        if request.kind not in ("drivers", "forecasts")
        else [c for c in candidates if c.meaning.concepts or not is_numeric(c)]
    )
    if len(names) < 2:
        pair = labels.store and item and splits(labels.store, item) and not names
        both = joined("", [labels.store, item], BETWEEN) if pair and labels.store and item else None
        parts = [table.find(part) for part in "".join(names).split(" + ")] if names else []
        guesses = [
            first,
            item,
            both,
            joined("".join(names), list(filter(None, parts)), " - ") if any(parts) else None,
        ]
        best = _best([*filter(None, guesses), *candidates], sold.get("item", ())) if sold else both
        if both and best is both and labels.store and item:
            return {key_name(labels.store.name): labels.store, key_name(item.name): item}
        return {"item": best} if (best := best or first or item) else {}
    keys: dict[str, Column] = {}
    for name in names:
        is_item = meaning(name).fits("code", "name")
        guess = labels.store if meaning(name).fits("store") else item if is_item else None
        others = [c for c in (guess, *candidates) if c and c not in (*exact.values(), *keys.values())]
        if (
            column := exact[name]
            or _best(others, sold.get(name, ()))
            or (guess if is_item or not sold else None)
        ):
            keys[name] = column
    return keys


def _spelling(label: str) -> str:
    return label.casefold().lstrip("0")


def _matches(column: Column, sold: Collection[str]) -> int:
    return sum(cell in sold for cell in column.text.values)


def _best(columns: list[Column], sold: Collection[str]) -> Column | None:
    """Return the first of the columns that have most of the items sold. Codes and names come before others."""
    spelled = set(map(_spelling, sold))

    def count(column: Column) -> tuple[bool, int]:
        found = _matches(column.map(_spelling), spelled)
        return bool(found) and (column.meaning.fits("code", "name", "store") or not is_numeric(column)), found

    return best if (best := max(columns, key=count, default=None)) and count(best)[1] else None


def respelled(labels: Collection[str], sold: Collection[str]) -> dict[str, str]:
    """Return the sales' spelling of each label that differs from it only in letter case or leading zeros."""
    if not (unsold := [label for label in labels if label and label not in sold]):
        return {}
    spellings: dict[str, list[str]] = {}
    for name in sold:
        spellings.setdefault(_spelling(name), []).append(name)
    found = {label: names[0] for label in unsold if len(names := spellings.get(_spelling(label), [])) == 1}
    listed = set(labels)
    return {old: new for old, new in found.items() if new not in listed or old.casefold() == new.casefold()}


def nearly_equal(unsold: Collection[str], unlisted: Collection[str]) -> dict[str, str]:
    """Pair the labels that differ only in punctuation, accents, a plural or one letter inside a long word.

    >>> nearly_equal(["BakerÕs dozen", "A11", "Shirt S"], ["Baker's dozen", "A10", "Shirt M"])
    {'BakerÕs dozen': "Baker's dozen"}
    """
    known = {form: name for name in sorted(unlisted if unsold else ()) for form in _forms(name)}
    pairs = ((label, known[form]) for label in unsold if known for form in _forms(label) if form in known)
    foreign = [
        sorted(name for name in names if not name.isascii())[:_MOST_COMPARED] for names in (unsold, unlisted)
    ]
    return {old: new for old, new in product(*foreign) if _is_garbled(old, new)} | dict(pairs)


def _is_garbled(label: str, other: str) -> bool:
    """Say whether two labels may be one name, of which one was read in the wrong code page."""
    letters = [{letter for letter in text if not letter.isascii()} for text in (label, other)]
    scripts = [{unicodedata.name(letter, "").partition(" ")[0] for letter in own} for own in letters]
    shapes = [_NOT_ASCII.sub("?", text) for text in (label, other)]
    if letters[0] == letters[1] or re.findall(r"\d+", label) != re.findall(r"\d+", other):
        return False
    is_latin = all(len(re.findall("[A-Za-z]", text)) > len(text) / 2 for text in (label, other))
    return (is_latin or scripts[0].isdisjoint(scripts[1])) and SequenceMatcher(None, *shapes).ratio() >= 0.75


def _forms(label: str) -> list[str]:
    plain = [
        text.encode("ascii", "ignore").decode().lower()
        for text in (label, unicodedata.normalize("NFKD", label))
    ]
    if len(plain[0]) < len(label) / 2:
        return []
    slips = [
        text[:at] + text[at + 1 :]
        for text in set(plain)
        for word in _LONG_WORD.finditer(text)
        for at in range(word.start(), word.end() - 1)
    ]
    bare = (
        re.sub(r"(?<=[a-z]{3})s\b|(?<!\d)[^a-z\d]+|[^a-z\d]+(?!\d)", "", text) for text in (*slips, *plain)
    )
    return [
        *filter(None, bare),
        *filter(None, (re.sub(r"[^a-z\d]", "", text) for text in plain if not re.search(r"\d\D\d", text))),
    ]


def pairs(rows: pd.DataFrame, sold: pd.DataFrame, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of each row and each of the items `sold` that it is for.

    A key that a row leaves blank, or that the table lacks, stands for all of its values.
    """
    names = [name for name in keys if name in rows] or ["item"] * ("item" in rows)
    cells = pd.DataFrame(
        {name: rows[name].to_numpy(object) for name in names}, range(len(rows)), dtype=object
    )
    patterns = (cells != "").to_numpy(bool) @ 2 ** np.arange(len(names))
    found = [np.zeros((0, 2), int)]
    for pattern in np.unique(patterns):
        stated = [name for position, name in enumerate(names) if pattern >> position & 1]
        own = cells.loc[patterns == pattern, stated].rename_axis("_row").reset_index()
        items = sold[stated].assign(_item=np.arange(len(sold)))
        matched = own.merge(items, on=stated) if stated else own.merge(items, how="cross")
        found.append(matched[["_row", "_item"]].to_numpy(int))
    row, item = np.concatenate(found).T
    return row, item
