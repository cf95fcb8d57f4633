"""The declaration of each term that a table may state, read from fields.toml."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import Any

from dro_newsvendor.sales.vocabulary import Meaning, fold, rules_in

_DECLARED = tomllib.loads(files(__package__).joinpath("fields.toml").read_text("utf-8"))
#: The kinds of field that have a unit of time, which stands beside them in ``<field>_unit``.
TIMED = ("duration", "rate")
DATED = ("date", "last_date", "time", "last_time")
WORDED = ("text", "word", "weekdays")
_TIME_UNITS = frozenset({"day", "week", "month", "year", "hour", "minute", "second", "period", "working"})
_WEAK = set(_DECLARED.pop("weak").split())
_ASIDE = _TIME_UNITS | set(_DECLARED.pop("aside").split())


@dataclass(frozen=True, kw_only=True)
class Field:
    """One term of a table. The head of fields.toml explains the attributes."""

    name: str
    kind: str = "amount"
    help: str = ""
    headers: str = ""
    also: str = ""
    doubt: str = ""
    guess: str = ""
    several: str = ""
    flag: str = ""
    adds: bool = False
    inner: bool = False

    def rank(self, header: str, says: Meaning) -> tuple[int, int] | None:
        """Return how well a header names this field, lower being better, or None if it does not."""
        is_named = header == self.name or (self.headers and fold(header) == fold(self.name))
        if is_named and f"= {self.name}" not in self.headers:  # A bare "Date" yields to a "Due date".
            return -1, header != self.name
        return says.best_of(rules_in(self.headers), self._also) if says.is_plain else None

    def resembles(self, says: Meaning, is_count: bool = False) -> bool:
        """Say whether a header has the field's words among others that do not explain it."""
        others = (says.concepts & _ASIDE).difference(
            self._also, *(needed for needed, _ in rules_in(self.headers))
        )
        rules = [needed for needed, _ in rules_in(self.doubt) if needed <= says.concepts]
        is_of_goods = is_count and (self.guess == "stock" or self.name in ("held", "available"))
        weak = _WEAK if is_of_goods and any(not needed & {"quantity", "packs"} for needed in rules) else set()
        return any(others - weak <= needed for needed in rules)

    @cached_property
    def _also(self) -> frozenset[str]:
        return frozenset(self.also.split()).union(_TIME_UNITS if self.kind in TIMED else ())


def is_aside(says: Meaning) -> bool:
    """Say whether a header names something that is no count of goods, such as money or a code."""
    return not says.concepts.isdisjoint(_ASIDE)


def _declared(tables: dict[str, Any]) -> dict[str, dict[str, Field]]:
    for entry in (entry for table in tables.values() for entry in table.values() if "like" in entry):
        table, name = entry.pop("like").split(".")
        entry.update(tables[table][name] | entry)
    tables["booked"] = tables["open_orders"]
    return {
        kind: {name: Field(name=name, **entry) for name, entry in table.items()}
        for kind, table in tables.items()
    }


#: The fields of each kind of table, by name.
FIELDS = _declared(_DECLARED)
