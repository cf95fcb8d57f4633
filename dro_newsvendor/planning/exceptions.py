"""The notes on a plan's lines, and the exceptions among them, weighed by the money at stake."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.business.catalogue import MADE, Catalogue
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.notes import Finding, joined
from dro_newsvendor.inventory.rounding import PACK_TOLERANCE
from dro_newsvendor.planning import notes
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.notes import Severity
from dro_newsvendor.planning.projection import Projection
from dro_newsvendor.planning.rescheduling import Move, bring_forward, put_off
from dro_newsvendor.sales.calendar import period_label

#: A shortage, waste or cut is an exception once it is this share of the demand or stock in question.
_MATERIAL_SHARE = 0.2
_LEAST_UNITS = 0.5  # Less than this of goods in whole units is more likely none than one.
_NO_SALES = "no sales: it is not in the history. To plan it, give it a sells_like or a demand_rate"
_DOUBTFUL_SHARE = 0.5  # of an order's value, which is taken to be at stake if its forecast is in doubt
#: The notes that are exceptions too, with their headings. The first ones say how many units are at stake.
_IN_UNITS = {
    "expired": "has expired",
    **dict.fromkeys(("overdue", "long overdue"), "overdue order"),
}
_HEADINGS = _IN_UNITS | {code: code for code in ("no lead time", "may not keep", "bad row")}
_FAR_BEYOND = 3  # times the best period ever, in each period until the next delivery


def rank_exceptions(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the lines of a plan that are worth a look, with the most at stake first.

    Examples
    --------
    >>> from dro_newsvendor import plan_orders
    >>> sales = pd.DataFrame({"tea": [10] * 20, "rum": [2] * 20}, pd.date_range("2026-03-02", periods=20))
    >>> items = pd.DataFrame({"item": ["tea", "rum"], "price": [3, 30], "cost": [2, 20], "on_hand": 0})
    >>> plan = plan_orders(sales, items=items, lead_time=2, holding_cost="25%")
    >>> rank_exceptions(plan)[["item", "exception", "at_stake"]]
      item                 exception  at_stake
    0  rum  runs out before delivery      40.0
    1  tea  runs out before delivery      20.0
    """
    if not {"exception", "at_stake"} <= set(plan.columns):
        raise InputError("The table has no columns 'exception' and 'at_stake'. Give a plan from plan_orders.")
    flagged = plan[plan["exception"].fillna("") != ""]
    return flagged.sort_values("at_stake", ascending=False, kind="stable").reset_index(drop=True)


class Findings:
    """What there is to say about some lines and their final orders.

    `offer` has each line's row of the offer book. The notes on today's stock go on an item's first line.
    """

    def __init__(
        self, lines: Lines, catalogue: Catalogue, offer: dict[str, np.ndarray], orders: np.ndarray
    ) -> None:
        self.lines, self.offer, self.orders, self.is_first = lines, offer, orders, lines.period == 0
        self.decision, self.terms = decision, terms = lines.decision, lines.decision.terms
        year, self._calendar = catalogue.periods_a_year, catalogue.calendar
        self.is_discontinued = offer["discontinued"] == 1
        self.lacks_history, self.is_made = lines.lacks_history, terms.fault == MADE
        #: These lines need no order, whatever is wrong with their terms.
        self.is_idle = self.is_discontinued | self.lacks_history | self.is_made
        self.is_limited = (
            (terms.fault == "")
            & ~self.is_idle
            & (decision.wanted > decision.room)
            & (terms.maximum_order > 0)
        )
        is_known = lines.is_stated & ~self.lacks_history & ~self.is_made
        self.projection = Projection.of(decision, lines.policy.head_start, is_known)
        self.will_run_out = (
            self._is_material(self.projection.short) & ~self.is_discontinued & ~lines.is_bridged
        )
        self.will_expire = self._is_material(self.projection.expiring)
        #: A unit is worth its cost, or else what it costs to be left with it, or else one.
        is_valued = terms.in_money & (terms.overage > 0)
        self.worth = np.where(offer["cost"] > 0, offer["cost"], np.where(is_valued, terms.overage, 1))
        #: The units on hand and on order that can be sold.
        self.held = decision.stock.position(0, decision.stock.arrivals.shape[1]) - self.projection.expiring
        rate = np.maximum(decision.rate, lines.past_mean)
        # Stock is in excess once it lasts for a year, and is twice what the plan would hold.
        ample = np.maximum(2 * np.fmax(decision.level, decision.order_up_to), rate * year)
        self.excess = np.where(is_known & self._is_material(self.held - ample), self.held - ample, 0)
        saleable = np.maximum(lines.past_peak * lines.policy.end, decision.demand + decision.stock.owed)
        saleable = np.maximum(_FAR_BEYOND * saleable, rate * np.minimum(terms.shelf_life, year))
        self.sooner = bring_forward(decision, orders, self.projection.runs_out)
        self.later, self._year = put_off(decision, orders, rate * is_known, year), year
        self.is_implausible = orders > np.maximum(saleable, 1)

    def conclusions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each line's note, the heading of its weightiest exception, and what is at stake on it."""
        headings, stakes = zip(*self._stakes(), strict=True)
        weights = np.nan_to_num(stakes, nan=-1)
        at_stake, heading = weights.max(axis=0), np.array(headings, object)[weights.argmax(axis=0)]
        doubts = [note.marked for note in self.lines.notes if note.severity is Severity.DOUBT]
        is_doubtful = (self.orders > 0) & ~self.is_idle & np.any(doubts, axis=0)
        heading = np.where(at_stake >= 0, heading, np.where(is_doubtful, "doubtful forecast", ""))
        at_stake = at_stake.clip(0) + is_doubtful * _DOUBTFUL_SHARE * self.orders * self.worth
        return joined(self._findings(), np.full(len(heading), "", object)), heading, at_stake.round(2)

    def _is_material(self, amount: np.ndarray, whole: np.ndarray | float = 0) -> np.ndarray:
        unit = self.terms.pack_size.clip(PACK_TOLERANCE, 1)
        return (amount > _LEAST_UNITS * unit) & (amount >= _MATERIAL_SHARE * whole)

    def _findings(self) -> Iterator[Finding]:
        lines, decision, projection = self.lines, self.decision, self.projection
        is_planned, words = self.terms.fault == "", np.full((3, len(decision)), "", object)
        yield self.lacks_history & ~self.is_discontinued, _NO_SALES, is_planned
        for note in lines.notes:  # An idle line has no forecast to doubt, and no target to keep.
            yield (
                note.marked & (~self.is_idle | (note.severity in (Severity.RECORD, Severity.STOCK))),
                note.wording,
                note.values,
            )
        yield from self._about_targets()
        if self.will_run_out.any():
            days = [period_label(day) for day in lines.dates[: decision.arrival + 1]]
            until = self._day(decision.arrival)
            for row in np.flatnonzero(self.will_run_out):
                day = days[int(min(projection.runs_out[row], decision.arrival))]
                words[0, row] = f"on {day}, about {_about(projection.short[row])} short until {until}"
        words[1, self.will_expire] = list(map(_about, projection.expiring[self.will_expire]))
        words[2, self.excess > 0] = list(map(_about, self.excess[self.excess > 0]))
        yield self.will_run_out, "runs out before delivery: {}", words[0]
        yield self.will_expire, "will expire: about {} will not sell in time", words[1]
        yield self.excess > 0, "excess: about {} more are held than will sell in a year", words[2]
        yield self.is_implausible, "implausible order: at most {:.6g} ever sold in a period", lines.past_peak
        yield self._moved("bring forward: the {} due on {} are needed from {}", self.sooner)
        yield self._moved("put off: the {} due on {} are not needed until {}", self.later)
        yield self.is_made, MADE, is_planned
        yield (
            is_planned & (lines.policy.source == "quick supplier"),
            "bridge: it fills the wait for a cheaper offer",
            is_planned,
        )
        yield ~is_planned & ~self.is_idle, "{}", self.terms.fault
        yield self.is_discontinued, "discontinued: no more is bought for stock", self.orders
        yield self.is_limited, "stock limit: it leaves room for {:.6g}", decision.room.round(2)
        explained = self.is_idle | self.is_limited
        if lines.bought is not None and lines.policy.source == "warehouse":
            explained = explained | (is_cut := self.orders < lines.bought.alone)
            yield (
                is_cut,
                "cut at the warehouse: it has too little for the {:.6g} that are needed",
                lines.bought.alone,
            )
        elif lines.bought is not None:
            yield from notes.about_purchase(
                lines.bought, self.offer, lines.quotes.row[1:].max(axis=0, initial=-1) >= 0
            )
            explained = explained | (lines.bought.alone > 0)
        yield from notes.about_zeros(decision, (self.orders == 0) & is_planned & ~explained)

    def _moved(self, wording: str, move: Move) -> Finding:
        dates, words = self.lines.dates, np.full(len(self.orders), "", object)
        wording = wording.replace("due on", "due around") if self.lines.policy.early else wording
        for row in np.flatnonzero(move.quantity):
            due, needed = (int(min(at[row], len(dates) - 1)) for at in move[1:])
            words[row] = wording.format(
                f"{move.quantity[row]:,.10g}", self._day(due), period_label(dates[needed])
            )
        return move.quantity > 0, "{}", words

    def _day(self, period: int) -> str:
        lines = self.lines
        return period_label(
            lines.first_day(period, self._calendar) if lines.policy.early else lines.dates[period]
        )

    def _about_targets(self) -> Iterator[Finding]:
        """Yield where the stock cannot keep a target until the order arrives, or the order has no room."""
        decision, terms = self.decision, self.terms
        waited = decision.means[:, : decision.arrival].sum(axis=1)
        is_missed = decision.short_before > (1 - np.fmax(terms.fill_rate, terms.service_level)) * waited
        is_missed &= ~self.is_idle & ~terms.is_level & ~self.lines.is_bridged & self.is_first
        late = "target out of reach before the delivery"
        yield is_missed & self.will_run_out, late, is_missed
        yield (
            is_missed & ~self.will_run_out,
            late + ": about {:.3g} units short unless stock comes sooner",
            decision.short_before,
        )
        has_no_room = decision.room < np.minimum(decision.wanted, decision.level - decision.position)
        yield (
            has_no_room & terms.has_target & ~self.is_idle,
            "target out of reach: it needs an order of {:.4g}, which a stated maximum forbids",
            decision.wanted,
        )

    def _stakes(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each exception's heading, and what is at stake on the lines that have it, else NaN."""
        decision, terms, worth = self.decision, self.terms, self.worth
        short, expiring = self.projection.short, self.projection.expiring
        margin = np.where(
            terms.in_money, terms.underage, np.where(terms.price > worth, terms.price - worth, worth)
        )
        uncovered = (decision.demand - decision.position - self.orders).clip(0)

        def stake(found: np.ndarray, amount: np.ndarray) -> np.ndarray:
            return np.where(found, amount, np.nan)

        yield "implausible order", stake(self.is_implausible, self.orders * worth)
        for note in (note for note in self.lines.notes if note.code in _HEADINGS and self.is_first):
            units = note.values if note.code in _IN_UNITS else np.maximum(self.orders, decision.mean)
            is_marked = note.marked & (~self.is_idle | (note.severity is Severity.STOCK))
            yield _HEADINGS[note.code], stake(is_marked, np.nan_to_num(units.astype(float)) * worth)
        waited = decision.means[:, : decision.arrival].sum(axis=1)
        yield (
            "runs out before delivery",
            stake(self.will_run_out & self._is_material(short, waited), short * margin),
        )
        is_waste = self._is_material(expiring, decision.stock.on_hand) | (expiring > decision.rate)
        yield "will expire", stake(self.will_expire & is_waste, expiring * worth)
        yield "bring forward", stake((self.sooner.quantity > 0) & ~self.will_run_out, self.orders * worth)
        years = ((self.later.needed - self.later.due) / self._year).clip(0, 1)
        yield "put off", stake(self.later.quantity > 0, self.later.quantity * worth * years)
        yield "excess", stake(self.excess > 0, self.excess * worth)
        if (bought := self.lines.bought) is not None:
            change = self.orders - bought.alone
            loss = np.where(terms.in_money, bought.added_cost, np.abs(change) * worth)
            is_cut = (change < -PACK_TOLERANCE * bought.alone) & ~bought.waits
            yield "cut at the warehouse", stake(is_cut & (self.lines.policy.source == "warehouse"), loss)
            yield "cut by the budget", stake(is_cut & (bought.shadow_price is not None), loss)
            yield "waits for the supplier's minimum", stake(bought.waits, loss)
            yield "raised to the supplier's minimum", stake(self._is_material(change, bought.alone), loss)
        is_held_back = self._is_material(uncovered, decision.demand) | (decision.room == terms.maximum_order)
        yield "held back by the stock limit", stake(self.is_limited & is_held_back, uncovered * margin)
        yield "no order", stake((terms.fault != "") & ~self.is_idle, uncovered * worth)
        is_unstocked = self.is_first & (decision.stock.on_hand == 0) & ~self.is_discontinued
        yield "no sales", stake(self.lacks_history & is_unstocked, decision.stock.owed * worth)


def _about(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 10 else f"{amount:.{2 if amount >= 1 else 1}g}"
