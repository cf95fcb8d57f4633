"""Seeded problems, against the closed forms and against linear programs on a grid."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

import dro_newsvendor as dn
from dro_newsvendor import Moment, moment_bound

x = sympy.Symbol("x", real=True)


def assert_optimal(bound, value):
    assert bound.status == "optimal"
    assert bound.value == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_power_moment(seed):
    rng = np.random.default_rng(seed)
    mean, t = 10 ** rng.uniform(-3, 4), rng.uniform(1.1, 8)
    moment, q = mean**t * (1 + 10 ** rng.uniform(-3, 1)), mean * 10 ** rng.uniform(-0.5, 1.2)
    bound = moment_bound(sympy.Max(x - q, 0), [Moment(x, mean), Moment(x**t, moment)])
    assert_optimal(bound, dn.PowerMoment(mean, moment, t=t).shortfall(q))


@pytest.mark.parametrize("seed", range(8))
def test_exponential_moment(seed):
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.uniform(-3, 4)
    rate, q = 10 ** rng.uniform(-1.5, 1.3) / mean, mean * 10 ** rng.uniform(-0.5, 1)
    moment = math.exp(rate * mean + 10 ** rng.uniform(-3, 0.5))
    bound = moment_bound(sympy.Max(x - q, 0), [Moment(x, mean), Moment(sympy.exp(rate * x), moment)])
    assert_optimal(bound, dn.ExponentialMoment(mean, moment, rate=rate).shortfall(q))


@pytest.mark.parametrize("seed", range(8))
def test_partial_moment(seed):
    rng = np.random.default_rng(seed)
    sample = rng.gamma(10 ** rng.uniform(-0.5, 1.5), 10 ** rng.uniform(-2, 2), 12)
    q = np.quantile(sample, rng.uniform(0.1, 0.9))
    known = [sample.mean(), np.mean(sample**2), np.maximum(sample - q, 0).mean()]
    excess = sympy.Max(x - q, 0)
    bound = moment_bound(excess**2, list(map(Moment, (x, x**2, excess), known)), sense="min")
    assert_optimal(bound, dn.partial_moment_bound(*known, q).value + known[2] ** 2)


@pytest.mark.parametrize("seed", range(20))
def test_whole_numbers_against_the_full_linear_program(seed):
    rng = np.random.default_rng(seed)
    points = np.r_[-3:5, 9:21].astype(float)
    shapes = [x, x**2, x**3, x**4, abs(x - 2.5), sympy.exp(x / 7), sympy.floor(x / 3), sympy.sign(x - 10)]
    shapes += [sympy.Min(x, 11) ** 2, sympy.sqrt(x + 3), 1 / (1 + (x - 12) ** 2)]
    *functions, objective = rng.choice(shapes, rng.integers(2, 7), replace=False)
    table = np.array([sympy.lambdify(x, f)(points) for f in (*functions, objective)])
    centres = table[:-1] @ rng.dirichlet(np.ones(points.size))
    slack = abs(centres) * rng.choice([0, 0, 0.1], centres.size)
    moments = [Moment(f, lower=c - s, upper=c + s) for f, c, s in zip(functions, centres, slack, strict=True)]
    sense, sign = [("min", 1), ("max", -1)][seed % 2]

    bound = moment_bound(objective, moments, [(-3.5, 4), (9, 20)], sense, integer=True)

    rows, limits = np.vstack([table[:-1], -table[:-1]]), np.r_[centres + slack, slack - centres]
    exact = linprog(sign * table[-1], rows, limits, np.ones((1, points.size)), [1])
    assert bound.status == "optimal"
    assert bound.value == pytest.approx(sign * exact.fun, rel=1e-7, abs=1e-9)
    assert np.isin(bound.points, points).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_law_and_dual_prove_the_bound_in_plain_floats(seed):
    rng = np.random.default_rng(seed)
    q = round(rng.uniform(0.5, 4), 2)
    objectives = [sympy.Max(x - q, 0), abs(x - q) ** 1.5, sympy.exp(-20 * (x - q) ** 2), sympy.sin(3 * x)]
    objective = objectives[seed % 4]
    functions = [x**k for k in range(1, rng.integers(3, 8))] if seed % 3 else [x, sympy.log(x), sympy.exp(x)]
    evaluate = sympy.lambdify(x, [*functions, objective])
    known = np.mean(evaluate(rng.uniform(0.1, 5, 9)), axis=1)[:-1]
    sense, sign = [("min", -1), ("max", 1)][rng.integers(2)]

    bound = moment_bound(objective, list(map(Moment, functions, known)), (0.01, 5), sense)

    assert (bound.status, bound.attained) == ("optimal", True)
    assert np.array(evaluate(bound.points)) @ bound.probabilities == pytest.approx(
        [*known, bound.value], rel=1e-10
    )
    *values, target = evaluate(np.linspace(0.01, 5, 50_001))
    assert np.min(sign * (bound.dual[0] + bound.dual[1:] @ values - target)) > -1e-10
    assert bound.dual @ [1, *known] == pytest.approx(bound.value, rel=1e-10, abs=1e-11)
