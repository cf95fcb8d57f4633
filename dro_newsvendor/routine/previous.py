"""Set a plan beside the previous list: what moved and why, and how that list fared against the sales."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.order_lists import read_order_list
from dro_newsvendor.output.purchases import order_lines
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.options import counted, listing

#: Each part of an order's arithmetic, the way in which it moves the order, and what a change in it is called.
_PARTS = {
    "demand_to_cover": (1, "demand to cover"),
    "safety_stock": (1, "safety stock"),
    "stock_counted": (-1, "in stock"),
    "open_orders_counted": (-1, "on order"),
}
_NAMED_SHARE = 0.2  # A cause is named if it is at least this share of the largest.
_JUDGED_SHARE = 0.5  # A change is judged once this share of the time until the end of its cover has passed.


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
    if not before["item"].isin(names).any():
        raise InputError(
            f"The previous list has {listing(before['item'].unique(), 3)}, and none of this plan's items. "
            "Give an earlier list of the same items."
        )
    if (before["arrival"].dtype.kind == "M") != (plan["arrival"].dtype.kind == "M"):
        raise InputError("Only one of the two lists has dates. Give an earlier list for the same history.")
    matched = _matched(plan, before)
    # What a warehouse or a component supplies to other items is not among the sales.
    lines = order_lines(plan).reindex(columns=["item", "place", "supplied_by", "used_by"]).fillna("")
    supplies = (lines["used_by"] != "") | lines["place"].isin(set(lines["supplied_by"]) - {""})
    outcome = _outcome(before, history[~history["item"].isin(lines.loc[supplies, "item"])], history["date"])
    by_item = outcome.groupby("item")[["forecast", "sold"]].sum(min_count=1).reindex(names)
    is_first = ~names.duplicated().to_numpy()
    result = plan.assign(
        previous_order=matched["order"].to_numpy(),
        why_moved=_why_moved(plan, matched),
        previous_forecast=np.where(is_first, by_item["forecast"].round(2), np.nan),
        previous_sales=np.where(is_first, by_item["sold"], np.nan),
    )
    result.attrs["previous"] = [*_on_the_forecast(outcome), *_on_the_changes(outcome, costs)]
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
    if not abs(step := order - earlier) > 1e-9:
        return ""
    causes = [
        (sign * move, f"{_about(move)} {'more' if move > 0 else 'less'} {what}")
        for (sign, what), move in zip(_PARTS.values(), moves, strict=False)
    ]
    causes.append((moves[-1], f"{_about(moves[-1])} from a budget, minimum or batch"))
    causes.append((-by_hand, f"you had {'added' if by_hand > 0 else 'taken off'} {_about(by_hand)}"))
    causes = sorted((cause for cause in causes if abs(cause[0]) > 1e-9), key=lambda cause: -abs(cause[0]))
    least = _NAMED_SHARE * max([abs(step), *(abs(push) for push, _ in causes)])
    named = [words for push, words in causes if push * step > 0 and abs(push) >= least]
    against = [words for push, words in causes if push * step < 0 and abs(push) >= least]
    said = " and ".join(named) or "rounding"
    said += f", though {' and '.join(against)}" * bool(against)
    return f"{'up' if step > 0 else 'down'} from {earlier:,.10g}: {said}"


def _outcome(before: pd.DataFrame, history: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    """Return the previous lines with their forecast and sales so far, in the wait and in the cover.

    Where a part of either has passed, the same share of its forecast is set against the sales.
    """
    lines = before.reindex(columns=list(dict.fromkeys([*before, *_PARTS, "mean", "short_before"])))
    periods = pd.Index(dates.unique()).sort_values()
    step = periods.to_series().diff().median()
    ends = (lines["covers_until"] if "covers_until" in lines else lines["arrival"]).fillna(lines["arrival"])
    demand = history.assign(item=history["item"].astype(str), stockout=history.get("stockout", False))
    demand = demand[demand["date"] >= lines["order_date"].min()]
    recent = pd.Index(demand["date"].unique()).sort_values()
    sums = {
        name: np.pad(
            demand.pivot_table(name, "item", "date", "sum")
            .reindex(index=lines["item"], columns=recent)
            .to_numpy(float, na_value=0)
            .cumsum(axis=1),
            ((0, 0), (1, 0)),
        )
        for name in ("demand", "stockout")
    }
    rows, is_sold = np.arange(len(lines)), lines["item"].isin(history["item"].astype(str).unique())

    def since(name: str, first: pd.Series) -> np.ndarray:
        total = sums[name][rows, recent.searchsorted(ends, side="right")]
        return total - sums[name][rows, recent.searchsorted(first)]

    def passed(first: pd.Series, end: pd.Series) -> pd.Series:
        return ((periods[-1] + step - first) / (end - first)).clip(0, 1).where(end > first, 1)

    # Only an item's first line forecasts the wait for its delivery, since earlier lines cover later waits.
    waiting = lines["demand_to_cover"] + lines["short_before"].fillna(0) - lines["mean"]
    waits = (waiting > 0.01 * lines["mean"]) & ~lines["item"].duplicated()
    start = lines["date"].mask(waits, lines["order_date"].min())
    stop, later_wait, waiting = ends + step, waiting.where(~waits, 0), waiting.where(waits, 0)
    wait_share, cover_share = passed(start, lines["date"]), passed(lines["date"], stop)
    in_cover = since("demand", lines["date"])
    in_wait = since("demand", start) - in_cover
    is_scored = is_sold & lines["mean"].notna() & (start <= periods[-1])
    return lines.assign(
        passed=passed(start, stop).where(is_scored),
        forecast=(wait_share * waiting + cover_share * lines["mean"]).where(is_scored),
        sold=pd.Series(in_wait + in_cover).where(is_scored),
        sold_out=since("stockout", start) > 0,
        wait_demand=in_wait + (1 - wait_share) * waiting + later_wait.clip(lower=0),
        cover_demand=in_cover + (1 - cover_share) * lines["mean"],
    )


def _on_the_forecast(outcome: pd.DataFrame) -> Iterator[str]:
    opening = f"The list of {period_label(outcome['order_date'].min())}"
    items = outcome.dropna(subset="forecast").groupby("item")[["forecast", "sold", "sold_out"]].sum()
    if items.empty:
        yield f"{opening} cannot be scored yet: the sales do not reach into the time that it covers."
        return
    expected, sold = items["forecast"].sum(), items["sold"].sum()
    yield f"{opening} expected sales of {_about(expected)} units by now, and {_about(sold)} were sold."
    if sold > 0 and len(items) > 1:
        errors = (items["forecast"] - items["sold"]).abs()
        worst = items.loc[errors.idxmax()]
        yield (
            f"Item by item, its forecast was off by {errors.sum() / sold:.0%} of the sales, and by most for "
            f"{worst.name} ({_about(worst['forecast'])} expected, {_about(worst['sold'])} sold)."
        )
    if count := int((items["sold_out"] > 0).sum()):
        yield f"{counted(count, 'item')} sold out, so demand was higher than that."


def _on_the_changes(outcome: pd.DataFrame, costs: pd.DataFrame | None) -> Iterator[str]:
    changed = outcome[(outcome["order"].fillna(0) - outcome["suggested"].fillna(0)).abs() > 1e-9]
    lines = changed[changed["passed"] >= _JUDGED_SHARE]
    if early := len(changed) - len(lines):
        yield f"It is too early to judge your changes to {counted(early, 'line')}."
    if lines.empty:
        return
    held = (lines["stock_counted"] + lines["open_orders_counted"]).fillna(0)
    at_delivery = (held - lines["wait_demand"]).clip(lower=0) + held.clip(upper=0)
    yours, plans = (
        at_delivery + lines[name].fillna(0) - lines["cover_demand"] for name in ("order", "suggested")
    )
    sales, left = yours.clip(upper=0) - plans.clip(upper=0), yours.clip(lower=0) - plans.clip(lower=0)
    said = (
        f"With your changes to {counted(len(lines), 'line')}, {_compared(sales.sum())} units were sold and "
        f"{_compared(left.sum())} were left over"
        + ", counting the forecast for the time still to come"
        * bool((lines["passed"] < 1).any())
    )
    prices = (pd.DataFrame() if costs is None else costs.rename(index=str)).reindex(
        index=lines["item"], columns=["underage", "overage"]
    )
    gain = (sales * prices["underage"].to_numpy(float) - left * prices["overage"].to_numpy(float)).sum(
        skipna=False
    )
    yield said + ("." if np.isnan(gain) else f". That {'gained' if gain >= 0 else 'cost'} {abs(gain):,.2f}.")


def _compared(units: float) -> str:
    return f"{_about(units)} {'more' if units > 0 else 'fewer'}" if abs(units) > 1e-9 else "no more"


def _about(units: float) -> str:
    return f"{abs(units):,.0f}" if abs(units) >= 10 else f"{abs(units):.2g}"
