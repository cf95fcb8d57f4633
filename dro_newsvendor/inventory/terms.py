"""Each item's costs, targets and ordering rules, as checked arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.costs import item_costs

COSTS = ("critical_ratio", "underage", "overage", "price", "cost", "salvage", "goodwill")
TARGETS = ("fill_rate", "service_level")
DURATIONS = ("lead_time", "cover", "shelf_life")
AMOUNTS = ("pack_size", "minimum_order", "usage", "holding_cost", "fixed_cost", "lead_time", "cover")
UNITS = tuple(f"{name}_unit" for name in DURATIONS)
FIELDS = (*COSTS, *TARGETS, *AMOUNTS, *UNITS, "shelf_life", "maximum_stock", "backorders", "order_days")

#: A duration's unit is stored as its position here. The first stands for the history's own periods.
TIME_UNITS = ("", "day", "week", "month")
_STAND_IN_COST = 0.5


def weekday_mask(days: Iterable[int]) -> int:
    """Return weekdays (Monday is 0) as the one number in which `order_days` is stored."""
    return sum(1 << day for day in set(days))


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Arrays with an entry per item. An item with a `fault` is not planned, and its order is `forced`."""

    underage: np.ndarray  # per unit lost, or per unit and period on backorder
    overage: np.ndarray  # per unit thrown away
    holding_cost: np.ndarray  # per unit kept at the end of a period
    fixed_cost: np.ndarray  # per order
    has_costs: np.ndarray  # If not, underage and overage are stand-ins, and no result may state a cost.
    in_money: np.ndarray  # whether the costs come from more than a critical ratio
    margin: np.ndarray  # NaN unless the costs come from prices
    price: np.ndarray  # NaN if unknown
    unit_cost: np.ndarray  # NaN if unknown
    fill_rate: np.ndarray  # NaN if there is no such target
    service_level: np.ndarray
    carries_over: np.ndarray
    backorders: np.ndarray
    usage: np.ndarray  # of the budget, per unit
    pack_size: np.ndarray  # NaN stands for whole units if the history is whole.
    minimum_order: np.ndarray
    maximum_stock: np.ndarray
    lead_time: np.ndarray
    lead_time_unit: np.ndarray
    cover: np.ndarray
    cover_unit: np.ndarray
    shelf_life: np.ndarray  # infinite for goods that do not expire
    shelf_life_unit: np.ndarray
    order_days: np.ndarray  # a `weekday_mask`, or zero for any day
    fault: np.ndarray  # text, empty if there is none
    forced: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """The critical ratio of goods that do not carry over."""
        return self.underage / (self.underage + self.overage)

    @property
    def has_target(self) -> np.ndarray:
        return ~(np.isnan(self.fill_rate) & np.isnan(self.service_level))

    def __len__(self) -> int:
        return len(self.fault)

    def __getitem__(self, rows: np.ndarray) -> Terms:
        return Terms(**{name: values[rows] for name, values in vars(self).items()})


def resolve_terms(values: dict[str, np.ndarray], listed: dict[str, np.ndarray]) -> Terms:
    """Return the terms from each field's values by item, NaN where none is given.

    `listed` holds the values from the item table alone. A form of costs that is complete there comes first.
    """
    underage, overage, margin, from_ratio = _unit_costs(values, listed)
    holding = np.nan_to_num(values["holding_cost"], posinf=0).clip(0)
    keeps_for_good = ~np.isnan(values["holding_cost"]) & ~(values["shelf_life"] < np.inf)
    leftover_cost = np.where(keeps_for_good, holding, np.where(overage >= 0, overage + holding, 0))
    has_costs = np.isfinite(underage) & np.isfinite(overage) & (underage > 0) & (leftover_cost > 0)
    has_costs &= ~(values["cost"] > values["price"])
    fault, forced = _faults(values, underage, has_costs, keeps_for_good)
    sound = fault == ""
    has_costs &= sound

    def amount(name: str, default: float = 0) -> np.ndarray:
        return np.where((values[name] >= 0) & (values[name] < np.inf), values[name], default)

    return Terms(
        underage=np.where(has_costs, underage, _STAND_IN_COST),
        overage=np.where(has_costs, overage.clip(0), _STAND_IN_COST),
        holding_cost=np.where(has_costs | (holding > 0) | ~keeps_for_good, holding, _STAND_IN_COST),
        fixed_cost=amount("fixed_cost"),
        has_costs=has_costs,
        in_money=has_costs & ~from_ratio,
        margin=np.where(has_costs, margin, np.nan),
        price=values["price"],
        unit_cost=values["cost"],
        fill_rate=np.where(sound, values["fill_rate"], np.nan),
        service_level=np.where(sound, values["service_level"], np.nan),
        carries_over=~(np.isnan(values["holding_cost"]) & np.isnan(values["shelf_life"])),
        backorders=values["backorders"] > 0,
        usage=np.where(sound, np.where(np.isnan(values["usage"]), values["cost"], values["usage"]), 0),
        pack_size=amount("pack_size", np.nan),
        minimum_order=amount("minimum_order"),
        maximum_stock=amount("maximum_stock", np.inf),
        lead_time=amount("lead_time"),
        cover=amount("cover", 1),
        shelf_life=amount("shelf_life", np.inf),
        order_days=amount("order_days"),
        fault=fault,
        forced=forced,
        **{name: amount(name) for name in UNITS},
    )


def _unit_costs(values: dict[str, np.ndarray], listed: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return the underage, overage and margin, and whether they come from a critical ratio.

    A holding cost stands in for a missing overage, and gives a critical ratio its scale.
    """
    holding, ratio = values["holding_cost"], values["critical_ratio"]
    unstated = np.isnan(values["overage"])
    underage, overage, margin = item_costs(
        listed
        | {name: values[name] for name in ("salvage", "goodwill")}
        | {"overage": np.where(unstated, holding, listed["overage"])},
        values | {"overage": np.where(unstated, holding, values["overage"])},
    )
    from_ratio = (underage == ratio) & (overage == 1 - ratio)
    scaled = from_ratio & (holding > 0) & (overage > 0)
    scale = np.where(scaled, holding, 1) / np.where(scaled, overage, 1)
    return underage * scale, overage * scale, margin, from_ratio


def _faults(
    values: dict[str, np.ndarray], underage: np.ndarray, has_costs: np.ndarray, keeps_for_good: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return why each item cannot be planned, and the order that it gets instead."""
    fault, forced = np.full(len(underage), "", object), np.full(len(underage), np.nan)
    lacking = ~has_costs & np.isnan(values["fill_rate"]) & np.isnan(values["service_level"])
    fault[lacking] = "no order: its costs are missing or out of range"
    fault[lacking & (values["cost"] > 0) & (values["salvage"] >= values["cost"])] = (
        "no order: salvage is not below cost, so no order is too large"
    )
    fault[lacking & keeps_for_good & (values["holding_cost"] == 0)] = (
        "no order: its holding_cost is zero and it has no shelf_life, so no order is too large"
    )
    loses_money = (values["cost"] > values["price"]) | ((underage == 0) & (values["price"] > 0))
    for row in np.flatnonzero(lacking & loses_money):
        fault[row] = (
            f"order of zero: cost {values['cost'][row]:g} is not below price {values['price'][row]:g}"
        )
        forced[row] = 0
    for name in AMOUNTS:
        fault[np.isinf(values[name]) | (values[name] < 0)] = f"no order: its {name} is negative or infinite"
    for name in TARGETS:
        fault[(values[name] <= 0) | (values[name] >= 1)] = f"no order: its {name} is not between 0 and 1"
    fault[values["shelf_life"] <= 0] = "no order: its shelf_life is not above zero"
    fault[values["maximum_stock"] < 0] = "no order: its maximum_stock is negative"
    return fault, forced
