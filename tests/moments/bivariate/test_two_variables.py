"""Bounds in two variables, against closed forms and a semidefinite program, with proofs checked in floats."""

import math
import pickle
import random

import numpy as np
import pytest
import sympy
from sympy import Eq, Max, Min, Piecewise, Rational, exp, log, sqrt

import dro_newsvendor as dn
from dro_newsvendor import Moment, moment_bound
from dro_newsvendor.moments.bivariate.descent import Descent
from dro_newsvendor.moments.bivariate.intervals import Boxes
from dro_newsvendor.moments.bivariate.smooth import X, Y

x, y, z = sympy.symbols("x y z")
LINE, HALF = (-math.inf, math.inf), (0, math.inf)
PLANE, QUADRANT, SQUARE = {x: LINE, y: LINE}, {x: HALF, y: HALF}, {x: (0, 1), y: (0, 1)}


def means(a, b):
    return [Moment(x, a), Moment(y, b)]


def second(a, b, s, t, correlation=None):
    a, b, s, t = (Rational(str(number)) for number in (a, b, s, t))
    mixed = [] if correlation is None else [Moment(x * y, a * b + Rational(str(correlation)) * s * t)]
    return [*means(a, b), Moment(x**2, a**2 + s**2), Moment(y**2, b**2 + t**2), *mixed]


def scarf(mean, variance):
    return (mean + math.sqrt(mean**2 + variance)) / 2


def values(function, points):
    function = function if isinstance(function, sympy.Expr) else Piecewise((1, function), (0, True))
    with np.errstate(all="ignore"):
        return sympy.lambdify((x, y), function, "numpy", docstring_limit=0)(*points.T) + np.zeros(len(points))


def assert_proved(bound, objective, moments, support, sense):
    """Check the dual near the atoms and far out, and the law if it attains the bound, in plain floats."""
    draw, sign = np.random.default_rng(0), 1 if sense == "max" else -1
    around = [
        atom + draw.normal(size=(500, 2)) * 10 ** draw.uniform(-6, 1, (500, 1)) for atom in bound.points
    ]
    points = np.vstack([draw.normal(size=(9000, 2)) * 10 ** draw.uniform(-1, 9, (9000, 1)), *around])
    points = np.vstack([bound.points, np.clip(points, *np.array(list(support.values())).T)])
    table = np.array([values(f, points) for f in (sympy.S.One, *(m.function for m in moments), objective)])
    table = table[:, np.isfinite(table).all(axis=0) | (np.arange(len(points)) < len(bound.points))]
    assert np.nanmin(sign * (bound.dual @ table[:-1] - table[-1]) / abs(table[:-1]).sum(axis=0)) > -1e-10
    targets = [1, *(float(moment.value) for moment in moments)]
    assert bound.dual @ targets == pytest.approx(bound.value, abs=1e-9)
    if bound.attained:
        reached = np.nan_to_num(table[:, : len(bound.points)]) @ bound.probabilities
        assert reached == pytest.approx([*targets, bound.value], abs=1e-8) and bound.probabilities.min() > 0


BERGE = (1 + math.sqrt(1 - 0.5**2)) / 2**2
OUTSIDE = (abs(x) >= 2) | (abs(y) >= 2)
# The objective, the moments, the support and the sense, then the bound and whether a law attains it.
CLASSICAL = {
    "the larger of two": (Max(x, y), second(1, 2, 1, 2, 0.3), PLANE, "max", 2 + scarf(-1, 3.8), True),
    "any correlation": (Max(x, y), second(1, 2, 1, 2), PLANE, "max", 2 + scarf(-1, 9), True),
    "Jensen": (Max(x, y), second(1, 2, 1, 2, 0.3), QUADRANT, "min", 2, True),
    "Berge": (OUTSIDE, second(0, 0, 1, 1, 0.5), PLANE, "max", BERGE, True),
    "Marshall and Olkin, open": ((x > 1) & (y > 2), second(0, 0, 1, 1, 0), PLANE, "max", 1 / 6, False),
    "outside a circle": (x**2 + y**2 >= 9, second(0, 0, 1, 1, 0.5), PLANE, "max", 2 / 9, True),
    "Markov": (x + 3 * y >= 10, means(1, 2), QUADRANT, "max", 0.7, True),
    "Frechet": (x * y, means(0.7, 0.6), SQUARE, "min", 0.3, True),
    "Holder": (x * y, [Moment(x**4, 1), Moment(y**4, 16)], PLANE, "max", 2, True),
    "variance escapes": (x + y >= 3, second(1, 1, 2, 2, 0), QUADRANT, "max", 2 / 3, False),
    "an event on a line": (Eq(x, y), second(0, 1, 1, 1, 0), PLANE, "max", 2 / 3, True),
    "no moments": (x * y * (1 - x - y), [], SQUARE, "max", 1 / 27, True),
    "Edmundson and Madansky": (exp(x + y), means(0.3, 0.3), SQUARE, "max", 0.7 + 0.3 * math.e**2, True),
    "a geometric mean": (sqrt(x * y), means(1, 4), QUADRANT, "max", 2, True),
    "no value at an end": (-x * log(x) - y * log(y), means(0.3, 0.6), SQUARE, "min", 0, True),
}


@pytest.mark.parametrize("case", CLASSICAL.values(), ids=CLASSICAL)
def test_classical_bounds(case):
    *problem, value, attained = case
    bound = moment_bound(*problem)
    assert (bound.status, bound.attained) == ("optimal", attained)
    assert bound.value == pytest.approx(value, rel=1e-11, abs=0)
    assert_proved(bound, *problem)


@pytest.mark.parametrize(
    ("objective", "moments", "support", "value"),
    [
        (Max(x - y, 0), second(10**9, 10**9 + 1, 1, 2), QUADRANT, scarf(-1, 9)),
        (x / 10**6 + y * 10**6 >= 10**5, second(0, 0, 10**6, 1e-6), PLANE, 4 / (4 + 1e10)),
        (x * y, [Moment(x, 0), Moment(x**2, upper=1), Moment(y, 0.5)], {x: LINE, y: {0, 1}}, 0.5),
        (x * (1 - x) + y, means(0.5, 0.5), {x: [(0, 0.25), (0.75, 1)], y: (0, 1)}, 3 / 16 + 0.5),
        (x > 1, [*means(1, 2), Moment(x**2, 1)], PLANE, 0),
        (Max(x, y), second(1, 2, 1, 2, 1), PLANE, 2 + scarf(-1, 1)),
    ],
    ids=["far from zero", "unlike units", "two values", "a union", "no variance", "a correlation of 1"],
)
def test_hard_bounds(objective, moments, support, value):
    bound = moment_bound(objective, moments, support)
    assert bound.status == "optimal" and bound.value == pytest.approx(value, rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_random_problems_are_proved_by_their_law_and_dual(seed):
    draw = random.Random(seed)

    def linear():
        return sum(Rational(draw.randint(-20, 20), 10) * term for term in (1, x, y))

    objective = [
        Min(Max(linear(), linear()), 2),
        (linear() * linear() >= 1) | (linear() > 0),
        Piecewise((linear() * linear(), linear() < 0), (linear(), True)),
        sympy.tanh(linear()) + Max(x - 1, 0) * exp(-y),
    ][seed % 4]
    support = {x: draw.choice([LINE, HALF, (0, 4)]), y: draw.choice([HALF, (0, 4)])}
    problem = (
        objective,
        second(1.5, 2, 1, 0.8, draw.randint(-5, 5) / 10),
        support,
        draw.choice(["max", "min"]),
    )
    bound = moment_bound(*problem)
    assert bound.status == "optimal"
    assert_proved(bound, *problem)


def test_the_largest_of_three_agrees_with_a_semidefinite_program():
    """A quadratic is non-negative on a quadrant if its matrix is semidefinite plus a non-negative one."""
    cvxpy = pytest.importorskip("cvxpy")
    pieces, matrix = [(1, 0, 0), (0, 1, 0), (-1, 0.5, 1)], [[1, 1, 2], [1, 2, 1.5], [2, 1.5, 6]]
    dual, constraints = cvxpy.Variable((3, 3), symmetric=True), []
    for piece in pieces:
        half, rest = np.outer([0.5, 0, 0], piece), cvxpy.Variable((3, 3), symmetric=True)
        constraints += [dual - half - half.T - rest >> 0, rest >= 0]
    expected = cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(dual @ np.array(matrix))), constraints).solve(
        "CLARABEL"
    )
    moments = [*means(1, 2), Moment(x**2, 2), Moment(x * y, 1.5), Moment(y**2, 6)]
    bound = moment_bound(Max(*(c + a * x + b * y for c, a, b in pieces)), moments, QUADRANT)
    assert bound.value == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "spike",
    [
        (x - 0.3137) ** 2 + (y - 0.7219) ** 2 <= 0,
        Max(0, 1 - 10**12 * ((x - 0.3137) ** 2 + (y - 0.7219) ** 2)),
        exp(-(10**12) * ((x - 0.3137) ** 2 + (y - 0.7219) ** 2)),
    ],
    ids=["a point", "polynomial", "smooth"],
)
def test_a_narrow_spike_is_found(spike):
    bound = moment_bound(spike, means(0.3137, 0.7219 / 2), SQUARE)
    assert bound.status == "optimal" and bound.value == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("objective", [x * y * (1.3 - x - y), x * y * exp(-3 * x - 3 * y)])
def test_the_global_check_alone_refuses_a_dual_that_the_search_left_wrong(monkeypatch, objective):
    monkeypatch.setattr(Descent, "descend", lambda self, start: start)
    monkeypatch.setattr("dro_newsvendor.moments.bivariate.generation._MOST_PROOFS", 1)
    assert moment_bound(objective, [], SQUARE).status == "unverified"


@pytest.mark.parametrize(
    ("objective", "support", "sense"),
    [
        (x * y, QUADRANT, "max"),
        (Min(x, y), PLANE, "min"),
        (x + x**2 / 10**70, QUADRANT, "max"),
        (sqrt(abs(x)), PLANE, "max"),
        (exp(x + y), QUADRANT, "max"),
        (1 / (x**2 + y**2), QUADRANT, "max"),
    ],
)
def test_infinite_bounds(objective, support, sense):
    bound = moment_bound(objective, means(1, 2), support, sense)
    assert (bound.status, bound.value) == ("unbounded", math.inf if sense == "max" else -math.inf)
    assert bound.points.shape == (0, 2)


def test_growth_along_a_narrow_curved_valley_is_found():
    assert moment_bound(y - (y - x**2) ** 2, [Moment(x, 0)], PLANE).status == "unbounded"


def test_a_function_without_an_interval_form_is_not_called_optimal():
    bound = moment_bound(sympy.gamma(1 + x + y), means(0.5, 0.5), SQUARE)
    assert (bound.status, bound.value) == ("unverified", pytest.approx(1.5)) and "gamma" in bound.message


@pytest.mark.parametrize(
    "function",
    [sympy.sin(3 * X) * sympy.cos(X * Y), X**2 / Y**3 - sympy.cosh(Y), (1 + X**2) ** Y, sympy.erfc(X)],
)
def test_interval_arithmetic_encloses_the_values(function):
    draw = np.random.default_rng(0)
    lower = draw.uniform(-3, 2, (2, 2000))
    upper = lower + draw.uniform(0, 1.5, lower.shape)
    with np.errstate(all="ignore"):
        low, high = Boxes(lower, upper).range(function)
    inside = sympy.lambdify((X, Y), function, "scipy")(*draw.uniform(lower, upper))
    assert np.all((low <= inside) & (inside <= high)) and np.median(high - low) < 10


def test_columns_follow_the_order_of_the_support_and_the_result_can_be_kept_and_drawn(monkeypatch):
    monkeypatch.setattr("dro_newsvendor.moments.bivariate.tabulation._STEPS", 10)
    bound = pickle.loads(pickle.dumps(moment_bound(x * y, means(1, 5), {y: (0, 10), x: (0, 2)})))
    assert bound.points.tolist() == [[0, 0], [10, 2]] and "(0, 0), (10, 2)" in repr(bound)
    assert dn.plot_bound(bound).axes[0].collections[1].get_offsets().tolist() == bound.points.tolist()


def test_one_variable_may_be_named_and_two_intervals_stay_a_union():
    for support in ([(0, 1), (3, 4)], {x: [(0, 1), (3, 4)]}):
        assert moment_bound(x**2, [Moment(x, 2)], support, "min").value == 5


@pytest.mark.parametrize(
    ("moments", "words"),
    [
        ([Moment(x**2, 1), Moment(y**2, 4), Moment(x * y, 2.1)], r"E\[x\*y\] is at most 2\."),
        ([Moment(x, 0), Moment(x**2, 1)], r"x in \[0, inf\) and y in \[0, inf\) has E\[x\] = 0 and"),
    ],
)
def test_conflicts_are_named(moments, words):
    with pytest.raises(dn.InfeasibleMoments, match=words):
        moment_bound(x, moments, QUADRANT)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: moment_bound(x + y + z, [], {x: HALF, y: HALF, z: HALF}), "3 variables"),
        (lambda: moment_bound(x + y + z, [], SQUARE), "hold z, which the support does not name"),
        (lambda: moment_bound(x + y, means(1, 1)), r"support=\{x"),
        (lambda: moment_bound(y, [], {x: HALF}), "symbols x, y"),
        (lambda: moment_bound(x, [], {"x": HALF, "y": HALF}), "Symbol"),
        (lambda: moment_bound(np.hypot, [], SQUARE), "callable"),
        (lambda: moment_bound(x, [], SQUARE, mode=0), "mode= applies to one variable"),
        (lambda: moment_bound(sympy.floor(x + y), [], SQUARE), "floor is not taken"),
        (lambda: moment_bound(log(x + y), means(1, 1), PLANE), "no real value at x ="),
        (lambda: dn.cvar_bound(x + y, [], SQUARE, level=0.9), "Only moment_bound"),
        (lambda: dn.value_at_risk_bound(x + y, [], SQUARE, level=0.9), "Only moment_bound"),
        (lambda: dn.check_optimality(x + y, [], [[1, 1]], [1], [2], SQUARE), "Only moment_bound"),
        (lambda: dn.derive_bound(x + y, [Moment(x, z)], SQUARE, at={z: 0.5}), "Only moment_bound"),
        (lambda: dn.MomentSet(means(0.5, 0.5), support=SQUARE), "Only moment_bound"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(dn.InputError, match=words):
        call()
