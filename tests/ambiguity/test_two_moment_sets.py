"""Properties of the three two-moment sets, on seeded random items."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dro_newsvendor as dn

COUNT = 400
FAMILIES = ["scarf", "power", "exponential"]


def random_sets(family, unit=1.0):
    """Return a set of many items, its h, its E h(X), and an order for each item."""
    rng = np.random.default_rng(7)
    mean = unit * 10 ** rng.uniform(-1, 2, COUNT)
    spread = 10 ** rng.uniform(-1.5, 0.3, COUNT)
    q = mean * np.abs(1 + spread * rng.normal(0, 3, COUNT))
    if family == "scarf":
        return dn.MeanVariance(mean, spread * mean), np.square, mean**2 * (1 + spread**2), q
    if family == "power":
        t = rng.uniform(1.2, 8, COUNT)
        moment = mean**t * (1 + spread**2) ** (t * (t - 1) / 2)
        return dn.PowerMoment(mean, moment, t=t), lambda x: x**t, moment, q
    rate = rng.uniform(0.1, 1.5, COUNT) / (spread * mean)
    moment = np.exp(rate * mean + (rate * spread * mean) ** 2 / 2)
    return dn.ExponentialMoment(mean, moment, rate=rate), lambda x: np.exp(rate * x), moment, q


@pytest.mark.parametrize("family", FAMILIES)
def test_the_law_has_the_moments_and_the_shortfall(family):
    demand, h, moment, q = random_sets(family)
    worst = demand.worst_case(q)
    x, p = worst.points.T, worst.probabilities.T
    assert (x >= 0).all() and (p >= 0).all()
    assert_allclose(p.sum(axis=0), 1, rtol=1e-14)
    assert_allclose((p * x).sum(axis=0), demand.mean, rtol=1e-12)
    assert_allclose((p * h(x)).sum(axis=0), moment, rtol=1e-11)
    assert_allclose((p * np.maximum(x - q, 0)).sum(axis=0), worst.shortfall, rtol=1e-11)
    assert 0.05 < np.mean(x[0] == 0) < 0.95  # both branches are exercised


@pytest.mark.parametrize("family", FAMILIES)
def test_the_dual_is_feasible_and_closes_the_gap(family):
    demand, h, moment, q = random_sets(family)
    worst = demand.worst_case(q)
    z0, z1, z2 = worst.dual.T
    x = np.linspace(0, 3, 601)[:, None] * worst.points[:, 1]
    size = np.abs(z0) + np.abs(z1) * x + z2 * h(x)
    assert (z2 > 0).all()
    assert (z0 + z1 * x + z2 * h(x) - np.maximum(x - q, 0) >= -1e-12 * size).all()
    assert_allclose(z0 + z1 * demand.mean + z2 * moment, worst.shortfall, rtol=1e-9)
    assert (worst.gap <= 1e-11 * worst.shortfall).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_shortfall_is_convex_and_falls_no_faster_than_q_rises(family):
    demand, *_ = random_sets(family)
    shares = np.linspace(-0.5, 6, 131)[:, None]
    slopes = np.diff(demand.shortfall(shares * demand.mean) / demand.mean, axis=0) / np.diff(shares, axis=0)
    assert (slopes <= 0).all() and (slopes >= -1 - 1e-11).all()
    assert (np.diff(slopes, axis=0) >= -1e-11).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_demand_changes_only_the_unit(family, unit):
    (plain, *_, q), (scaled, *_) = random_sets(family), random_sets(family, unit)
    assert_allclose(scaled.shortfall(unit * q), unit * plain.shortfall(q), rtol=1e-10)
    before, after = (dn.robust_order(demand, critical_ratio=0.85) for demand in (plain, scaled))
    assert_allclose(after.quantity, unit * before.quantity, rtol=1e-10)
    assert_allclose(after.worst_case_cost, unit * before.worst_case_cost, rtol=1e-10)


def test_the_second_power_is_scarfs_set():
    rng = np.random.default_rng(1)
    mean, spread = 10 ** rng.uniform(-3, 6, COUNT), 10 ** rng.uniform(-7, 2, COUNT)
    scarf, power = dn.MeanVariance(mean, spread * mean), dn.PowerMoment(mean, excess=spread**2, t=2)
    q = mean * (1 + spread * rng.normal(0, 1, COUNT) * 10 ** rng.uniform(-1, 4, COUNT))
    assert_allclose(power.shortfall(q), scarf.shortfall(q), rtol=1e-11)
    ratio = rng.uniform(0.001, 0.999, COUNT)
    ours, his = (dn.robust_order(demand, critical_ratio=ratio) for demand in (power, scarf))
    assert_allclose(ours.quantity, his.quantity, rtol=1e-11)
    assert_allclose(ours.worst_case_cost, his.worst_case_cost, rtol=1e-11)


def bisect(function, low, high):
    for _ in range(400):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return low


@pytest.mark.parametrize(
    ("mean", "t", "moment", "q"),
    [
        (1, 3, 1 + 3e-12, 1.1),
        (50, 3.1, 50**3.1 + 1, 100),
        (1, 1 + 1e-8, 1 + 1e-9, 2),
        (1, 50, 2, 3),
        (1, 700, 2, 1.01),
        (1, 5, 1.5, 1e4),
    ],
)
def test_theorem_2_in_high_precision_where_float64_fails_it(mean, t, moment, q):
    shortfall = dn.PowerMoment(mean, moment, t=t).shortfall(q)
    with mpmath.workdps(120):
        t, q = mpmath.mpf(t), mpmath.mpf(q) / mean
        moment = moment / mpmath.mpf(mean) ** t

        def lower(v):
            return t * q / (t - 1) * (v ** (t - 1) - moment) / (v**t - moment)

        def theta(v):
            return (v**t - moment) / (v - 1) * (1 - lower(v)) + lower(v) ** t - moment

        v = bisect(theta, max(moment ** (1 / (t - 1)), q), t * q / (t - 1))
        truth = mean * (v - q) * (1 - lower(v)) / (v - lower(v))
    assert shortfall == pytest.approx(float(truth), rel=1e-10, abs=0)


EDGE_SETS = {
    "scarf": lambda mean: dn.MeanVariance(mean, 0),
    "power": lambda mean: dn.PowerMoment(mean, mean**3.3, t=3.3),
    "exponential": lambda mean: dn.ExponentialMoment(mean, np.exp(0.3 * mean), rate=0.3),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["direct", "golden"])
def test_constant_and_zero_demand_order_exactly_that(family, method):
    mean = np.array([0, 0.1, 5, 7.7])
    best = dn.robust_order(EDGE_SETS[family](mean), critical_ratio=0.9, method=method)
    assert best.quantity.tolist() == mean.tolist()
    assert best.worst_case_cost.tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("family", "h"),
    [("scarf", np.square), ("power", lambda x: x**3.3), ("exponential", lambda x: np.exp(0.3 * x))],
)
@pytest.mark.parametrize("mean", [0, 5])
@pytest.mark.parametrize("q", [-2, 0, 1, 4.9, 5, 8])
def test_constant_demand_has_a_certificate(family, h, mean, q):
    worst = EDGE_SETS[family](mean).worst_case(q)
    assert worst.shortfall == max(mean - q, 0)
    assert worst.points.tolist() == [mean, mean]
    x = np.linspace(0, 20, 201)
    assert (worst.dual @ [x**0, x, h(x)] >= np.maximum(x - q, 0) - 1e-6).all()
    assert worst.dual @ [1, mean, h(mean)] == pytest.approx(worst.shortfall, abs=1e-6)
    assert worst.gap < (1e-7 if q == mean else 1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_with_no_order_all_demand_is_short(family):
    demand, *_ = random_sets(family)
    assert_allclose(demand.shortfall([[0], [-3]]), demand.mean + np.array([[0], [3]]), rtol=1e-15)
    assert (demand.worst_case(-3).dual == [3, 1, 0]).all()


def test_an_atom_beyond_float64_is_not_called_attained():
    worst = dn.PowerMoment(1, 3, t=1.001).worst_case(2)
    assert worst.shortfall == 1
    assert not worst.attained


def test_extreme_inputs_give_consistent_finite_answers():
    rng = np.random.default_rng(3)
    size = 5000
    ratio = 1 / (1 + 10 ** rng.uniform(-10, 4, size))
    depth = 10 ** rng.uniform(-6, 4, size)
    for demand in (
        dn.PowerMoment(1, excess=10 ** rng.uniform(-14, 6, size), t=1 + 10 ** rng.uniform(-4, 2.8, size)),
        dn.ExponentialMoment(1, log_moment=depth * (1 + 10 ** rng.uniform(-12, 1, size)), rate=depth),
    ):
        best = dn.robust_order(demand, critical_ratio=ratio)
        costs = demand.worst_case_cost(
            best.quantity * np.array([[1], [0.999], [1.001]]), critical_ratio=ratio
        )
        assert_allclose(costs[0], best.worst_case_cost, rtol=1e-8)
        assert (costs[1:] >= costs[0] * (1 - 1e-11)).all()
