"""Score an earlier list's forecast, and the buyer's changes to it, against what has sold since."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from dro_newsvendor.output.order_lists import early_share
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.options import counted

_FIGURES = ("mean", "demand_to_cover", "short_before", "stock_counted", "open_orders_counted")
_SHOWS_CLOSED_DAYS = 8  # So many periods tell on which weekdays there are none.
_JUDGED_SHARE = 0.5  # A change is judged once this share of the time until the end of its cover has passed.


def outcome_of(before: pd.DataFrame, history: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    """Return the previous lines with their forecast and sales so far, in the wait and in the cover.

    Where a part of either has passed, the same share of its forecast is set against the sales.
    """
    lines = before.reindex(columns=list(dict.fromkeys([*before, *_FIGURES])))
    lines = lines.sort_values("date", kind="stable")
    clock = _clock(pd.Index(dates.unique()).sort_values())
    times = ["date", "arrival", "order_date", "covers_from", "covers_until"]
    timed = lines.filter(times).dropna(axis="columns", how="all").apply(clock)
    lines, history = (
        lines.assign(**timed, placed=lines["order_date"]),
        history.assign(date=clock(history["date"])),
    )
    periods = pd.Index(clock(dates).unique()).sort_values()
    step = periods.to_series().diff().median()
    ends = (lines["covers_until"] if "covers_until" in lines else lines["arrival"]).fillna(lines["arrival"])
    demand = history.assign(item=history["item"].astype(str), stockout=history.get("stockout", False))
    opening = pd.Series(lines.get("covers_from", lines["order_date"]).min(), lines.index)
    demand = demand[demand["date"] >= opening.min()]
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

    def total(name: str, time: pd.Series) -> pd.Series:
        """Return what was recorded until a time, which may lie within a period."""
        if recent.empty:
            return pd.Series(0.0, lines.index)
        period = (recent.searchsorted(time, side="right") - 1).clip(0)
        share = ((time - recent[period]) / step).clip(0, 1)
        return (1 - share) * sums[name][rows, period] + share * sums[name][rows, period + 1]

    def passed(first: pd.Series, end: pd.Series) -> pd.Series:
        return ((periods[-1] + step - first) / (end - first)).clip(0, 1).where(end > first, 1)

    # Only an item's first line forecasts the wait for its delivery, since earlier lines cover later waits.
    waiting = lines["demand_to_cover"] + lines["short_before"].fillna(0) - lines["mean"]
    waits = (waiting > 0.01 * lines["mean"]) & ~lines["item"].duplicated()
    later_wait, waiting = waiting.where(~waits, 0), waiting.where(waits, 0)
    # Goods that come within a period are there early, and so their cover ends early too.
    early = early_share(lines).where(lines["date"] == lines["arrival"], 0)
    begins, stop = lines["date"] - early * step, ends + (1 - early) * step
    start = begins.mask(waits, opening)
    until_start, until_cover, until_stop = (total("demand", time) for time in (start, begins, stop))
    in_wait, in_cover = until_cover - until_start, until_stop - until_cover
    wait_share, cover_share = passed(start, begins), passed(begins, stop)
    is_scored = is_sold & lines["mean"].notna() & (passed(start, stop) > 0) & (start >= periods[0])
    # The covers of two suppliers may overlap, and the time that they share is scored once.
    scored_until = stop.groupby(lines["item"]).cummax().groupby(lines["item"]).shift()
    fresh = begins.clip(lower=scored_until.fillna(begins)).clip(upper=stop)
    repeated = np.minimum(cover_share, ((fresh - begins) / (stop - begins)).fillna(0))
    return lines.assign(
        passed=passed(start, stop).where(is_scored),
        forecast=(wait_share * waiting + (cover_share - repeated) * lines["mean"]).where(is_scored),
        sold=(in_wait + until_stop - total("demand", fresh)).where(is_scored),
        sold_out=total("stockout", stop) > total("stockout", start),
        wait_demand=in_wait + (1 - wait_share) * waiting + later_wait.clip(lower=0),
        cover_demand=in_cover + (1 - cover_share) * lines["mean"],
    )


def _clock(periods: pd.Index) -> Callable[[pd.Series], pd.Series]:
    """Return a function that turns periods into evenly spaced numbers. It skips any closed weekdays."""
    if not isinstance(periods, pd.DatetimeIndex):
        return lambda numbers: numbers.astype(float)
    if len(periods) > 1 and (gaps := periods.diff().dropna().days).min() >= 28 and (gaps % 7).any():
        return lambda dates: 12.0 * dates.dt.year + dates.dt.month
    is_open = np.isin(np.arange(7), periods.day_of_week)
    if len(periods) >= _SHOWS_CLOSED_DAYS and 1 < is_open.sum() < 7 and periods.is_normalized:
        return partial(_open_days, first=periods[0], is_open=is_open)
    return lambda dates: (dates - periods[0]) / pd.Timedelta(minutes=1)


def _open_days(dates: pd.Series, first: pd.Timestamp, is_open: np.ndarray) -> pd.Series:
    days = dates.fillna(first).to_numpy("M8[D]")
    counts = np.busday_count(np.datetime64(first, "D"), days, weekmask=is_open.tolist())
    return pd.Series(counts, dates.index, float).where(dates.notna())


def on_the_forecast(outcome: pd.DataFrame) -> Iterator[str]:
    date = outcome["placed"].min()
    opening = f"The list of {'period ' * (not isinstance(date, pd.Timestamp))}{period_label(date)}"
    items = outcome.dropna(subset="forecast").groupby("item")[["forecast", "sold", "sold_out"]].sum()
    if items.empty:
        yield f"{opening} cannot be scored yet: the sales do not reach into the time that it covers."
        return
    expected, sold = items["forecast"].sum(), items["sold"].sum()
    yield f"{opening} expected sales of {about(expected)} units by now, and {about(sold)} were sold."
    if sold > 0 and len(items) > 1:
        errors = (items["forecast"] - items["sold"]).abs()
        worst = items.loc[errors.idxmax()]
        yield (
            f"Item by item, its forecast was off by {errors.sum() / sold:.0%} of the sales, and by most for "
            f"{worst.name} ({about(worst['forecast'])} expected, {about(worst['sold'])} sold)."
        )
    if count := int((items["sold_out"] > 0).sum()):
        yield f"{counted(count, 'item')} sold out, so demand was higher than that."


def on_the_changes(outcome: pd.DataFrame, costs: pd.DataFrame | None) -> Iterator[str]:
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
        f"With your changes to {counted(len(lines), 'line')}, {compared(sales.sum())} units were sold and "
        f"{compared(left.sum())} were left over"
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


def compared(units: float, fewer: str = "fewer") -> str:
    return f"{about(units)} {'more' if units > 0 else fewer}" if abs(units) > 1e-9 else "as many"


def about(units: float) -> str:
    return f"{abs(units):,.0f}" if abs(units) >= 10 else f"{abs(units):.2g}"
