import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import dro_newsvendor as dn


def functions(x, q):
    return np.array([x**0, x, x**2, np.maximum(x - q, 0)])


def random_moments(count, atoms):
    """The moments of random laws, many of them on an edge of the feasible region."""
    rng = np.random.default_rng(atoms)
    x = rng.gamma(2, size=(atoms, count)).round(1) * (rng.random((atoms, count)) < 0.8)
    q = np.where(rng.random(count) < 0.1, x[0], rng.uniform(-0.5, 5, count))
    return *(functions(x, q) * rng.dirichlet(np.ones(atoms), count).T).sum(axis=1)[1:], q


@pytest.mark.parametrize(
    ("moments", "value"),
    [
        ((0.8, 0.96, 0.15, 1), 0.0361916848035314 - 0.0225),
        ((8, 96, 1.5, 10), 3.61916848035314 - 2.25),
        ((1, 2, 0.25, 1), 0.75 - 0.0625),
        ((2, 8, 1.5, 1), 2.25),  # where the branches meet: zero or four, half the time each
        ((1, 1.25, 0.25, 1), 0.0625),  # Scarf's law is the only one
        ((3, 10, 4, -1), 1),
        ((1, 2, 0, 3), 0),
        ((0, 0, 0, 1), 0),
    ],
)
def test_known_values(moments, value):
    assert dn.partial_moment_bound(*moments).value == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("atoms", [1, 2, 3, 6])
def test_the_certificate_proves_the_bound(atoms):
    mean, square, partial, q = random_moments(2000, atoms)
    bound, moments = dn.partial_moment_bound(mean, square, partial, q), [mean**0, mean, square, partial]
    points, masses = bound.points.T, bound.probabilities.T
    assert (masses >= 0).all() and (points >= 0).all() and (np.diff(points, axis=0) >= 0).all()
    assert np.allclose((functions(points, q) * masses).sum(axis=1), moments, atol=1e-11, rtol=0)
    assert np.allclose((np.maximum(points - q, 0) ** 2 * masses).sum(axis=0) - partial**2, bound.value)
    x = np.linspace(0, 30, 301)[:, None] + 0 * q
    assert (np.einsum("ik,kxi->xi", bound.dual, functions(x, q)) <= np.maximum(x - q, 0) ** 2 + 1e-7).all()
    assert np.allclose((bound.dual.T * moments).sum(axis=0) - partial**2, bound.value, atol=1e-7)
    assert bound.gap.max() < 1e-7


def test_value_and_feasibility_agree_with_a_linear_program():
    rng, x, outcomes = np.random.default_rng(0), np.r_[0:6:0.02, 6:200:0.5], set()
    for _ in range(60):
        mean = rng.uniform(0.6, 1.5)
        moments = [1, mean, mean**2 * rng.uniform(1.05, 1.8), max(mean - 1, 0) + rng.uniform(-0.03, 0.25)]
        found = linprog(np.maximum(x - 1, 0) ** 2, A_eq=functions(x, 1), b_eq=moments)
        if found.success:
            bound = dn.partial_moment_bound(*moments[1:], 1)
            assert bound.value == pytest.approx(found.fun - moments[3] ** 2, abs=1e-3)
            outcomes.add(bound.degenerate)
        elif not 0 < moments[3] < 0.02:  # a tiny partial moment may need an atom past the grid
            with pytest.raises(dn.InfeasibleMoments, match="Give a value from"):
                dn.partial_moment_bound(*moments[1:], 1)
            outcomes.add(None)
    assert outcomes == {True, False, None}


@pytest.mark.parametrize(
    ("mean", "square", "partial"), [(0.8, 0.7, 1e-9), (0.5, 0.3, 1e-40), (1, 1 + 1e-10, 1e-6)]
)
def test_no_digits_are_lost(mean, square, partial):
    with mpmath.workdps(150):
        m, p, excess = mpmath.mpf(mean), mpmath.mpf(partial), mpmath.mpf(square) / mpmath.mpf(mean) ** 2 - 1
        kappa = mpmath.sqrt(excess * (excess * m**2 + 4 * p * (m - 1) - 4 * p**2))
        expected = float(p * (m - 1) + m * (m * excess - kappa) / 2 - p**2)
    assert dn.partial_moment_bound(mean, square, partial, 1).value == pytest.approx(
        expected, rel=1e-13, abs=0
    )


def test_every_three_point_optimum_has_the_moments_and_the_value():
    bound, highest = dn.partial_moment_bound(1, 2, 0.25, 1), np.array([4, 5, 10, 1e6])
    family = bound.with_highest_atom(highest)
    assert family.points[:, 1] == pytest.approx((highest - 2) / (0.75 * highest - 1))
    assert np.allclose((functions(family.points, 1) * family.probabilities).sum(axis=2).T, [1, 1, 2, 0.25])
    assert (np.maximum(family.points - 1, 0) ** 2 * family.probabilities).sum(axis=1) == pytest.approx(0.75)
    assert family.with_highest_atom(4).points[-1] == pytest.approx(bound.points)
    with pytest.raises(dn.InputError, match="Give 4 or more"):
        bound.with_highest_atom(3)
    with pytest.raises(dn.InputError, match="Only one law"):
        dn.partial_moment_bound(0.8, 0.96, 0.15, 1).with_highest_atom(9)


def test_series_align_by_label():
    mean, square = pd.Series({"a": 1, "b": 2}), pd.Series({"b": 8, "a": 2})
    bound = dn.partial_moment_bound(mean, square, [0.25, 1.25], 1)
    assert bound.value.to_dict() == {"a": 0.6875, "b": 3.1875}
    assert bound.with_highest_atom(pd.Series({"b": 9, "a": 7})).points[2].to_dict() == {"a": 7, "b": 9}
    with pytest.raises(dn.InputError, match="other labels"):
        dn.partial_moment_bound(mean, square.rename({"a": "c"}), 0.25, 1)


@pytest.mark.parametrize(
    ("moments", "message"),
    [((2, 3, 1, 1), "raw moment"), ((1, 3, 0, 2), "at most 2, not 3"), ((1, 2, np.nan, 1), "finite")],
)
def test_refusals(moments, message):
    with pytest.raises(dn.InputError, match=message):
        dn.partial_moment_bound(*moments)
