"""Users' numbers in, users' labels out: conversion, alignment, and errors that name the items."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

Numbers: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
Values: TypeAlias = Any  # a float, an array, a Series or a DataFrame, as the arguments were

_NAMED_ITEMS = 5


@dataclass(frozen=True)
class Labels:
    """The pandas labels of the last axis (`items`) and of the one before it (`rows`), where known.

    `by_position` says that the items had no labels, and took these from an argument in its order.
    """

    items: pd.Index | None = None
    rows: pd.Index | None = None
    by_position: bool = False

    def attach(self, values: np.ndarray, name: str | None = None) -> Values:
        """Return `values` as a Python scalar, or with these labels."""
        if values.ndim == 0:
            return values.item()
        if self.items is None or values.ndim > 2 or values.shape[-1] != len(self.items):
            return values
        if values.ndim == 1:
            return pd.Series(values, index=self.items, name=name, copy=False)
        return pd.DataFrame(values, index=self.rows, columns=self.items, copy=False)

    def attach_vectors(self, values: np.ndarray) -> Values:
        """Return an array with a vector for each item, as a row per item where items have labels."""
        if self.items is not None and values.shape[:-1] == (len(self.items),):
            return pd.DataFrame(values, index=self.items)
        return values

    def name(self, index: tuple[int, ...]) -> str:
        """Return how a message refers to the entry at `index`."""
        parts: list[object] = [int(i) for i in index]
        for axis, labels in ((-1, self.items), (-2, self.rows)):
            if labels is not None and len(index) >= -axis and index[axis] < len(labels):
                parts[axis] = labels[[index[axis]]].tolist()[0]
        return repr(parts[0] if len(parts) == 1 else tuple(parts))


NO_LABELS = Labels()


def item_labels(index: Any, shape: tuple[int, ...]) -> Labels:
    """Check that `index` has a label for each item along the last axis of `shape`. None gives no labels."""
    if index is None:
        return NO_LABELS
    index = index if isinstance(index, pd.Index) else pd.Index(index)
    if len(shape) > 2 or shape[-1:] != (len(index),):
        raise InputError(
            f"There are {len(index)} labels for a set of the shape {shape}. Give one label for each item."
        )
    return Labels(index)


def align(
    labels: Labels = NO_LABELS, shape: tuple[int, ...] = (), /, **named: Numbers
) -> tuple[Labels, list[Floats]]:
    """Convert each argument to a float array, with pandas arguments in one order of labels.

    `labels` and `shape` are those of earlier arguments. The arrays broadcast with each other and
    with `shape`, but are not expanded, and may share memory with the arguments.

    Earlier items without labels are known by their positions. An argument whose labels are just these
    positions is aligned with them, and one with any other labels lends them to the items in its order.

    >>> align(NO_LABELS, (2,), price=pd.Series({1: 9, 0: 4}))[1]
    [array([4., 9.])]
    """
    arrays, count = [], shape[-1] if shape else 0
    for name, value in named.items():
        value = pd.Series(value) if isinstance(value, Mapping) else as_pandas(value)
        if isinstance(value, pd.Series | pd.DataFrame):
            if labels.items is None and count > 1:
                labels = _lent(value.axes[-1], count, labels.rows)
            labels, value = _reorder(labels, name, value)
        array = as_floats(name, value)
        try:
            shape = np.broadcast_shapes(shape, array.shape) if array.ndim else shape
        except ValueError:
            raise InputError(
                f"{name} has shape {array.shape}, but the other arguments have shape {shape}. "
                "Give one value, or one for each item."
            ) from None
        arrays.append(array)
    return labels, arrays


def are_positions(labels: pd.Index, count: int) -> bool:
    """Say whether the labels are the whole numbers from 0 to `count` - 1, in any order."""
    return labels.dtype.kind in "iu" and np.array_equal(np.sort(labels), np.arange(count))


def as_pandas(value: Any) -> Any:
    """Return a Polars or Arrow table as a DataFrame, with its column names and types. Leave the rest."""
    if type(value).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return value
    table = value.collect() if hasattr(value, "collect") else value
    return table.to_pandas() if hasattr(table, "columns") else table


def as_floats(name: str, value: Any) -> Floats:
    """Convert to a float array in which missing values are NaN."""
    value = as_pandas(value)
    try:
        if isinstance(value, pd.Series | pd.DataFrame):
            kinds = [dtype.kind for dtype in ([value.dtypes] if value.ndim == 1 else value.dtypes)]
            if not set(kinds) & set("mMc"):
                return value.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(float), np.nan)
        elif (array := np.asarray(value)).dtype.kind in "fiubO":
            return array.astype(float, copy=False)
        problem = "it holds text, dates or complex numbers"
    except (TypeError, ValueError, OverflowError) as error:
        problem = str(error)
    raise InputError(f"{name} must be numbers ({problem}). Leave out or convert what is not a number.")


def _lent(given: pd.Index, count: int, rows: pd.Index | None) -> Labels:
    """Return the labels that `count` unlabelled items take from the first argument that has any."""
    if are_positions(given, count):
        return Labels(given.sort_values(), rows)
    return Labels(given, rows, by_position=True)


def _reorder(labels: Labels, name: str, value: pd.Series | pd.DataFrame) -> tuple[Labels, Any]:
    items, columns = match(labels.items, value.axes[-1], name)
    if labels.by_position and not isinstance(columns, slice):
        raise InputError(
            f"The items have no labels, and {name} lists its labels in another order than an earlier "
            "argument, so it is not known which item is which. Make the set from labelled data."
        )
    if isinstance(value, pd.Series):
        return Labels(items, labels.rows, labels.by_position), value.iloc[columns]
    rows, order = match(labels.rows, value.index, name)
    return Labels(items, rows, labels.by_position), value.iloc[order, columns]


def match(wanted: pd.Index | None, given: pd.Index, name: str) -> tuple[pd.Index, np.ndarray | slice]:
    """Return the labels in force, and the positions in `given` that follow them."""
    if wanted is None or wanted.equals(given):
        return given, slice(None)
    if not (wanted.is_unique and given.is_unique):
        repeated = (given if wanted.is_unique else wanted).to_series().loc[lambda s: s.duplicated()].tolist()
        raise InputError(
            f"{name} cannot be matched by label: {_some(repeated)} appears twice. Make the labels unique."
        )
    order = given.get_indexer(wanted) if given.nlevels == wanted.nlevels else np.full(len(wanted), -1)
    missing, extra = wanted[order < 0].tolist(), given.delete(order[order >= 0]).tolist()
    if missing or extra:
        faults = [f"lacks {_some(missing)}"] * bool(missing) + [f"has the unknown {_some(extra)}"] * bool(
            extra
        )
        raise InputError(f"{name} {' and '.join(faults)}. Give it the same labels as the other arguments.")
    return wanted, order


def _some(names: list[Any], spell: Callable[[Any], str] = repr, total: int | None = None) -> str:
    more = (len(names) if total is None else total) - _NAMED_ITEMS
    return ", ".join(map(spell, names[:_NAMED_ITEMS])) + (f" and {more} more" if more > 0 else "")


def require(
    holds: np.ndarray | np.bool_,
    labels: Labels,
    message: Callable[..., str],
    *arrays: np.ndarray,
    error: type[InputError] = InputError,
) -> None:
    """Raise unless `holds` everywhere. `message` gets the first offender's values in `arrays`."""
    if holds.all() if holds.ndim else holds:
        return
    failures = np.argwhere(~holds)
    first = tuple(failures[0])
    with np.errstate(all="ignore"):
        text = message(*(np.broadcast_to(array, holds.shape)[first] for array in arrays))
    if holds.ndim:
        text = f"Item {labels.name(first)}: {text}"
    if len(failures) > 1:
        others = [tuple(index) for index in failures[1 : _NAMED_ITEMS + 1]]
        text += f" The same goes for {_some(others, labels.name, len(failures) - 1)}."
    raise error(text)


def require_finite(name: str, values: Floats, labels: Labels) -> None:
    """Refuse NaN and infinities."""
    require(np.isfinite(values), labels, lambda x: f"{name} is {x:g}. Give a finite number.", values)


def require_non_negative(name: str, values: Floats, labels: Labels) -> None:
    """Refuse NaN, infinities and negative numbers."""
    holds = (values >= 0) & (values < np.inf)
    require(holds, labels, lambda x: f"{name} is {x:g}. Give a finite number, zero or more.", values)


def require_above(name: str, values: Floats, bound: float, labels: Labels) -> None:
    """Refuse NaN, infinities and numbers up to `bound`."""
    holds = (values > bound) & (values < np.inf)
    require(holds, labels, lambda x: f"{name} is {x:g}. Give a finite number above {bound:g}.", values)


def require_share(name: str, values: Floats, labels: Labels) -> None:
    """Refuse what does not lie strictly between 0 and 1."""

    def message(x: float) -> str:
        cure = f"For {x:g}%, give {x / 100:g}." if 1 < x < 100 else "Give a number such as 0.9."
        return f"{name} is {x:g}, but it must lie strictly between 0 and 1. {cure}"

    require((values > 0) & (values < 1), labels, message, values)
