"""What headers and cells mean, by the words in vocabulary.toml."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

_WORD = re.compile(r"[^\W\d_]+|\d+")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_SYMBOLS = str.maketrans({"#": " number ", "%": " percent ", **dict.fromkeys("€$£", " currency ")})
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_LINKS = ("", "s", "n", "en", "e")  # what German and Dutch put between the parts of a compound
_SHORT_PARTS = ("nr", "no", "id", "vk", "ek")
_LONGEST_PHRASE = 5
_LONGEST_HEADER = 120
Rules = list[tuple[frozenset[str], bool]]  # the concepts that a header needs, and whether only those


def words(text: str) -> list[str]:
    """Split text into lower-case words and numbers, without accents."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    return _WORD.findall(
        plain if plain.isascii() else "".join(c for c in plain if not unicodedata.combining(c))
    )


def fold(text: str) -> str:
    """Reduce text to what matters when comparing it: "Qté." and "qte" are the same."""
    return "".join(words(text)) or text.strip()


@cache
def _data() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def _spellings(entry: str) -> set[str]:
    return {fold(entry), fold(entry.translate(_UMLAUTS))}


@cache
def entries(kind: str) -> tuple[str, ...]:
    """Return the cell words of one kind as they are written, in all languages."""
    lists = (part["cells"].get(kind, "") for part in _data().values() if "cells" in part)
    return tuple(entry for listed in lists for entry in listed.split(", ") if entry)


@cache
def known(kind: str) -> frozenset[str]:
    """Return the folded cell words of one kind, in all languages."""
    return frozenset(spelling for entry in entries(kind) for spelling in _spellings(entry))


def mentions(text: str, kind: str) -> bool:
    """Whether the text, or one of its words, is a cell word of this kind."""
    return fold(text) in known(kind) or not known(kind).isdisjoint(words(text))


def is_missing(text: str) -> bool:
    """Whether the text is blank or a marker such as "n/a"."""
    return not text or text.lower() in _missing()


@cache
def _missing() -> frozenset[str]:
    return frozenset(entry.lower() for entry in entries("missing"))


@cache
def months() -> dict[str, int]:
    """Return the number of each month's name and abbreviation."""
    return {
        spelling: position % 12 + 1
        for position, names in enumerate(entries("months"))
        for name in names.split()
        for spelling in _spellings(name)
    }


@cache
def _concepts(supply: bool) -> dict[str, frozenset[str]]:
    found = defaultdict(set)
    for name, part in _data().items():
        for concepts, listed in part.get("headers", {}).items() if supply == (name == "supply") else ():
            for entry in listed.split(", "):
                for spelling in _spellings(entry):
                    found[spelling].update(concepts.split())
    general = _concepts(False) if supply else {}
    return general | {word: frozenset(concepts) for word, concepts in found.items()}


@dataclass(frozen=True)
class Meaning:
    """The concepts in a header, and how many of its words are unknown."""

    concepts: frozenset[str]
    unknown: int

    @property
    def is_plain(self) -> bool:
        """Whether every word is known: "Item code" is plain, "Item 7" may be the name of an item."""
        return bool(self.concepts) and not self.unknown

    def has(self, *concepts: str) -> bool:
        return not self.concepts.isdisjoint(concepts)

    def rank(self, role: str) -> tuple[int, int] | None:
        """Return how well the header fits the role, lower being better, or None if it does not."""
        rules, never = _role(role)
        return None if self.concepts & never else self.best_of(rules)

    def best_of(self, rules: Rules, also: frozenset[str] | None = None) -> tuple[int, int] | None:
        """Return the first rule that the header meets, and its further words, which `also` may limit."""
        for position, (needed, exact) in enumerate(rules):
            rest = self.concepts - needed
            is_allowed = not (exact and (self.unknown or rest)) and (also is None or rest <= also)
            if needed <= self.concepts and is_allowed:
                return position, self.unknown + len(rest)
        return None

    def fits(self, *roles: str) -> bool:
        return any(self.rank(role) is not None for role in roles)


@cache
def _role(role: str) -> tuple[Rules, frozenset[str]]:
    spec = _data()["roles"][role]
    return rules_in(", ".join(spec["rules"])), frozenset(spec["never"].split())


@cache
def rules_in(text: str) -> Rules:
    return [(frozenset(rule.lstrip("= ").split()), rule[0] == "=") for rule in text.split(", ") if rule]


@lru_cache(maxsize=2**16)
def meaning(header: str, supply: bool = False) -> Meaning:
    """Return what a header says. With `supply`, it stands in a table of stock, orders or deliveries.

    >>> sorted(meaning("Verkaufsmenge (Stk.)").concepts)
    ['quantity', 'sales']
    """
    if len(header) > _LONGEST_HEADER:
        return Meaning(frozenset(), 1)
    # In a path such as "Order Lines/Product/Name", the last two steps say what the column holds.
    header = " ".join(unicodedata.normalize("NFKC", header).split("/")[-2:])
    tokens = words(_CAMEL.sub(" ", header.replace("(-", " minus ")).translate(_SYMBOLS))
    concepts: set[str] = set()
    unknown = 0
    while tokens:
        lengths = range(min(_LONGEST_PHRASE, len(tokens)), 0, -1)
        length = next((n for n in lengths if "".join(tokens[:n]) in _concepts(supply)), 1)
        word, tokens = "".join(tokens[:length]), tokens[length:]
        # The last letter of "Item D" is a name, not the French "d'".
        found = None if len(word) == 1 and not tokens and concepts else _compound(word, supply)
        unknown += found is None
        concepts |= _known_ends(word, supply) if found is None else found
    return Meaning(frozenset(concepts - {"filler"}), unknown)


@lru_cache(maxsize=2**16)
def _compound(word: str, supply: bool) -> frozenset[str] | None:
    """The concepts of a word that consists wholly of known words."""
    if word in _concepts(supply):
        return _concepts(supply)[word]
    if supply and word.endswith("s") and len(word) > 4 and word[:-1] in _concepts(supply):
        return _concepts(supply)[word[:-1]]
    for cut in range(len(word) - 2, 1, -1):
        if not _is_part(word[:cut], supply):
            continue
        for link in _LINKS:
            rest = word[cut + len(link) :]
            if (
                word.startswith(link, cut)
                and (len(rest) > 3 or _is_part(rest, supply))
                and (tail := _compound(rest, supply))
            ):
                return _concepts(supply)[word[:cut]] | tail
    return None


def _is_part(word: str, supply: bool) -> bool:
    return (len(word) > 2 or word in _SHORT_PARTS) and "filler" not in _concepts(supply).get(word, {"filler"})


def _known_ends(word: str, supply: bool) -> frozenset[str]:
    """The concepts of a long known word at either end of an unknown one, as in "Lieferscheindatum"."""
    cuts = range(len(word) - 3, 4, -1)
    head = next((word[:cut] for cut in cuts if word[:cut] in _concepts(supply)), "")
    tail = next((word[-cut:] for cut in cuts if word[-cut:] in _concepts(supply)), "")
    return _concepts(supply).get(head, frozenset()) | _concepts(supply).get(tail, frozenset())
