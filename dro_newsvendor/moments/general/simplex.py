"""The simplex method, in long decimals, for a linear program with a few rows and growing columns.

A float solver stops at 1e-9 or so, and would have to be rebuilt after every change of scale. The tolerances
of this one are far below the precision of the result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from operator import mul
from typing import Generic, Literal, Protocol, TypeVar

from dro_newsvendor.moments.general.arithmetic import (
    INFINITY,
    ONE,
    SHORT,
    ZERO,
    clean_dot,
    eliminate,
    exchange,
)
from dro_newsvendor.moments.general.inputs import Interval

Outcome = Literal["optimal", "infeasible", "unbounded", "stalled"]
_IMPROVES = Decimal("1e-58")  # relative to its terms, a smaller reduced cost is noise in the functions
_MOST_PIVOTS = 1000
_FEW_ROWS = 3  # with so few, inverting a basis costs no more than updating its inverse
_MOST_UPDATES = 15  # of the inverse, before it is computed anew


class _HasVector(Protocol):
    vector: tuple[Decimal, ...]  # an entry for each row, and perhaps more


Column = TypeVar("Column", bound=_HasVector)


class Simplex(Generic[Column]):
    """Maximise the gain of masses on columns, keeping each row within its limits.

    Variable i < rows is the value of row i, and the others are the masses. Rows are divided by their
    `sizes`, and each column by its largest entry, which only guides the choice of pivots.
    """

    def __init__(
        self, limits: Sequence[Interval], sizes: Sequence[Decimal], gain: Callable[[Column], Decimal]
    ) -> None:
        self.rows = len(limits)
        self._gain = gain
        self._row_scales = [ONE.scaleb(-size.adjusted()) for size in sizes[: self.rows]]
        self._limits = [(a * s, b * s) for (a, b), s in zip(limits, self._row_scales, strict=True)]
        self._entries = [[-ONE if i == k else ZERO for i in range(self.rows)] for k in range(self.rows)]
        self._gains = [ZERO] * self.rows
        self.columns: dict[Column, Decimal] = {}  # and the scale of each
        self._order: list[Column] = []
        self._basis = list(range(self.rows))
        self._active: dict[int, Decimal] = {}  # the rows whose limit is active
        self._values: list[Decimal] = []
        self._prices: list[Decimal] = []

    def add(self, columns: Iterable[Column]) -> None:
        for column in columns:
            if column not in self.columns and (gain := self._gain(column)).is_finite():
                entries = list(map(mul, column.vector, self._row_scales))
                scale = ONE.scaleb(-max(map(abs, entries)).adjusted())
                self.columns[column] = scale
                self._order.append(column)
                self._entries.append([entry * scale for entry in entries])
                self._gains.append(gain * scale)

    def drop_idle(self, kept: int) -> None:
        """Keep the basis and this many other columns: half the latest, half those nearest to entering."""
        if len(self._order) < 2 * kept:
            return
        idle = [k for k in range(self.rows, len(self._entries)) if k not in self._basis]
        older = sorted(
            idle[: -kept // 2], key=lambda k: sum(map(mul, self._prices, self._entries[k])) - self._gains[k]
        )
        dropped = set(older[kept // 2 :])
        places = [k for k in range(len(self._entries)) if k not in dropped]
        self._order = [self._order[k - self.rows] for k in places[self.rows :]]
        self._entries, self._gains = [self._entries[k] for k in places], [self._gains[k] for k in places]
        self._basis = [places.index(k) for k in self._basis]
        self.columns = {column: self.columns[column] for column in self._order}

    @property
    def dual(self) -> list[Decimal]:
        """Return the price of each row. If the rows cannot be met, these prices prove it."""
        return list(map(mul, self._prices, self._row_scales))

    @property
    def masses(self) -> dict[Column, Decimal]:
        """Return the mass on each basic column, zeros included."""
        basic = zip(self._basis, self._values, strict=True)
        found = {self._order[k - self.rows]: value for k, value in basic if k >= self.rows}
        return {column: value * self.columns[column] for column, value in found.items()}

    @property
    def active(self) -> dict[int, Decimal]:
        """Return the rows whose limit is active, with that limit."""
        return {row: value / self._row_scales[row] for row, value in self._active.items()}

    def solve(self) -> Outcome:
        """Pivot from the last basis. While rows or masses are out of range, reduce that excess instead."""
        inverse, age = self._invert(), 0
        for _ in range(_MOST_PIVOTS):
            target = [self._active.get(row, ZERO) for row in range(self.rows)]
            self._values = [clean_dot(row, target) for row in inverse]
            ranges = [self._limits[k] if k < self.rows else (ZERO, INFINITY) for k in self._basis]
            excess = [Decimal((v < a) - (v > b)) for v, (a, b) in zip(self._values, ranges, strict=True)]
            feasible = not any(excess)
            gains = [self._gains[k] for k in self._basis] if feasible else excess
            self._prices = [clean_dot(gains, column) for column in zip(*inverse, strict=True)]
            entering, direction = self._entering(feasible)
            if direction:
                column = [clean_dot(row, self._entries[entering]) for row in inverse]
                moved = self._pivot(entering, direction, [-direction * entry for entry in column], ranges)
            if age and not (direction and moved and age < _MOST_UPDATES):
                # An updated inverse may have lost digits, so only a fresh one gives the outcome.
                inverse, age = self._invert(), 0
            elif not direction:
                return "optimal" if feasible else "infeasible"
            elif not moved:
                return "unbounded" if feasible else "stalled"
            elif entering in self._basis and self.rows <= _FEW_ROWS:
                inverse = self._invert()
            elif entering in self._basis:
                exchange(inverse, column, self._basis.index(entering))
                age += 1
        return "stalled"

    def _invert(self) -> list[list[Decimal]]:
        rows = [
            [
                *(self._entries[k][i] for k in self._basis),
                *(ONE if i == j else ZERO for j in range(self.rows)),
            ]
            for i in range(self.rows)
        ]
        return eliminate(rows, self.rows)

    def _entering(self, feasible: bool) -> tuple[int, int]:
        prices = self._prices
        for row, value in self._active.items():
            lower, upper = self._limits[row]
            if (prices[row] > 0 and value < upper) or (prices[row] < 0 and value > lower):
                return row, 1 if prices[row] > 0 else -1
        gains = self._gains if feasible else [ZERO] * len(self._gains)
        first = self.rows
        costs = [
            (cost, k)
            for k, (entries, gain) in enumerate(zip(self._entries[first:], gains[first:], strict=True), first)
            if (cost := sum(map(mul, prices, entries), -gain)) < 0
        ]
        for cost, k in sorted(costs):
            size = max(map(abs, map(SHORT.multiply, prices, self._entries[k])))
            if -cost > _IMPROVES * size and k not in self._basis:
                return k, 1
        return 0, 0

    def _pivot(self, entering: int, direction: int, rates: list[Decimal], ranges: list[Interval]) -> bool:
        """Move the entering variable until some variable reaches a limit. Say whether one does."""
        blocks = []
        for place, (value, rate, (lower, upper)) in enumerate(zip(self._values, rates, ranges, strict=True)):
            if rate > 0 and value <= upper:
                limit = lower if value < lower else upper
            elif rate < 0 and value >= lower:
                limit = upper if value > upper else lower
            else:
                continue
            blocks.append(((limit - value) / rate, -abs(rate), place, limit))
        step, _, place, limit = min(blocks, default=(INFINITY, ZERO, 0, ZERO))
        if entering < self.rows:
            lower, upper = self._limits[entering]
            if upper - lower <= step and (upper - lower).is_finite():
                self._active[entering] = upper if direction > 0 else lower
                return True
        if step.is_infinite():
            return False
        self._active.pop(entering, None)
        if self._basis[place] < self.rows:
            self._active[self._basis[place]] = limit
        self._basis[place] = entering
        return True
