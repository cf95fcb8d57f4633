"""A block's costs and targets, read for each member of its index from numbers, pandas or Pyomo."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr import NumericValue, identify_mutable_parameters, identify_variables, is_fixed

from dro_newsvendor.ambiguity.labels import as_floats, as_pandas, match
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats


def entries(name: str, value: Any, block: pyo.Block, keys: list[Any], *, ordered: bool) -> list[Any]:
    """Return the argument's number or Pyomo expression for each of `keys`, the members of the block's index.

    A plain list follows the keys, so it needs them to be `ordered`.
    """
    value = as_pandas(value)
    if isinstance(value, pd.DataFrame):
        value = value.stack()
    if isinstance(value, IndexedComponent) and value.is_indexed():
        if not block.is_indexed():
            raise InputError(
                f"{name} has an index, but the block has none. Give one entry, as in {value.name}[item]."
            )
        return [value[key] for key in _matching_keys(name, value, list(value.index_set()), block, keys)]
    if isinstance(value, Mapping | pd.Series):
        given = list(value.keys())
        if block.is_indexed():
            wanted = pd.Index(_matching_keys(name, value, given, block, keys))
            places = match(wanted.unique(), pd.Index(given), name)[1]
            value = np.fromiter((entry for _, entry in value.items()), object)[places]
            return value[wanted.unique().get_indexer(wanted)].tolist()
        value = [entry for _, entry in value.items()]
    if isinstance(value, NumericValue):
        return [value] * len(keys)
    listed = np.fromiter(value, object) if isinstance(value, list | tuple) else as_floats(name, value)
    if listed.shape not in ((), (1,), (len(keys),)):
        raise InputError(
            f"{name} has shape {listed.shape}, but the block has {len(keys)} item(s). "
            "Give the block an index with one member for each."
        )
    if listed.size > 1 and not ordered:
        raise no_order(name)
    return np.broadcast_to(listed, len(keys)).tolist()


def no_order(name: str) -> InputError:
    """Return the refusal of values by position for an index whose order is arbitrary."""
    return InputError(
        f"{name} has no labels, and the block's index is a set with no order, so it is not known which item "
        f"is which. Index the block by a list, or give {name} labels."
    )


def numbers(name: str, listed: list[Any]) -> Floats:
    """Return the present values of an argument's entries."""
    for entry in listed:
        if isinstance(entry, NumericValue) and not is_fixed(entry):
            raise InputError(f"{name} is {entry}, which holds a variable. Give numbers or parameters.")
    values = [pyo.value(e, exception=False) if isinstance(e, NumericValue) else e for e in listed]
    return as_floats(name, values)


def may_change(entry: Any) -> bool:
    """Say whether an entry depends on a mutable parameter or a fixed variable."""
    if not isinstance(entry, NumericValue):
        return False
    return any(True for found in (identify_mutable_parameters, identify_variables) for _ in found(entry))


def _matching_keys(name: str, value: Any, given: list[Any], block: pyo.Block, keys: list[Any]) -> list[Any]:
    """Return the key in `given` for each member of the index: the whole member, or some of its levels.

    So costs by item serve a block that is indexed by warehouse and item.
    """
    known = set(given)
    depth, wanted = (
        len(key) if isinstance(key, tuple) else 1 for key in (keys[0], given[0] if given else ())
    )
    choices = {
        levels: [key[levels[0]] if wanted == 1 else tuple(key[k] for k in levels) for key in keys]
        for levels in (combinations(range(depth), wanted) if 0 < wanted < depth else ())
    }
    fitting = [levels for levels, chosen in choices.items() if known.issuperset(chosen)]
    if len(fitting) > 1 and isinstance(value, IndexedComponent):
        factors, own = list(block.index_set().subsets()), list(value.index_set().subsets())
        if len(factors) == depth:
            fitting = [at for at in fitting if [id(factors[k]) for k in at] == list(map(id, own))] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"The labels of {name} fit more than one level of the block's index. "
            f"Give it a value for each whole member, such as {keys[0]!r}."
        )
    chosen = max(choices.values(), key=lambda some: len(known.intersection(some)), default=keys)
    chosen = choices[fitting[0]] if fitting else chosen
    if isinstance(value, IndexedComponent) and (missing := [key for key in chosen if key not in value]):
        raise InputError(
            f"{name} has no value for {missing[0]!r}. Give it one for each of the block's items."
        )
    return chosen
