"""The shortest of a few equal forms of an expression. SymPy's `simplify` is too slow and too erratic."""

import sympy
from sympy import Expr

from dro_newsvendor.moments.derivation.algebra import Algebra

_MOST_TERMS = 16  # a longer polynomial is not regrouped


def tidy(algebra: Algebra, expression: Expr) -> Expr:
    forms = [expression, algebra.rationalise(expression)]
    if (radical := algebra.last_radical(forms[1])) is not None:
        a, b = algebra.split_radical(forms[1], radical)
        forms.append(a + algebra.cancel(b * radical.base) / radical)
    written = [_factored(algebra, form) for form in forms]
    written += [_by_generator(algebra, forms[1], g) for g in algebra.generators_in(forms[1])[-1:]]
    if radical is not None:
        written.append(
            _factored(algebra, a) + _factored(algebra, b * radical.base) / _inner(algebra, radical)
        )
    return min(written, key=sympy.count_ops)


def regrouped(algebra: Algebra, polynomial: Expr) -> Expr:
    """Return a polynomial as it is, or collected in one symbol with factored coefficients, if shorter."""
    forms = [polynomial]
    if 2 < len(sympy.Add.make_args(polynomial)) <= _MOST_TERMS:
        for symbol in sympy.ordered(algebra.rational(polynomial).free_symbols):
            variable, scale = algebra.restore(symbol), algebra.restore(algebra.fraction(polynomial)[1])
            terms = enumerate(algebra.coefficients(polynomial, variable))
            forms.append(sympy.Add(*(_product(algebra, c / scale) * variable**k for k, c in terms)))
    inner = {g: _inner(algebra, g) for g in algebra.generators_in(polynomial)}
    return min(forms, key=sympy.count_ops).replace(
        lambda part: part.is_Pow and sympy.sqrt(part.base) in inner and not part.exp.is_Integer,
        lambda part: inner[sympy.sqrt(part.base)] ** (2 * part.exp),
    )


def with_positive_factors(algebra: Algebra, term: Expr) -> tuple[int, Expr]:
    """Return a term as a sign and a product, in which every sum is positive at the instance."""
    constant, factors = term.as_coeff_mul()
    negative = [factor for factor in factors if factor.is_Add and algebra.sign(factor) < 0]
    product = sympy.Mul(abs(constant), *(-factor if factor in negative else factor for factor in factors))
    return int(sympy.sign(constant)) * (-1) ** len(negative), product


def _product(algebra: Algebra, expression: Expr) -> Expr:
    constant, factors = algebra.factors(expression)
    return sympy.Mul(constant, *(factor**power for factor, power in factors))


def _factored(algebra: Algebra, expression: Expr) -> Expr:
    """Return a product of factors, each of them written so that it is positive at the instance."""
    constant, factors = algebra.factors(expression)
    parts = []
    for factor, power in factors:
        sign = -1 if factor.is_Add and algebra.sign(factor) < 0 else 1
        constant *= sympy.Integer(sign) ** power
        parts.append(regrouped(algebra, sign * factor) ** power)
    return sympy.Mul(constant, *parts)


def _inner(algebra: Algebra, generator: Expr) -> Expr:
    if generator.is_Pow and generator.exp == sympy.S.Half:
        return sympy.sqrt(_factored(algebra, generator.base))
    return generator


def _by_generator(algebra: Algebra, expression: Expr, generator: Expr) -> Expr:
    denominator = algebra.restore(algebra.fraction(expression)[1])
    terms = enumerate(algebra.coefficients(expression, generator))
    return sympy.Add(
        *(_factored(algebra, c / denominator) * _inner(algebra, generator) ** k for k, c in terms)
    )
