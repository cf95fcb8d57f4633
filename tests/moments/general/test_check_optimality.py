import math

import pytest
import sympy

from dro_newsvendor import InputError, Moment, check_optimality

x = sympy.Symbol("x")

# Cantelli's inequality, proved by the parabola (x - 1/2)^2 / (5/2)^2.
CANTELLI = {
    "objective": x >= 3,
    "moments": [Moment(x, 1), Moment(x**2, 2)],
    "points": [0.5, 3],
    "probabilities": [0.8, 0.2],
    "dual": [0.04, -0.16, 0.16],
    "support": (-math.inf, math.inf),
}


def failed(**changes):
    return {failure.partition(":")[0] for failure in check_optimality(**CANTELLI | changes).failures}


def test_a_proof_by_hand_passes():
    check = check_optimality(**CANTELLI)
    assert check
    assert (check.value, check.bound) == pytest.approx((0.2, 0.2))


@pytest.mark.parametrize(
    ("changes", "conditions"),
    [
        ({"probabilities": [0.79, 0.21]}, {"PriCond", "SlackCond"}),
        ({"dual": [0.04 + 1e-8, -0.16, 0.16]}, {"SlackCond"}),
        ({"dual": [-0.2, 0.4, 0]}, {"TagntCond", "DualCond"}),
        ({"objective": (x >= 3) | sympy.Eq(x, 1.234)}, {"DualCond"}),
        ({"objective": sympy.Heaviside(x - 3, 1) + 9 * sympy.exp(-1e8 * (x - 7) ** 2)}, {"DualCond"}),
        ({"objective": sympy.Heaviside(x - 3, 1) + sympy.Max(x - 1e6, 0) ** 3}, {"DualCond"}),
        ({"sense": "min"}, {"DualCond"}),
        ({"moments": [Moment(x, 1), Moment(x**2, lower=2, upper=3)]}, {"SlackCond"}),
        ({"moments": [Moment(x, 1), Moment(x**2, upper=2)]}, set()),
    ],
)
def test_each_fault_is_put_down_to_its_condition(changes, conditions):
    assert failed(**changes) == conditions


@pytest.mark.parametrize(
    "changes",
    [{"support": (1, 9)}, {"integer": True}, {"symmetric_about": 1}, {"probabilities": [1.2, -0.2]}],
)
def test_the_law_must_be_one_of_those_allowed(changes):
    assert "Law" in failed(**changes)


def test_a_huge_dual_excuses_nothing():
    # The point mass at 1 is the only law with these moments, but this dual misses the objective by 1.
    moments = [Moment(x, 1), Moment(x**2, 1)]
    assert not check_optimality(x, moments, [1], [1], [1e20, -2e20, 1e20])


def test_the_tolerance_admits_rounded_numbers():
    assert not failed(dual=[0.040001, -0.16, 0.16], tolerance=1e-4)


def test_lengths_must_agree():
    with pytest.raises(InputError, match="3 entries: the constant"):
        failed(dual=[1, 2])
