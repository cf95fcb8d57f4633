"""The result of a derivation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr, Symbol


@dataclass(frozen=True, kw_only=True, repr=False)
class DerivedBound:
    """A sharp bound as a formula in the parameters, with the condition under which it holds.

    Attributes
    ----------
    formula
        The bound. If `closed_form` is False, it also holds the `unknowns`.
    valid_where
        A SymPy condition on the same symbols. Wherever it is true, `formula` is the sharp bound.
    points, probabilities
        An extreme law, or the limit of laws that approach the bound.
    dual
        z, as in `MomentBound`.
    law_valid_where
        Where this law and dual prove the bound. In the rest of `valid_where`, others do.
    attained
        Whether this law reaches the bound. If it is only a limit, another law still may.
    equations, unknowns
        The reduced equations that no closed form was found for, and their roots at `at`, by symbol.
    checked
        The number of other points at which `formula` was found to agree with `moment_bound`.
    message
        That no closed form was found, or what else is unusual. Often empty.
    """

    formula: Expr
    valid_where: Any
    points: tuple[Expr, ...]
    probabilities: tuple[Expr, ...]
    dual: tuple[Expr, ...]
    law_valid_where: Any
    attained: bool
    equations: tuple[sympy.Eq, ...]
    unknowns: dict[Symbol, float]
    checked: int = 0
    message: str = ""
    _sense: str
    _objective: Any

    @property
    def closed_form(self) -> bool:
        """Whether `formula` holds only the parameters."""
        return not self.equations

    def _rows(self) -> list[tuple[str, Any]]:
        rows = [("where", equation) for equation in self.equations] + [("valid where", self.valid_where)]
        rows += [("points" if self.attained else "limit points", self.points)]
        rows += [("probabilities", self.probabilities), ("dual", self.dual)]
        return rows + [("law valid where", self.law_valid_where)] * (self.law_valid_where != self.valid_where)

    def __repr__(self) -> str:
        rows = [(name, ", ".join(map(str, v)) if isinstance(v, tuple) else v) for name, v in self._rows()]
        rows += [("note", self.message)] * bool(self.message)
        head = f"DerivedBound: {self._sense} E[{self._objective}] = {self.formula}"
        return "\n".join([head, *(f"  {name:<16}{text}" for name, text in rows)])

    def _repr_latex_(self) -> str:
        objective, formula = map(sympy.latex, (self._objective, self.formula))
        head = rf"\{self._sense} \mathrm{{E}}\left[{objective}\right] &= {formula}"
        rows = [rf"\text{{{name}}} &\quad {sympy.latex(value)}" for name, value in self._rows()]
        rows += [rf"&\quad \text{{{self.message}}}"] * bool(self.message)
        return r"$$\begin{aligned}" + r" \\ ".join([head, *rows]) + r"\end{aligned}$$"
