"""Read recipes and bills of materials: what each item is made from."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.vocabulary import fold, known
from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import holds
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading, says
from dro_newsvendor.tables.request import Request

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
    "count": {" ".join(("nos", *known("units"))): 1, "dozen dz": 12},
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
    parents = [
        c
        for c in reading.free()
        if says(c).has("parent") and not says(c).has("quantity", "component", "yield")
    ]
    if (
        parents
        and "item" not in reading.request.columns
        and not (reading.table.find("item") and reading.table.find("component"))
    ):
        parent = max(
            parents, key=lambda c: len({*c.text.values} & set().union(*reading.request.sold.values()))
        )
        names = reading.request.options.keys or ()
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
    for name in ("component", "quantity"):
        column = reading.column(name)
        reading.refuse(column.blank, column, "is blank", f"Give the {name}.")
    if reading["quantity measure"].any():
        reading["unit"] = np.where(
            reading["quantity measure"] != "", reading["quantity measure"], reading["unit"]
        )
    if "loss" in reading:
        reading["yield"] = np.nan_to_num(reading["yield"], nan=1) * (1 - np.nan_to_num(reading["loss"]))


def per_unit(recipes: pd.DataFrame, stock_units: pd.Series) -> np.ndarray:
    """Return what one unit of each recipe's item takes of its component, in the unit of that one's stock."""
    yields = recipes.get("yield", pd.Series(1.0, recipes.index)).to_numpy(float)
    quantities = recipes["quantity"].to_numpy(float) / np.where(yields > 0, yields, 1)
    units = zip(
        recipes.get("unit", [""] * len(recipes)),
        stock_units.reindex(recipes["component"]).fillna(""),
        strict=True,
    )
    wrong = []
    for row, (own, stocked) in enumerate(units):
        (dimension, size), (other, stocked_size) = (
            _MEASURES.get(fold(unit), (fold(unit), 1)) for unit in (own, stocked)
        )
        if own and stocked and dimension != other:
            wrong.append(
                f"{recipes['item'].iloc[row]!r} takes {recipes['component'].iloc[row]!r} in {own}, which is "
                f"stocked in {stocked}"
            )
        quantities[row] *= size / stocked_size if own and stocked else 1
    if wrong:
        raise InputError(
            f"Some units cannot be converted: {'; '.join(wrong[:5])}. State them alike in both tables."
        )
    return quantities
