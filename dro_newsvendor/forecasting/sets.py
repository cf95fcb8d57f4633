"""The sets that each `model=` may choose from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.registry import Model
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.residuals import MASSES

_STANDARD_ERRORS = 1.28  # one-sided 90%


@dataclass(frozen=True)
class Candidate:
    """A model. A rate or a radius has a unit, so it is set for each law."""

    model: Model
    rate_times_std: float | None = None
    fit_radius: bool = False

    def fit(self, sample: Sample, ratio: np.ndarray, confidence: float | None = None) -> AmbiguitySet:
        options: dict[str, Any] = {} if confidence is None else {"confidence": confidence}
        if self.rate_times_std is not None:
            options["rate"] = self.rate_times_std / spread_of(sample)
        if self.fit_radius and confidence is None:
            options["radius"] = _radius(sample, ratio)
        return self.model.fit(sample, **options)

    def name(self, spread: float) -> str:
        if self.rate_times_std is None:
            return str(self.model)
        return f"{self.model}:{self.rate_times_std / spread:.4g}"


#: Candidates, of which the first is kept unless another has clearly cost less.
Rule = tuple[Candidate, ...]

_POWERS = {t: Candidate(Model("power", t)) for t in (3, 2, 5, 8)}
_RATES = {rate: Candidate(Model("exponential"), rate) for rate in (0.25, 0.75)}

#: A ball never orders above its last atom. Past this ratio `auto` needs a set with a tail.
TAIL_RATIO, TAIL = 0.999, _POWERS[5]


def rule_named(name: str, *, raw: bool) -> Rule:
    """Return the candidates for a `model=`. On the `raw` history a family keeps its own default parameter."""
    ball = Candidate(Model("wasserstein"), fit_radius=not raw)
    if str(name).strip().lower() == "auto":
        return ball, Candidate(Model("scarf")), _POWERS[3], _POWERS[5], *_RATES.values()
    model = Model.parse(name)
    tuned = {
        Model("power"): (_POWERS[5],) if raw else tuple(_POWERS.values()),
        Model("exponential"): (_RATES[0.75],) if raw else tuple(_RATES.values()),
        Model("wasserstein"): (ball,),
    }
    return tuned.get(model, (Candidate(model),))


def spread_of(sample: Sample) -> np.ndarray:
    """Return the standard deviation, or another positive amount of demand where that is zero."""
    return np.where(sample.std > 0, sample.std, np.where(sample.mean > 0, sample.mean, 1))


def _radius(sample: Sample, ratio: np.ndarray) -> np.ndarray:
    """Return the radius that adds to the outlook's expected cost the error with which that cost is known.

    A radius adds itself times the larger unit cost. The atoms are those of `shapes`, in ascending order.
    """
    level = np.searchsorted(MASSES.cumsum()[:-1], ratio)
    short = sample.values - sample.values[level, np.arange(len(level))]
    cost = np.maximum(ratio * short, (ratio - 1) * short)
    deviation = np.sqrt(sample.average(np.square(cost - sample.average(cost))))
    return _STANDARD_ERRORS * deviation / np.sqrt(sample.size) / np.maximum(ratio, 1 - ratio)
