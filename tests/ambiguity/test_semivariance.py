import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn

SKEWED = dn.MeanSemivariance(100, 1750, 750)


def test_least_expected_sales_of_natarajan_sim_and_uichanco():
    assert 100 - SKEWED.shortfall(110) == pytest.approx(103 - 25 * 0.84**0.5, rel=1e-14)


@pytest.mark.parametrize("q", [30, 70, 110, 180, 260])  # one in each piece
def test_shortfall_agrees_with_a_linear_program(q, largest_cost):
    assert SKEWED.shortfall(q) == pytest.approx(largest_cost(SKEWED.statement(), q, 1, 0, 900), rel=1e-6)


@pytest.mark.parametrize(
    "moments",
    [(100, 1750, 750), (100, 10, 300), (100, 9e4, 50), (100, 1e4 / 2, 1e4 / 2), (100, 0, 0), (0, 0, 0)],
)
def test_the_certificate_proves_the_bound(moments):
    mean, q, x = moments[0], np.r_[-10:400:5.0, 1e3, 1e5], np.r_[0:900:2.5, 1e3:3e5:1e3]

    def functions(x):
        return np.array([x**0, x, np.maximum(x - mean, 0) ** 2, np.minimum(x - mean, 0) ** 2])

    law = dn.MeanSemivariance(*moments).worst_case(q)
    assert (law.probabilities >= 0).all() and (law.points >= 0).all() and (np.diff(law.points) >= 0).all()
    assert np.allclose((functions(law.points) * law.probabilities).sum(axis=2).T, [1, *moments])
    assert np.allclose((np.maximum(law.points.T - q, 0) * law.probabilities.T).sum(axis=0), law.shortfall)
    assert (law.dual @ functions(x) >= np.maximum(x - q[:, None], 0) - 1e-8 * (x + 100)).all()
    assert law.dual @ [1, *moments] == pytest.approx(law.shortfall, abs=1e-5)
    assert np.median(law.gap) < 1e-12 and law.gap.max() < 1e-5


@pytest.mark.parametrize("ratio", [0.02, 0.3, 0.7, 0.95, 0.9999])
def test_no_order_beats_the_best_one(ratio):
    rng = np.random.default_rng(0)
    samples = rng.gamma(rng.uniform(0.1, 5, 300), size=(4, 300)) * (rng.random((4, 300)) < 0.7)
    demand = dn.MeanSemivariance.fit(samples)
    best = dn.robust_order(demand, critical_ratio=ratio)
    golden = dn.robust_order(demand, critical_ratio=ratio, method="golden")
    assert best.worst_case_cost == pytest.approx(golden.worst_case_cost, rel=1e-9, abs=1e-12)
    scarf = dn.robust_order(dn.MeanVariance.fit(samples), critical_ratio=ratio)
    assert (best.worst_case_cost <= scarf.worst_case_cost * (1 + 1e-12)).all()


def test_demand_of_zero_or_one_other_value_is_alone_in_its_set():
    rng = np.random.default_rng(0)
    samples = 0.7 * (rng.random((50, 500)) < rng.random(500))
    demand, q = dn.MeanSemivariance.fit(samples), np.array([[0.2], [0.69], [2]])
    assert demand.shortfall(q) == pytest.approx(np.maximum(samples - q[..., None], 0).mean(axis=1), abs=1e-11)
    expected = np.quantile(samples, 0.75, axis=0, method="inverted_cdf")
    assert dn.robust_order(demand, critical_ratio=0.75).quantity == pytest.approx(expected)


def test_fitting_with_weights_gaps_and_constant_items():
    table = pd.DataFrame({"a": [2, np.nan, 10], "flat": 0.1, "none": 0.0})
    fitted = dn.MeanSemivariance.fit(table, weights=[3, 9, 1])
    assert fitted.upper_semivariance.to_dict() == {"a": 9, "flat": 0, "none": 0}
    assert dn.robust_order(fitted, critical_ratio=0.9).quantity[["flat", "none"]].tolist() == [0.1, 0]


def test_from_distribution():
    demand = dn.MeanSemivariance.from_distribution(stats.expon())
    assert (demand.upper_semivariance, demand.lower_semivariance) == pytest.approx((2 / np.e, 1 - 2 / np.e))
    with pytest.raises(dn.InputError, match="infinite"):
        dn.MeanSemivariance.from_distribution(stats.pareto(1.5))


@pytest.mark.parametrize(
    ("moments", "message"),
    [((2, 2, 3), r"at most 2\. .* 2\.7386"), ((2, 1, 0), "both positive"), ((0, 1, 1), "always zero")],
)
def test_refusals_give_the_limit(moments, message):
    with pytest.raises(dn.InfeasibleMoments, match=message):
        dn.MeanSemivariance(*moments)
