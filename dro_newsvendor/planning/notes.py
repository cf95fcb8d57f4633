"""The notes on a plan's lines: why an order is zero or was changed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.rounding import PACK_TOLERANCE

_NEGLIGIBLE = 1e-6  # An order that moves by less than this share has not been changed.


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


def about_purchase(purchase: pd.DataFrame, orders: np.ndarray, *, budgeted: bool) -> Iterator[Finding]:
    """Yield how the budget and the suppliers changed each order, and which offer it takes."""
    alone, waits = purchase["alone"].to_numpy(), purchase["waits"].to_numpy()
    has_minimum = (purchase["supplier_minimum"] > 0).to_numpy()
    # Each wording picks its own fields from the line's record.
    records = purchase.assign(share_alone=purchase["share_alone"].round(6)).to_records(index=False)
    yield (
        waits,
        "order of zero: it waits, as the supplier's orders reach only {0.share_alone:.0%} of its minimum of "
        "{0.supplier_minimum:,.10g}, and filling them up would cost more" + " or break the budget" * budgeted,
        records,
    )
    raised = (orders > alone * (1 + _NEGLIGIBLE)) & has_minimum
    yield (
        raised,
        "raised from {0.alone:.6g} to meet the supplier's minimum of {0.supplier_minimum:,.10g}",
        records,
    )
    cut = (orders < alone * (1 - _NEGLIGIBLE)) & ~waits
    if budgeted:
        yield cut & (orders == 0), "order of zero: the budget is better spent on other items", alone
        yield cut & (orders > 0), "cut by the budget from {:.6g}", alone
    else:
        yield cut, "lowered from {:.6g}, as other items meet the supplier's minimum more cheaply", alone
    is_unpriced = has_minimum & ~(purchase["cost"] > 0).to_numpy()
    yield is_unpriced & (orders > 0), "not counted towards the supplier's minimum: it has no cost", alone
    chosen = purchase["has_choice"].to_numpy() & (orders > 0)
    yield (
        chosen,
        "offer: {}",
        np.array([_offer(row) if named else "" for row, named in zip(records, chosen, strict=True)]),
    )


def _offer(row: np.record) -> str:
    parts = [
        row.supplier,
        f"at {row.cost:.10g} each" if row.cost > 0 else "",
        f"from {row.minimum_order:.10g} units" if row.minimum_order > 1 else "",
    ]
    return " ".join(filter(None, parts)) or "the first in the item table"
