"""Moments computed in floats, against the same moments in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import dro_newsvendor as dn

x = sympy.Symbol("x")


def raw_moments(samples, order):
    return [dn.Moment(x**k, sum(samples**k) / len(samples)) for k in range(1, order + 1)]


def float_moments(samples, order):
    return [dn.Moment(x**k, np.mean(samples**k)) for k in range(1, order + 1)]


@pytest.mark.parametrize(
    ("mean", "std", "order", "status"),
    [(5000, 1, 4, "unverified"), (1e8, 1, 2, "unverified"), (100, 5, 4, "optimal"), (5000, 1, 2, "optimal")],
)
def test_the_gap_covers_the_bound_of_the_exact_moments(mean, std, order, status):
    samples = np.random.default_rng(0).normal(mean, std, 200)
    shortfall = sympy.Max(x - mean - std, 0)
    exact = dn.moment_bound(shortfall, raw_moments(np.array([Fraction(s) for s in samples]), order))
    bound = dn.moment_bound(shortfall, float_moments(samples, order))
    assert (exact.status, bound.status) == ("optimal", status)
    assert abs(bound.value - exact.value) <= bound.gap
    assert ("central moments" in bound.message) == (status == "unverified")


def test_a_moment_set_refuses_a_doubtful_number():
    samples = np.random.default_rng(0).normal(5000, 1, 200)
    with pytest.raises(dn.InputError, match=r"MomentSet\.fit"):
        dn.MomentSet(float_moments(samples, 4)).shortfall(5001)


def test_single_precision_counts_as_such():
    moments = [dn.Moment(x, np.float32(100.1)), dn.Moment(x**2, np.float32(10021.3))]
    assert dn.moment_bound(x >= 102, moments).status == "unverified"
