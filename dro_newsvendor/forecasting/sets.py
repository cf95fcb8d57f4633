"""The ambiguity sets that each `model=` fits to a forecast's distributions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.ambiguity.registry import Model
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.calibration import SAMPLING_RADIUS
from dro_newsvendor.forecasting.tail import TAIL, with_fine_tail

_POWER, _RATE_TIMES_STD = 3, 0.25
_RATE_TIMES_STD_ON_HISTORY, _POWER_ON_HISTORY = 0.75, 5


class FittedSets(NamedTuple):
    """A set with one entry for each distribution, and each entry's name as `model=` takes it."""

    sets: AmbiguitySet
    names: np.ndarray


@dataclass(frozen=True)
class SetFitter:
    """Fits the sets that a `model=` names. Plans, backtests and `DemandForecast.sets` all use it."""

    model: Model | None  # None is `auto`
    on_history: bool  # whether the distributions are the raw history, not a forecast
    confidence: float | None = None

    @classmethod
    def named(cls, name: str, *, on_history: bool, confidence: float | None = None) -> SetFitter:
        model = None if str(name).strip().lower() == "auto" else Model.parse(name)
        return cls(model, on_history, confidence)

    def fit(self, sample: Sample, critical_ratio: np.ndarray | None = None) -> FittedSets:
        """Fit a set to each of the sample's columns. The ratio matters only to `auto`, in the far tail."""
        if self.model is not None:
            return self._fit(self.model, sample)
        ball = Model("wasserstein")
        if critical_ratio is None or not (extreme := critical_ratio > 1 - TAIL + 1e-12).any():
            return self._fit(ball, sample)
        # A ball orders one of its atoms, so a ratio in the tail needs finer atoms, and some beyond the last.
        parts = [(np.flatnonzero(extreme), self._fit(ball, with_fine_tail(select(sample, extreme))).sets)]
        if not extreme.all():
            parts.append((np.flatnonzero(~extreme), self._fit(ball, select(sample, ~extreme)).sets))
        sets = MixedSet(parts, sample.labels.items) if len(parts) > 1 else parts[0][1]
        return FittedSets(sets, np.full(len(extreme), str(ball), object))

    def _fit(self, model: Model, sample: Sample) -> FittedSets:
        options: dict[str, Any] = {} if self.confidence is None else {"confidence": self.confidence}
        if model == Model("power"):
            model = Model("power", _POWER_ON_HISTORY if self.on_history else _POWER)
        names = np.full(len(sample.mean), str(model), object)
        if model == Model("exponential"):
            spread = np.where(sample.std > 0, sample.std, np.where(sample.mean > 0, sample.mean, 1))
            options["rate"] = (_RATE_TIMES_STD_ON_HISTORY if self.on_history else _RATE_TIMES_STD) / spread
            names[:] = [f"{model}:{rate:.4g}" for rate in options["rate"].tolist()]
        if model == Model("wasserstein") and not self.on_history and self.confidence is None:
            options["radius"] = SAMPLING_RADIUS * sample.std / np.sqrt(sample.size)
        return FittedSets(model.fit(sample, **options), names)


def quantiles_of(sample: Sample, levels: Sequence[float]) -> np.ndarray:
    """Return [level, column] the least value that is not exceeded with each probability."""
    return np.quantile(sample.values, levels, axis=0, weights=sample.weights, method="inverted_cdf")


def select(sample: Sample, marked: np.ndarray) -> Sample:
    """Return the sample's columns that are marked."""
    if marked.all():
        return sample
    return Sample(sample.values[:, marked], sample.weights[:, marked], NO_LABELS, sample.size[marked])
