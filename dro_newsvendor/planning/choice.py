"""Choose each item's set by what the candidates' orders cost lately, on items like it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.registry import Model
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.planning.laws import Laws, cells
from dro_newsvendor.planning.shapes import GROUPS, group_of
from dro_newsvendor.planning.terms import Catalogue

_TRIAL_CELLS, _TRIAL_PERIODS = 1500, (12, 104)  # the fewer the items, the longer the trial
_STANDARD_ERRORS = 2.0
_LEAST_MISSES = 5.0  # a low order looks cheap until there has been time for it to sell out


@dataclass(frozen=True)
class Candidate:
    """A model. An exponential rate has a unit, so it is tried as a multiple of 1 / std."""

    model: Model
    rate_times_std: float | None = None

    def fit(self, sample: Sample, confidence: float | None = None) -> AmbiguitySet:
        options: dict[str, Any] = {} if confidence is None else {"confidence": confidence}
        if self.rate_times_std is not None:
            options["rate"] = self.rate_times_std / _spread(sample)
        return self.model.fit(sample, **options)

    def name(self, spread: float) -> str:
        return (
            str(self.model)
            if self.rate_times_std is None
            else f"{self.model}:{self.rate_times_std / spread:.4g}"
        )


#: Candidates, of which the first is kept unless another has clearly cost less.
Rule = tuple[Candidate, ...]

_POWERS = tuple(Candidate(Model("power", t)) for t in (3, 2, 5, 8))
_RATES = tuple(Candidate(Model("exponential"), rate) for rate in (0.75, 0.25, 1.5))
_AUTO = (Candidate(Model("wasserstein")), Candidate(Model("scarf")), _POWERS[0], _POWERS[2], *_RATES[:2])


def rule_named(name: str, *, tune: bool = True) -> Rule:
    """Return the candidates for a `model=`. Without `tune`, a bare family has its default parameter."""
    if str(name).strip().lower() == "auto":
        return _AUTO
    model = Model.parse(name)
    if model.parameter is not None or model.family not in ("power", "exponential"):
        return (Candidate(model),)
    if model.family == "power":
        return _POWERS if tune else _POWERS[2:3]
    return _RATES if tune else _RATES[:1]


def trial_starts(active: np.ndarray, origins: np.ndarray, delay: int) -> np.ndarray:
    """Return the first origin of each origin's trial, given how many items had sold by then."""
    periods = (_TRIAL_CELLS // np.maximum(active[origins], 1)).clip(*_TRIAL_PERIODS)
    return np.maximum(origins + 1 - delay - periods, 0)


def try_the_candidates(
    laws: Laws, catalogue: Catalogue, candidates: Sequence[Candidate], origins: np.ndarray
) -> np.ndarray:
    """Return [origin, group, candidate] the weighted realised costs, and last the misses to expect."""
    terms, actual = catalogue.terms(laws.block), laws.actual
    sums = np.zeros((len(origins) * GROUPS, len(candidates) + 1))
    for rows, at in cells(~np.isnan(actual[:, origins]) & (terms.fault == "")[:, None], origins, laws.atoms):
        sample = laws.sample(rows, at)
        ratio = terms.underage[rows] / (terms.underage[rows] + terms.overage[rows])
        seats = (at - origins[0]) * GROUPS + _groups(sample)
        weight = (sample.std > 0) / np.sqrt(np.where(sample.std > 0, sample.std, 1))  # as for the shapes
        for position, candidate in enumerate(candidates):
            short = actual[rows, at] - candidate.fit(sample)._best_order(ratio, 1 - ratio)[0]
            sums[:, position] += np.bincount(
                seats, np.maximum(ratio * short, (ratio - 1) * short) * weight, len(sums)
            )
        sums[:, -1] += np.bincount(seats, np.minimum(ratio, 1 - ratio) * (weight > 0), len(sums))
    return sums.reshape(len(origins), GROUPS, -1)


def winners(costs: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return [origin, group] the candidate to use, given each origin's slice of the trial's costs."""
    chosen = np.zeros((len(starts), GROUPS), int)
    for position, (start, end) in enumerate(zip(starts, ends, strict=True)):
        trial, misses = costs[start:end, :, :-1], costs[start:end, :, -1].sum(axis=0)
        extra = trial - trial[..., :1]
        # Items share their shocks, so periods are the units of evidence. The last term settles ties.
        doubt = _STANDARD_ERRORS * np.sqrt(np.square(extra).sum(axis=0)) + 1e-9 * trial[..., :1].sum(
            axis=0
        ) * np.arange(trial.shape[-1])
        chosen[position] = (extra.sum(axis=0) + doubt).argmin(axis=-1) * (misses > _LEAST_MISSES + 1e-6)
    return chosen


@dataclass(frozen=True, eq=False)
class Choice:
    """A rule, with the candidate that it uses [origin from `first`, group]."""

    rule: Rule
    first: int
    picks: np.ndarray
    confidence: float | None

    def fit(self, sample: Sample, origins: np.ndarray) -> Fitted:
        """Fit each cell's chosen set."""
        picks = self.picks[origins - self.first, _groups(sample)]
        parts, models = [], np.empty(len(picks), object)
        for position in np.unique(picks):
            chosen, candidate = np.flatnonzero(picks == position), self.rule[position]
            part = sample if len(chosen) == len(picks) else _some(sample, chosen)
            parts.append((chosen, candidate.fit(part, self.confidence)))
            models[chosen] = candidate
        return Fitted(parts, models, sample.mean, _spread(sample))


@dataclass(frozen=True, eq=False)
class Fitted:
    """Sets of several families, which together have one entry for each cell."""

    parts: list[tuple[np.ndarray, AmbiguitySet]]
    candidates: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    def names(self) -> list[str]:
        """Return each cell's model, spelled as `model=` takes it."""
        return [
            candidate.name(spread) for candidate, spread in zip(self.candidates, self.spread, strict=True)
        ]

    def best(self, underage: np.ndarray, overage: np.ndarray) -> np.ndarray:
        """Return the stock with the lowest worst-case cost."""
        return self._each(lambda sets, at: sets._best_order(underage[at], overage[at])[0])

    def cost(self, stock: np.ndarray, underage: np.ndarray, overage: np.ndarray) -> np.ndarray:
        """Return the worst-case cost of holding `stock`."""
        return self._each(lambda sets, at: sets._cost(stock[at], underage[at], overage[at]))

    def _each(self, function: Callable[[AmbiguitySet, np.ndarray], np.ndarray]) -> np.ndarray:
        values = np.empty(len(self.mean))
        for chosen, sets in self.parts:
            values[chosen] = function(sets, chosen)
        return values


def _groups(sample: Sample) -> np.ndarray:
    return group_of(sample.mean, 0.75 * sample.std)


def _some(sample: Sample, chosen: np.ndarray) -> Sample:
    return Sample(sample.values[:, chosen], sample.weights[:, chosen], NO_LABELS, sample.size[chosen])


def _spread(sample: Sample) -> np.ndarray:
    return np.where(sample.std > 0, sample.std, np.where(sample.mean > 0, sample.mean, 1))
