"""What the formulations share: linear expressions, copies of the second stage, and the cost of a piece."""

import copy
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from dro_newsvendor.modeling.recourse.stage import Stage
from dro_newsvendor.moments.arrays import Floats

Term = tuple[float, Any]


def line(terms: Iterable[Term], constant: float = 0.0) -> LinearExpression:
    """Return the sum of the coefficients times their variables. This is far quicker than Pyomo's `sum`."""
    return LinearExpression([float(constant), *(MonomialTermExpression(term) for term in terms if term[0])])


def terms(coefficients: Floats, variables: Sequence[Any]) -> list[Term]:
    """Pair the coefficients that are not zero with their variables."""
    return [
        (value, variable) for value, variable in zip(coefficients.tolist(), variables, strict=True) if value
    ]


class Writer:
    """Writes rows to a block. Each of `offsets` is a number or a variable."""

    def __init__(self, block: BlockData, stage: Stage, offsets: list[Any]) -> None:
        self.block, self.stage = block, stage
        block.free, block.positive = pyo.VarList(), pyo.VarList(within=pyo.NonNegativeReals)
        block.rows = pyo.ConstraintList()
        self._take(offsets)

    def _take(self, offsets: list[Any]) -> None:
        self._offsets = offsets
        self._constants = np.array([offset if isinstance(offset, float) else 0 for offset in offsets])
        self._is_variable = np.array([not isinstance(offset, float) for offset in offsets])

    def free(self, count: int) -> list[Any]:
        """Return new variables of any sign."""
        return [self.block.free.add() for _ in range(count)]

    def positive(self, count: int) -> list[Any]:
        """Return new variables that are zero or more."""
        return [self.block.positive.add() for _ in range(count)]

    def at_least(self, listed: Iterable[Term], constant: float = 0.0) -> None:
        """Require that the terms add up to `constant` or more."""
        self.block.rows.add((float(constant), line(listed), None))

    def equal(self, listed: Iterable[Term], constant: float = 0.0) -> None:
        """Require that the terms add up to `constant`."""
        self.block.rows.add((line(listed), float(constant)))

    def split(self, demand: Floats, count: int) -> list["Writer"]:
        """Return writers whose offsets are variables that add up to the right-hand sides at this demand."""
        parts = [copy.copy(self) for _ in range(count)]
        for part in parts:
            part._take(self.free(len(self._offsets)))
        for row, side in enumerate((self._constants + self.stage.loads @ demand).tolist()):
            whole = [(-1.0, self._offsets[row])] if self._is_variable[row] else []
            self.equal([*((1.0, part._offsets[row]) for part in parts), *whole], side)
        return parts

    def piece(self, dual: Floats, demand: Floats) -> tuple[list[Term], float]:
        """Return a piece's cost at this demand: its terms in the first stage, and its constant."""
        constant = dual @ (self._constants + self.stage.loads @ demand)
        return terms(dual * self._is_variable, self._offsets), float(constant)

    def copy(self, demand: Floats, moves: Sequence[Any] = ()) -> list[Term]:
        """Add a second stage for this demand, plus the variables `moves` if given. Return its cost."""
        stage, matrix = self.stage, self.stage.matrix
        free, positive = self.block.free, self.block.positive
        variables = [positive.add() if sign else free.add() for sign in stage.is_non_negative.tolist()]
        cells = list(zip(matrix.data.tolist(), (variables[k] for k in matrix.indices.tolist()), strict=True))
        sides = (self._constants + stage.loads @ demand).tolist()
        for row, (start, stop) in enumerate(pairwise(matrix.indptr.tolist())):
            listed = cells[start:stop] + ([(-1.0, self._offsets[row])] if self._is_variable[row] else [])
            listed += terms(-stage.loads[row], moves) if moves else []
            if listed:
                (self.equal if stage.is_equality[row] else self.at_least)(listed, sides[row])
        return terms(stage.cost, variables)


def negated(listed: Iterable[Term], factor: float = 1.0) -> list[Term]:
    """Return the terms times minus `factor`, to move them to the other side of a row."""
    return [(-factor * coefficient, variable) for coefficient, variable in listed]
