"""The notes on a plan's lines, and the exceptions among them, weighed by the money at stake."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.predictive import Finding
from dro_newsvendor.inventory.rounding import PACK_TOLERANCE
from dro_newsvendor.planning import notes
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.stock_records import StockPosition
from dro_newsvendor.planning.user_tables import UserTables
from dro_newsvendor.sales.calendar import period_label

#: A shortage, waste or cut is an exception once it is this share of the demand or the order in question.
_MATERIAL_SHARE = 0.2
_LEAST_UNITS = 0.5  # Less than this of goods in whole units is more likely none than one.
_NO_SALES = "no sales: it is not in the history. To plan it, give it a sells_like or a demand_rate"
_DOUBTFUL_SHARE = 0.5  # of an order's value, which is taken to be at stake if its forecast is in doubt
_ABOUT_THE_TABLE = ("not in the item table", "sells_like is not used")
#: The notes from the history and the policy that do not put the forecast in doubt, by their first words.
_NO_DOUBTS = (*_ABOUT_THE_TABLE, "no past forecasts", "target out", "short shelf life", "order days")


def rank_exceptions(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the lines of a plan that are worth a look, with the most at stake first.

    Examples
    --------
    >>> from dro_newsvendor import plan_orders
    >>> sales = pd.DataFrame({"tea": [10] * 20, "rum": [2] * 20}, pd.date_range("2026-03-02", periods=20))
    >>> items = pd.DataFrame({"item": ["tea", "rum"], "price": [3, 30], "cost": [2, 20], "on_hand": 0})
    >>> rank_exceptions(plan_orders(sales, items=items, lead_time=2))[["item", "exception", "at_stake"]]
      item                 exception  at_stake
    0  rum  runs out before delivery      40.0
    1  tea  runs out before delivery      20.0
    """
    if not {"exception", "at_stake"} <= set(plan.columns):
        raise InputError("The table has no columns 'exception' and 'at_stake'. Give a plan from plan_orders.")
    flagged = plan[plan["exception"].fillna("") != ""]
    return flagged.sort_values("at_stake", ascending=False, kind="stable").reset_index(drop=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Review:
    """Some lines with their final orders, and what is known about their stock and their purchase."""

    lines: Lines
    orders: np.ndarray
    position: StockPosition
    future: pd.Index
    is_first: np.ndarray  # whether the line is its item's first, which has the notes on today's stock
    unit_cost: np.ndarray
    is_discontinued: np.ndarray
    lacks_history: np.ndarray

    @classmethod
    def of(
        cls,
        lines: Lines,
        tables: UserTables,
        own: pd.DataFrame,
        orders: np.ndarray,
        future: pd.Index,
        is_first: np.ndarray,
    ) -> Review:
        new, labels = tables.new_items, pd.Index(lines.table["item"].astype(str))
        return cls(
            lines=lines,
            orders=orders,
            position=tables.position(lines.table, lines.dates),
            future=future,
            is_first=is_first,
            unit_cost=own["cost"].to_numpy(float),
            is_discontinued=(own["discontinued"] == 1).to_numpy(),
            lacks_history=np.zeros(len(orders), bool) if new is None else new.lacks_history(labels),
        )

    @property
    def is_idle(self) -> np.ndarray:
        """Which lines need no order, whatever is wrong with their terms."""
        return self.is_discontinued | self.lacks_history

    @cached_property
    def runs_out(self) -> np.ndarray:
        """The period in which the stock runs out without the order, or infinity if that is not known."""
        known = self.position.is_stated & self.is_first & ~self.lacks_history
        return (
            np.where(known, self.lines.decision.runs_out, np.inf)
            if known.any()
            else np.full(len(known), np.inf)
        )

    def conclusions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each line's note, the heading of its weightiest exception, and what is at stake in it."""
        earlier = self.lines.table["note"].to_numpy(object).copy()
        for row in np.flatnonzero(self.is_idle):  # There is no forecast to doubt, and no target to keep.
            kept = [note for note in earlier[row].split("; ") if note.startswith(_ABOUT_THE_TABLE)]
            earlier[row] = "; ".join([_NO_SALES] * (not self.is_discontinued[row]) + kept)
        headings, stakes = zip(*self._stakes(), strict=True)
        weights = np.nan_to_num(stakes, nan=-1)
        at_stake, heading = weights.max(axis=0), np.array(headings, object)[weights.argmax(axis=0)]
        is_doubtful = (at_stake < 0) & (self.orders > 0) & ~self.is_idle & list(map(_casts_doubt, earlier))
        heading = np.where(is_doubtful, "doubtful forecast", np.where(at_stake < 0, "", heading))
        at_stake = np.where(is_doubtful, _DOUBTFUL_SHARE * self.orders * self._worth, at_stake.clip(0))
        return notes.joined(self._findings(), earlier), heading, at_stake.round(2)

    @cached_property
    def _worth(self) -> np.ndarray:
        """What a unit is worth: its cost, or else what it costs to be left with it, or else one."""
        terms = self.lines.decision.terms
        return np.where(self.unit_cost > 0, self.unit_cost, np.where(terms.in_money, terms.overage, 1))

    def _is_material(self, amount: np.ndarray, whole: np.ndarray | float = 0) -> np.ndarray:
        unit = self.lines.decision.terms.pack_size.clip(PACK_TOLERANCE, 1)
        return (amount > _LEAST_UNITS * unit) & (amount >= _MATERIAL_SHARE * whole)

    @cached_property
    def _is_limited(self) -> np.ndarray:
        decision = self.lines.decision
        return (decision.terms.fault == "") & ~self.is_idle & (decision.wanted > decision.room)

    @cached_property
    def _short(self) -> np.ndarray:
        """The units that are expected to be short before the delivery, where the stock will run out."""
        decision = self.lines.decision
        late = (self.runs_out < decision.arrival) & ~self.is_discontinued
        if not late.any():
            return np.zeros(len(late))
        supply = decision.stock.supply(decision.arrival, decision.terms.shelf_life)
        short = np.sum([moved.unmet for moved in supply.run(decision.means.T, False)], axis=0)
        return np.where(late & self._is_material(short), short, 0)

    @cached_property
    def _expiring(self) -> np.ndarray:
        decision = self.lines.decision
        return np.where(self.is_first & self._is_material(decision.expiring), decision.expiring, 0)

    def _findings(self) -> Iterator[Finding]:
        decision, terms, purchase = self.lines.decision, self.lines.decision.terms, self.lines.purchase
        sound, sentences = terms.fault == "", np.full(len(terms), "", object)
        for row in np.flatnonzero(self._short):
            day, delivery = (
                period_label(self.future[int(at)]) for at in (self.runs_out[row], decision.arrival)
            )
            sentences[row] = f"on {day}, about {_about(self._short[row])} short until {delivery}"
        yield self._short > 0, "runs out before delivery: {}", sentences
        yield self._expiring > 0, "will expire: about {} will not sell in time", _each_about(self._expiring)
        for found, wording, numbers in self.position.findings():
            yield found & self.is_first, wording, numbers
        yield ~sound & ~self.is_idle, "{}", terms.fault
        yield self.is_discontinued, "discontinued: no more is bought for stock", self.orders
        yield self._is_limited, "stock limit: it leaves room for {:.4g}", decision.room
        explained = self.is_idle | self._is_limited
        if purchase is not None:
            yield from notes.about_purchase(
                purchase, self.orders, budgeted=self.lines.shadow_price is not None
            )
            explained = explained | (purchase["alone"].to_numpy() > 0)
        yield from notes.about_zeros(decision, (self.orders == 0) & sound & ~explained)

    def _stakes(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each exception's heading, and what is at stake on the lines that have it, else NaN."""
        decision, terms, position = self.lines.decision, self.lines.decision.terms, self.position
        worth = self._worth
        margin = np.where(terms.in_money, terms.underage, worth)

        def stake(found: np.ndarray, amount: np.ndarray) -> np.ndarray:
            return np.where(found, amount, np.nan)

        waited = decision.means[:, : decision.arrival].sum(axis=1)
        yield "runs out before delivery", stake(self._is_material(self._short, waited), self._short * margin)
        wasted = self._expiring + position.expired * self.is_first
        yield "will expire", stake(self._expiring > 0, wasted * worth)
        yield "has expired", stake(self.is_first & (position.expired > 0), position.expired * worth)
        yield "overdue order", stake(self.is_first & (position.overdue > 0), position.overdue * worth)
        uncovered = (decision.demand - decision.position - self.orders).clip(0)
        leaves_demand_unmet = self._is_material(uncovered, decision.demand)
        if (purchase := self.lines.purchase) is not None:
            alone, waits = purchase["alone"].to_numpy(), purchase["waits"].to_numpy()
            change = self.orders - alone
            loss = np.where(terms.in_money, purchase["added_cost"], np.abs(change) * worth)
            is_cut = (change < 0) & ((self.orders == 0) | leaves_demand_unmet) & ~waits & (self.lines.shadow_price is not None)
            yield "cut by the budget", stake(is_cut, loss)
            yield "waits for the supplier's minimum", stake(waits, loss)
            yield "raised to the supplier's minimum", stake(self._is_material(change, alone), loss)
        is_held_back = self._is_limited & leaves_demand_unmet
        yield "held back by the stock limit", stake(is_held_back, uncovered * margin)
        yield "no order", stake((terms.fault != "") & ~self.is_idle, uncovered * worth)
        is_unstocked = (decision.stock.on_hand == 0) & ~self.is_discontinued
        yield (
            "no sales",
            stake(self.lacks_history & self.is_first & is_unstocked, decision.stock.owed * worth),
        )


def _casts_doubt(notes: str) -> bool:
    return any(note and not note.startswith(_NO_DOUBTS) for note in notes.split("; "))


def _about(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 10 else f"{amount:.2g}"


def _each_about(amounts: np.ndarray) -> np.ndarray:
    return np.array([_about(amount) if amount else "0" for amount in amounts.tolist()], object)
