"""The one join: how two tables may spell an item, and which items a row is for."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import product

import numpy as np
import pandas as pd

from dro_newsvendor.sales.table import cell_text

_NOT_ASCII = re.compile(r"[^\0-\x7f]+")
_CODE_AND_NAME = re.compile(r"^\[(.+?)\] .*")
_CODE_IN_LABEL = re.compile(r"(\S*\d\S*?)(?: [-\u2013]|:| \(.*\)$) ?.*|.+(?:: ?(\S*\d\S*)| \((\S*\d\S*)\))")
_LONG_WORD = re.compile(r"[a-z]{5,}")
# A plural's ending, and punctuation unless it stands between figures.
_MINOR = re.compile(r"(?<=[a-z]{3})s\b|(?<!\d)[^a-z\d]+|[^a-z\d]+(?!\d)")
_MOST_COMPARED = 60  # names of each table, where every pair is compared


def spelling(label: str) -> str:
    """Return a label without what an export may change: its case, leading zeros, a name after "[code]"."""
    return _CODE_AND_NAME.sub(r"\1", label).casefold().lstrip("0")


def spellings(label: str) -> list[str]:
    """Return a label's spelling, and then those of the codes that it may hold, as "A10 - Mug" does."""
    match = _CODE_IN_LABEL.fullmatch(label)
    return [spelling(label), *(spelling(code) for code in (match.groups() if match else ()) if code)]


def respelled(labels: Collection[str], sold: Collection[str]) -> dict[str, str]:
    """Return the sales' spelling of each label that differs only in letter case, zeros or an added name."""
    if not (unsold := [label for label in labels if label and label not in sold]):
        return {}
    names: dict[str, list[str]] = {}
    for name in sold:
        names.setdefault(spelling(cell_text(name)), []).append(name)
    # Beside plain codes, or where two labels hold one code, "A10 - Red" is a variant and not the item A10.
    codes = Counter(
        code for label in set(unsold) for code in spellings(label)[1:] if len(unsold) == len(labels)
    )
    forms = (
        (label, form)
        for label in unsold
        for n, form in enumerate(spellings(label))
        if not n or codes[form] == 1
    )
    found = {label: names[form][0] for label, form in reversed([*forms]) if len(names.get(form, ())) == 1}
    listed = set(labels)
    return {
        old: new
        for old, new in reversed(found.items())
        if new not in listed or old.casefold() == new.casefold()
    }


def nearly_equal(unsold: Collection[str], unlisted: Collection[str]) -> dict[str, str]:
    """Pair the labels that differ only in punctuation, accents, a plural or one letter inside a long word.

    >>> nearly_equal(["BakerÕs dozen", "A11", "Shirt S"], ["Baker's dozen", "A10", "Shirt M"])
    {'BakerÕs dozen': "Baker's dozen"}
    """
    known = {form: name for name in sorted(unlisted if unsold else ()) for form in _forms(name)}
    pairs = ((label, known[form]) for label in unsold if known for form in _forms(label) if form in known)
    foreign = (sorted(n for n in names if not n.isascii())[:_MOST_COMPARED] for names in (unsold, unlisted))
    return {old: new for old, new in product(*foreign) if _is_garbled(old, new)} | dict(pairs)


def _is_garbled(label: str, other: str) -> bool:
    """Say whether two labels may be one name, of which one was read in the wrong code page."""
    letters = [{letter for letter in text if not letter.isascii()} for text in (label, other)]
    scripts = [{unicodedata.name(letter, "").partition(" ")[0] for letter in own} for own in letters]
    shapes = [_NOT_ASCII.sub("?", text) for text in (label, other)]
    if letters[0] == letters[1] or re.findall(r"\d+", label) != re.findall(r"\d+", other):
        return False
    is_latin = all(len(re.findall("[A-Za-z]", text)) > len(text) / 2 for text in (label, other))
    return (is_latin or scripts[0].isdisjoint(scripts[1])) and SequenceMatcher(
        a=shapes[0], b=shapes[1]
    ).ratio() >= 0.75


def _forms(label: str) -> Iterator[str]:
    """Yield a label in plain letters, and again without each letter of a long word but its last."""
    for text in dict.fromkeys((label, unicodedata.normalize("NFKD", label))):
        plain = _NOT_ASCII.sub("", text).lower()
        letters = (at for word in _LONG_WORD.finditer(plain) for at in range(word.start(), word.end() - 1))
        forms = (*(plain[:at] + plain[at + 1 :] for at in letters), plain, plain.replace("'", ""))
        if len(plain) >= len(label) / 2:
            yield from filter(None, (_MINOR.sub("", form) for form in forms))


def pairs(rows: pd.DataFrame, sold: pd.DataFrame, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of each row and each of the items `sold` that it is for.

    A key that a row leaves blank, or that the table lacks, stands for all of its values.
    """
    names = [name for name in keys if name in rows] or ["item"] * ("item" in rows)
    cells = rows[names].astype(object).reset_index(drop=True)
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
