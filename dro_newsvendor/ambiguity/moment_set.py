"""The set of laws with any given moments, support and shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, Self

import numpy as np
import sympy

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import NO_LABELS, Labels, Numbers
from dro_newsvendor.ambiguity.moment_newsvendor import MomentNewsvendor
from dro_newsvendor.ambiguity.samples import Samples, read_sample
from dro_newsvendor.ambiguity.statement import MomentStatement, demand_symbol
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.general import Moment, MomentBound
from dro_newsvendor.moments.general.arithmetic import dot, working_precision
from dro_newsvendor.moments.general.inputs import read_number
from dro_newsvendor.moments.general.statement import Statement, read_moments

_HIGHEST_ORDER = 12  # the solver's search is exhaustive for polynomials up to this degree
_NO_WEIGHT = 1e-15  # a sample with a smaller share of the weight is left out


class MomentSet(AmbiguitySet):
    """All demand with the given moments, support and shape.

    The arguments are those of `moment_bound`, which solves each worst case. The mean may be a range, or
    follow only from the other moments. The dual vector multiplies 1 and the moment functions, in order.
    With a `mode` or a `density`, each point of a worst law stands for a law, as in `MomentBound`. The
    constructor makes one item, and `fit` any number.

    Examples
    --------
    Scarf's order for mean 50 and standard deviation 20 is 76.67 at this ratio. A known maximum of 100
    rules out his worst law, which has an atom at 110:

    >>> from dro_newsvendor import Moment, robust_order
    >>> x = sympy.Symbol("x")
    >>> demand = MomentSet([Moment(x, 50), Moment(x**2, 2900)], support=(0, 100))
    >>> best = robust_order(demand, underage=9, overage=1)
    >>> best.quantity, best.worst_case_cost
    (100.0, 50.0)
    """

    _per_item = ("_mean", "_items")
    _items: np.ndarray  # of MomentNewsvendor

    def __init__(
        self,
        moments: Iterable[Moment],
        support: Any = (0, math.inf),
        *,
        integer: bool = False,
        mode: float | tuple[float, float] | bool | None = None,
        density: str | None = None,
        symmetric_about: float | None = None,
        kinks: Iterable[float] = (),
    ) -> None:
        listed = read_moments(moments)
        symbols = [symbol for m in listed for symbol in getattr(m.function, "free_symbols", ())]
        problem = Statement(
            objective=symbols[0] if symbols else demand_symbol(),
            moments=listed,
            support=support,
            sense="max",
            integer=integer,
            mode=mode,
            density=density,
            symmetric_about=symmetric_about,
            kinks=kinks,
        )
        self._hold_items(NO_LABELS, np.array(MomentNewsvendor(problem)))

    @classmethod
    def fit(
        cls, samples: Samples, *, order: float = 4, weights: Numbers | None = None, confidence: None = None
    ) -> Self:
        """Match the first `order` moments of `samples`: a row per period, a column per item, NaN if missing.

        The moments are those of standardised demand and are summed in 150 digits, so rounding cannot put
        the samples' own law outside the set. Samples with few distinct values may be its only law.

        >>> demand = MomentSet.fit([2, 4, 4, 4, 5, 5, 7, 9], order=3)
        >>> demand.moments
        (Moment(x/2 - 5/2, 0), Moment((x/2 - 5/2)**2, 1), Moment((x/2 - 5/2)**3, 0.65625))
        """
        if order not in range(1, _HIGHEST_ORDER + 1):
            raise InputError(
                f"order is {order!r}. Give a whole number of moments from 1 to {_HIGHEST_ORDER}."
            )
        if confidence is not None:
            raise InputError(
                "MomentSet.fit has no confidence limits for higher moments. Leave out confidence, or use "
                "MeanVariance or PowerMoment, which have them."
            )
        sample = read_sample(samples, weights)
        values, masses = np.broadcast_arrays(sample.values, sample.weights)
        items = np.empty(sample.mean.shape, object)
        for item in np.ndindex(items.shape):
            items[item] = _fit_item(values[:, *item], masses[:, *item], int(order))
        fitted = cls.__new__(cls)
        fitted._hold_items(sample.labels, items)
        return fitted

    def _hold_items(self, labels: Labels, items: np.ndarray) -> None:
        self._hold(labels, _items=items, _mean=np.reshape([item.mean for item in items.flat], items.shape))

    @property
    def moments(self) -> tuple[Moment, ...]:
        """The moments that define the set, for one item."""
        if self.shape:
            raise InputError(f"This set holds items in the shape {self.shape}. Pick one, as in sets[item].")
        return self._items.item().problem.moments

    def __repr__(self) -> str:
        return f"MomentSet(items in the shape {self.shape})" if self.shape else repr(self._items.item())

    @property
    def _x(self) -> sympy.Symbol:
        """The symbol for demand, in a set of one item."""
        return self._items.item().problem.objective

    def _solve(self, **changes: Any) -> MomentBound:
        """Solve the problem of a set of one item, with these changes to its statement."""
        return self._items.item().solve(**changes)

    def _each(self, solve: Callable[..., Any], *arrays: Any) -> tuple[list[Any], tuple[int, ...]]:
        """Call ``solve(item, *numbers)`` for each entry, and return the results with their shape."""
        cases = np.broadcast(self._items, *arrays)
        return [solve(*case) for case in cases], cases.shape

    def _worst_case(self, q: Floats) -> WorstCase:
        bounds, shape = self._each(MomentNewsvendor.worst, q, 1, 0)
        return _stack(bounds, [bound.value for bound in bounds], shape)

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        bounds, shape = self._each(MomentNewsvendor.worst, q, underage, overage)
        return np.reshape([bound.value for bound in bounds], shape)

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        if all(item.mean_is_fixed for item in self._items.flat):
            return super()._worst_for_cost(q, underage, overage)

        def worst(item: MomentNewsvendor, order: float, b: float, h: float) -> tuple[MomentBound, float]:
            bound = item.worst(order, b, h)
            # Mass that escapes to infinity is in the cost but not among the atoms, and it is all short.
            return bound, max(bound.value - h * item.left_over(bound, order), 0) / b

        found, shape = self._each(worst, q, underage, overage)
        return _stack([bound for bound, _ in found], [shortfall for _, shortfall in found], shape)

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        found, shape = self._each(MomentNewsvendor.best_order, underage, overage)
        orders = np.reshape(found, (*shape, 2))
        return orders[..., 0], orders[..., 1]

    def _statement(self) -> MomentStatement | None:
        return self._items.item().statement()


def _fit_item(values: Floats, weights: Floats, order: int) -> MomentNewsvendor:
    counted = weights > _NO_WEIGHT
    distinct, places = np.unique(values[counted], return_inverse=True)
    masses = np.bincount(places, weights[counted] / weights.max())
    mean = float(np.clip(np.average(distinct, weights=masses), distinct[0], distinct[-1]))
    width = float(distinct[-1] - distinct[0]) or 1.0
    std = width * math.sqrt(np.average(((distinct - mean) / width) ** 2, weights=masses)) or width
    # Any centre and unit give the same set. Short ones near the mean and the deviation read best.
    unit = Decimal(f"{std:.3g}")
    support: Any = (0, math.inf)
    if 2 * len(distinct) - (distinct[0] == 0) <= order or distinct[-1] == 0:
        # So many moments allow no other law, and on its own points fewer of them say the same.
        support, order = set(distinct.tolist()), max(len(distinct) - 1, 1)
    with working_precision():
        centre = round(Decimal(mean), 2 - unit.adjusted())
        scores = [(read_number(value, "Each sample") - centre) / unit for value in distinct.tolist()]
        terms = list(map(Decimal, masses.tolist()))
        total, averages = sum(terms), []
        for _ in range(order):
            averages.append(dot(terms, scores) / total)
            terms = [term * score for term, score in zip(terms, scores, strict=True)]
    x = demand_symbol()
    score = (x - sympy.Rational(str(centre))) / sympy.Rational(str(unit))
    moments = tuple(Moment(score**power, average) for power, average in enumerate(averages, 1))
    return MomentNewsvendor(Statement(objective=x, moments=moments, support=support, sense="max"), mean)


def _stack(bounds: list[MomentBound], shortfalls: list[float], shape: tuple[int, ...]) -> WorstCase:
    """Gather worst cases in arrays. Short laws repeat their last point with no mass; short duals get 0."""
    atoms = max((len(bound.points) for bound in bounds), default=0)
    rows = max((len(bound.dual) for bound in bounds), default=0)
    points = [np.pad(b.points, (0, atoms - len(b.points)), "edge") for b in bounds]
    masses = [np.pad(b.probabilities, (0, atoms - len(b.points))) for b in bounds]
    return WorstCase(
        shortfall=np.reshape(shortfalls, shape),
        points=np.reshape(points, (*shape, atoms)),
        probabilities=np.reshape(masses, (*shape, atoms)),
        dual=np.reshape([np.pad(b.dual, (0, rows - len(b.dual))) for b in bounds], (*shape, rows)),
        gap=np.reshape([bound.gap for bound in bounds], shape),
        attained=np.reshape([bound.attained for bound in bounds], shape),
    )
