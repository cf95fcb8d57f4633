"""The order list: each line's order, with the user's own columns and the arithmetic behind it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.business.offer_book import TEXTS
from dro_newsvendor.business.schedule import UNIT_DAYS
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.purchase_mip import PROMISED_GAP
from dro_newsvendor.inventory.terms import HOLDING_RATE, Terms
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.period_length import period_days
from dro_newsvendor.planning.deciding import plan_lines, purchased
from dro_newsvendor.planning.engine import over_shelves
from dro_newsvendor.planning.exceptions import Findings
from dro_newsvendor.planning.lines import Lines, gathered
from dro_newsvendor.planning.problem import Problem
from dro_newsvendor.planning.projection import with_order
from dro_newsvendor.routine import with_previous
from dro_newsvendor.supply.scorecard import scorecard

_SCORED_PERIODS = 120  # An earlier list is scored against so many of the latest periods.
_NOISE = 0.02  # The mean of the simulated demand may differ from the forecast by this share.
#: The columns that a plan has only if one of these fields is stated.
_SHOWN_WITH = {
    **{name: {name} for name in TEXTS},
    **dict.fromkeys(("pack_size", "packs"), frozenset({"pack_size", "conversion_factor"})),
    **dict.fromkeys(("unit_cost", "value"), frozenset({"cost"})),
    **dict.fromkeys(("reorder_point", "order_up_to"), frozenset({"fixed_cost"})),
    "worst_case_profit": {"price"},
    "supplier_safety_stock": {"lead_time_max", "receipts"},
    **dict.fromkeys(("supplied_by", "pooling_saves"), frozenset({"supplied_by"})),
    "used_by": {"recipes"},
}


def placed_lines(problem: Problem) -> Chunks[list[Lines]]:
    """Play the plan. Where one purchase settles all of its lines, only those are gathered, and no history."""
    run, budget = problem.coming, problem.options.budget
    forecasts, in_steps = problem.forecasts(run), run.periods > 1
    at_the_end = budget is not None or (run.is_joint and not in_steps)
    work = partial(
        plan_lines, choice=problem.choice(problem.options.model, run), purchases=in_steps or not at_the_end
    )
    lines = over_shelves(forecasts, run, work, "Fitting the sets", together=run.is_joint and in_steps)
    return LocalChunks([purchased(gathered(lines), budget)]) if at_the_end else lines


def order_table(lines: Chunks[list[Lines]], problem: Problem) -> pd.DataFrame:
    """Return the lines as the plan's table."""
    catalogue = problem.catalogue
    hidden = [column for column, fields in _SHOWN_WITH.items() if catalogue.names.isdisjoint(fields)]
    table = problem.panel.chunks.table([lines.map(_Layout(catalogue, hidden).frame)])
    if problem.options.previous is not None:
        table = _beside_previous(table, lines, problem)
    if isinstance(table, pd.DataFrame):
        gaps = table.attrs.pop("assumptions", [])
        table.attrs |= problem.attrs
        table.attrs["assumptions"] += gaps
        table.attrs["at_stake_in"] = "units" if catalogue.names.isdisjoint(("cost", "underage")) else "money"
        if "pooling_saves" in table and (saved := table.drop_duplicates("item")["pooling_saves"].sum()) >= 1:
            table.attrs["assumptions"].append(
                f"One stock for all stores takes about {saved:,.0f} units less than a stock for each would."
            )
        if catalogue.record is not None:
            table.attrs["suppliers"] = supplier_table(lines, problem).to_dict("records")
    return table


def supplier_table(lines: Chunks[list[Lines]], problem: Problem) -> pd.DataFrame:
    """Return the table of `Planner.suppliers`."""
    if (record := problem.catalogue.record) is None:
        raise InputError(
            "Nothing is known of how the suppliers deliver. Give their past deliveries as receipts."
        )
    found = pd.concat(lines.map(partial(_due_to_suppliers, catalogue=problem.catalogue)).gather())
    found["supplier"] = found["supplier"].mask(
        found["supplier"] == "", record.supplier_of.reindex(found.index, fill_value="")
    )
    return scorecard(record, found, problem.catalogue.periods_a_year)


def _due_to_suppliers(parts: list[Lines], catalogue: Catalogue) -> pd.DataFrame:
    firsts = [part for part in parts if not part.period]

    def joined(read: Callable[[Lines], Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(read(part), len(part.labels)) for part in firsts])

    columns = {
        "supplier": joined(lambda one: catalogue.offers.columns["supplier"][one.quotes.row[0]]),
        "safety_stock": joined(
            lambda one: one.decision.supplier_share * (one.decision.level - one.decision.demand).clip(0)
        ),
        "cost": joined(lambda one: one.decision.terms.unit_cost),
        "holding_cost": joined(
            lambda one: _holding_in_money(one.decision.terms, one.policy.cover, catalogue)
        ),
    }
    return pd.DataFrame(columns, joined(lambda one: one.labels))[
        joined(lambda one: one.policy.source == "supplier")
    ]


def _holding_in_money(terms: Terms, cover: int, catalogue: Catalogue) -> np.ndarray:
    usual = HOLDING_RATE * terms.unit_cost / catalogue.periods_a_year
    return np.where(
        terms.in_money | ("holding_cost" in catalogue.names), terms.keeping_cost(cover) / cover, usual
    )


def _beside_previous(table: Any, lines: Chunks[list[Lines]], problem: Problem) -> pd.DataFrame:
    """Add last time's order, and score it against what has sold since. That is done in this process."""
    dates = problem.history.calendar.periods[-_SCORED_PERIODS:]

    history, costs = problem.history.chunks.map(partial(_recent_sales, dates=dates)), lines.map(_unit_costs)
    plan = table if isinstance(table, pd.DataFrame) else table.compute().reset_index(drop=True)
    return with_previous(
        plan, problem.options.previous, *(pd.concat(one.gather()) for one in (history, costs))
    )


def _recent_sales(chunk: Chunk, dates: pd.Index) -> pd.DataFrame:
    recent = {"demand": chunk.demand, "stockout": chunk.stockout}
    columns = {name: own[:, -len(dates) :].ravel() for name, own in recent.items() if own is not None}
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product([chunk.items, dates], names=["item", "date"])
    ).reset_index()


def _unit_costs(parts: list[Lines]) -> pd.DataFrame:
    firsts = (
        (part.decision, part.labels)
        for part in parts
        if not part.period and part.policy.source != "quick supplier"
    )
    return pd.concat(
        pd.DataFrame({"underage": one.underage, "overage": one.overage}, labels)[one.terms.in_money]
        for one, labels in firsts
    )


@dataclass(frozen=True, eq=False)
class _Layout:
    """What a worker needs to turn lines into rows. Every chunk gets the same columns."""

    catalogue: Catalogue
    hidden: list[str]

    def frame(self, parts: list[Lines]) -> pd.DataFrame:
        frame = pd.concat(map(self._rows, parts))
        for bought in (part.bought for part in parts if part.bought and part.bought.shadow_price is not None):
            frame.attrs["shadow_price"] = bought.shadow_price
        if (gap := max(part.bought.gap if part.bought else 0 for part in parts)) > PROMISED_GAP:
            frame.attrs["assumptions"] = [
                f"The search for whole packs was stopped within {gap:.1%} of the least cost."
            ]
        return frame

    def _rows(self, lines: Lines) -> pd.DataFrame:
        decision, terms, dates, policy = lines.decision, lines.decision.terms, lines.dates, lines.policy
        offer = {name: values[lines.offer_rows] for name, values in self.catalogue.offers.columns.items()}
        for name, assumed in (("cost", terms.unit_cost), ("pack_size", terms.pack_size)):
            offer[name] = np.where(np.isnan(offer[name]), assumed, offer[name])
        findings = Findings(lines, self.catalogue, offer, placed := lines.orders)
        is_planned = (terms.fault == "") & ~findings.lacks_history
        orders = np.where(terms.fault == "", placed, np.where(findings.is_idle, 0, terms.forced))
        # The terms assume the cheapest offer. A dearer one takes its surcharge from every unit's margin.
        surcharge = np.nan_to_num(offer["cost"] - terms.unit_cost)
        from_prices = ~np.isnan(terms.margin) & ~terms.carries_over
        cost = decision.worst_case_cost(placed) + from_prices * surcharge * (placed - decision.mean)
        note, exception, at_stake = findings.conclusions()
        pack = np.where(offer["conversion_factor"] > 0, offer["conversion_factor"], offer["pack_size"])
        pack, days = np.where(pack > 0, pack, np.nan), period_days(self.catalogue.calendar)
        is_sent, arithmetic = (
            policy.source == "warehouse",
            _arithmetic(decision, placed if lines.bought is None else decision.order(), orders),
        )
        closing = with_order(decision, placed)[-1]
        lasts = (findings.held + placed).clip(0) / np.where(decision.rate > 0, decision.rate, np.nan)
        columns: dict[str, Any] = {
            "date": dates[policy.first],
            "order": orders,
            "mean": decision.mean,
            "model": decision.models.tolist(),
            "worst_case_cost": np.where(is_planned, cost, np.nan),
            "note": note.tolist(),
            **{
                name: "" if is_sent and name != "description" else offer[name].tolist() for name in TEXTS[:-1]
            },
            **arithmetic,
            "pack_size": pack,
            "packs": (orders / pack).round(6),
            "purchase_unit": offer["purchase_unit"].tolist(),
            "unit_cost": offer["cost"],
            "value": np.nan if is_sent else (orders * offer["cost"]).round(6),
            "order_date": self.catalogue.calendar.first_days(dates[[policy.placed]])[0],
            "arrival": dates[policy.arrival],
            "runs_out": _dates_at(dates, findings.projection.runs_out),
            "reorder_point": decision.reorder_point,
            "order_up_to": decision.order_up_to,
            "exception": exception.tolist(),
            "at_stake": at_stake,
            "worst_case_profit": np.nan,
            "covers_from": dates[policy.counts_from],
            "covers_until": dates[policy.end - 1],
            "cover_days": (
                lasts * (UNIT_DAYS["year"] / self.catalogue.periods_a_year if days > 0 else 1)
            ).round(1),
            "short_before": decision.short_before.round(2) * ~(terms.is_level | terms.backorders),
            "closing_stock": (closing.balance - closing.wasted).clip(0).round(2),
            "lead_time": float(policy.arrival - policy.placed - policy.early),
            "delivery": lines.first_day(policy.arrival, self.catalogue.calendar),
            "supplier_safety_stock": (decision.supplier_share * arithmetic["safety_stock"].clip(0)).round(2),
            "supplied_by": offer["supplied_by"].tolist(),
            "pooling_saves": np.round(decision.pooling_saves, 2),
            "used_by": lines.used_by.tolist(),
        }
        if "worst_case_profit" not in self.hidden:
            profit = decision.worst_case_profit(placed) - surcharge * placed
            columns["worst_case_profit"] = np.where(is_planned, profit, np.nan)
        # A key column of the history, such as its supplier, keeps its name.
        shown = {name: values for name, values in columns.items() if name not in (*self.hidden, *lines.keys)}
        return pd.DataFrame(dict(lines.keys) | shown)


def _dates_at(dates: pd.Index, offsets: np.ndarray) -> pd.Index:
    """Return the dates at the offsets, with a missing value for any that lies beyond them."""
    known = offsets < len(dates)
    dates = dates[np.where(known, offsets, 0).astype(int)]
    return (dates if isinstance(dates, pd.DatetimeIndex) else dates.astype(float)).where(known)


def _too_late(decision: Decision) -> np.ndarray:
    """Return how much of the open orders is of no help, because the stock runs out before they come.

    A policy adds that to the demand which the order must meet. The list keeps to the demand that is expected.
    """
    end = decision.arrival + decision.cover
    is_within = decision.stock.arrivals[:, decision.arrival + 1 : end].any(axis=1)
    expected = decision.means[:, :end].sum(axis=1)
    excess = decision.demand + decision.short_before * ~decision.terms.backorders - expected
    has_dates = np.isscalar(decision.supplier_share)  # With uncertain deliveries the cover has no fixed end.
    return np.where(is_within & has_dates & (excess > _NOISE * expected), excess, 0)


def _arithmetic(decision: Decision, rounded: np.ndarray, orders: np.ndarray) -> dict[str, np.ndarray]:
    """Return columns that add up: order = max(demand + safety - stock - open orders, 0) + the last two.

    Estimates for goods in whole units are given to two decimals, and `rounding` takes up the difference.
    """
    scale = np.where(decision.terms.pack_size >= 1, 1e2, 1e6)

    def tidy(values: np.ndarray) -> np.ndarray:
        return np.where(decision.terms.fault == "", np.rint(values * scale) / scale + 0, np.nan)

    too_late = _too_late(decision)
    level = decision.level - too_late
    demand, stock, incoming = map(
        tidy, (decision.demand - too_late, decision.stock_counted, decision.open_orders_counted)
    )
    safety = tidy(level - demand)
    allowed = np.minimum(decision.wanted, decision.room)
    adjustment = tidy(allowed - (level - decision.position).clip(0) + orders - rounded)
    return {
        "demand_to_cover": demand,
        "safety_stock": safety,
        "stock_counted": stock,
        "open_orders_counted": incoming,
        "rounding": (orders - adjustment - (demand + safety - stock - incoming).clip(0)).round(6) + 0,
        "adjustment": adjustment,
    }
