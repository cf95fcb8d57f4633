"""The dual problem as a conic program: the two baselines of Guo, He, Jiang and Wang, Section 6.1.

In units of the mean, the dual asks that ``z0 + z1 x + z2 h(x)`` lie above both straight pieces of the
cost for all x >= 0. So each piece needs some ``a + b x + c h(x)`` to be non-negative, and the methods
differ only in how they say that.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.modeling.cells import NotApplicable
from dro_newsvendor.modeling.convex_moment import ConvexMoment, convex_moment
from dro_newsvendor.modeling.extras import load
from dro_newsvendor.modeling.program import Answer, Question, SolverFailure

_LARGEST_DENOMINATOR = 10_000
_LARGEST_DEGREE = 64  # past it, two matrices of half that size cost seconds
_GOAL = 1e-7
_SETTINGS = (
    {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_step_fraction": 0.8},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
)

#: Constraints that hold just when ``a + b y + c h(y) >= 0`` for all y from the last argument on.
Cone = Callable[[Any, Any, Any, Any, float], list[Any]]


def solve_semidefinite(question: Question) -> Answer:
    """With t = n / d and x = y^d, a piece is a polynomial in y (Bertsimas and Popescu, 2005)."""
    moment = _moment(question.demand)
    if moment.exponential:
        raise NotApplicable("an exponential is not a polynomial")
    t = Fraction(moment.parameter).limit_denominator(_LARGEST_DENOMINATOR)
    if not math.isclose(t, moment.parameter, rel_tol=1e-14):
        raise NotApplicable(f"t is not a fraction with a denominator up to {_LARGEST_DENOMINATOR:,}")
    return _solve(
        question, moment, (_sums_of_squares if t.numerator <= _LARGEST_DEGREE else _small_blocks)(t)
    )


def solve_relative_entropy(question: Question) -> Answer:
    """Each piece is one relative entropy inequality (after Das, Dhara and Natarajan, 2021)."""
    moment = _moment(question.demand)
    t = moment.parameter

    def power(cp: Any, a: Any, b: Any, c: Any, _: float) -> list[Any]:
        w = cp.Variable(nonneg=True)
        return [cp.rel_entr((t - 1) * w, a) + cp.rel_entr(w, c) - t * w <= b]

    def exponential(cp: Any, a: Any, b: Any, c: Any, start: float) -> list[Any]:
        w = cp.Variable(nonneg=True)
        return [cp.rel_entr(w, c) - w <= a + start * (b + w), b + w >= 0]

    return _solve(question, moment, exponential if moment.exponential else power)


def _moment(demand: AmbiguitySet) -> ConvexMoment:
    moment = convex_moment(demand)
    if moment is None:
        raise NotApplicable("it takes the mean with one power or exponential moment")
    return moment


def _sums_of_squares(t: Fraction) -> Cone:
    """A polynomial is non-negative for y >= 0 just when it is s(y) + y r(y), with s and r sums of squares."""
    degree = t.numerator

    def cone(cp: Any, a: Any, b: Any, c: Any, _: float) -> list[Any]:
        unit, total = np.eye(degree + 1), 0
        for shift in (0, 1):
            powers = np.arange((degree - shift) // 2 + 1)
            gram = cp.Variable((len(powers), len(powers)), PSD=True)
            total += unit[:, np.add.outer(powers, powers).ravel() + shift] @ cp.vec(gram, order="C")
        return [total == a * unit[0] + b * unit[t.denominator] + c * unit[degree]]

    return cone


def _small_blocks(t: Fraction) -> Cone:
    """With three terms, the polynomial's test is one weighted geometric mean: a chain of 2 by 2 blocks."""
    n, d = t.numerator, t.denominator

    def cone(cp: Any, a: Any, b: Any, c: Any, _: float) -> list[Any]:
        ends = cp.hstack([a * n / (n - d), c * n / d])
        return [cp.geo_mean(ends, [n - d, d], max_denom=2 * n) >= -b]

    return cone


@dataclass(frozen=True)
class _Piece:
    """A straight piece ``slope * (x - q)`` of the cost, with a rough place and mass for its atom."""

    slope: float
    place: float
    mass: float


def _pieces(question: Question, moment: ConvexMoment) -> list[_Piece]:
    """Guess the upper atom from Markov's inequality alone. The guess only scales the program."""
    share = question.overage / (question.underage + question.overage)
    if question.q is None:
        place = moment.reach(moment.excess / share)
        mass = min(share, 1 / place)
    else:
        q = question.q / question.unit
        past = (
            q + 1 / moment.parameter if moment.exponential else q * moment.parameter / (moment.parameter - 1)
        )
        place = max(min(past, 2 * q), moment.reach(moment.excess))
        mass = min(moment.excess / max(moment.divergence(place), 1e-300), 1 / place) or 1.0
    return [_Piece(-share, 1.0, 1.0), _Piece(1 - share, place, mass)]


def _solve(question: Question, moment: ConvexMoment, cone: Cone) -> Answer:
    cp = load("cvxpy")
    load("clarabel")
    try:
        pieces = _pieces(question, moment)
        problem, bound = _program(cp, question, moment, cone, pieces)
    except OverflowError:
        raise SolverFailure("the program's numbers pass the range of float64") from None
    answers = []
    for settings in _SETTINGS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of inaccuracy, which the doubt measures
            try:
                problem.solve(solver="CLARABEL", warm_start=False, **settings)
            except cp.SolverError:
                continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            answers.append(bound())
            if answers[-1].doubt <= _GOAL * abs(answers[-1].value):
                break
    if not answers:
        raise SolverFailure(f"Clarabel ended as {problem.status or 'a numerical error'}")
    return min(answers, key=lambda answer: answer.doubt)


def _program(
    cp: Any, question: Question, moment: ConvexMoment, cone: Cone, pieces: list[_Piece]
) -> tuple[Any, Callable[[], Answer]]:
    """Return the dual, and a function that reads its answer.

    The variables multiply 1, x - 1, and the height of h over its tangent at the mean.
    """
    upper, growth = pieces[1], moment.parameter
    size = upper.mass * min(upper.place - 1, upper.place / 2) * upper.slope or 1.0
    height, slope, bend = size * cp.Variable(), upper.mass * cp.Variable(), cp.Variable(nonneg=True)
    bend = bend * size / (moment.excess or 1.0)
    q = 1 + (upper.place - 1) * cp.Variable() if question.q is None else question.q / question.unit
    constraints, terms = [], []
    for piece in pieces:
        # As a function of x, the room over this piece is level + rise * x + bend * h(x).
        level = height - slope + bend * (growth - 1) + piece.slope * q
        rise = slope - bend * growth - piece.slope
        if moment.exponential:  # y = growth * (x - place)
            a, b, start = level + rise * piece.place, rise / growth, -growth * piece.place
        else:  # y = x / place
            a, b, start = level, rise * piece.place, 0.0
        weight = piece.mass / size
        terms.append((weight * a, weight * b, weight * moment.function(piece.place) * bend))
        constraints += cone(cp, *terms[-1], start)
    ends = (moment.lowest, moment.highest)
    value = height + cp.maximum(*(slope * (end - 1) for end in ends)) + bend * moment.excess
    problem = cp.Problem(cp.Minimize(value / size), constraints)

    def read() -> Answer:
        unit = size * question.unit * (question.underage + question.overage)
        accuracy = 1e-9 if problem.status == cp.OPTIMAL else 1e-6
        cancelled = sum(abs(float(term.value)) for piece in terms for term in piece)
        return Answer(unit * float(problem.value), unit * accuracy * (1 + cancelled))

    return problem, read
