"""The order list: each line's order, with the user's own columns and the arithmetic behind it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.planning.basis import Basis, policies_in
from dro_newsvendor.planning.buying import SHOWN
from dro_newsvendor.planning.exceptions import Review
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.user_tables import UserTables

_TEXTS = ("description", "supplier", "supplier_code", "purchase_unit")
_OWN = (*_TEXTS, "conversion_factor", "discontinued")
#: The columns that a plan has only if one of these fields is stated.
_SHOWN_WITH = {
    **{name: {name} for name in _TEXTS},
    **dict.fromkeys(("pack_size", "packs"), frozenset({"pack_size", "conversion_factor"})),
    **dict.fromkeys(("unit_cost", "value"), frozenset({"cost"})),
    **dict.fromkeys(("reorder_point", "order_up_to"), frozenset({"fixed_cost"})),
    "worst_case_profit": {"price"},
}


def order_table(lines: Chunks[list[Lines]], basis: Basis) -> pd.DataFrame:
    """Return the lines as the plan's table."""
    layout = _Layout.of(basis)
    table = basis.panel.chunks.table([lines.map(layout.frame)])
    if isinstance(table, pd.DataFrame):
        in_money = not basis.catalogue.names.isdisjoint(("cost", "underage"))
        table.attrs["at_stake_in"] = "money" if in_money else "units"
        if layout.tables.remarks:
            table.attrs["remarks"] = layout.tables.remarks
    return table


@dataclass(frozen=True, eq=False, kw_only=True)
class _Layout:
    """What a worker needs to turn lines into rows. Every chunk gets the same columns."""

    tables: UserTables
    hidden: list[str]

    @classmethod
    def of(cls, basis: Basis) -> _Layout:
        names = basis.catalogue.names
        hidden = [column for column, fields in _SHOWN_WITH.items() if names.isdisjoint(fields)]
        if not any(policy.placed for policy in policies_in(basis.coming)):
            hidden.append("order_date")
        return cls(tables=basis.catalogue.tables, hidden=hidden)

    def frame(self, parts: list[Lines]) -> pd.DataFrame:
        frames: list[pd.DataFrame] = []
        seen: set[Any] = set()
        for lines in parts:
            items = lines.table["item"].tolist()
            frames.append(self._rows(lines, is_first=np.array([item not in seen for item in items])))
            seen.update(items)
        frame = pd.concat(frames)
        if parts[0].shadow_price is not None:
            frame.attrs["shadow_price"] = parts[0].shadow_price
        return frame

    def _rows(self, lines: Lines, is_first: np.ndarray) -> pd.DataFrame:
        decision, terms = lines.decision, lines.decision.terms
        rounded = decision.order()
        orders = rounded if lines.orders is None else lines.orders
        own = self._own_columns(lines)
        unit_cost = own["cost"]
        review = Review(lines, self.tables, own, orders, is_first)
        planned = (terms.fault == "") & ~review.lacks_history
        orders = np.where(terms.fault == "", orders, np.where(review.is_idle, 0, terms.forced))
        # The terms assume the cheapest offer. A dearer one takes its surcharge from every unit's margin.
        surcharge = np.nan_to_num(unit_cost - terms.unit_cost)
        from_prices = ~np.isnan(terms.margin) & ~terms.carries_over
        placed = np.nan_to_num(orders)
        cost = decision.worst_case_cost(placed) + from_prices * surcharge * (placed - decision.mean)
        note, exception, at_stake = review.conclusions()
        pack = np.where(own["conversion_factor"] > 0, own["conversion_factor"], own["pack_size"])
        pack = np.where(pack > 0, pack, np.nan)
        columns: dict[str, Any] = {
            "order": orders,
            "mean": decision.mean,
            "model": decision.models.tolist(),
            "worst_case_cost": np.where(planned, cost, np.nan),
            "note": note.tolist(),
            **{name: own[name].tolist() for name in _TEXTS[:-1]},
            **_arithmetic(decision, rounded, orders),
            "pack_size": pack,
            "packs": (orders / pack).round(6),
            "purchase_unit": own["purchase_unit"].tolist(),
            "unit_cost": unit_cost,
            "value": (orders * unit_cost).round(6),
            "order_date": lines.dates[decision.placed],
            "arrival": lines.dates[decision.arrival],
            "runs_out": _dates_at(lines.dates, review.projection.runs_out),
            "reorder_point": decision.reorder_point,
            "order_up_to": np.where(terms.fixed_cost > 0, decision.order_up_to, np.nan),
            "exception": exception.tolist(),
            "at_stake": at_stake,
        }
        if "worst_case_profit" not in self.hidden:
            profit = decision.worst_case_profit(placed) - surcharge * placed
            columns["worst_case_profit"] = np.where(planned, profit, np.nan)
        keys = {name: lines.table[name] for name in lines.table.columns[:-1]}
        # A key column of the history, such as its supplier, keeps its name.
        shown = {name: values for name, values in columns.items() if name not in (*self.hidden, *keys)}
        return pd.DataFrame(keys | shown)

    def _own_columns(self, lines: Lines) -> dict[str, np.ndarray]:
        """Return each line's row of the item table, with the terms of the offer that it takes."""
        terms, items = lines.decision.terms, self.tables.items
        own = {name: np.full(len(terms), np.nan) for name in _OWN}
        own |= {"cost": terms.unit_cost, "pack_size": terms.pack_size}
        if stated := [name for name in _OWN if name in items]:
            rows = items.index.get_indexer(self.tables.labels(lines.table))
            own |= {name: np.asarray(items[name].array.take(rows, allow_fill=True)) for name in stated}
        if lines.purchase is not None:
            own |= {name: lines.purchase[name].to_numpy() for name in SHOWN}
        texts = {name: np.where(pd.isna(own[name]), "", own[name].astype(object)) for name in _TEXTS}
        return {name: values.astype(float) for name, values in own.items() if name not in texts} | texts


def _dates_at(dates: pd.Index, offsets: np.ndarray) -> pd.Index:
    """Return the dates at the offsets, with a missing value for any that lies beyond them."""
    known = offsets < len(dates)
    dates = dates[np.where(known, offsets, 0).astype(int)]
    return (dates if isinstance(dates, pd.DatetimeIndex) else dates.astype(float)).where(known)


def _arithmetic(decision: Decision, rounded: np.ndarray, orders: np.ndarray) -> dict[str, np.ndarray]:
    """Return columns that add up: order = max(demand + safety - stock - open orders, 0) + the last two.

    Estimates for goods in whole units are given to two decimals, and `rounding` takes up the difference.
    """
    scale = np.where(decision.terms.pack_size >= 1, 1e2, 1e6)

    def tidy(values: np.ndarray) -> np.ndarray:
        return np.where(decision.terms.fault == "", np.rint(values * scale) / scale + 0, np.nan)

    demand, stock, incoming = map(
        tidy, (decision.demand, decision.stock_counted, decision.open_orders_counted)
    )
    safety = tidy(decision.level - demand)
    allowed = np.minimum(decision.wanted, decision.room)
    adjustment = tidy(allowed - (decision.level - decision.position).clip(0) + orders - rounded)
    return {
        "demand_to_cover": demand,
        "safety_stock": safety,
        "stock_counted": stock,
        "open_orders_counted": incoming,
        "rounding": (orders - adjustment - (demand + safety - stock - incoming).clip(0)).round(6) + 0,
        "adjustment": adjustment,
    }
