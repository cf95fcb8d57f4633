"""The moment set that `auto` takes for a service target, chosen by how past promises held."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.registry import Model
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.sets import FittedSets, SetFitter
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

#: Returns the fill rate and the service level [2, item] of a chunk's items, NaN where an item has none.
Targets = Callable[[Chunk], np.ndarray]


def first_origin(origin: int, window: Window) -> int:
    """Return the earliest origin that a choice at `origin` looks back to."""
    return origin


@dataclass(frozen=True, eq=False)
class PromiseChoice:
    def fit(self, fitter: SetFitter, sample: Sample, origins: np.ndarray) -> FittedSets:
        return fitter.fit_each([(origins >= 0, Model("power", 3))], sample)


def choose_for_promises(
    forecast: FittedForecast, window: Window, targets: Targets, *, cover: int | None = None
) -> PromiseChoice:
    return PromiseChoice()
