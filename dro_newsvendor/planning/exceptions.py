"""The notes on a plan's lines, and the exceptions among them, weighed by the money at stake."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.notes import Finding, joined
from dro_newsvendor.inventory.rounding import PACK_TOLERANCE
from dro_newsvendor.planning import notes
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.projection import Projection
from dro_newsvendor.planning.user_tables import UserTables
from dro_newsvendor.sales.calendar import period_label

#: A shortage, waste or cut is an exception once it is this share of the demand or stock in question.
_MATERIAL_SHARE = 0.2
_LEAST_UNITS = 0.5  # Less than this of goods in whole units is more likely none than one.
_NO_SALES = "no sales: it is not in the history. To plan it, give it a sells_like or a demand_rate"
_DOUBTFUL_SHARE = 0.5  # of an order's value, which is taken to be at stake if its forecast is in doubt
_ABOUT_THE_TABLE = ("not in the item table", "sells_like is not used")
_ABOUT_THE_CALL = ("no past forecasts", "no cutoff", "driver not used", "order days")
#: The notes from the history and the policy that do not put the forecast in doubt, by their first words.
_NO_DOUBTS = (*_ABOUT_THE_TABLE, *_ABOUT_THE_CALL, "target out", "short shelf life")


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


class Review:
    """Some lines with their final orders, and what is known about their stock and their purchase.

    `own` has each line's row of the item table. The notes on today's stock go on an item's first line.
    """

    def __init__(
        self,
        lines: Lines,
        tables: UserTables,
        own: dict[str, np.ndarray],
        orders: np.ndarray,
        is_first: np.ndarray,
    ) -> None:
        self.lines, self.orders, self.is_first = lines, orders, is_first
        self.decision, self.terms = decision, terms = lines.decision, lines.decision.terms
        self.position = tables.position(lines.table, lines.dates)
        self.is_discontinued = own["discontinued"] == 1
        self.lacks_history = np.zeros(len(orders), bool)
        if tables.new_items is not None:
            self.lacks_history = tables.new_items.lacks_history(pd.Index(lines.table["item"].astype(str)))
        #: These lines need no order, whatever is wrong with their terms.
        self.is_idle = self.is_discontinued | self.lacks_history
        self.is_limited = (terms.fault == "") & ~self.is_idle & (decision.wanted > decision.room)
        self.projection = Projection.of(decision, self.position.is_stated & is_first & ~self.lacks_history)
        self.will_run_out = self._is_material(self.projection.short) & ~self.is_discontinued
        self.will_expire = self._is_material(self.projection.expiring)
        #: A unit is worth its cost, or else what it costs to be left with it, or else one.
        self.worth = np.where(own["cost"] > 0, own["cost"], np.where(terms.in_money, terms.overage, 1))

    def conclusions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each line's note, the heading of its weightiest exception, and what is at stake on it."""
        earlier = self._earlier_notes()
        headings, stakes = zip(*self._stakes(), strict=True)
        weights = np.nan_to_num(stakes, nan=-1)
        at_stake, heading = weights.max(axis=0), np.array(headings, object)[weights.argmax(axis=0)]
        is_doubtful = (self.orders > 0) & ~self.is_idle & list(map(_casts_doubt, earlier))
        heading = np.where(at_stake >= 0, heading, np.where(is_doubtful, "doubtful forecast", ""))
        at_stake = at_stake.clip(0) + is_doubtful * _DOUBTFUL_SHARE * self.orders * self.worth
        return joined(self._findings(), earlier), heading, at_stake.round(2)

    def _earlier_notes(self) -> np.ndarray:
        """Return the notes from the history and the policy, less what is idle or said again."""
        earlier = self.lines.table["note"].to_numpy(object).copy()
        for row in np.flatnonzero(self.is_idle):  # There is no forecast to doubt, and no target to keep.
            kept = [note for note in earlier[row].split("; ") if note.startswith(_ABOUT_THE_TABLE)]
            earlier[row] = "; ".join([_NO_SALES] * (not self.is_discontinued[row]) + kept)
        for row in np.flatnonzero(self.will_run_out):
            earlier[row] = re.sub(r"(?<=target out of reach before the delivery):[^;]*", "", earlier[row])
        return earlier

    def _is_material(self, amount: np.ndarray, whole: np.ndarray | float = 0) -> np.ndarray:
        unit = self.terms.pack_size.clip(PACK_TOLERANCE, 1)
        return (amount > _LEAST_UNITS * unit) & (amount >= _MATERIAL_SHARE * whole)

    def _findings(self) -> Iterator[Finding]:
        decision, projection, purchase = self.decision, self.projection, self.lines.purchase
        sound, words = self.terms.fault == "", np.full((2, len(decision)), "", object)
        days = [period_label(day) for day in self.lines.dates[: decision.arrival + 1]]
        for row in np.flatnonzero(self.will_run_out):
            day = days[int(projection.runs_out[row])]
            words[0, row] = f"on {day}, about {_about(projection.short[row])} short until {days[-1]}"
        words[1, self.will_expire] = list(map(_about, projection.expiring[self.will_expire]))
        yield self.will_run_out, "runs out before delivery: {}", words[0]
        yield self.will_expire, "will expire: about {} will not sell in time", words[1]
        for found, wording, numbers in self.position.findings():
            yield found & self.is_first, wording, numbers
        yield ~sound & ~self.is_idle, "{}", self.terms.fault
        yield self.is_discontinued, "discontinued: no more is bought for stock", self.orders
        yield self.is_limited, "stock limit: it leaves room for {:.6g}", decision.room.round(2)
        explained = self.is_idle | self.is_limited
        if purchase is not None:
            yield from notes.about_purchase(
                purchase, self.orders, budgeted=self.lines.shadow_price is not None
            )
            explained = explained | (purchase["alone"].to_numpy() > 0)
        yield from notes.about_zeros(decision, (self.orders == 0) & sound & ~explained)

    def _stakes(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each exception's heading, and what is at stake on the lines that have it, else NaN."""
        decision, terms, position, worth = self.decision, self.terms, self.position, self.worth
        short, expiring = self.projection.short, self.projection.expiring
        margin = np.where(terms.in_money, terms.underage, worth)
        uncovered = (decision.demand - decision.position - self.orders).clip(0)
        leaves_demand_unmet = self._is_material(uncovered, decision.demand)

        def stake(found: np.ndarray, amount: np.ndarray) -> np.ndarray:
            return np.where(found, amount, np.nan)

        runs_out = self.will_run_out & self._is_material(
            short, decision.means[:, : decision.arrival].sum(axis=1)
        )
        yield "runs out before delivery", stake(runs_out, short * margin)
        is_waste = self._is_material(expiring, decision.stock.on_hand) | (expiring > decision.rate)
        yield "will expire", stake(self.will_expire & is_waste, (expiring + position.expired) * worth)
        yield "has expired", stake(self.is_first & (position.expired > 0), position.expired * worth)
        yield "overdue order", stake(self.is_first & (position.overdue > 0), position.overdue * worth)
        if (purchase := self.lines.purchase) is not None:
            alone, waits = purchase["alone"].to_numpy(), purchase["waits"].to_numpy()
            change = self.orders - alone
            loss = np.where(terms.in_money, purchase["added_cost"], np.abs(change) * worth)
            is_cut = (change < 0) & ((self.orders == 0) | leaves_demand_unmet) & ~waits
            yield "cut by the budget", stake(is_cut & (self.lines.shadow_price is not None), loss)
            yield "waits for the supplier's minimum", stake(waits, loss)
            yield "raised to the supplier's minimum", stake(self._is_material(change, alone), loss)
        yield "held back by the stock limit", stake(self.is_limited & leaves_demand_unmet, uncovered * margin)
        yield "no order", stake((terms.fault != "") & ~self.is_idle, uncovered * worth)
        is_unstocked = self.is_first & (decision.stock.on_hand == 0) & ~self.is_discontinued
        yield "no sales", stake(self.lacks_history & is_unstocked, decision.stock.owed * worth)


def _casts_doubt(notes: str) -> bool:
    return any(note and not note.startswith(_NO_DOUBTS) for note in notes.split("; "))


def _about(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 10 else f"{amount:.{2 if amount >= 1 else 1}g}"
