"""Derived formulas and regions, against those of the literature."""

import math
import pickle
import random
import threading

import pytest
import sympy
from sympy import Max, Min, oo, sqrt

import dro_newsvendor as dn
from dro_newsvendor import Moment, derive_bound
from dro_newsvendor.moments.derivation import conditions, derive, one_case
from dro_newsvendor.moments.derivation.positivity import SignOfMinimum
from dro_newsvendor.moments.derivation.time_limit import within

x, m, s, q, b, d, g, p, t = sympy.symbols("x m s q b d g p t")
TWO = [Moment(x, m), Moment(x**2, m**2 + s**2)]
PARTIAL = [Moment(x, m), Moment(x**2, g * m**2), Moment(Max(x - 1, 0), p)]
KAPPA = (g - 1) * ((g - 1) * m**2 + 4 * p * (m - 1) - 4 * p**2)
SCARF = (sqrt(s**2 + (q - m) ** 2) + m - q) / 2
LINE = (-oo, oo)

# The problem, the instance, the formula, and the region among positive parameters.
CASES = {
    "Scarf": ((Max(x - q, 0), TWO), {m: 5, s: 4, q: 5}, SCARF, 2 * m * q >= m**2 + s**2),
    "Scarf, small order": (
        (Max(x - q, 0), TWO),
        {m: 5, s: 4, q: 3},
        m - q * m**2 / (m**2 + s**2),
        2 * m * q <= m**2 + s**2,
    ),
    "Markov": ((x >= q, TWO[:1]), {m: 1, q: 2}, m / q, q >= m),
    "Cantelli": ((x >= q, TWO, LINE), {m: 1, s: 1, q: 2}, s**2 / (s**2 + (q - m) ** 2), q > m),
    "variance escapes": ((x >= q, TWO), {m: 1, s: 1, q: 1.5}, m / q, (q > m) & (s**2 > m * (q - m))),
    "absolute deviation": (
        (Max(x - q, 0), [Moment(x, m), Moment(abs(x - m), d)], (0, b)),
        {m: 10, d: 5, q: 14, b: 25},
        d * (b - q) / (2 * (b - m)),
        (m <= q) & (q <= b) & (b * d <= 2 * m * (b - m)),
    ),
    "partial moment, two atoms": (
        (Max(x - 1, 0) ** 2 - p**2, PARTIAL, (0, oo), "min"),
        {m: 0.8, g: 1.5, p: 0.15},
        (2 * p * (m - 1) + m * (m * (g - 1) - sqrt(KAPPA))) / 2 - p**2,
        (g > 1) & (m <= 1 / g + p) & (KAPPA >= 0) & (m <= 2 / g),
    ),
    "partial moment, many laws": (
        (Max(x - 1, 0) ** 2 - p**2, PARTIAL, (0, oo), "min"),
        {m: 1, g: 2, p: 0.25},
        m * (g * m - 1) - p - p**2,
        (m >= 1 / g + p) & (p >= m - 1),
    ),
    "undefined at an end": (
        (Max(x - q, 0) / x, TWO),
        {m: 10, s: 15, q: 4},
        1 - q / m,
        m >= 2 * q,
    ),
    "rational": ((1 / (1 + x), TWO), {m: 2, s: 1}, (m + s**2) / (m + m**2 + s**2), m > 0),
}


@pytest.fixture(autouse=True)
def explore_few_points(monkeypatch):
    """Each point that is tried costs a moment problem, and most cases are widened by the first few."""
    monkeypatch.setattr(derive, "_EXPLORED", 6)
    monkeypatch.setattr(derive, "_CHECKS", 3)


@pytest.fixture
def without_law(monkeypatch):
    """Skip the tidying of the law and the dual, which is a third of the work."""
    monkeypatch.setattr(one_case._Writer, "_written", lambda self, expressions: ())


@pytest.mark.parametrize(("problem", "at", "formula", "region"), CASES.values(), ids=CASES)
@pytest.mark.usefixtures("without_law")
def test_the_formula_and_its_whole_region(problem, at, formula, region):
    derived = derive_bound(*problem, at=at)
    assert derived.closed_form and derived.checked >= 3
    conditions_at, formulas_at = (
        sympy.lambdify(list(at), pair, "math", docstring_limit=0)
        for pair in ((derived.valid_where, region), (derived.formula, formula))
    )
    draw = random.Random(1)
    for _ in range(60):
        point = [value * draw.lognormvariate(0, 0.4) for value in at.values()]
        assert conditions_at(*point)[0] == conditions_at(*point)[1]
        if conditions_at(*point)[1]:
            assert formulas_at(*point)[0] == pytest.approx(formulas_at(*point)[1])


def test_the_law_and_the_dual_of_a_layer_meet_the_optimality_conditions():
    layer = Min(Max(x - q, 0), 1)
    derived = pickle.loads(pickle.dumps(derive_bound(layer, TWO, at={m: 10, s: 3, q: 11})))
    point = {m: 9, s: 2, q: 12}
    parts = [
        [float(e.subs(point)) for e in part] for part in (derived.points, derived.probabilities, derived.dual)
    ]
    assert dn.check_optimality(layer.subs(point), [Moment(x, 9), Moment(x**2, 85)], *parts)
    assert sympy.latex(derived.formula) in derived._repr_latex_()


@pytest.mark.usefixtures("without_law")
def test_an_open_border_through_the_point_joins_the_region_where_the_formula_holds_on_it(monkeypatch):
    monkeypatch.setattr(derive, "_EXPLORED", 40)  # to find the half of the region in which q is negative
    derived = derive_bound(x > q, TWO, at={m: 1, s: 1, q: 1})
    assert "border" in derived.message
    assert (derived.formula, derived.valid_where) == (1, (m >= q) & (m > 0) & sympy.Ne(s, 0))


@pytest.mark.usefixtures("without_law")
def test_the_sign_of_the_dual_on_a_piece_is_not_stated_again_at_its_ends():
    derived = derive_bound(sympy.exp(x), TWO, (0, b), at={m: 1, s: 0.5, b: 3})
    assert derived.valid_where == (b > m) & (m * (b - m) >= s**2)


@pytest.mark.usefixtures("without_law")
def test_a_region_with_lamberts_w_takes_values_one_at_a_time():
    mean, moment, order = sympy.symbols("m M q", positive=True)
    known, at = [Moment(x, mean), Moment(sympy.exp(x), moment)], {mean: 1, moment: 4, order: 0.5}
    region = derive_bound(Max(x - order, 0), known, at=at).valid_where
    assert region.subs(at) == sympy.true
    # The order is too large for this branch, and then the moments are impossible.
    assert {region.subs(at | change) for change in ({order: 2}, {moment: 2}, {moment: 1})} == {sympy.false}


def test_gauss_inequality():
    derived = derive_bound(abs(x) >= q, [Moment(x**2, 1)], LINE, at={q: 2}, mode=0)
    assert (derived.formula, derived.valid_where) == (4 / (9 * q**2), (q > 0) & (3 * q**2 >= 4))


@pytest.mark.usefixtures("without_law")
def test_a_general_power_leaves_one_equation():
    derived = derive_bound(Max(x - 2, 0), [Moment(x, 1), Moment(x**t, 1.5)], at={t: 1.5})
    assert not derived.closed_form and "no closed form" in derived.message
    (equation,), (v,) = derived.equations, derived.unknowns
    root = sympy.nsolve(equation.lhs.subs(t, 1.6), v, derived.unknowns[v])
    expected = dn.PowerMoment(1, 1.5, t=1.6).shortfall(2)
    assert float(derived.formula.subs({t: 1.6, v: root})) == pytest.approx(expected, rel=1e-10)


def test_a_condition_that_is_missed_fails_the_check(monkeypatch):
    monkeypatch.setattr(derive, "_CHECKS", 8)
    monkeypatch.setattr(conditions, "_law_clauses", lambda *_: [])
    with pytest.raises(dn.InputError, match="is not the bound at"):
        derive_bound(x >= q, TWO[:1], at={m: 1, q: 2})


def test_a_condition_with_no_formula_is_computed_when_it_has_numbers():
    sign = SignOfMinimum(sympy.Lambda(x, sympy.exp(x) - q * x), 0, oo)
    assert (sign.subs(q, 2.718), sign.subs(q, 2.719)) == (1, -1)


def test_the_time_limit_stops_work_on_any_thread():
    def forever():
        while True:
            math.sin(1)

    results = []
    thread = threading.Thread(target=lambda: results.append(within(0.02, lambda: within(100, forever) or 1)))
    thread.start()
    thread.join()
    assert results == [None]


@pytest.mark.parametrize(
    ("objective", "options", "words"),
    [
        (x >= q, {"at": {m: 1, s: 1}}, "no value for q, x"),
        (x, {"at": {m: 1}}, "no value for s"),
        (x, {"at": [1, 1]}, "a number for each parameter"),
        (abs, {"at": {m: 1, s: 1}}, "inside a callable"),
        (x**3, {"at": {m: 1, s: 1}}, "is unbounded"),
        (x, {"at": {m: -1, s: 1}}, "No law on"),
        (Max(x - 2, 0), {"at": {m: 1, s: 1}, "time_limit": 0.001}, "Raise time_limit"),
    ],
)
def test_refusals(objective, options, words):
    with pytest.raises(dn.InputError, match=words):
        derive_bound(objective, TWO, **options)
