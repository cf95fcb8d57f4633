"""The three ways to state what a wrong order costs, reduced to one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from dro_newsvendor.ambiguity.labels import (
    NO_LABELS,
    Labels,
    Numbers,
    align,
    require,
    require_above,
    require_finite,
    require_non_negative,
    require_share,
)
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

_FORMS = (("underage", "overage"), ("price", "cost", "salvage", "goodwill"), ("critical_ratio",))


class CostArguments(TypedDict, total=False):
    """The keywords that state unit costs, wherever costs are taken."""

    critical_ratio: Numbers | None
    underage: Numbers | None
    overage: Numbers | None
    price: Numbers | None
    cost: Numbers | None
    salvage: Numbers | None
    goodwill: Numbers | None


@dataclass(frozen=True)
class UnitCosts:
    """What a unit short and a unit left over cost: positive arrays in the order of `labels`.

    `margin` is the price less the cost, if the costs came as prices.
    """

    underage: Floats
    overage: Floats
    labels: Labels
    margin: Floats | None = None

    @property
    def critical_ratio(self) -> Floats:
        return self.underage / (self.underage + self.overage)


def require_cost_names(arguments: CostArguments) -> None:
    """Refuse a misspelt keyword as Python would, since ``**costs`` has caught it."""
    for name in arguments:
        if name not in CostArguments.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {name!r}")


def unit_costs(
    arguments: CostArguments,
    labels: Labels = NO_LABELS,
    shape: tuple[int, ...] = (),
    *,
    zero_overage: bool = False,
) -> UnitCosts:
    """Check the cost keywords of a call, and align them with the items' `labels` and `shape`.

    A unit short loses ``price - cost + goodwill``, and a unit left over ``cost - salvage``. A negative
    salvage is a fee for disposal. With `zero_overage` a unit left over may cost nothing, for a caller
    whose orders have another limit.

    >>> float(unit_costs({"price": 10, "cost": 4, "salvage": 2}).critical_ratio)
    0.75
    >>> unit_costs({"price": 3, "cost": 4})
    Traceback (most recent call last):
    dro_newsvendor.errors.InputError: cost 4 is above price 3, so every sale loses money. ...
    """
    require_cost_names(arguments)
    given: dict[str, Numbers] = {name: value for name, value in arguments.items() if value is not None}
    labels, arrays = align(labels, shape, **given)
    values = dict(zip(given, arrays, strict=True))
    if values.keys() == {"critical_ratio"}:
        ratio = values["critical_ratio"]
        require_share("critical_ratio", ratio, labels)
        return UnitCosts(ratio, np.asarray(reduce_costs(values)[1]), labels)
    if values.keys() == {"underage", "overage"}:
        require_above("underage", values["underage"], 0, labels)
        if zero_overage:
            require_non_negative("overage", values["overage"], labels)
        else:
            require_above("overage", values["overage"], 0, labels)
        return UnitCosts(values["underage"], values["overage"], labels)
    if values.keys() - {"salvage", "goodwill"} == {"price", "cost"}:
        return _from_prices(
            labels, zero_overage, **{"salvage": np.zeros(()), "goodwill": np.zeros(()), **values}
        )
    raise InputError(
        (f"The costs cannot be read from {' and '.join(values)}. " if values else "No costs are given. ")
        + "Give exactly one of: critical_ratio; underage and overage; price and cost, with salvage and "
        "goodwill if there are any."
    )


def item_costs(*tables: Mapping[str, Floats]) -> tuple[Floats, Floats, Floats]:
    """Return each item's underage, overage and margin. Nothing is checked, so no item stops the others.

    A table maps cost keywords to arrays by item, with NaN where an item has no such value. An item takes
    the first form that it has in full, from the first table that has one: underage and overage, then
    prices, then the critical ratio. An item with none gets NaN, and so does a margin without prices.

    >>> item_costs({"price": np.array([10, np.nan]), "cost": 4, "critical_ratio": 0.75})
    (array([6.  , 0.75]), array([4.  , 0.25]), array([ 6., nan]))
    """
    forms = []
    for table in tables:
        given = {name: np.asarray(table.get(name, np.nan), float) for name in CostArguments.__optional_keys__}
        given |= {name: np.where(np.isnan(given[name]), 0, given[name]) for name in ("salvage", "goodwill")}
        with np.errstate(invalid="ignore"):
            for names in _FORMS:
                margin = given["price"] - given["cost"] if "price" in names else np.nan
                forms.append((*reduce_costs({name: given[name] for name in names}), margin))
    complete = [~(np.isnan(underage) | np.isnan(overage)) for underage, overage, _ in forms]
    underage, overage, margins = (np.select(complete, column, np.nan) for column in zip(*forms, strict=True))
    return underage, overage, margins


def reduce_costs(form: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the underage and the overage of one complete form, in numbers or in a model's expressions."""
    if "critical_ratio" in form:
        return form["critical_ratio"], 1 - form["critical_ratio"]
    if "underage" in form:
        return form["underage"], form["overage"]
    return form["price"] - form["cost"] + form.get("goodwill", 0), form["cost"] - form.get("salvage", 0)


def _from_prices(
    labels: Labels, zero_overage: bool, price: Floats, cost: Floats, salvage: Floats, goodwill: Floats
) -> UnitCosts:
    for name, value in (("price", price), ("cost", cost), ("goodwill", goodwill)):
        require_non_negative(name, value, labels)
    require_finite("salvage", salvage, labels)
    prices = {"price": price, "cost": cost, "salvage": salvage, "goodwill": goodwill}
    underage, overage = map(np.asarray, reduce_costs(prices))
    require(
        (cost <= price) & (underage > 0),
        labels,
        lambda price, cost: (
            (
                f"cost {cost:g} is above price {price:g}, so every sale loses money. "
                if cost > price
                else f"cost equals price ({price:g}), so no sale earns anything. "
            )
            + "Check that both are per unit and not swapped, or leave the item out."
        ),
        price,
        cost,
    )
    require(
        overage >= 0 if zero_overage else overage > 0,
        labels,
        lambda cost, salvage: (
            f"salvage {salvage:g} is not below cost {cost:g}, so no order is too large. "
            "Lower salvage by what it costs to hold and return a unit."
        ),
        cost,
        salvage,
    )
    return UnitCosts(underage, overage, labels, np.asarray(price - cost))
