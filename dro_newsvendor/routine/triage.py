"""Which of a plan's exceptions a buyer should look at, when many items have the same one."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

#: An exception is widespread if more than so many items have it, and more than this share of all.
_MANY_ITEMS, _MANY_SHARE = 20, 0.2
_KEPT = 5


class Widespread(NamedTuple):
    """An exception that many items have. `cause` is the first words of the note that most of them share."""

    exception: str
    cause: str
    items: int
    at_stake: float

    def sentence(self, among: int) -> str:
        why = self.exception + f" ({self.cause})" * (self.cause not in ("", self.exception))
        return (
            f"{self.items:,} of the {among:,} items have the same exception: {why}. "
            f"Only the {_KEPT} of them with most at stake are marked."
        )


def triage(plan: pd.DataFrame) -> tuple[pd.DataFrame, list[Widespread]]:
    """Return the lines to look at, with most at stake first, and the exceptions that are said only once.

    Each item has one line there for each of its exceptions, with the stakes of all its orders added up.
    """
    flagged = plan[plan["exception"].fillna("") != ""]
    stakes = flagged.groupby(["item", "exception"], observed=True)["at_stake"].transform("sum")
    flagged = flagged.assign(at_stake=stakes).drop_duplicates(["item", "exception"])
    flagged = flagged.sort_values("at_stake", ascending=False, kind="stable")
    least, widespread = max(_MANY_ITEMS, _MANY_SHARE * plan["item"].nunique()), []
    for exception, own in flagged.groupby("exception", sort=False):
        if len(own) > least:
            codes = own["note"].str.split("; ").explode().str.partition(":")[0].value_counts()
            is_cause = exception == "doubtful forecast" and codes.iloc[0] > len(own) / 2
            widespread.append(
                Widespread(exception, codes.index[0] * bool(is_cause), len(own), own["at_stake"].sum())
            )
            flagged = flagged.drop(own.index[_KEPT:])
    return flagged, widespread
