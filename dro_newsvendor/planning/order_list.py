"""The order list."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.offers import Offers
from dro_newsvendor.inventory.policy import OrderProblem
from dro_newsvendor.inventory.suppliers import best_purchase
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.planning import notes


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """Some lines of a plan, before their orders are fixed."""

    table: pd.DataFrame  # key columns, date and note
    problem: OrderProblem
    models: np.ndarray
    orders: np.ndarray | None = None  # set by a budget
    shadow_price: float | None = None

    def frame(self) -> pd.DataFrame:
        terms = self.problem.terms
        orders, costs = (
            self.problem.order() if self.orders is None else (self.orders, self.problem.cost(self.orders))
        )
        sound = terms.fault == ""
        findings = [
            (~sound, "{}", terms.fault),
            *notes.about_zeros(self.problem, orders, self.orders is not None),
        ]
        columns = {
            "order": np.where(sound, orders, terms.forced),
            "mean": self.problem.sets.mean,
            "model": self.models.tolist(),
            "worst_case_cost": np.where(sound, costs, np.nan),
            "note": notes.joined(findings, self.table["note"].to_numpy(object)).tolist(),
        }
        frame = pd.DataFrame({name: self.table[name] for name in self.table.columns[:-1]} | columns)
        if self.shadow_price is not None:
            frame.attrs["shadow_price"] = self.shadow_price
        return frame


def gathered(parts: list[Chunks[Lines | None]]) -> list[Lines]:
    """Return all of a plan's lines, in this process."""
    return [lines for part in parts for lines in part.gather() if lines is not None]


def budgeted(parts: list[Lines], budget: float) -> Chunks[Lines | None]:
    names = pd.concat([lines.table[["item", "date"]] for lines in parts], ignore_index=True).astype(
        {"item": str}
    )
    ranks = np.argsort(names.sort_values(["item", "date"]).index)
    orders, price = _within_budget([lines.problem for lines in parts], budget, np.asarray(ranks))
    return LocalChunks(
        replace(lines, orders=order, shadow_price=price) for lines, order in zip(parts, orders, strict=True)
    )


def _within_budget(
    problems: list[OrderProblem], budget: float, ranks: np.ndarray
) -> tuple[list[np.ndarray], float]:
    ends, by_rank = np.cumsum([len(problem.terms.stock) for problem in problems])[:-1], np.argsort(ranks)

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(problem.terms, name) for problem in problems])[by_rank]

    def cost(order: np.ndarray) -> np.ndarray:
        parts = zip(problems, np.split(order[ranks], ends), strict=True)
        return np.concatenate([problem.cost(part) for problem, part in parts])[by_rank]

    sound = joined("fault") == ""
    free = np.concatenate([problem.order()[0] for problem in problems])[by_rank] * sound
    usage = budget_usage(joined("usage"), sound)
    if usage @ free <= budget:
        return np.split(free[ranks], ends), 0.0
    offers = Offers.single(
        pack_size=joined("pack_size"), minimum_order=joined("minimum_order"), maximum_order=free, usage=usage
    )
    best = best_purchase(cost, free, offers, budget)
    return np.split(best.purchase.quantity[ranks], ends), best.shadow_price


def order_frame(lines: Lines | None) -> pd.DataFrame | None:
    """Return the lines as rows of the plan."""
    return None if lines is None else lines.frame()
