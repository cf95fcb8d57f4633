"""One set for many items that belong to different families."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import NO_LABELS, Labels, item_labels, match
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats


class MixedSet(AmbiguitySet):
    """Items of any families, joined in one set. Selecting one item gives a set of its own family.

    In a worst case, shorter laws repeat their last point with no mass, and shorter dual vectors end in
    zeros.

    Parameters
    ----------
    parts
        Pairs of positions and a set with an item for each position. A set of one item serves all its
        positions. Together the parts must name each position from 0 on exactly once.
    labels
        The items' labels, in the order of their positions. By default the items keep the labels that they
        have in their parts. A labelled part is matched to the labels at its positions.

    Examples
    --------
    >>> from dro_newsvendor import MeanVariance, Wasserstein, robust_order
    >>> parts = [([0, 2], MeanVariance([100, 50], [20, 10])), ([1], Wasserstein([2, 4, 6], radius=1))]
    >>> shop = MixedSet(parts, pd.Index(["tea", "jam", "oats"]))
    >>> robust_order(shop, underage=4, overage=1).quantity.to_dict()
    {'tea': 115.0, 'jam': 6.0, 'oats': 57.5}
    >>> shop["jam"]
    Wasserstein(mean=4, radius=1)
    """

    _per_item = ("_mean", "_part", "_place")
    _part: np.ndarray  # which of `_parts` holds the item; selections share `_parts`
    _place: np.ndarray  # the item's position in that part

    def __init__(
        self, parts: Sequence[tuple[ArrayLike, AmbiguitySet]], labels: pd.Index | None = None
    ) -> None:
        checked = [_checked_part(positions, demand) for positions, demand in parts]
        named = np.concatenate([np.zeros(0, int), *(positions for positions, _ in checked)])
        count = len(named)
        if not np.array_equal(np.sort(named), np.arange(count)):
            raise InputError(
                f"The parts hold {count} items, but position {np.setdiff1d(np.arange(count), named)[0]} is "
                f"in none of them. Name each position from 0 to {count - 1} exactly once."
            )
        held = item_labels(_own_labels(checked, count) if labels is None else labels, (count,))
        self._parts: list[AmbiguitySet] = []
        mean, part, place = np.zeros(count), np.zeros(count, int), np.zeros(count, int)
        for positions, demand in checked:
            if held.items is not None and demand.labels is not None and demand.labels.isin(held.items).any():
                demand = demand._take(match(held.items[positions], demand.labels, "A part")[1])
            mean[positions], part[positions] = demand._mean, len(self._parts)
            if isinstance(demand, MixedSet):
                part[positions] += demand._part
                place[positions] = demand._place
                self._parts += demand._parts
            else:
                place[positions] = np.arange(len(positions))
                self._parts.append(demand)
        self._hold(held, _mean=mean, _part=part, _place=place)

    def __repr__(self) -> str:
        names = np.array([type(part).__name__ for part in self._parts], object)[self._part.ravel()]
        counts = ", ".join(f"{count} {name}" for name, count in pd.Series(names).value_counts().items())
        return f"MixedSet({counts})"

    def _take(self, positions: Any, labels: Labels = NO_LABELS) -> Any:
        chosen = super()._take(positions, labels)
        return chosen if chosen.shape else self._parts[int(chosen._part)]._select(chosen._place)

    def _by_family(self, shape: tuple[int, ...]) -> Iterator[tuple[Any, AmbiguitySet]]:
        part, place = (np.broadcast_to(array, shape).ravel() for array in (self._part, self._place))
        order = np.argsort(part, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(part[order])) + 1) if order.size else ():
            yield cells, self._parts[part[cells[0]]]._select(place[cells])

    def _shortfall(self, q: Floats) -> Floats:
        return self._map(lambda part, q: [part._shortfall(q)], 1, q)[0]

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        return self._map(lambda part, *arrays: [part._cost(*arrays)], 1, q, underage, overage)[0]

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        quantity, cost = self._map(lambda part, *costs: part._best_order(*costs), 2, underage, overage)
        return quantity, cost

    def _worst_case(self, q: Floats) -> WorstCase:
        return self._joined(lambda part, q: part._worst_case(q), q)

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        return self._joined(lambda part, *arrays: part._worst_for_cost(*arrays), q, underage, overage)

    def _joined(self, solve: Callable[..., WorstCase], *arrays: Floats) -> WorstCase:
        """Solve each family, and pad the laws and the dual vectors to a common length."""
        shape = np.broadcast(self._mean, *arrays).shape
        flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
        solved = [(cells, solve(part, *(a[cells] for a in flat))) for cells, part in self._by_family(shape)]
        joined = {}
        for name in (field.name for field in fields(WorstCase)):
            pieces = [(cells, np.asarray(getattr(case, name))) for cells, case in solved]
            is_vector = name in ("points", "probabilities", "dual")
            length = (max((piece.shape[-1] for _, piece in pieces), default=0),) if is_vector else ()
            whole = np.zeros((len(flat[0]), *length), bool if name == "attained" else float)
            for cells, piece in pieces:
                if is_vector:
                    padding = ((0, 0), (0, whole.shape[-1] - piece.shape[-1]))
                    piece = np.pad(piece, padding, "edge") if name == "points" else np.pad(piece, padding)
                whole[cells] = piece
            joined[name] = whole.reshape(shape + length)
        return WorstCase(**joined)


def _own_labels(parts: list[tuple[np.ndarray, AmbiguitySet]], count: int) -> pd.Index | None:
    """Return the labels that the items have in their parts. An item without one is known by its position."""
    known = [demand.labels for _, demand in parts if demand.labels is not None]
    if not known:
        return None
    listed: list[Any] = list(range(count))
    for positions, demand in parts:
        for position, label in zip(positions, () if demand.labels is None else demand.labels, strict=False):
            listed[position] = label
    labels = pd.Index(listed)
    if not labels.is_unique:
        raise InputError(
            f"Two items have the label {labels[labels.duplicated()].tolist()[0]!r}. Give each part labels of "
            "its own, as with with_labels."
        )
    return labels.set_names(known[0].names) if labels.nlevels == known[0].nlevels else labels


def _checked_part(positions: ArrayLike, demand: AmbiguitySet) -> tuple[np.ndarray, AmbiguitySet]:
    if not isinstance(demand, AmbiguitySet):
        raise InputError(
            f"A part holds {type(demand).__name__}. Give pairs of positions and an ambiguity set."
        )
    places = np.atleast_1d(positions)
    if places.ndim > 1 or (places.size and places.dtype.kind not in "iu"):
        raise InputError("The positions of a part must be whole numbers, in a list or a flat array.")
    if demand.shape not in ((), places.shape):
        raise InputError(
            f"A part has {len(places)} positions, but its set has the shape {demand.shape}. "
            "Give one position for each item."
        )
    return places.astype(int), demand
