"""The notes on a plan's lines. They stay codes and values until the order list is written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.purchasing import Bought
from dro_newsvendor.inventory.rounding import PACK_TOLERANCE

_NEGLIGIBLE = 1e-6  # An order that moves by less than this share has not been changed.


class Severity(Enum):
    RECORD = "It is about the user's tables, and holds even for an item that needs no order."
    STOCK = "It is such a note about today's stock, and so goes only on an item's first line."
    REMARK = "It explains the order."
    DOUBT = "It puts the forecast in doubt."


#: The forecast's notes that do not put it in doubt.
_SEVERITIES = {
    "sells_like is not used": Severity.RECORD,
    **dict.fromkeys(
        ("no past forecasts", "no cutoff", "driver not used", "booked", "successor", "replaced"),
        Severity.REMARK,
    ),
}


class Note(NamedTuple):
    """A note on the `marked` lines. Its wording begins with its code, and takes each line's value."""

    marked: np.ndarray
    wording: str
    values: np.ndarray
    severity: Severity = Severity.REMARK

    @property
    def code(self) -> str:
        return self.wording.partition(":")[0]

    def of_rows(self, rows: np.ndarray) -> Note:
        return self._replace(marked=self.marked[rows], values=self.values[rows])


def doubts(findings: Iterable[Finding]) -> Iterator[Note]:
    """Yield the findings about a history or a forecast that concern any item."""
    for note in (Note(*finding) for finding in findings if finding[0].any()):
        yield note._replace(severity=_SEVERITIES.get(note.code, Severity.DOUBT))


def about_zeros(decision: Decision, unexplained: np.ndarray) -> Iterator[Finding]:
    """Yield the reason for each of the marked orders, which are zero."""
    terms, level = decision.terms, decision.level
    smallest = np.maximum(terms.pack_size, terms.minimum_order)
    reasons = {
        "no demand is expected": decision.mean == 0,
        "demand is too rare or uncertain to stock for": (level <= 0) | ((level < smallest) & (smallest == 1)),
        "stock on hand and on order is enough": decision.wanted < np.where(smallest == 1, 1, PACK_TOLERANCE),
        "the smallest order allowed is too large": unexplained,
    }
    for reason, holds in reasons.items():
        yield unexplained & holds, f"order of zero: {reason}", level
        unexplained = unexplained & ~holds


def about_purchase(bought: Bought, offer: dict[str, np.ndarray], has_choice: np.ndarray) -> Iterator[Finding]:
    """Yield how the budget and the suppliers changed each order, and which offer it takes."""
    orders, alone, minimum = bought.quantity, bought.alone, offer["supplier_minimum"]
    is_budgeted = bought.shadow_price is not None
    values = np.transpose([alone, bought.share_alone.round(6), minimum])
    yield (
        bought.waits,
        "order of zero: it waits, as the supplier's orders reach only {0[1]:.0%} of its minimum of "
        "{0[2]:,.10g}, and filling them up would cost more" + " or break the budget" * is_budgeted,
        values,
    )
    raised = (orders > alone * (1 + _NEGLIGIBLE)) & (minimum > 0)
    yield raised, "raised from {0[0]:.6g} to meet the supplier's minimum of {0[2]:,.10g}", values
    cut = (orders < alone * (1 - _NEGLIGIBLE)) & ~bought.waits
    if is_budgeted:
        yield cut & (orders == 0), "order of zero: the budget is better spent on other items", alone
        yield cut & (orders > 0), "cut by the budget from {:.6g}", alone
    else:
        yield cut, "lowered from {:.6g}, as other items meet the supplier's minimum more cheaply", alone
    is_unpriced = (minimum > 0) & ~(offer["cost"] > 0)
    yield is_unpriced & (orders > 0), "not counted towards the supplier's minimum: it has no cost", alone
    names = np.full(len(orders), "", object)
    for row in np.flatnonzero(has_choice := has_choice & (orders > 0)):
        supplier, cost, least = (offer[name][row] for name in ("supplier", "cost", "minimum_order"))
        parts = (
            supplier,
            f"at {cost:.10g} each" * bool(cost > 0),
            f"from {least:.10g} units" * bool(least > 1),
        )
        names[row] = " ".join(filter(None, parts)) or "the first in the item table"
    yield has_choice, "offer: {}", names
