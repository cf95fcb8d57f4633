"""Set a plan beside the previous list, and say what moved and why."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.order_lists import read_order_list
from dro_newsvendor.output.purchases import order_lines
from dro_newsvendor.routine.matching import spelled_as
from dro_newsvendor.routine.scoring import about, compared, on_the_changes, on_the_forecast, outcome_of
from dro_newsvendor.sales.options import listing

#: Each part of an order's arithmetic, the way in which it moves the order, and what a change in it is called.
_PARTS = {
    "demand_to_cover": (1, "demand to cover"),
    "safety_stock": (1, "safety stock"),
    "stock_counted": (-1, "in stock"),
    "open_orders_counted": (-1, "on order"),
}
_ROUNDING = 0.00501  # The page gives an order to two decimals, which is no move.
_NAMED_SHARE = 0.2  # A cause is named if it is at least this share of the largest.


def with_previous(
    plan: pd.DataFrame, previous: Any, history: pd.DataFrame, costs: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the plan with `previous_order`, `why_moved`, `previous_forecast` and `previous_sales`.

    ``attrs["previous"]`` gets sentences on how that list's forecast and the buyer's changes fared. `history`
    has item, date, demand and perhaps stockout. `costs` has by item the money that a unit short (`underage`)
    and a unit left at the end of a cover (`overage`) cost.
    """
    before = read_order_list(previous)
    names = plan["item"].astype(str)
    before["item"] = spelled_as(before["item"], names)
    if not before["item"].isin(names).any():
        raise InputError(
            f"The previous list has {listing(before['item'].unique(), 3)}, and none of this plan's items. "
            "Give an earlier list of the same items."
        )
    if (before["arrival"].dtype.kind == "M") != (plan["arrival"].dtype.kind == "M"):
        raise InputError("Only one of the two lists has dates. Give an earlier list for the same history.")
    matched = _matched(plan, before)
    # What a warehouse or a component supplies to other items is not among the sales.
    lines = order_lines(plan).reindex(columns=["item", "place", "supplied_by", "used_by"], fill_value="")
    supplies = (lines["used_by"] != "") | lines["place"].isin(set(lines["supplied_by"]) - {""})
    outcome = outcome_of(before, history[~history["item"].isin(lines.loc[supplies, "item"])], history["date"])
    by_item = outcome.groupby("item")[["forecast", "sold"]].sum(min_count=1).reindex(names)
    is_first = ~names.duplicated().to_numpy()
    result = plan.assign(
        previous_order=matched["order"].to_numpy(),
        why_moved=_why_moved(plan, matched),
        previous_forecast=np.where(is_first, by_item["forecast"].round(2), np.nan),
        previous_sales=np.where(is_first, by_item["sold"], np.nan),
    )
    result.attrs["previous"] = [*on_the_forecast(outcome), *on_the_changes(outcome, costs)]
    return result


def _matched(plan: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """Return for each line the previous one of its item: the first for the first, and so on.

    If the previous list already had a line for the item's next delivery, the count starts with that line.
    """
    shared = {
        item for table in (plan, before) for item in table["item"][table.duplicated(["item", "order_date"])]
    }

    def name(table: pd.DataFrame) -> pd.Series:
        """An item that is ordered from two suppliers at once is compared supplier by supplier."""
        supplier = table["supplier"].astype(str) if "supplier" in table else ""
        return (
            table["item"].astype(str).mask(table["item"].isin(shared), table["item"].astype(str) + supplier)
        )

    names, before = name(plan), before.assign(item=name(before)).sort_values("arrival", kind="stable")
    following = before["item"].map(plan["arrival"].groupby(names).min())
    overlaps = (before["arrival"] == following).groupby(before["item"]).transform("any")
    before = before[~overlaps | (before["arrival"] >= following)]
    before = before.set_index(["item", before.groupby("item").cumcount()])
    return before.reindex(pd.MultiIndex.from_arrays([names, names.groupby(names).cumcount()]))


def _why_moved(plan: pd.DataFrame, before: pd.DataFrame) -> list[str]:
    columns = ["order", *_PARTS, "adjustment"]
    now, then = (table.reindex(columns=columns).to_numpy(float) for table in (plan, before))
    changes = (before["order"].fillna(0) - before["suggested"].fillna(0)).tolist()
    return [_reason(*row) for row in zip(now[:, 0], then[:, 0], (now - then)[:, 1:], changes, strict=True)]


def _reason(order: float, earlier: float, moves: np.ndarray, by_hand: float) -> str:
    """Say what moved the order. `moves` has the change in each of `_PARTS`, and then in `adjustment`."""
    if np.isnan(earlier):
        return "" if np.isnan(order) else "not in the previous list"
    if not abs(step := order - earlier) > _ROUNDING * min(earlier, 1):
        return ""
    causes = [
        (sign * move, f"{about(move)} {'more' if move > 0 else 'less'} {what}")
        for (sign, what), move in zip(_PARTS.values(), moves, strict=False)
    ]
    causes.append((moves[-1], f"{compared(moves[-1], 'less')} for a budget, minimum, batch or wait"))
    causes.append((-by_hand, f"you had {'added' if by_hand > 0 else 'taken off'} {about(by_hand)}"))
    causes = sorted((cause for cause in causes if abs(cause[0]) > 1e-9), key=lambda cause: -abs(cause[0]))
    least = _NAMED_SHARE * max([abs(step), *(abs(push) for push, _ in causes)])
    named = [words for push, words in causes if push * step > 0 and abs(push) >= least]
    against = [words for push, words in causes if push * step < 0 and abs(push) >= least]
    said = " and ".join(named) or "rounding"
    said += f", though {' and '.join(against)}" * bool(against)
    return f"{'up' if step > 0 else 'down'} from {_quantity(earlier)}: {said}"


def _quantity(units: float) -> str:
    return f"{round(units, 2):,.10g}" if units >= 1 else f"{units:.2g}"
