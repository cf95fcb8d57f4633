"""Choose each item's set by what the candidates' orders cost lately, on items like it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.predictive import Laws, cells
from dro_newsvendor.forecasting.residuals import GROUPS, group_of
from dro_newsvendor.forecasting.sets import TAIL, TAIL_RATIO, Candidate, Rule, spread_of
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.planning.catalogue import Catalogue

_TRIAL_CELLS, _TRIAL_PERIODS = 1500, (12, 104)  # the fewer the items, the longer the trial
_STANDARD_ERRORS = 2.0
_LEAST_MISSES = 5.0  # a low order looks cheap until there has been time for it to sell out


def trial_starts(active: np.ndarray, origins: np.ndarray, delay: int) -> np.ndarray:
    """Return the first origin of each origin's trial, given how many items had sold by then."""
    periods = (_TRIAL_CELLS // np.maximum(active[origins], 1)).clip(*_TRIAL_PERIODS)
    return np.maximum(origins + 1 - delay - periods, 0)


def try_the_candidates(
    laws: Laws, catalogue: Catalogue, candidates: Sequence[Candidate], origins: np.ndarray
) -> np.ndarray:
    """Return [origin, group, candidate] the weighted realised costs, and last the misses to expect."""
    terms, actual = catalogue.terms(laws.chunk), laws.actual
    sums = np.zeros((len(origins) * GROUPS, len(candidates) + 1))
    for rows, at in cells(~np.isnan(actual[:, origins]) & (terms.fault == "")[:, None], origins, laws.atoms):
        sample = laws.sample(rows, at)
        ratio = terms.ratio[rows]
        seats = (at - origins[0]) * GROUPS + _groups(sample)
        weight = (sample.std > 0) / np.sqrt(np.where(sample.std > 0, sample.std, 1))  # as for the shapes
        for position, candidate in enumerate(candidates):
            short = actual[rows, at] - candidate.fit(sample, ratio)._best_order(ratio, 1 - ratio)[0]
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

    def users(self, sample: Sample, origins: np.ndarray, ratio: np.ndarray) -> dict[Candidate, np.ndarray]:
        """Return for each candidate in use which of the cells use it."""
        picks = self.picks[origins - self.first, _groups(sample)]
        if self.rule[0].model.family == "wasserstein" and TAIL in self.rule:
            picks[(picks == 0) & (ratio > TAIL_RATIO + 1e-12)] = self.rule.index(TAIL)
        return {self.rule[position]: picks == position for position in np.unique(picks)}

    def fit(self, sample: Sample, origins: np.ndarray, ratio: np.ndarray) -> Fitted:
        """Fit each cell's chosen set."""
        return Fitted.of(self.users(sample, origins, ratio), sample, ratio, self.confidence)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Sets of several families, which together have one entry for each cell."""

    parts: list[tuple[np.ndarray, AmbiguitySet]]
    candidates: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(
        cls, users: dict[Candidate, np.ndarray], sample: Sample, ratio: np.ndarray, confidence: float | None
    ) -> Fitted:
        parts, candidates = [], np.empty(len(ratio), object)
        for candidate, used in users.items():
            parts.append((np.flatnonzero(used), candidate.fit(select(sample, used), ratio[used], confidence)))
            candidates[used] = candidate
        return cls(parts, candidates, sample.mean, spread_of(sample))

    def names(self) -> list[str]:
        """Return each cell's model, spelled as `model=` takes it."""
        return [
            candidate.name(spread) for candidate, spread in zip(self.candidates, self.spread, strict=True)
        ]

    def best(self, underage: np.ndarray, overage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the stock with the lowest worst-case cost, and that cost."""
        stock, cost = np.empty((2, len(self.mean)))
        for at, sets in self.parts:
            stock[at], cost[at] = sets._best_order(underage[at], overage[at])
        return stock, cost

    def cost(self, stock: np.ndarray, underage: np.ndarray, overage: np.ndarray) -> np.ndarray:
        """Return the worst-case cost of holding `stock`."""
        cost = np.empty(len(self.mean))
        for at, sets in self.parts:
            cost[at] = sets._cost(stock[at], underage[at], overage[at])
        return cost


def _groups(sample: Sample) -> np.ndarray:
    return group_of(quotient(0.75 * sample.std, sample.mean), np.ones(()))


def select(sample: Sample, cells: np.ndarray) -> Sample:
    """Return the laws of the cells that are marked."""
    if cells.all():
        return sample
    return Sample(sample.values[:, cells], sample.weights[:, cells], NO_LABELS, sample.size[cells])
