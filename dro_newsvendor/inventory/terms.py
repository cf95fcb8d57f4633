"""Each item's costs and ordering rules, as checked arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

COSTS = ("critical_ratio", "underage", "overage", "price", "cost", "salvage", "goodwill")
AMOUNTS = ("pack_size", "minimum_order", "on_order", "usage", "lead_time", "cover")
FIELDS = (*COSTS, *AMOUNTS, "on_hand")


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Arrays with an entry per item. An item with a `fault` has stand-in costs, and gets `forced`."""

    underage: np.ndarray
    overage: np.ndarray
    usage: np.ndarray  # of the budget, per unit
    pack_size: np.ndarray  # NaN: whole units if the history is whole
    minimum_order: np.ndarray
    stock: np.ndarray  # on hand and on order
    lead_time: np.ndarray
    cover: np.ndarray
    fault: np.ndarray  # text, empty if there is none
    forced: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        return self.underage / (self.underage + self.overage)

    def have(self, span: tuple[int, int]) -> np.ndarray:
        """Return which items have this lead time and cover."""
        return (self.lead_time == span[0]) & (self.cover == span[1])

    def __getitem__(self, rows: np.ndarray) -> Terms:
        return Terms(**{name: values[rows] for name, values in vars(self).items()})


def resolve_terms(values: dict[str, np.ndarray], listed: dict[str, np.ndarray]) -> Terms:
    """Return the terms from each field's values by item. `listed` holds those from the item table alone."""
    return _checked(values, _unit_costs(values, listed))


def whole_periods(lead_time: Any, cover: Any) -> tuple[np.ndarray, np.ndarray]:
    """Whole periods, rounded up."""
    return np.ceil(np.asarray(lead_time)).clip(0, 1e6), np.ceil(np.asarray(cover)).clip(1, 1e6)


def _unit_costs(values: dict[str, np.ndarray], listed: dict[str, np.ndarray]) -> np.ndarray:
    """Return underage and overage [2, item] from the first form that is complete, else NaN.

    A form that is complete among the table's own values, `listed`, comes before the others.
    """
    forms = _forms(values)
    tables = np.where(np.isnan(_forms(listed)).any(axis=1, keepdims=True), np.nan, forms)
    costs = np.full(forms.shape[1:], np.nan)
    for form in (*tables, *forms):
        costs = np.where(np.isnan(costs).any(axis=0), form, costs)
    return costs


def _forms(values: dict[str, np.ndarray]) -> np.ndarray:
    """Return underage and overage [form, 2, item]: as stated, from prices, and from the critical ratio."""
    cost, ratio = values["cost"], values["critical_ratio"]
    with np.errstate(invalid="ignore"):
        margins = (
            values["price"] - cost + np.nan_to_num(values["goodwill"]),
            cost - np.nan_to_num(values["salvage"]),
        )
    return np.array([(values["underage"], values["overage"]), margins, (ratio, 1 - ratio)])


def _checked(values: dict[str, np.ndarray], costs: np.ndarray) -> Terms:
    underage, overage = costs
    fault, forced = np.full(len(underage), "", object), np.full(len(underage), np.nan)
    fault[~(np.isfinite(costs) & (costs > 0)).all(axis=0)] = "no order: its costs are missing or out of range"
    fault[(overage <= 0) & (values["cost"] > 0)] = (
        "no order: salvage is not below cost, so no order is too large"
    )
    for row in np.flatnonzero((values["cost"] > values["price"]) | ((underage == 0) & (values["price"] > 0))):
        fault[row] = (
            f"order of zero: cost {values['cost'][row]:g} is not below price {values['price'][row]:g}"
        )
        forced[row] = 0
    for name in (*AMOUNTS, "on_hand"):
        bad = np.isinf(values[name]) | ((values[name] < 0) & (name != "on_hand"))
        fault[bad] = f"no order: its {name} is negative or infinite"
        values[name][bad] = 0
    lead_time, cover = whole_periods(values["lead_time"], values["cover"])
    usage = np.where(np.isnan(values["usage"]), values["cost"], values["usage"])
    return Terms(
        underage=np.where(fault == "", underage, 0.5),
        overage=np.where(fault == "", overage, 0.5),
        usage=np.where(fault == "", usage, 0),
        pack_size=values["pack_size"],
        minimum_order=np.nan_to_num(values["minimum_order"]),
        # Negative stock on hand is a booking error more often than a debt to a customer.
        stock=np.nan_to_num(values["on_hand"]).clip(0) + np.nan_to_num(values["on_order"]),
        lead_time=lead_time,
        cover=cover,
        fault=fault,
        forced=forced,
    )
