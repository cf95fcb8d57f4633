"""The dual problem as a conic program: the two baselines of Guo, He, Jiang and Wang, Section 6.1.

In units of the mean, the dual asks that ``z0 + z1 x + z2 h(x)`` lie above both straight pieces of the
cost for all x >= 0. So each piece needs some ``a + b x + c h(x)`` to be non-negative, and the methods
differ only in how they say that.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.convex_form import ConvexMoment, convex_moment
from dro_newsvendor.extras import load
from dro_newsvendor.modeling.cells import NotApplicable
from dro_newsvendor.modeling.program import SolverFailure, SolverValue, WorstCaseProblem

_LARGEST_DENOMINATOR = 10_000
_LARGEST_DEGREE = 64  # past it, two matrices of half that size cost seconds

_AMPLIFIED = 100  # residuals add up over the rows, and are relative to the largest
_TIGHT, _LOOSE = 1e-11, 1e-9
#: Clarabel stalls on a few problems with any one setting. Each attempt names the accuracy that it must reach.
_ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (_LOOSE, {}),
    (_LOOSE, {"max_step_fraction": 0.8, "static_regularization_constant": 1e-11}),
    (_LOOSE, {"max_step_fraction": 0.9, "equilibrate_enable": False}),
    (1e-8, {"max_step_fraction": 0.6, "static_regularization_constant": 1e-10}),
    (1e-5, {}),
)


@dataclass(frozen=True)
class _Piece:
    """A straight piece ``slope * (x - q)`` of the cost, with a rough place and mass for its atom.

    `size` is how far the terms that cover it exceed their sum.
    """

    slope: float
    place: float
    mass: float
    size: float


#: Given CVXPY, a, b, c and the piece, constraints that hold just when a + b y + c h(y) is never negative.
Cone = Callable[[Any, Any, Any, Any, _Piece], list[Any]]


def solve_semidefinite(problem: WorstCaseProblem) -> SolverValue:
    """With t = n / d and x = y^d, a piece is a polynomial in y (Bertsimas and Popescu, 2005)."""
    moment = _moment(problem.demand)
    if moment.exponential:
        raise NotApplicable("an exponential is not a polynomial")
    t = Fraction(moment.parameter).limit_denominator(_LARGEST_DENOMINATOR)
    if not math.isclose(t, moment.parameter, rel_tol=1e-14):
        raise NotApplicable(f"t is not a fraction with a denominator up to {_LARGEST_DENOMINATOR:,}")
    if t.numerator <= _LARGEST_DEGREE:
        with contextlib.suppress(SolverFailure):
            return _solve(problem, moment, _sums_of_squares(t), _ATTEMPTS[:1])
    return _solve(problem, moment, _small_blocks(t), _ATTEMPTS)


def solve_relative_entropy(problem: WorstCaseProblem) -> SolverValue:
    """Each piece is one relative entropy inequality (after Das, Dhara and Natarajan, 2021)."""
    moment = _moment(problem.demand)
    t = moment.parameter

    def power(cp: Any, a: Any, b: Any, c: Any, _: _Piece) -> list[Any]:
        w = cp.Variable(nonneg=True)
        return [cp.rel_entr((t - 1) * w, a) + cp.rel_entr(w, c) - t * w <= b]

    def exponential(cp: Any, a: Any, b: Any, c: Any, piece: _Piece) -> list[Any]:
        w = cp.Variable(nonneg=True)
        return [cp.rel_entr(w, c) - w <= a - t * piece.place * (b + w), b + w >= 0]

    return _solve(problem, moment, exponential if moment.exponential else power, _ATTEMPTS)


def _moment(demand: AmbiguitySet) -> ConvexMoment:
    moment = convex_moment(demand)
    if moment is None:
        raise NotApplicable("it takes the mean with one power or exponential moment")
    return moment


def _sums_of_squares(t: Fraction) -> Cone:
    """A polynomial is non-negative for y >= 0 just when it is s(y) + y r(y), with s and r sums of squares."""
    degree = t.numerator

    def cone(cp: Any, a: Any, b: Any, c: Any, _: _Piece) -> list[Any]:
        unit, total = np.eye(degree + 1), 0
        for shift in (0, 1):
            powers = np.arange((degree - shift) // 2 + 1)
            gram = cp.Variable((len(powers), len(powers)), PSD=True)
            total += unit[:, np.add.outer(powers, powers).ravel() + shift] @ cp.vec(gram, order="C")
        return [total == a * unit[0] + b * unit[t.denominator] + c * unit[degree]]

    return cone


def _small_blocks(t: Fraction) -> Cone:
    """With three terms, the test is one weighted geometric mean: a short chain of 2 by 2 blocks.

    For a small variance that mean is close to the arithmetic one, so each link is held as its weight
    and its deficit from that.
    """
    n, d = t.numerator, t.denominator

    def cone(cp: Any, a: Any, b: Any, c: Any, piece: _Piece) -> list[Any]:
        first, last, balance = a * n / (n - d), c * n / d, math.sqrt(piece.size)
        whole, width, blocks = (d / n, cp.Variable()), 1 << n.bit_length(), []

        def value(weight: float, deficit: Any) -> Any:
            return (1 - weight) * first + weight * last - deficit

        def mean(start: int, stop: int) -> tuple[float, Any]:
            """Join a run of the factors: `first` n - d times, `last` d times, then the mean itself."""
            for low, high, factor in ((0, n - d, (0.0, 0)), (n - d, n, (1.0, 0)), (n, width, whole)):
                if low <= start and stop <= high:
                    return factor
            left, right = mean(start, (start + stop) // 2), mean((start + stop) // 2, stop)
            joined = whole if stop - start == width else ((left[0] + right[0]) / 2, cp.Variable())
            # [[x, z], [z, y]] is positive semidefinite just when (x + y - 2z)(x + y + 2z) >= (x - y)^2.
            thin = (2 * joined[1] - left[1] - right[1]) * balance
            thick = (value(*left) + value(*right) + 2 * value(*joined)) / balance
            across = cp.hstack([2 * (value(*left) - value(*right)), thin - thick])
            blocks.append(cp.SOC((thin + thick) / balance, across / balance))
            return joined

        mean(0, width)
        return [*blocks, a + b + c >= whole[1]]

    return cone


def _pieces(problem: WorstCaseProblem, moment: ConvexMoment) -> list[_Piece]:
    """Guess the upper atom from Markov's inequality alone. The guess only scales the program."""
    share = problem.overage / (problem.underage + problem.overage)
    if problem.q is None:
        place = moment.reach(moment.excess / share)
        mass = min(share, 1 / place)
    else:
        q = problem.q / problem.unit
        past = (
            q + 1 / moment.parameter if moment.exponential else q * moment.parameter / (moment.parameter - 1)
        )
        place = max(min(past, 2 * q), moment.reach(moment.excess))
        mass = min(moment.excess / max(moment.divergence(place), 1e-300), 1 / place) or 1.0
    return [
        _Piece(slope, x, p, 1 + p * moment.function(x) / (moment.excess or 1.0))
        for slope, x, p in ((-share, 1.0, 1.0), (1 - share, place, mass))
    ]


def _solve(
    problem: WorstCaseProblem,
    moment: ConvexMoment,
    cone: Cone,
    attempts: Sequence[tuple[float, dict[str, Any]]],
) -> SolverValue:
    cp = load("cvxpy")
    load("clarabel")
    try:
        pieces = _pieces(problem, moment)
        program, bound = _program(cp, problem, moment, cone, pieces)
    except OverflowError:
        raise SolverFailure("the program's numbers pass the range of float64") from None
    for accuracy, settings in attempts:
        for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
            settings = {**settings, name: _TIGHT, f"reduced_{name}": accuracy}
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # of inaccuracy, which the error bound measures
            program.solve(solver="CLARABEL", warm_start=False, **settings)
            if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return bound(_TIGHT if program.status == cp.OPTIMAL else accuracy)
    raise SolverFailure(f"Clarabel ended as {program.status or 'a numerical error'}")


def _program(
    cp: Any, problem: WorstCaseProblem, moment: ConvexMoment, cone: Cone, pieces: list[_Piece]
) -> tuple[Any, Callable[[float], SolverValue]]:
    """Return the dual, and a function that reads its answer at a given accuracy of the solver.

    The variables multiply 1, x - 1, and the height of h over its tangent at the mean.
    """
    upper, growth = pieces[1], moment.parameter
    size = upper.mass * min(upper.place - 1, upper.place / 2) * upper.slope or 1.0
    height, slope, bend = size * cp.Variable(), upper.mass * cp.Variable(), cp.Variable(nonneg=True)
    bend = bend * size / (moment.excess or 1.0)
    q = 1 + (upper.place - 1) * cp.Variable() if problem.q is None else problem.q / problem.unit
    constraints, terms = [], []
    for piece in pieces:
        # As a function of x, the room over this piece is level + rise * x + bend * h(x).
        level = height - slope + bend * (growth - 1) + piece.slope * q
        rise = slope - bend * growth - piece.slope
        if moment.exponential:  # y = growth * (x - place)
            a, b = level + rise * piece.place, rise / growth
        else:  # y = x / place
            a, b = level, rise * piece.place
        weight = piece.mass / size
        terms.append((weight * a, weight * b, weight * moment.function(piece.place) * bend))
        constraints += cone(cp, *terms[-1], piece)
    ends = (moment.lowest, moment.highest)
    value = height + cp.maximum(*(slope * (end - 1) for end in ends)) + bend * moment.excess
    program = cp.Problem(cp.Minimize(value / size), constraints)

    def read(accuracy: float) -> SolverValue:
        unit = size * problem.unit * (problem.underage + problem.overage)
        cancelled = sum(abs(float(term.value)) for piece in terms for term in piece)
        return SolverValue(unit * float(program.value), unit * _AMPLIFIED * accuracy * (1 + cancelled))

    return program, read
