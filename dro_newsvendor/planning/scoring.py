"""What came of a backtest's orders, added up by rule, by item or not at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.planning.rivals import ORDERED, SIMPLE_RULES

_LEVEL = 0.95
_ROUNDING = 1e-9
#: What is added up over orders, and what is then added up over items.
_BY_ORDER = ("orders", "cost", "costed", "waste", "shortage", "sellouts", "demand", "promised", "estimated")
_BY_ITEM = (
    *("stock", "targets", "met"),
    *("fill_demand", "fill_promised", "fill_achieved"),
    *("service_orders", "service_promised", "service_achieved"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay:
    """A chunk's past orders, with what happened in the periods that each one covered."""

    keys: pd.DataFrame
    terms: Terms
    rules: tuple[str, ...]  # Savings are measured against the last.
    dates: pd.Index
    dated: np.ndarray  # [item, origin] the position in `dates` of the order's date, as a plan gives it
    periods: np.ndarray  # [item, origin] how many periods it covered
    demand: np.ndarray  # [item, origin]
    estimated: np.ndarray  # where that is more than the sales, because the item sold out
    orders: np.ndarray  # This and the rest are [rule, item, origin]. It is NaN where no order is scored.
    bought: np.ndarray
    level: np.ndarray
    promised: np.ndarray  # the worst-case cost that the plan stated
    cost: np.ndarray
    shortage: np.ndarray
    waste: np.ndarray
    held: np.ndarray  # the stock at the ends of the periods, added up

    def by_origin(self) -> np.ndarray:
        """Return `_BY_ORDER` as [measure, rule, origin], summed over items."""
        return self._by_order(self._compared).sum(axis=2)

    def over_items(self) -> np.ndarray:
        """Return `_BY_ITEM` as [measure, rule], summed over items."""
        return self._by_item(self._compared, together=True).sum(axis=2)

    def by_item(self) -> pd.DataFrame:
        alone = np.asarray(~self._compared.any(axis=1))
        # With none of the user's orders there is no saving to state.
        counted = self._compared | alone[:, None]
        measures, by_item = self._by_order(counted).swapaxes(1, 2), self._by_item(counted).swapaxes(1, 2)
        rhythms, frames = np.unique(~np.isnan(self.periods), axis=0, return_inverse=True), []
        for number, ordered in enumerate(rhythms[0]):
            rows = np.flatnonzero(rhythms[1] == number)
            columns = summary(measures[:, rows][..., ordered], by_item[:, rows], self.rules)
            for name in (name for name in columns if "saving" in name):
                columns[name] = np.where(np.repeat(alone[rows], len(self.rules)), np.nan, columns[name])
            frames.append(self.keys.iloc[np.repeat(rows, len(self.rules))].assign(**columns))
        frame = pd.concat(frames)
        return frame[frame["orders"] > 0]

    def by_period(self) -> pd.DataFrame:
        item, rule, origin = np.nonzero(~np.isnan(self.orders).swapaxes(0, 1))
        at = rule, item, origin
        return self.keys.iloc[item].assign(
            model=np.array(self.rules)[rule],
            date=self.dates[self.dated[item, origin]],
            demand=self.demand[item, origin],
            order=self.orders[at],
            cost=self.cost[at],
            worst_case_cost=self.promised[at],
            estimated=self.estimated[item, origin],
            bought=self.bought[at],
            level=self.level[at],
            shortage=self.shortage[at],
            waste=self.waste[at],
            average_stock=self.held[at] / self.periods[item, origin].clip(1),
        )

    @property
    def _compared(self) -> np.ndarray:
        return ~np.isnan(self.orders[-1])

    @property
    def _sold_out(self) -> np.ndarray:
        return sold_out(self.shortage, self.demand)

    def _by_order(self, counted: np.ndarray) -> np.ndarray:
        """Return `_BY_ORDER` as [measure, rule, item, origin], for the orders that are `counted`."""
        placed = ~np.isnan(self.orders)
        costs = self.cost, ~np.isnan(self.cost)
        units = self.waste, self.shortage, self._sold_out, self.demand * placed
        measures = np.array([placed, *costs, *units, self.promised, self.estimated & placed])
        np.copyto(measures, 0, where=np.isnan(measures) | ~(counted & placed))
        return measures

    def _by_item(self, counted: np.ndarray, *, together: bool = False) -> np.ndarray:
        """Return `_BY_ITEM` as [measure, rule, item]. An overall fill rate binds only items `together`."""
        counted = counted & ~np.isnan(self.orders)
        orders, periods, demand, held, short, sellouts = (
            np.where(counted, values, 0).sum(axis=-1)
            for values in (1, self.periods, self.demand, self.held, self.shortage, self._sold_out)
        )
        fill, service = self.terms.fill_rate, self.terms.service_level
        missed = short > (1 - fill + _ROUNDING) * demand
        missed |= sellouts > (1 - service + _ROUNDING) * orders
        targets = (np.fmax(fill, service) > 0) & (demand > 0)
        if together:
            fill = np.where(self.terms.overall_fill_rate > 0, self.terms.overall_fill_rate, fill)
        fills = (fill > 0) * np.array([demand, demand * fill, demand - short])
        services = (service > 0) * np.array([orders, orders * service, orders - sellouts])
        return np.nan_to_num([held / periods.clip(1), targets, targets & ~missed, *fills, *services])


def sold_out(shortage: np.ndarray, demand: np.ndarray) -> np.ndarray:
    return shortage > _ROUNDING * demand


def summary(measures: np.ndarray, by_item: np.ndarray, rules: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return a table's columns, with a row for each group of items and each rule.

    `measures` is `_BY_ORDER` as [measure, group, rule, origin], and `by_item` is `_BY_ITEM` without origins.
    """
    sums = dict(zip((*_BY_ORDER, *_BY_ITEM), (*measures.sum(axis=-1), *by_item), strict=True))
    costs = np.where(sums["costed"][..., None] > 0, measures[_BY_ORDER.index("cost")], np.nan)
    cost, is_set = costs.sum(axis=-1), ~np.isin(rules, (*SIMPLE_RULES, ORDERED))
    rivals = np.isin(rules, ORDERED if ORDERED in rules else SIMPLE_RULES)
    # Without costs the rules are at equal service, so the best has least stock. Among equals it is the last.
    burden = np.where(np.isnan(cost), sums["stock"] + sums["waste"] / sums["orders"].clip(1), cost)
    rival = len(rules) - 1 - np.where(rivals, burden, np.inf)[:, ::-1].argmin(axis=1)

    def share(part: str, whole: str) -> np.ndarray:
        return sums[part] / np.where(sums[whole] > 0, sums[whole], np.nan)

    def savings(name: str, against: np.ndarray) -> dict[str, np.ndarray]:
        saved = against[:, None] - costs
        total, margin = saved.sum(axis=-1), _margin(saved)
        return {name: total, f"{name}_low": total - margin, f"{name}_high": total + margin}

    columns = {
        "model": np.array(rules),
        "orders": sums["orders"].astype(int),
        "cost": cost,
        **savings("saving", costs[:, -1]),
        "waste": sums["waste"],
        "shortage": sums["shortage"],
        "sellouts": sums["sellouts"].astype(int),
        "fill_rate": 1 - np.nan_to_num(share("shortage", "demand")),
        "worst_case_cost": np.where(is_set & (sums["costed"] > 0), sums["promised"], np.nan),
        "estimated": sums["estimated"].astype(int),
        "average_stock": sums["stock"],
        "service_level": 1 - share("sellouts", "orders"),
        "promised_fill_rate": share("fill_promised", "fill_demand"),
        "achieved_fill_rate": share("fill_achieved", "fill_demand"),
        "promised_service_level": share("service_promised", "service_orders"),
        "achieved_service_level": share("service_achieved", "service_orders"),
        "items_on_target": share("met", "targets"),
        "rival": np.array(rules)[rival, None],
        **savings("rival_saving", costs[np.arange(len(costs)), rival]),
    }
    return {name: np.broadcast_to(values, cost.shape).ravel() for name, values in columns.items()}


def _margin(savings: np.ndarray) -> np.ndarray:
    """Return half the interval for each row's total, by batch means.

    Items move together and good spells last, so the evidence is runs of periods, not single orders.
    """
    periods = savings.shape[-1]
    batches = min(periods, max(int(np.sqrt(periods)), 4))
    if batches < 2:
        return np.full(savings.shape[:-1], np.nan)
    edges = np.arange(batches + 1) * periods // batches
    means = np.add.reduceat(savings, edges[:-1], axis=-1) / np.diff(edges)
    return stdtrit(batches - 1, (1 + _LEVEL) / 2) * periods * means.std(axis=-1, ddof=1) / np.sqrt(batches)
