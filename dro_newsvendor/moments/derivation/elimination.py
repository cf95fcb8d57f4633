"""Solve the equations for the atoms, by elimination down to one equation in one unknown.

After each step only the irreducible factor that vanishes at the instance is kept. That drops false roots,
such as two atoms at one place, and keeps the degrees low.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import sympy
from sympy import Expr, Symbol

from dro_newsvendor.moments.derivation.algebra import Algebra, NoDerivation, is_radical

_SAME_ROOT = 1e-15  # a closed form within this share of the instance's root is that root
_LONGEST_ROOT = 120  # operations; a longer root, as that of a quartic, says less than its equation


@dataclass
class Roots:
    """Substitutions to make in order, and the equations that have no closed solution."""

    steps: list[tuple[Expr, Expr]] = field(default_factory=list)  # an unknown or a generator, and its value
    equations: list[Expr] = field(default_factory=list)

    def substitute(self, algebra: Algebra, expression: Expr) -> Expr:
        for target, value in self.steps:
            if target.is_Symbol:
                expression = expression.xreplace({target: value})
            else:
                expression = algebra.restore(
                    algebra.rational(expression).xreplace({algebra.rational(target): value})
                )
        return expression


def solve_equations(algebra: Algebra, equations: list[Expr], unknowns: list[Symbol]) -> Roots:
    equations = _essential(algebra, equations, unknowns)
    for equation in equations:
        inside = [unknown for unknown in unknowns if equation.has(unknown)]
        if len(inside) == 1 and (steps := closed_root(algebra, equation, inside[0])):
            return _after(algebra, steps, [e for e in equations if e != equation], unknowns)
    present = [unknown for unknown in unknowns if any(e.has(unknown) for e in equations)]
    present.sort(key=lambda unknown: min(_degree(algebra, e, unknown) or math.inf for e in equations))
    for unknown in present if len(present) > 1 else ():
        if found := _eliminate(algebra, equations, unknown, unknowns):
            return found
    return Roots(equations=equations[: len(present)] if len(present) == 1 else equations)


def closed_root(algebra: Algebra, equation: Expr, unknown: Symbol) -> list[tuple[Expr, Expr]]:
    """Return the substitutions that solve an equation for the instance's root, or none if none are found."""
    equation = _vanishing_factor(algebra, equation, [unknown])
    generators = algebra.generators_in(equation, unknown)
    if not generators:
        root = _nearest(algebra, _polynomial_roots(algebra, algebra.coefficients(equation, unknown)), unknown)
        return [] if root is None else [(unknown, root)]
    generator = generators[0]
    if len(generators) > 1 or len(generator.atoms(sympy.Function, sympy.Pow) & set(algebra.generators)) > 1:
        return []
    if is_radical(generator):
        a, b = algebra.split_radical(equation, generator)
        algebra.assume(-a * b)  # squaring brings in the roots of a - b radical
        steps = closed_root(algebra, a**2 - b**2 * generator.base, unknown)
        return steps and [(generator, algebra.cancel(-a / b)), *steps]
    coefficients = algebra.coefficients(equation, generator)
    if len(coefficients) != 2:
        return []
    value = algebra.cancel(-coefficients[0] / coefficients[1])
    root = _nearest(algebra, _transcendental_roots(algebra, generator, value, unknown), unknown)
    return [] if root is None else [(generator, value), (unknown, root)]


def _polynomial_roots(algebra: Algebra, coefficients: list[Expr]) -> list[Expr]:
    """Return the roots of a polynomial that is linear or quadratic in some power of the unknown."""
    step = math.gcd(*(power for power, c in enumerate(coefficients) if c != 0))
    match coefficients[:: step or 1]:
        case [c, b]:
            roots = [algebra.cancel(-c / b)]
        case [c, b, a]:
            radical = algebra.square_root(b**2 - 4 * a * c)
            roots = [algebra.rationalise((sign * radical - b) / (2 * a)) for sign in (1, -1)]
        case _:
            return []
    if step == 1:
        return roots
    if step == 2:
        return [sign * algebra.square_root(root) for root in roots for sign in (1, -1)]
    return [
        a * (b * root) ** sympy.Rational(1, step) for root in roots for a, b in ((1, 1), (-1, (-1) ** step))
    ]


def _transcendental_roots(algebra: Algebra, generator: Expr, value: Expr, unknown: Symbol) -> list[Expr]:
    """Return the roots of ``generator = value`` that powers, logarithms and Lambert's W can express."""
    if generator.is_Pow and not generator.exp.has(unknown):
        base = sympy.Dummy()
        inverse = sympy.solve(generator.base - base, unknown) if generator.base.is_polynomial(unknown) else []
        roots = []
        for position in inverse[:1] * (len(inverse) == 1):
            scale, power = sympy.factor(value.xreplace({unknown: position})).as_coeff_exponent(base)
            if not scale.has(base):
                roots.append(position.xreplace({base: scale ** (1 / (generator.exp - power))}))
        return roots
    rate, slope = (algebra.cancel(part.diff(unknown)) for part in (generator.args[-1], value))
    start, intercept = (
        algebra.cancel(part - by * unknown) for part, by in ((generator.args[-1], rate), (value, slope))
    )
    if isinstance(generator, sympy.exp) and slope != 0 and not (rate * slope).has(unknown):
        shift = algebra.cancel(intercept / slope)
        argument = algebra.cancel(-rate / slope) * sympy.exp(start - rate * shift)
        return [-shift - sympy.LambertW(argument, branch) / rate for branch in (0, -1)]
    try:
        roots = sympy.solve(generator - value, unknown, check=False, simplify=False)
    except NotImplementedError:
        return []
    return roots + [root.replace(sympy.LambertW, lambda z, *_: sympy.LambertW(z, -1)) for root in roots]


def _nearest(algebra: Algebra, roots: list[Expr], unknown: Symbol) -> Expr | None:
    wanted = algebra.values[unknown]
    for root in roots:
        if sympy.count_ops(root) <= _LONGEST_ROOT or not root.has(sympy.Function):
            miss = abs(algebra.value(root) - wanted)
            if miss.is_Number and miss.is_finite and miss <= _SAME_ROOT * (abs(wanted) or 1):
                return root
    return None


def _degree(algebra: Algebra, equation: Expr, variable: Expr) -> int:
    return len(algebra.coefficients(equation, variable)) - 1


def _vanishing_factor(algebra: Algebra, equation: Expr, unknowns: list[Symbol]) -> Expr:
    """Return the factor that is zero at the instance, or zero if no factor with an unknown is."""
    factors = [f for f, power in algebra.factors(equation)[1] if power > 0 and f.has(*unknowns)]
    return min(filter(algebra.is_zero, factors), key=sympy.count_ops, default=sympy.S.Zero)


def _essential(algebra: Algebra, equations: list[Expr], unknowns: list[Symbol]) -> list[Expr]:
    factors = {_vanishing_factor(algebra, equation, unknowns) for equation in equations if unknowns}
    return list(sympy.ordered(factors - {sympy.S.Zero}))


def _after(
    algebra: Algebra, steps: list[tuple[Expr, Expr]], rest: list[Expr], unknowns: list[Symbol]
) -> Roots:
    known = Roots(steps)
    rest = [algebra.rationalise(known.substitute(algebra, equation)) for equation in rest]
    later = solve_equations(algebra, rest, unknowns)
    return Roots(steps + later.steps, later.equations)


def _isolate(algebra: Algebra, equations: list[Expr], variable: Expr, unknowns: list[Symbol]) -> list[Expr]:
    """Return equations of which only the first holds the variable, by Euclid's algorithm."""
    symbol = algebra.rational(variable)
    while True:
        degrees = {equation: _degree(algebra, equation, variable) for equation in equations}
        holding = sorted(filter(degrees.get, equations), key=degrees.__getitem__)
        others = [equation for equation in equations if not degrees[equation]]
        if len(holding) <= 1:
            return holding + others
        divisor, *dividends = (algebra.fraction(equation)[0] for equation in holding)
        remainders = [algebra.restore(sympy.prem(dividend, divisor, symbol)) for dividend in dividends]
        equations = [holding[0], *_essential(algebra, remainders + others, unknowns)]


def _eliminate(
    algebra: Algebra, equations: list[Expr], unknown: Symbol, unknowns: list[Symbol]
) -> Roots | None:
    """Express one unknown by the others, and solve for those. Its generator counts as an unknown too."""
    generators = algebra.generators_in(sympy.Add(*(e * sympy.Dummy() for e in equations)), unknown)
    steps = []
    for variable in (*generators, unknown):
        if not any(_degree(algebra, equation, variable) for equation in equations):
            return None
        first, *equations = _isolate(algebra, equations, variable, unknowns)
        coefficients = algebra.coefficients(first, variable)
        if len(coefficients) == 2 and not algebra.is_zero(coefficients[1]):
            steps.append((variable, algebra.cancel(-coefficients[0] / coefficients[1])))
        elif generators:
            return None
        else:
            later = solve_equations(algebra, equations, unknowns)
            if later.equations:
                return Roots(later.steps, [*later.equations, later.substitute(algebra, first)])
            return _after(algebra, later.steps, [first], unknowns)
    if len(generators) > 1:
        return None
    # Put the unknown's value into the generator itself, and equate that with the value found for it.
    known = Roots(steps)
    closing = [g.xreplace(dict(steps[-1:])) - known.substitute(algebra, g) for g in generators]
    if any(not algebra.is_zero(equation) for equation in closing):
        raise NoDerivation("the elimination lost the root of the instance")
    later = solve_equations(algebra, equations + closing, unknowns)
    return Roots(steps + later.steps, later.equations)
