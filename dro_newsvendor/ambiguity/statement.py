"""A set written out as conditions on a law, for code that builds its own model of it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True)
class Condition:
    """``lower <= E function(X) <= upper``. An open end is infinite; an equality has equal ends."""

    function: "sympy.Expr"
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class MomentStatement:
    """The laws of one item's demand `x`, in the user's units, that meet all `conditions`.

    The functions are scaled to be of order one near the mean. `support` lists closed intervals.
    """

    x: "sympy.Symbol"
    conditions: tuple[Condition, ...]
    support: tuple[tuple[float, float], ...] = ((0.0, math.inf),)
    integer: bool = False
    mode: float | None = None
    symmetric_about: float | None = None


def demand_symbol() -> "sympy.Symbol":
    """Return the symbol for demand. SymPy loads on the first call."""
    import sympy

    return sympy.Symbol("x", real=True)


def mean_and_moment(mean: float, function: "sympy.Expr", value: float) -> MomentStatement:
    """State ``E X = mean`` and ``E function(X) = value``."""
    x = demand_symbol()
    if mean == 0:
        return MomentStatement(x=x, conditions=(Condition(x, 0.0, 0.0),))
    return MomentStatement(x=x, conditions=(Condition(x / mean, 1.0, 1.0), Condition(function, value, value)))
