"""Observed demand, checked and weighted, for a family to take its moments from."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.labels import NO_LABELS, Labels, Numbers, as_floats, as_pandas, match, require
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

_LEAST_WEIGHT = 1e-250  # with less, a mean could underflow while a ratio to it overflows
_PIVOT = "sales.pivot_table(index='date', columns='item', values='demand', aggfunc='sum', fill_value=0)"


@dataclass(frozen=True)
class Sample:
    """Demand with a row per period. Each item's weights sum to one.

    An entry with no weight holds the item's largest value, so it disturbs no minimum or maximum.
    Where the rows are made-up points of a law, `stated_size` says how many observations it rests on.
    """

    values: Floats
    weights: Floats
    labels: Labels
    stated_size: Floats | None = None

    def average(self, values: Floats) -> Floats:
        """Return the weighted average over periods of `values`, a function of `self.values`."""
        return np.asarray(np.einsum("i...,i...->...", self.weights, values))

    def log_average(self, logs: Floats) -> Floats:
        """Return the log of the average of ``exp(logs)``, with no overflow."""
        peak = np.maximum(logs.max(axis=0), np.finfo(float).min)
        with np.errstate(divide="ignore"):
            return peak + np.log(self.average(np.exp(logs - peak)))

    def beside(self, parameter: Floats) -> tuple[Floats, Floats]:
        """Return the values and weights, with the periods in front of any axes that only `parameter` has."""
        axes = tuple(range(1, 1 + parameter.ndim - self.mean.ndim))
        return np.expand_dims(self.values, axes), np.expand_dims(self.weights, axes)

    @cached_property
    def mean(self) -> Floats:
        # Clipping makes the mean of constant demand exact, and so its spread exactly zero.
        return np.asarray(
            np.clip(self.average(self.values), self.values.min(axis=0), self.values.max(axis=0))
        )

    @cached_property
    def std(self) -> Floats:
        largest = self.values.max(axis=0)
        unit = np.where(largest > 0, largest, 1)  # so that no square overflows
        return np.asarray(unit * np.sqrt(self.average(np.square((self.values - self.mean) / unit))))

    @cached_property
    def size(self) -> Floats:
        """The number of equally weighted observations whose average is as precise: 1 / sum(weights^2)."""
        size = 1 / self.average(self.weights) if self.stated_size is None else self.stated_size
        return np.broadcast_to(np.maximum(size, 1.0), self.values.shape[1:])


Samples: TypeAlias = Numbers | Sample


def read_sample(samples: Samples, weights: Numbers | None = None, *, size: Floats | None = None) -> Sample:
    """Check samples (a row per period, a column per item; NaN is missing) and their weights.

    A long table with the columns item, date and demand is pivoted first.
    There is a weight for each period or for each sample. pandas weights align by label. `size`
    overrides the effective sample size. Every `fit` takes the result in place of samples.
    """
    if isinstance(samples, Sample):
        return samples
    samples = as_pandas(samples)
    if isinstance(samples, pd.DataFrame):
        samples = _with_a_column_per_item(samples)
    labels = Labels(samples.columns) if isinstance(samples, pd.DataFrame) else NO_LABELS
    values = as_floats("samples", samples)
    if values.ndim == 0 or len(values) == 0:
        raise InputError("samples holds no periods. Give a row per period and a column per item.")
    missing = np.isnan(values)
    lowest, highest = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    require(
        ~((lowest < 0) | (highest == np.inf)),
        labels,
        lambda low, high: (
            f"samples holds {low if low < 0 else high:g}, but demand is finite and never negative. "
            "Net returns against sales, or mark the value as missing (NaN)."
        ),
        lowest,
        highest,
    )
    mass = np.where(missing, 0.0, 1.0 if weights is None else _weights(samples, weights, values.shape))
    total = mass.sum(axis=0)
    require(
        total > 0,
        labels,
        lambda: (
            "every sample is missing or has no weight. Give at least one observation, or leave the item out."
        ),
    )
    mass /= total
    mass[mass < _LEAST_WEIGHT] = 0
    if not (counted := mass > 0).all():
        values = np.where(counted, values, np.where(counted, values, 0).max(axis=0))
    return Sample(values, mass, labels, size)


def _with_a_column_per_item(table: pd.DataFrame) -> pd.DataFrame:
    """Pivot a long table of sales. Refuse one whose layout, or whose absent rows, would need a guess."""
    if not {"item", "date", "demand"} <= set(table.columns):
        for name, column in table.items():
            if pd.api.types.infer_dtype(column) in ("string", "categorical", "datetime64", "date", "period"):
                try:
                    as_floats("samples", column)
                except InputError:
                    raise InputError(
                        f"samples must be numbers with a column per item, but the column {name!r} holds text "
                        f"or dates. Move dates to the index, or drop them. "
                        f"For a row per item and date, use {_PIVOT}."
                    ) from None
        return table
    if table.duplicated(["item", "date"]).any():
        raise InputError(f"samples has several rows for one item and date. To add them up, use {_PIVOT}.")
    listed = table.assign(listed=True).pivot(index="date", columns="item", values="listed").notna()
    if not listed.all(axis=None):
        raise InputError(
            f"samples has no row for {listed.all().idxmin()!r} on some dates. If those sold nothing, use "
            f"{_PIVOT}. If they are unknown, leave out fill_value."
        )
    return table.pivot(index="date", columns="item", values="demand")


def _weights(samples: Numbers, weights: Numbers, shape: tuple[int, ...]) -> Floats:
    if not isinstance(weights, pd.DataFrame) and isinstance(table := as_pandas(weights), pd.DataFrame):
        # A Polars table has labels for its columns only.
        is_labelled = isinstance(samples, pd.DataFrame) and len(table) == len(samples)
        weights = table.set_axis(samples.index) if is_labelled else table  # type: ignore[union-attr]
    if isinstance(samples, pd.Series | pd.DataFrame) and isinstance(weights, pd.Series | pd.DataFrame):
        weights = weights.iloc[match(samples.index, weights.index, "weights")[1]]
        if isinstance(samples, pd.DataFrame) and isinstance(weights, pd.DataFrame):
            weights = weights.iloc[:, match(samples.columns, weights.columns, "weights")[1]]
    mass = as_floats("weights", weights)
    if mass.shape == shape[:1]:
        mass = mass.reshape(-1, *[1] * (len(shape) - 1))
    elif (
        mass.ndim != len(shape)
        or len(mass) != shape[0]
        or not all(size in (1, wanted) for size, wanted in zip(mass.shape, shape, strict=True))
    ):
        raise InputError(
            f"weights has shape {mass.shape} and samples has shape {shape}. "
            "Give one weight for each period, or one for each sample."
        )
    if (bad := ~((mass >= 0) & (mass < np.inf))).any():
        raise InputError(f"weights holds {mass[bad][0]:g}. Give finite weights, zero or more.")
    return mass
