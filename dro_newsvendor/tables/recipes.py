"""Read recipes and bills of materials: what each item is made from."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.vocabulary import fold, known
from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import holds, texts
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.statuses import RECIPE, drop_ruled_out

_SIZES: dict[str, dict[str, float]] = {
    "mass": {
        "mg": 1e-3,
        "g gr gram grams": 1,
        "kg kgs kilo kilogram": 1e3,
        "oz": 28.34952,
        "lb lbs": 453.59237,
    },
    "volume": {"ml": 1, "cl": 10, "dl": 100, "l ltr litre litres liter liters": 1e3},
    "length": {"mm": 1, "cm": 10, "m metre metres meter meters": 1e3},
    "count": {" ".join(known("units")): 1, "dozen dz": 12},
}
#: For each unit, what it measures and its size in the smallest usual one.
_MEASURES = {
    name: (dimension, size)
    for dimension in _SIZES
    for names, size in _SIZES[dimension].items()
    for name in names.split()
}


def read_recipes(source: Any, **options: Any) -> pd.DataFrame:
    """Return recipes as `item`, `component` and `quantity`, with `yield` and `unit` if the table has them.

    One unit of the item takes the quantity divided by the yield. The options are those of
    :func:`read_items`.

    Examples
    --------
    >>> read_recipes(pd.DataFrame({"Recipe": ["Scone"], "Ingredient": ["Flour"], "Qty": ["50 g"]}))
        item component  quantity unit
    0  Scone     Flour      50.0    g
    """
    request = Request.of("recipes", **options)
    readings = read(
        source,
        request,
        prepare=_find_parent,
        complete=lambda reading: require(reading, "component", "quantity"),
        settle=_settle,
    )
    return frame_of(readings, request, "component", "quantity")


def _find_parent(reading: Reading) -> None:
    """Beside a column of parents, a plain "Item" is the component."""
    amounts = [c for c in reading.free() if says(c).concepts == {"quantity"}]
    if (
        len(amounts) == 2 and "/" in amounts[1].name and reading.lacks("yield")
    ):  # The lines' quantity has a path.
        reading.take("yield", amounts[0])
    parents = [
        c
        for c in reading.free()
        if about(c, "parent") and not about(c, "quantity component yield version type status unit")
    ]
    if (
        parents
        and "item" not in reading.request.columns
        and not (reading.table.find("item") and reading.table.find("component"))
    ):
        parent = max(
            parents, key=lambda c: len({*c.text.values} & set().union(*reading.request.sold.values()))
        )
        names = reading.options.keys or ()
        reading.keys = {names[-1] if len(names) > 1 else "item": parent}
        reading.uses[parent.name] = "item"
        others = [c for role in ("code", "name") for c in reading.table.ranked(role) if c not in parents]
        if (
            others
            and reading.lacks("component")
            and not any(says(c).has("component") and not holds(c, number) for c in reading.free())
        ):
            reading.take("component", others[0])


def _settle(reading: Reading) -> None:
    begins, ends = (reading.after_start(reading[name], or_today=True) for name in ("valid_from", "valid_to"))
    drop_ruled_out(reading, RECIPE, (ends < 0) | (begins > 0))
    for name in ("component", "quantity"):
        column = reading.column(name)
        reading.refuse(texts(column) == "", column, "is blank", f"Give the {name}.")
    if reading["quantity measure"].any():
        reading["unit"] = np.where(
            reading["quantity measure"] != "", reading["quantity measure"], reading["unit"]
        )
    if "loss" in reading:
        reading["yield"] = np.nan_to_num(reading["yield"], nan=1) * (1 - np.nan_to_num(reading["loss"]))


def size_in(unit: str, other: str) -> float | None:
    """Return how many of the `other` make one `unit`, or None if they measure different things."""
    (dimension, size), (of_other, other_size) = (
        _MEASURES.get(fold(one), (fold(one), 1)) for one in (unit, other)
    )
    return size / other_size if dimension == of_other else None


def per_unit(recipes: pd.DataFrame, stock_units: pd.Series) -> np.ndarray:
    """Return what one unit of each recipe's item takes of its component, in the unit of that one's stock."""
    yields = recipes.get("yield", pd.Series(1.0, recipes.index)).to_numpy(float)
    quantities = recipes["quantity"].to_numpy(float) / np.where(yields > 0, yields, 1)
    lines = recipes.reindex(columns=["item", "component", "unit"], fill_value="").to_numpy()
    wrong, first_units = [], dict[str, str]()
    for row, stocked in enumerate(stock_units.reindex(recipes["component"]).fillna("")):
        item, component, unit = lines[row]
        if (size := size_in(unit, stocked) if unit and stocked else 1) is None:
            wrong.append(f"{item!r} takes {component!r} in {unit}, which is stocked in {stocked}")
        elif unit and not stocked and size_in(unit, first := first_units.setdefault(component, unit)) != 1:
            wrong.append(f"{item!r} takes {component!r} in {unit} and others in {first}, but it has no unit")
        quantities[row] *= size or 1
    if wrong:
        raise InputError(
            f"Some units cannot be converted: {'; '.join(wrong[:5])}. Give each component a unit in the "
            "item table, of the same kind as in the recipes."
        )
    return quantities
