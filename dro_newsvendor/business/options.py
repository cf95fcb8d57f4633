"""The options that a plan, a comparison and a backtest share, and their checks."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeVar, Unpack, cast

import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments, require_cost_names, unit_costs
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.inventory.terms import COSTS, TARGETS
from dro_newsvendor.ordering.registry import check_criterion
from dro_newsvendor.panel.periods import count_of
from dro_newsvendor.sales.options import nearest

#: Values that pass the check of a cost form, in the place of values by item.
_VALID_COSTS = {"critical_ratio": 0.5, "underage": 1, "overage": 1, "price": 2, "cost": 1}
_PRICES = ("price", "salvage", "goodwill")
#: The options that each of these takes the place of, when a planner's terms are changed.
_REPLACES = {
    "critical_ratio": ("underage", "overage", *_PRICES, *TARGETS, "promise_by"),
    "underage": ("critical_ratio", *_PRICES),
    "price": ("critical_ratio", "underage", "overage"),
    **dict.fromkeys(TARGETS, (*TARGETS, "criterion", "level", "promise_by")),
    "overall_fill_rate": (*TARGETS, "criterion", "level"),
    "periods": ("until",),
    "until": ("periods",),
}

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(ForecastOptions):
    """The arguments of these names, as `plan_orders` describes them. `named` holds those that were given."""

    named: dict[str, Any]
    model: str = "auto"
    keys: list[str] | None = None
    items: Any = None
    open_orders: Any = None
    lots: Any = None
    sent: Any = None
    receipts: Any = None
    recipes: Any = None
    previous: Any = None
    cover: Any = 1
    lead_time: Any = 0
    order_days: Any = None
    periods: int = 1
    until: Any = None
    once: bool = False
    holding_cost: Any = None
    shelf_life: Any = None
    fixed_cost: Any = None
    backorders: bool = False
    pack_size: Any = None
    budget: float | None = None
    fill_rate: Any = None
    service_level: Any = None
    overall_fill_rate: float | None = None
    promise_by: str | None = None
    criterion: str = "cost"
    level: float | None = None
    confidence: float | None = None
    progress: bool | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Options:
        """Return the options that a public function was called with. None is the same as leaving one out."""
        known = [*_KEYWORDS, *COSTS]
        for name in arguments.keys() - known:
            raise TypeError(f"There is no argument {name!r}. {nearest(name, known)}")
        named = {name: value for name, value in arguments.items() if value is not None}
        return cls(named=named, **{name: value for name, value in named.items() if name not in COSTS})

    def changed(self, changes: Mapping[str, Any]) -> Options:
        """Return the options with some others in their place, and without those that the new ones replace."""
        gone = {old for new, value in changes.items() if value is not None for old in _REPLACES.get(new, ())}
        gone -= {"promise_by"} if changes.get("overall_fill_rate") else set()
        return self.of({name: value for name, value in self.named.items() if name not in gone} | {**changes})

    def __post_init__(self) -> None:
        require_cost_names(self.costs)
        check_criterion(self.criterion, self.level)
        object.__setattr__(self, "periods", count_of("periods", self.periods, 1))
        if self.budget is not None and not (isinstance(self.budget, Real) and 0 <= self.budget < math.inf):
            raise InputError(f"budget is {self.budget!r}. Give a finite amount, zero or more.")
        for name in ("confidence", "level", *TARGETS):
            value = getattr(self, name)
            if not (value is None or (name in TARGETS and is_by_item(value)) or _is_share(value)):
                raise InputError(f"{name} is {value!r}. Give a number between 0 and 1, such as 0.9.")
        for name in ("backorders", "once"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        if self.criterion != "cost" and self.has_target:
            raise InputError(
                f"A service target sets the order, so the criterion {self.criterion!r} would have no effect. "
                "Give only one of them."
            )
        if self.periods > 1 and self.until is not None:
            raise InputError("periods and until both say how far the plan runs. Give only one of them.")
        others = {"backorders": self.backorders, "periods": self.periods > 1, "until": self.until is not None}
        for name in (name for name, is_given in others.items() if is_given and self.once):
            raise InputError(
                f"once is a single order that no delivery follows, so it cannot be combined with {name}. "
                "Give only one of them."
            )

    @property
    def costs(self) -> CostArguments:
        return cast(CostArguments, {name: self.named[name] for name in COSTS if name in self.named})

    @property
    def has_target(self) -> bool:
        return not self.named.keys().isdisjoint(TARGETS)

    def check_costs(self, in_table: bool) -> None:
        """Refuse costs in a wrong form, unless an item table with costs or targets may complete them.

        A wrong entry of a Series is one item's fault, and gets a note.
        """
        costs: dict[str, Any] = dict(self.costs)
        if "critical_ratio" in costs:
            costs.pop("cost", None)  # It values the order and its keeping.
        elif in_table or (self.has_target and costs.keys() <= {"overage", "cost", "salvage"}):
            return
        if costs.keys() - {"cost"} == {"underage"} and not self.named.keys().isdisjoint(
            ("holding_cost", "items")
        ):
            costs["overage"] = 1  # The holding cost takes its place.
        if costs.keys() == {"underage", "overage", "cost"}:
            del costs["cost"]
        if any(map(is_by_item, costs.values())):
            costs = {name: _VALID_COSTS.get(name, 0) for name in costs}
        if self.holding_cost is not None and costs.get("overage") == 0:
            costs["overage"] = 1  # Throwing away may be free where keeping is not.
        if not costs:
            raise InputError(
                "No costs are given. Give exactly one of: critical_ratio; underage with overage or "
                "holding_cost; price and cost. Or give a target: fill_rate, overall_fill_rate or "
                "service_level."
            )
        unit_costs(cast(CostArguments, costs))


_KEYWORDS = {
    field.name: inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type
    )
    for field in fields(Options)
    if field.name != "named"
}


def takes_options(function: Function) -> Function:
    """Spell out a function's ``**options`` in its signature, for `help` and for editors."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    costs = rest.replace(name="costs", annotation=Unpack[CostArguments])
    cast(Any, function).__signature__ = signature.replace(parameters=[*own, *_KEYWORDS.values(), costs])
    return function


def is_by_item(value: Any) -> bool:
    return isinstance(value, pd.Series | Mapping)


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < 1
