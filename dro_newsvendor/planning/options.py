"""The options that a plan, a comparison and a backtest share, and their checks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, cast

import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments, require_cost_names, unit_costs
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.inventory.goals import Goal
from dro_newsvendor.inventory.items import parse_duration, parse_weekdays
from dro_newsvendor.inventory.terms import DURATIONS, TARGETS, TIME_UNITS, weekday_mask
from dro_newsvendor.ordering.registry import check_criterion
from dro_newsvendor.panel.periods import count_of

#: Values that pass the check of a cost form, in the place of values by item.
_SOUND_COSTS = {"critical_ratio": 0.5, "underage": 1, "overage": 1, "price": 2, "cost": 1}
_PASSED_AS_GIVEN = ("pack_size", "holding_cost", "fixed_cost", *TARGETS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(ForecastOptions):
    """The arguments of these names, as `plan_orders` describes them."""

    costs: CostArguments
    holding_cost: Any = None
    fixed_cost: Any = None
    fill_rate: Any = None
    service_level: Any = None
    criterion: str = "cost"
    level: float | None = None
    pack_size: Any = None
    items: Any = None
    open_orders: Any = None
    lots: Any = None
    cover: int | str = 1
    lead_time: int | str = 0
    shelf_life: Any = None
    order_days: Any = None
    backorders: bool = False
    once: bool = False
    periods: int = 1
    budget: float | None = None
    confidence: float | None = None

    @classmethod
    def from_call(cls, arguments: Mapping[str, Any]) -> Options:
        """Return the options among a public function's arguments, which it passes as ``locals()``."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    def __post_init__(self) -> None:
        require_cost_names(self.costs)
        check_criterion(self.criterion, self.level)
        object.__setattr__(self, "periods", count_of("periods", self.periods, 1))
        if self.budget is not None and not (isinstance(self.budget, Real) and 0 <= self.budget < math.inf):
            raise InputError(f"budget is {self.budget!r}. Give a finite amount, zero or more.")
        for name in ("confidence", "level", *TARGETS):
            value = getattr(self, name)
            if value is not None and not (name in TARGETS and _is_by_item(value)):
                _require_share(name, value)
        for name in ("backorders", "once"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        if self.criterion != "cost" and self.has_target:
            raise InputError(
                f"A service target sets the order, so the criterion {self.criterion!r} would have no effect. "
                "Give only one of them."
            )
        if self.once and (self.periods > 1 or self.backorders):
            raise InputError(
                "once is a single order that no delivery follows, so it cannot be combined with "
                f"{'backorders' if self.backorders else 'periods'}. Give only one of them."
            )
        self.terms()

    @property
    def has_target(self) -> bool:
        return self.fill_rate is not None or self.service_level is not None

    @property
    def goal(self) -> Goal:
        return Goal(self.criterion, self.level)

    def terms(self) -> dict[str, Any]:
        """Return the values that were given for `Terms`, each a number or a Series or mapping by item."""
        given = {**self.costs, **{name: getattr(self, name) for name in _PASSED_AS_GIVEN}}
        for name in DURATIONS:
            if (value := getattr(self, name)) is not None or name != "shelf_life":
                given[name], given[f"{name}_unit"] = _duration(name, value)
        if self.order_days is not None:
            given["order_days"] = weekday_mask(parse_weekdays(self.order_days))
        given["backorders"] = float(self.backorders)
        return {name: value for name, value in given.items() if value is not None}

    def check_costs(self, in_table: bool) -> None:
        """Refuse costs in a wrong form, unless an item table with costs or targets may complete them.

        A wrong entry of a Series is one item's fault, and gets a note.
        """
        costs: dict[str, Any] = {name: value for name, value in self.costs.items() if value is not None}
        if "critical_ratio" not in costs and in_table:
            return
        if self.has_target and costs.keys() <= {"overage", "cost", "salvage"}:
            return
        if costs.keys() == {"underage"} and (self.holding_cost is not None or self.items is not None):
            costs["overage"] = 1  # The holding cost takes its place.
        if any(map(_is_by_item, costs.values())):
            costs = {name: _SOUND_COSTS.get(name, 0) for name in costs}
        if self.holding_cost is not None and costs.get("overage") == 0:
            costs["overage"] = 1  # Throwing away may be free where keeping is not.
        if not costs:
            raise InputError(
                "No costs are given. Give exactly one of: critical_ratio; underage with overage or "
                "holding_cost; price and cost. Or give a target: fill_rate or service_level."
            )
        unit_costs(cast(CostArguments, costs))


def _is_by_item(value: Any) -> bool:
    return isinstance(value, pd.Series | Mapping)


def _require_share(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} is {value!r}. Give a number between 0 and 1, such as 0.9.")


def _duration(name: str, value: Any) -> tuple[Any, Any]:
    """Return a duration's amount and the number of its unit. Values by item give a Series of each."""
    if _is_by_item(value):
        stated = pd.Series(value).dropna().map(lambda one: parse_duration(one, name))
        return stated.str[0].astype(float), stated.str[1].map(TIME_UNITS.index)
    amount, unit = parse_duration(value, name) if isinstance(value, str) else (value, "")
    least = 0 if name == "lead_time" else 1
    if not unit:
        return count_of(name, amount, least), 0
    if amount <= 0 < least:
        raise InputError(f"{name} is {value!r}. Give a time above zero.")
    return amount, TIME_UNITS.index(unit)
