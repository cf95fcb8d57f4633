"""Awkward scales, limits and edges. Each expected value follows from a classical inequality by hand."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Max, exp, log

from dro_newsvendor import InfeasibleMoments, InputError, Moment, moment_bound

x = sympy.Symbol("x")
LINE = (-math.inf, math.inf)
MEAN = [Moment(x, 1)]


def given(mean, variance):
    return [Moment(x, mean), Moment(x**2, mean**2 + variance)]


def plain(mean, variance):
    return [Moment(lambda t: t, mean), Moment(np.square, mean**2 + variance)]


def scarf(std, excess):
    return std**2 / (2 * (math.hypot(std, excess) + excess))


def case(name, value, attained, objective, moments, **options):
    return pytest.param(value, attained, objective, moments, options, id=name)


CASES = [
    case("mean 1000", scarf(1, 2), True, Max(x - 1002, 0), given(1000, 1)),
    case("mean 1e9", 0.2, False, x > 10**9 + 2, given(10**9, 1)),
    case("mean 1e-6", scarf(1e-7, 1e-6), True, Max(x - 2e-6, 0), given(1e-6, 1e-14)),
    case("callable, mean 1000", 0.2, False, lambda t: t > 1002, plain(1000, 1), kinks=[1002]),
    case("far tail", scarf(1, 1e12 - 1), True, Max(x - 1e12, 0), given(1, 1)),
    case("exponential tail", (4 - math.e) * math.exp(-200), True, x >= 200, [*MEAN, Moment(exp(x), 4)]),
    case("spike", 1 / 3.7, True, exp(-(((x - 3.7) / 1e-7) ** 2)), MEAN),
    case("named spike", 1 / 3.7, True, lambda t: np.exp(-(((t - 3.7) / 1e-7) ** 2)), MEAN, kinks=3.7),
    case("narrow event", 1 / 3.7, True, (x >= 3.7) & (x <= 3.7 + 1e-9), MEAN),
    case("single point", 1 / 3, True, sympy.Eq(x, 3), MEAN),
    case("unnamed kink", scarf(20, 10), True, lambda t: np.maximum(t - 60, 0), plain(50, 400)),
    case("irrational jump", 0.5, True, x**2 >= 2, [Moment(x**2, 1)], support=LINE),
    case("strict irrational jump", 1 / math.e, False, log(x) > 1, MEAN),
    case("Heaviside is a half at 0", 1 / 3, False, sympy.Heaviside(x - 3), MEAN),
    case("Heaviside closed", 1 / 3, True, sympy.Heaviside(x - 3, 1), MEAN),
    case("steps", 2.5, False, sympy.ceiling(x), [Moment(x, 1.5)], support=(0, 10)),
    case("waves", math.sin(1), True, sympy.sin(x), MEAN),
    case("value by limit", 1, True, sympy.sin(x) / x, [], support=(0, 10)),
    case("Jensen, x log x", 0, True, x * log(x), MEAN, sense="min"),
    case("double root", 0, True, (x**2 - 2) ** 2, [], support=LINE, sense="min"),
    case("a limit ties with a law", 3, True, x + 2, MEAN, support=LINE),
    case("asymptote", 1, False, sympy.tanh(x), MEAN, support=LINE),
    case("softplus", 1 + math.log1p(math.exp(-2)), False, log(1 + exp(x - 2)), MEAN),
    case("both tails", 1, False, exp(-(x**2)), [*given(0, 1), Moment(x**3, 0)], support=LINE),
    case("escape to a pole", 0, False, (x - 1) ** 2, [*MEAN, Moment(log(x), -1)], sense="min"),
    case("slow escape", 1 / math.e, False, exp(-x), [*MEAN, Moment(x * log(x), 1)], sense="min"),
    case("moment bounded below", 1, False, Max(x - 2, 0), [*MEAN, Moment(x**2, lower=2)]),
    case("no variance, jump", 0, True, x > 1, given(1, 0)),
    case("no variance, fast growth", 1, True, x**3, given(1, 0)),
    case("no variance, rounded", 0, True, x > 0.1, given(0.1, 0)),
    case("no variance, callables", 0, True, lambda t: t > 0.1, plain(0.1, 0), kinks=[0.1]),
    case("most variance", 0.25, True, x >= 4, given(1, 3), support=(0, 4)),
    case("no tail", 2 / 3, True, x >= 1.5, [*MEAN, Moment(x >= 2, 0)]),
    case("least whole variance", 0.5, True, x >= 3, given(2.5, 0.25), integer=True),
    case("all integers", 1 / 6, True, x >= 2, given(0, 1), support=LINE, integer=True),
    case(
        "table",
        5.2,
        True,
        lambda t: np.array([1, 5, 2, 7])[t.astype(int)],
        [Moment(x, 1.2)],
        support=(0, 3),
        integer=True,
    ),
    case("gap in the support", 0.25, True, x >= 2, MEAN, support=[(4, 9), (0, 1)]),
    case(
        "repeated moments", scarf(20, 10), True, Max(x - 60, 0), [*given(50, 400), Moment((x - 50) ** 2, 400)]
    ),
    case("Gauss, far mode", 1 / 9, True, abs(x - 10**6) >= 2, [Moment((x - 10**6) ** 2, 1)], mode=10**6),
    case("half of Gauss", 1 / 18, True, x >= 2, [Moment(x**2, 1)], support=LINE, mode=0, symmetric_about=0),
    case("mode, by quadrature", math.expm1(2) / 2, True, exp(x), MEAN, mode=0, sense="min"),
    case(
        "odd moments under symmetry",
        1 / 8,
        True,
        x >= 2 + 1 / 3,
        [*given(1 / 3, 1), Moment(x**3, 1 / 27 + 1)],
        support=LINE,
        symmetric_about=Fraction(1, 3),
    ),
]


@pytest.mark.parametrize(("value", "attained", "objective", "moments", "options"), CASES)
def test_finite_bounds(value, attained, objective, moments, options):
    bound = moment_bound(objective, moments, **options)
    assert (bound.status, bound.attained) == ("optimal", attained)
    assert bound.value == pytest.approx(value, rel=1e-11, abs=0)
    assert bound.probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("objective", "moments", "options"),
    [
        (x**1.001, MEAN, {}),
        (x * log(x), MEAN, {}),
        (log(x), MEAN, {"sense": "min"}),
        (np.log, MEAN, {"sense": "min"}),
        (1 / x, given(1, 1), {}),
        (1 / abs(x - 2), given(1, 1), {"support": (0, 5)}),
        (sympy.sqrt(abs(x)), MEAN, {"support": LINE}),
        (x**1.5, [*MEAN, Moment(x**2, lower=2)], {}),
    ],
)
def test_unbounded(objective, moments, options):
    bound = moment_bound(objective, moments, **options)
    assert bound.value == (-math.inf if options.get("sense") else math.inf)
    assert (bound.status, bound.attained) == ("unbounded", False)


def test_six_raw_moments_far_from_zero_give_the_bound_of_the_centred_ones():
    normal = [1, 0, 1, 0, 3, 0, 15]

    def tail(mean):
        raw = [sum(math.comb(k, j) * mean ** (k - j) * normal[j] for j in range(k + 1)) for k in range(7)]
        return moment_bound(x >= mean + 2, [Moment(x**k, raw[k]) for k in range(1, 7)], LINE)

    assert tail(1000).value == pytest.approx(tail(0).value, rel=1e-13)
    assert tail(1000).points == pytest.approx(tail(0).points + 1000, rel=1e-13)


def test_four_moments_of_two_atoms_leave_only_that_law():
    atoms, masses = (Fraction(89, 100), Fraction(27, 10)), (Fraction(2, 7), Fraction(5, 7))
    moments = [Moment(x**k, masses[0] * atoms[0] ** k + masses[1] * atoms[1] ** k) for k in range(1, 5)]
    bound = moment_bound(sympy.sqrt(x), moments, sense="min")
    assert bound.points == pytest.approx([0.89, 2.7], rel=1e-14)
    assert bound.value == pytest.approx((2 * math.sqrt(0.89) + 5 * math.sqrt(2.7)) / 7, rel=1e-14)


def test_on_the_edge_the_dual_still_holds_on_the_whole_support():
    bound = moment_bound(exp(-x), given(1, 0))
    grid = np.linspace(0, 50, 5001)
    assert np.min(np.polyval(bound.dual[::-1], grid) - np.exp(-grid)) > -1e-12
    assert bound.dual.sum() == pytest.approx(1 / math.e)


@pytest.mark.parametrize(
    ("objective", "options", "reason"),
    [
        (lambda t: 1 / (t - 2.345) ** 2, {"support": (0, 5)}, "near 2.345; name it in kinks"),
        (sympy.floor(x), {}, "bound the support"),
        (sympy.sin(x**2), {"support": (0, 3)}, "may oscillate"),
    ],
)
def test_what_cannot_be_verified_says_so(objective, options, reason):
    bound = moment_bound(objective, given(1, 1), **options)
    assert bound.status == "unverified"
    assert reason in bound.message


def test_growth_between_unequal_tails_is_not_called_optimal():
    # Mass far out on both sides keeps this moment at 1, so the true bound is infinite.
    assert moment_bound(log(1 + x**2), [Moment(Max(x, 2 * x), 1)], LINE).status != "optimal"


def test_callables_that_lack_the_digits_are_unverified():
    bound = moment_bound(Max(x - 3_000_002, 0), plain(3_000_000, 1))
    assert bound.status == "unverified"
    assert abs(bound.value - scarf(1, 2)) <= bound.gap


@pytest.mark.parametrize(
    ("moments", "options", "words"),
    [
        ([Moment(x**3, 9), *given(1, -0.5)], {}, r"has E\[x\] = 1 and E\[x\*\*2\] = 0.5: .* at least 1\."),
        (given(0, 1), {}, r"with E\[x\] = 0, E\[x\*\*2\] is at most 0\."),
        (given(2.5, 0.2), {"integer": True}, r"integers .* at least 6.5\."),
        (given(1, 1), {"mode": 5}, r"mode 5 has E\[x\] = 1: E\[x\] is at least 2.5\."),
        (given(1, 1), {"symmetric_about": 2}, r"symmetric about 2 has E\[x\] = 1:"),
        ([Moment(x, 0.5), Moment(x > 0.5, 1)], {}, r"is below 1\."),
        ([Moment(np.exp, lower=1), *plain(1, -0.5)], {}, r"\(moments\[1\], moments\[2\]\)"),
    ],
)
def test_conflicts_are_named(moments, options, words):
    with pytest.raises(InfeasibleMoments, match=words):
        moment_bound(x, moments, **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Moment(x), "either a value or a range"),
        (lambda: Moment(x, 1, upper=2), "either a value or a range"),
        (lambda: Moment(x, math.nan), "must be a real number"),
        (lambda: Moment(x, math.inf), "infinite moment"),
        (lambda: Moment(x, lower=2, upper=1), "lower exceeds upper"),
        (lambda: moment_bound(x, [(x, 1)]), "Give a list such as"),
        (lambda: moment_bound("x", MEAN), "is not a function"),
        (lambda: moment_bound(sympy.Symbol("y"), MEAN), "symbols x, y"),
        (lambda: moment_bound(sympy.Function("f")(x), MEAN), "cannot be evaluated"),
        (lambda: moment_bound(math.exp, MEAN), "numpy.vectorize"),
        (lambda: moment_bound(log(x), MEAN, LINE), "no real value at -"),
        (lambda: moment_bound(x, MEAN, 5), "Give a pair"),
        (lambda: moment_bound(x, MEAN, (3, 1)), "lower end first"),
        (lambda: moment_bound(x, MEAN, (0.2, 0.8), integer=True), "Widen the support"),
        (lambda: moment_bound(x, MEAN, sense="maximum"), 'Use "max" or "min"'),
        (lambda: moment_bound(x, MEAN, mode=-1), "outside the support"),
        (lambda: moment_bound(x, MEAN, mode=1, symmetric_about=2), "Use mode=2"),
        (lambda: moment_bound(x, MEAN, mode=1, integer=True), "cannot go with integer"),
        (lambda: moment_bound(x, MEAN, symmetric_about=0.3, integer=True), "a whole number or a half"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_bound_pickles_and_says_how_it_is_approached():
    bound = pickle.loads(pickle.dumps(moment_bound(x >= 1.5, given(1, 1))))
    assert "optimal, not attained" in repr(bound)
    assert "tends to infinity, carrying part of E[x**2]" in repr(bound)


def test_callables_need_no_sympy():
    script = (
        "import sys, dro_newsvendor as dn\n"
        "assert dn.moment_bound(lambda x: x >= 4, [dn.Moment(lambda x: x, 1)], kinks=[4]).value == 0.25\n"
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
