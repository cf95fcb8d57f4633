"""Unknown modes, shapes of density and finite supports, against classical bounds and linear programs."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

import dro_newsvendor as dn
from dro_newsvendor import Moment, moment_bound

x = sympy.Symbol("x")
LINE = (-math.inf, math.inf)
STANDARD = [Moment(x, 0), Moment(x**2, 1)]


@pytest.mark.parametrize(
    ("event", "mode", "value"),
    [(abs(x) >= 3, True, 4 / 81), (x >= 2, (-1, 1), 4 / 45), (x >= 2, False, 1 / 5)],
)
def test_vysochanskij_and_petunin(event, mode, value):
    bound = moment_bound(event, STANDARD, LINE, mode=mode)
    assert (bound.value, bound.status) == (pytest.approx(value, rel=1e-11), "optimal")


def test_a_range_that_leaves_out_the_worst_mode_is_worst_at_its_end():
    bound = moment_bound(x >= 2, STANDARD, LINE, mode=(0.5, 1))
    assert bound.value == moment_bound(x >= 2, STANDARD, LINE, mode=0.5).value
    assert set(bound.modes) == {0.5}
    assert "with a mode in [0.5, 1]" in repr(bound)
    with pytest.raises(dn.InfeasibleMoments, match="widen the range of mode"):
        moment_bound(x >= 2, STANDARD, LINE, mode=(2, 3))


def on_histograms(density, objective, mean, sense):
    """Solve over piecewise linear densities on [0, 4], with the shape as limits on their differences."""
    grid = np.linspace(0, 4, 401)
    fine = (np.arange(4000) + 0.5) / 1000
    hats = np.maximum(1 - abs(fine[:, None] - grid) * 100, 0) / 1000
    steps = np.diff(np.eye(len(grid)), axis=0)
    rows = {"convex": -np.diff(steps, axis=0), "decreasing": steps, "increasing": -steps}
    shape = np.vstack([rows[word] for word in density.split()])
    sign = -1 if sense == "max" else 1
    gains = sign * objective(fine) @ hats
    return sign * linprog(gains, shape, np.zeros(len(shape)), [hats.sum(0), fine @ hats], [1, mean]).fun


@pytest.mark.parametrize(
    ("density", "mean", "sense"),
    [
        ("convex", 1.8, "max"),
        ("convex", 1.8, "min"),
        ("convex decreasing", 1.6, "min"),
        ("convex increasing", 2.5, "max"),
        ("decreasing", 1.6, "max"),
        ("increasing", 2.5, "min"),
    ],
)
def test_densities_against_a_linear_program(density, mean, sense):
    bound = moment_bound((x >= 1) & (x <= 2), [Moment(x, mean)], (0, 4), sense, density=density)
    expected = on_histograms(density, lambda t: (t >= 1) & (t <= 2), mean, sense)
    assert (bound.value, bound.status) == (pytest.approx(expected, abs=2e-3), "optimal")


def test_markov_for_convex_densities():
    # The triangle on [0, t] has mean t/3 and tail (1 - a/t)^2. Their ratio is largest at t = 3a.
    bound = moment_bound(x >= 3, [Moment(x, 1)], density="convex")
    assert bound.value == pytest.approx(4 / 27, rel=1e-14)
    assert dn.check_optimality(
        x >= 3, [Moment(x, 1)], bound.points, bound.probabilities, bound.dual, density="convex"
    )
    # By Jensen's inequality, the single triangle on [0, 3] has the least E exp(-X).
    smooth = moment_bound(sympy.exp(-x), [Moment(x, 1)], sense="min", density="convex")
    assert smooth.value == pytest.approx(2 * (2 + math.exp(-3)) / 9, rel=1e-11)


@pytest.mark.parametrize(
    ("support", "value"),
    [
        ([0, 1, 5], 0.4),
        (np.array([5.0, 0, 1]), 0.4),
        ({0, 4}, 0.5),
        (range(5), 2 / 3),
        ([0, (4, 9)], 0.5),
        ([0, 4], 2 / 3),
    ],
)
def test_a_support_of_points(support, value):
    assert moment_bound(x >= 3, [Moment(x, 2)], support).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mode": (2, 1)}, "a pair"),
        ({"symmetric_about": True}, "centre of symmetry"),
        ({"density": "concave"}, "Use one of"),
        ({"density": "increasing"}, "a finite end"),
        ({"density": "convex", "mode": 0}, "cannot go with mode"),
        ({"density": "convex", "support": [(0, 1), (2, 3)]}, "one interval"),
        ({"mode": 1, "support": [0, 1, 2]}, "not a list of points"),
        ({"support": []}, "list of pairs or of points"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(dn.InputError, match=words):
        moment_bound(x, [Moment(x, 1)], **options)
