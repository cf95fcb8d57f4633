"""Each item's costs, targets and kind of goods. Every default about the business is settled here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dro_newsvendor.ambiguity.costs import item_costs

COSTS = ("critical_ratio", "underage", "overage", "price", "cost", "salvage", "goodwill")
TARGETS = ("fill_rate", "service_level", "overall_fill_rate")
AMOUNTS = ("pack_size", "minimum_order", "usage", "holding_cost", "holding_rate", "fixed_cost", "lead_time")
HOLDING_RATE = 0.25  # Where no holding cost is stated, goods cost this share of their value a year to keep.
_STAND_IN_COST = 0.5

Values = Mapping[str, np.ndarray]


class Business(NamedTuple):
    """What holds for all items of a run."""

    states_stock: bool  # whether stock on hand, lots or open orders are given, even if they are empty
    states_keeping: bool  # whether any item has a shelf life or a holding cost
    once: bool
    periods_a_year: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Arrays with an entry per item. An item with a `fault` is not planned, and its order is `forced`.

    Goods either carry over, or are written off after each cover, or are planned as a level. A level is the
    stock that must last for the lead time and the cover, for a user who has stated no stock.
    """

    underage: np.ndarray  # per unit lost, or per unit and period on backorder
    overage: np.ndarray  # per unit thrown away
    holding_cost: np.ndarray  # per unit kept at the end of a period
    leftover_cost: np.ndarray  # per unit kept at the end of a cover, where that sets the order
    fixed_cost: np.ndarray  # per order
    has_costs: np.ndarray  # If not, the costs are stand-ins, and no result may state a cost.
    in_money: np.ndarray  # whether the costs come from more than a critical ratio
    margin: np.ndarray  # NaN unless the costs come from prices
    price: np.ndarray  # NaN if unknown
    unit_cost: np.ndarray  # NaN if unknown
    fill_rate: np.ndarray  # NaN if there is no such target
    service_level: np.ndarray
    overall_fill_rate: np.ndarray  # of all the items in its `group` together
    group: np.ndarray
    carries_over: np.ndarray
    is_level: np.ndarray
    assumes_holding: np.ndarray  # whether the holding cost is `HOLDING_RATE`, because none was stated
    may_not_keep: np.ndarray  # whether nothing tells if the goods keep or perish
    backorders: np.ndarray
    usage: np.ndarray  # of the budget, per unit
    pack_size: np.ndarray  # NaN stands for whole units if the history is whole.
    minimum_order: np.ndarray
    maximum_order: np.ndarray
    maximum_stock: np.ndarray
    shelf_life: np.ndarray  # in periods, and infinite for goods that do not expire
    fault: np.ndarray  # text, empty if there is none
    forced: np.ndarray

    @property
    def has_target(self) -> np.ndarray:
        return ~(np.isnan(self.fill_rate) & np.isnan(self.service_level) & np.isnan(self.overall_fill_rate))

    def keeping_cost(self, cover: np.ndarray | int) -> np.ndarray:
        """Return what it costs to keep a unit for a whole cover."""
        return self.holding_cost * cover + self.leftover_cost

    def outlasts(self, cover: np.ndarray | int) -> np.ndarray:
        """Return where what is left after a cover can still be sold in the next."""
        return self.carries_over & (self.shelf_life > cover)

    def covers_in_life(self, cover: np.ndarray | int) -> np.ndarray:
        """Return the shelf life in covers, or zero for goods that do not expire."""
        return np.where(np.isfinite(self.shelf_life), self.shelf_life / cover, 0)

    def __len__(self) -> int:
        return len(self.fault)

    def __getitem__(self, rows: np.ndarray) -> Terms:
        return Terms(**{name: values[rows] for name, values in vars(self).items()})


def resolve_terms(values: Values, listed: Values, business: Business, fault: np.ndarray) -> Terms:
    """Return the terms from each field's values by item, which are NaN where none is given.

    Times are in periods, and `values["is_slow"]` marks a lead time or a period of a week or more. `listed`
    holds the values from the item table alone. A form of costs that is complete there comes first.
    """
    stated = {name: ~np.isnan(column) for name, column in values.items()}
    has_target, has_rate = np.any([stated[name] for name in TARGETS], axis=0), stated["holding_rate"]
    cover, life = values["cover"], np.where(values["shelf_life"] > 0, values["shelf_life"], np.inf)
    has_holding, has_lead_time = stated["holding_cost"] | has_rate, values["lead_time"] > 0
    keeps = has_holding | stated["shelf_life"] | (business.states_keeping & ~stated["salvage"])
    is_cleared = business.once | (stated["salvage"] & ~keeps)
    has_stock = business.states_stock | (values["backorders"] > 0)

    underage, overage, margin, by_ratio = _unit_costs(values, listed, keeps)
    has_prices = ~np.isnan(margin)
    is_open = ~keeps & ~is_cleared  # Nothing says outright what these goods are.
    # The prices of goods that are written off give an item's own critical ratio, which comes first.
    by_ratio |= stated["critical_ratio"] & ~is_cleared & (keeps | has_prices & (has_stock | has_lead_time))
    by_ratio &= ~has_target
    only_prices = is_open & has_prices & ~by_ratio & ~has_target
    must_keep = only_prices & (has_stock | has_lead_time | (values["fixed_cost"] > 0))
    carries_over = ~is_cleared & (keeps | must_keep | has_stock)
    is_level = ~carries_over & has_lead_time & (not business.states_stock and not business.once)
    lasts = (carries_over | is_level & ~is_cleared) & (life > cover)

    is_overage_left = (
        ~has_holding & ~stated["shelf_life"] & ~is_cleared & ~has_prices & ~by_ratio & (overage > 0)
    )
    value = np.where(stated["cost"], values["cost"], np.where(by_ratio, np.nan, overage))
    assumes_holding = lasts & ~has_holding & ~is_overage_left & (value > 0)
    rate = np.where(has_rate, values["holding_rate"], np.where(assumes_holding, HOLDING_RATE, 0))
    holding = np.where(stated["holding_cost"], values["holding_cost"], rate * value / business.periods_a_year)
    lacks_value = has_rate & ~stated["holding_cost"] & np.isnan(holding) & ~by_ratio & ~has_target
    holding = np.nan_to_num(holding, posinf=0).clip(0)
    overage = np.where(np.isnan(overage) & has_holding, holding, overage)

    # A critical ratio weighs a unit short against a unit left after the cover. A holding cost is its scale.
    ratio = np.where(
        (values["critical_ratio"] > 0) & (values["critical_ratio"] < 1), values["critical_ratio"], np.nan
    )
    left = np.where(holding > 0, holding * cover, 1 - ratio)
    underage = np.where(by_ratio, np.where(holding > 0, left * ratio / (1 - ratio), ratio), underage)
    overage, holding = np.where(by_ratio, left, overage), holding * ~by_ratio
    by_leftover = by_ratio | is_overage_left | (is_level & is_cleared)
    leftover = np.where(by_leftover & (carries_over | is_level), overage, 0)

    keeps_for_good = lasts & np.isinf(life)
    too_many = holding + leftover + np.where(keeps_for_good, 0, overage)
    has_costs = (
        np.isfinite(underage) & (underage > 0) & np.isfinite(overage) & (overage >= 0) & (too_many > 0)
    )
    has_costs |= keeps_for_good & np.isfinite(underage) & (underage > 0) & (too_many > 0)
    has_costs &= by_ratio | ~(values["cost"] > values["price"])
    lacks_batch = (values["fixed_cost"] > 0) & keeps_for_good & carries_over & ~(holding + leftover > 0)
    fault, forced = _faults(values, fault, underage, ~has_costs & ~has_target, keeps_for_good)
    fault[lacks_batch & (fault == "")] = "no order: its fixed_cost needs a cost or a holding_cost beside it"
    fault[lacks_value] = "no order: its holding cost is a share of the cost, which is missing"
    sound = fault == ""
    has_costs &= sound

    def amount(name: str, default: float = 0) -> np.ndarray:
        return np.where((values[name] >= 0) & (values[name] < np.inf), values[name], default)

    return Terms(
        underage=np.where(has_costs, underage, _STAND_IN_COST),
        overage=np.where(has_costs, np.nan_to_num(overage, posinf=0).clip(0), _STAND_IN_COST),
        holding_cost=np.where(has_costs | (holding > 0) | ~keeps_for_good, holding, _STAND_IN_COST),
        leftover_cost=np.where(has_costs, leftover, 0),
        fixed_cost=amount("fixed_cost"),
        has_costs=has_costs,
        in_money=has_costs & ~by_ratio,
        margin=np.where(has_costs & ~by_ratio, margin, np.nan),
        price=values["price"],
        unit_cost=values["cost"],
        fill_rate=np.where(sound, values["fill_rate"], np.nan),
        service_level=np.where(sound, values["service_level"], np.nan),
        overall_fill_rate=np.where(sound, values["overall_fill_rate"], np.nan),
        group=np.nan_to_num(values["group"]).astype(int),
        carries_over=carries_over,
        is_level=is_level,
        assumes_holding=assumes_holding & has_costs & ~by_ratio,
        may_not_keep=must_keep & sound & ~(values["is_slow"] > 0),
        backorders=values["backorders"] > 0,
        usage=np.where(sound, np.where(stated["usage"], values["usage"], values["cost"]), 0),
        pack_size=amount("pack_size", np.nan),
        minimum_order=amount("minimum_order"),
        maximum_order=amount("maximum_order", np.inf),
        maximum_stock=amount("maximum_stock", np.inf),
        shelf_life=life,
        fault=fault,
        forced=forced,
    )


def _unit_costs(values: Values, listed: Values, keeps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the underage, overage and margin, and whether they come from a critical ratio.

    Goods that keep need no overage beside their underage, and it is then NaN.
    """
    spared = keeps & np.isnan(values["overage"])
    own = {name: listed[name] for name in COSTS} | {name: values[name] for name in ("salvage", "goodwill")}
    underage, overage, margin = item_costs(
        *({**table, "overage": np.where(spared, 0, table["overage"])} for table in (own, values))
    )
    ratio = values["critical_ratio"]
    by_ratio = ((underage == ratio) & (overage == 1 - ratio)) | ~np.isnan(listed["critical_ratio"])
    return underage, np.where(spared & np.isnan(margin) & ~by_ratio, np.nan, overage), margin, by_ratio


def _faults(
    values: Values, known: np.ndarray, underage: np.ndarray, lacking: np.ndarray, keeps_for_good: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return why each item cannot be planned, and the order that it gets instead."""
    fault, forced = np.full(len(underage), "", object), np.full(len(underage), np.nan)
    fault[lacking] = "no order: its costs are missing or out of range"
    fault[lacking & (values["cost"] > 0) & (values["salvage"] >= values["cost"])] = (
        "no order: salvage is not below cost, so no order is too large"
    )
    fault[lacking & keeps_for_good & ((values["holding_cost"] == 0) | (values["holding_rate"] == 0))] = (
        "no order: its holding_cost is zero and it has no shelf_life, so no order is too large"
    )
    loses_money = (values["cost"] > values["price"]) | ((underage == 0) & (values["price"] > 0))
    for row in np.flatnonzero(lacking & loses_money & (known == "")):
        fault[row] = (
            f"order of zero: cost {values['cost'][row]:g} is not below price {values['price'][row]:g}"
        )
        forced[row] = 0
    for name in (*AMOUNTS, "cover"):
        fault[np.isinf(values[name]) | (values[name] < 0)] = f"no order: its {name} is negative or infinite"
    for name in TARGETS:
        fault[(values[name] <= 0) | (values[name] >= 1)] = f"no order: its {name} is not between 0 and 1"
    fault[values["shelf_life"] <= 0] = "no order: its shelf_life is not above zero"
    fault[values["maximum_stock"] < 0] = "no order: its maximum_stock is negative"
    return np.where(known == "", fault, known), forced
