"""The demand that will reach a new order, found by running the present stock along demand paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.inventory.stock import Stock

PATHS = 256
_SINGLE_PATHS, _PATHS_PER_ATOM = 16, 5
_GROUPED = PATHS - _SINGLE_PATHS
#: A sample keeps the highest paths one by one, and of the rest the middle one of each group.
_KEPT_RANKS = np.r_[_PATHS_PER_ATOM // 2 : _GROUPED : _PATHS_PER_ATOM, _GROUPED:PATHS]
_KEPT_WEIGHTS = np.where(_KEPT_RANKS < _GROUPED, _PATHS_PER_ATOM, 1) / PATHS


@dataclass(frozen=True, eq=False, kw_only=True)
class NetDemand:
    """What the present stock and open orders leave unmet on each path.

    ``needed[k]`` is the least order that would meet all demand from its arrival until k periods later.
    So the order's q-th unit is sold by then if ``needed[k] >= q``. A negative value is stock to spare.
    """

    needed: np.ndarray  # [period from the arrival, path, item]
    lost_before: np.ndarray  # [path, item] before the arrival
    wasted_before: np.ndarray  # [path, item] before the arrival
    wasted_during: np.ndarray  # [path, item] from the arrival until the last period of the cover begins
    wasted_last: np.ndarray  # [path, item] at the end of that period

    @classmethod
    def of(
        cls, paths: np.ndarray, stock: Stock, arrival: int, cover: int, backorders: np.ndarray
    ) -> NetDemand:
        needed = np.empty((len(paths) - arrival, *paths.shape[1:]))
        lost_before, lost, *wasted = np.zeros((5, *paths.shape[1:]))
        for period, moved in enumerate(stock.run(paths, backorders)):
            ahead = period - arrival
            if ahead < cover:
                wasted[2 if ahead == cover - 1 else int(ahead >= 0)] += moved.wasted
            if ahead < 0:
                lost_before += moved.short
                continue
            lost += moved.short * ~backorders
            np.subtract(lost, moved.balance, out=needed[ahead])
            if ahead:
                np.maximum(needed[ahead], needed[ahead - 1], out=needed[ahead])
        return cls(
            needed=needed,
            lost_before=lost_before,
            wasted_before=wasted[0],
            wasted_during=wasted[1],
            wasted_last=wasted[2],
        )


def path_atoms(values: np.ndarray) -> np.ndarray:
    """Return a few quantiles [atom, item] that stand for `values` [path, item]."""
    return np.sort(values, axis=0)[_KEPT_RANKS]


def path_sample(atoms: np.ndarray, size: np.ndarray) -> Sample:
    """Return `path_atoms` as a sample that rests on `size` observations."""
    return Sample(atoms, np.broadcast_to(_KEPT_WEIGHTS[:, None], atoms.shape), NO_LABELS, size)


def either(chosen: np.ndarray, first: Sample, second: Sample) -> Sample:
    """Return the columns of `first` where `chosen` is true, and those of `second` elsewhere."""
    if chosen.all() or not chosen.any():
        return first if chosen.all() else second
    atoms = max(len(first.values), len(second.values))
    values, weights = np.zeros((2, atoms, len(chosen)))
    for sample, columns in ((first, chosen), (second, ~chosen)):
        own = sample.values[:, columns]
        values[: len(own), columns], values[len(own) :, columns] = own, own.max(axis=0)
        weights[: len(own), columns] = sample.weights[:, columns]
    return Sample(values, weights, NO_LABELS, np.where(chosen, first.size, second.size))
