"""The simple rules that planners use, played by the same engine as the plan.

They see the sales as recorded and the closed days, and nothing else from the future.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.pro_rata import pro_rata, surcharges
from dro_newsvendor.inventory.purchasing import joined
from dro_newsvendor.inventory.reorder import economic_quantity
from dro_newsvendor.inventory.rounding import order_up_to
from dro_newsvendor.inventory.textbook import empirical_level, normal_level, recent_moments, textbook_ratio
from dro_newsvendor.network.sharing import share_pro_rata
from dro_newsvendor.planning.engine import in_line
from dro_newsvendor.planning.ledger import Ledger, Order
from dro_newsvendor.planning.shelf import Review, Shelf

#: In the order of a backtest's rows. Savings are measured against the last.
SIMPLE_RULES = ("moving_average", "same_weekday", "weeks_of_cover", "normal", "empirical")
ORDERED = "ordered"  # the rule that stands for the user's own past orders


def set_names(models: str | Sequence[str]) -> list[str]:
    """Return the models asked for, once each. The simple rules are always shown, so they are left out."""
    spelled = dict.fromkeys(
        str(name).strip().lower() for name in ([models] if isinstance(models, str) else models)
    )
    if not (chosen := [name for name in spelled if name not in SIMPLE_RULES]):
        raise InputError("models names no ambiguity set. Give at least one, such as 'scarf'.")
    return chosen


class RuleLevels:
    """Each simple rule's inventory position for a shelf, as ``base + margin * spread`` [rule, item, period].

    A margin of zero is the textbook's level. For `weeks_of_cover` the margin is the periods of cover, and
    for the others it moves only the items that have a target. `idle_days` are weekdays without any sales.
    """

    def __init__(self, shelf: Shelf, idle_days: Sequence[int] = ()) -> None:
        run, chunk = shelf.run, shelf.chunk
        past = run.schedule.calendar.periods
        is_open = ~np.r_[run.schedule.closed_before, run.schedule.closed]
        if run.schedule.by_day:
            weekdays = pd.DatetimeIndex(past[: run.known].append(run.schedule.dates)).day_of_week.to_numpy()
            is_open &= ~np.isin(weekdays, idle_days)
        # Closed periods are taken out of the history, and `seen` counts the open ones before each period.
        sales, seen = chunk.demand[:, is_open[: len(past)]], np.r_[0, is_open.cumsum()]
        recent, raw = (
            recent_moments(sales, run.schedule.calendar.unit),
            EmpiricalForecast(replace(chunk, demand=sales)),
        )
        by_weekday = _by_weekday(sales, weekdays[is_open], recent) if run.schedule.by_day else None
        self.base, self.spread = np.zeros((2, len(SIMPLE_RULES), *shelf.demand.shape))
        for policy, rows, periods, terms in shelf.batches(len(past)):
            origins, now = seen[run.origin(periods) + 0 * rows], run.known + periods
            first, arrival, end = (seen[now + at] for at in (policy.counts_from, policy.arrival, policy.end))
            early = policy.head_start * (policy.counts_from == 0)
            length, rate = (end - first - early).clip(0), recent[0, rows, origins]
            ratio, missed = (
                textbook_ratio(terms, policy.cover),
                (1 - np.fmax(terms.fill_rate, terms.overall_fill_rate)) * (end - arrival) / length.clip(1),
            )
            moments = {"moving_average": length * recent[:, rows, origins]}
            if by_weekday is not None:
                ahead = now + np.arange(policy.counts_from, policy.end)[:, None]
                moments["same_weekday"] = (
                    by_weekday[:, weekdays[ahead], rows, origins] * is_open[ahead]
                ).sum(axis=1)
            empirical, mean, std = np.zeros((3, len(rows)))
            for count in np.unique((end - first)[end > first]).tolist():
                own = end - first == count
                totals = raw.past_totals(rows[own], origins[own], count) * (1 - early / count)
                empirical[own], mean[own], std[own] = empirical_level(totals, ratio[own], missed[own])
            moments["normal"] = np.array([mean, std**2])
            found = {
                name: (normal_level(m, np.sqrt(v), ratio, missed), np.sqrt(v))
                for name, (m, v) in moments.items()
            }
            found |= {"empirical": (empirical, std)}
            found = {name: (level, spread * terms.has_target) for name, (level, spread) in found.items()}
            found["weeks_of_cover"] = rate * (arrival - first - early).clip(0), rate * (end > arrival)
            for name, (level, spread) in found.items():
                at = SIMPLE_RULES.index(name), rows, periods
                self.base[at], self.spread[at] = np.nan_to_num(level), spread


class SimpleRule:
    """Raises the inventory position to a level. Each variant is one of `SIMPLE_RULES` with a margin."""

    def __init__(self, levels: dict[Shelf, RuleLevels], names: Sequence[str], margins: np.ndarray) -> None:
        self.variants: tuple[int, ...] = (len(names),)
        self._levels, self._margins = levels, margins[:, None]
        self._rules = np.array([SIMPLE_RULES.index(name) for name in names])[:, None]

    def level(self, shelf: Shelf, rows: np.ndarray, period: np.ndarray | int) -> np.ndarray:
        levels, at = self._levels[shelf], (self._rules, rows, period)
        return levels.base[at] + self._margins * levels.spread[at]

    def order(self, reviews: Sequence[Review], ledgers: Mapping[Shelf, Ledger]) -> list[Order]:
        """Each place is planned apart, a warehouse on the past sales of all that it supplies."""
        orders, is_urgent, run = [], [], reviews[0].shelf.run
        asked = {shelf: np.zeros((*self.variants, len(shelf.terms))) for shelf in ledgers}
        for shelf, period, policy, rows, terms in reviews:
            position = ledgers[shelf].view(rows, period).position(policy.counts_from, policy.end)
            level, position, batch = (
                self.level(shelf, rows, period),
                position - asked[shelf][:, rows],
                np.zeros(len(rows)),
            )
            if (is_batched := terms.carries_over & (terms.fixed_cost > 0)).any():
                rate = shelf.recent[0, rows, run.origin(period)]
                saleable = np.where(rate > 0, terms.shelf_life - 1, 0) * rate
                batch = is_batched * economic_quantity(rate * policy.cover, terms, policy.cover, saleable)
            orders.append(Order(order_up_to(level, position, terms, batch)))
            is_urgent.append(position < level / 2)
            if policy.source == "warehouse":
                np.add.at(asked[shelf].T, shelf.links.warehouse[rows], orders[-1].quantity.T)
        sources: dict[Shelf | None, list[int]] = defaultdict(list)
        for number, review in enumerate(reviews):
            sources[review.shelf if review.policy.source == "warehouse" else None].append(number)
        for source, numbers in sources.items():
            own, wanted = [reviews[at] for at in numbers], np.hstack([orders[at].quantity for at in numbers])
            if source is not None:
                found = _sent(own, wanted, ledgers[source])
            elif run.is_joint or run.catalogue.offers.has_choices:
                found = _bought(own, wanted, np.hstack([is_urgent[at] for at in numbers]))
            else:
                continue
            parts = np.split(found, np.cumsum([len(review.rows) for review in own])[:-1], axis=-1)
            for at, part in zip(numbers, parts, strict=True):
                orders[at] = Order(*part)
        return orders


def _sent(reviews: list[Review], wanted: np.ndarray, ledger: Ledger) -> np.ndarray:
    """Return the transfers [1, variant, line] when each warehouse cuts all of its places alike."""
    sources = ledger.shelf.links.warehouse[np.concatenate([review.rows for review in reviews])]
    terms = joined([review.terms for review in reviews], np.arange(len(sources)))
    variants = zip(wanted, ledger.sendable(reviews), strict=True)
    return np.array([[share_pro_rata(asked, terms, sources, stock) for asked, stock in variants]])


def _bought(reviews: list[Review], wanted: np.ndarray, is_urgent: np.ndarray) -> np.ndarray:
    """Return orders and surcharges [2, variant, line] under the suppliers' minimums and the budget."""
    (order, placed), budget = in_line(reviews), reviews[0].shelf.run.budget
    terms, quotes = (
        joined([one.terms for one in reviews], order),
        joined([one.quotes for one in reviews], order),
    )
    offers = quotes.offers(terms, placed[order], np.array(np.inf), terms.in_money)
    if budget is not None:
        offers = replace(offers, usage=budget_usage(offers.usage[0], terms.fault == "")[None])
    bought = pro_rata(wanted[:, order], is_urgent[:, order], offers, budget)
    return np.array([bought, surcharges(bought, offers)])[..., order.argsort()]


def _by_weekday(sales: np.ndarray, weekdays: np.ndarray, recent: np.ndarray) -> np.ndarray:
    """Return the mean and variance [2, weekday, item, origin] of each weekday's latest sales."""
    found = []
    for weekday in range(7):
        alike = weekdays[: sales.shape[1]] == weekday
        seen = np.r_[0, alike.cumsum()]
        found.append(np.where(seen > 0, recent_moments(sales[:, alike], "weekday")[..., seen], recent))
    return np.stack(found, axis=1)
