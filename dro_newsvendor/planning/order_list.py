"""The order list."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.purchasing import within_budget
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.planning import notes
from dro_newsvendor.planning.basis import Basis


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """Some lines of a plan, before their orders are fixed."""

    table: pd.DataFrame  # key columns, date and note
    decision: Decision
    dates: pd.Index  # the open periods from the plan's start
    orders: np.ndarray | None = None  # set by a budget
    shadow_price: float | None = None

    def frame(self) -> pd.DataFrame:
        decision, terms = self.decision, self.decision.terms
        orders = decision.order() if self.orders is None else self.orders
        sound = terms.fault == ""
        findings = [
            (~sound, "{}", terms.fault),
            *notes.about_zeros(decision, orders, self.orders is not None),
        ]
        columns = {
            "order": np.where(sound, orders, terms.forced),
            "mean": decision.mean,
            "model": decision.models.tolist(),
            "worst_case_cost": np.where(sound, decision.worst_case_cost(orders), np.nan),
            "note": notes.joined(findings, self.table["note"].to_numpy(object)).tolist(),
        }
        frame = pd.DataFrame({name: self.table[name] for name in self.table.columns[:-1]} | columns)
        if self.shadow_price is not None:
            frame.attrs["shadow_price"] = self.shadow_price
        return frame


def gathered(parts: Chunks[list[Lines]]) -> list[Lines]:
    """Return all of a plan's lines, in this process."""
    return [lines for part in parts.gather() for lines in part]


def placed(lines: Chunks[list[Lines]], basis: Basis) -> Chunks[list[Lines]]:
    """Return the lines with the orders that a budget allows."""
    if basis.options.budget is None:
        return lines
    parts = gathered(lines)
    names = pd.concat([part.table[["item", "date"]] for part in parts], ignore_index=True)
    ranks = np.argsort(names.astype({"item": str}).sort_values(["item", "date"]).index.to_numpy())
    orders, price = within_budget([part.decision for part in parts], basis.options.budget, ranks)
    return LocalChunks(
        [replace(part, orders=order, shadow_price=price)] for part, order in zip(parts, orders, strict=True)
    )


def order_table(lines: Chunks[list[Lines]], basis: Basis) -> pd.DataFrame:
    """Return the lines as the plan's table."""
    return basis.panel.chunks.table([lines.map(_order_frame)])


def _order_frame(parts: list[Lines]) -> pd.DataFrame:
    return pd.concat([lines.frame() for lines in parts])
