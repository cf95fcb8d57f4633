import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn

DEMAND = dn.MeanAbsoluteDeviation(10, 4, upper=30, lower=2)


@pytest.mark.parametrize("q", [-3, 0, 2, 6, 10, 17, 30, 41])
def test_shortfall_agrees_with_a_linear_program(q, largest_cost):
    assert DEMAND.shortfall(q) == pytest.approx(largest_cost(DEMAND.statement(), q, 1, 0, 30), abs=1e-7)


@pytest.mark.parametrize(
    "moments", [(10, 4, 30, 2), (10, 10, 20, 0), (10, 0, 30, 10), (5, 0, 5, 0), (0, 0, 0, 0)]
)
def test_the_certificate_proves_the_bound(moments):
    mean, deviation, upper, lower = moments
    q, x = np.arange(-2, 35, 0.5), np.linspace(lower, upper, 113)
    law = dn.MeanAbsoluteDeviation(*moments).worst_case(q)
    assert (law.probabilities >= 0).all() and law.attained.all() and law.gap.max() < 1e-13
    for function, value in ((1, 1), (law.points, mean), (abs(law.points - mean), deviation)):
        assert (law.probabilities * function).sum(axis=1) == pytest.approx(value)
    assert (law.dual @ [x**0, x, abs(x - mean)] >= np.maximum(x - q[:, None], 0) - 1e-12).all()
    assert law.dual @ [1, mean, deviation] == pytest.approx(law.shortfall)


def test_the_best_order_is_an_end_or_the_mean():
    ratios = [0.2, 0.3, 0.89, 0.91]  # the worst law has 0.25 on 2 and 0.1 on 30
    best = dn.robust_order(DEMAND, critical_ratio=ratios)
    assert best.quantity.tolist() == [2, 10, 10, 30]
    golden = dn.robust_order(DEMAND, critical_ratio=ratios, method="golden")
    assert best.worst_case_cost == pytest.approx(golden.worst_case_cost)


def test_fitting_with_weights_gaps_and_constant_items():
    table = pd.DataFrame({"a": [1, np.nan, 5], "flat": 3.0, "none": 0.0})
    fitted = dn.MeanAbsoluteDeviation.fit(table, weights=[3, 9, 1])
    assert fitted.deviation.tolist() == [1.5, 0, 0]
    assert fitted.upper.tolist() == [9, 3, 0]
    assert dn.robust_order(fitted, critical_ratio=0.99).quantity.tolist() == [9, 3, 0]


def test_two_valued_samples_lie_on_the_edge():
    rng = np.random.default_rng(0)
    samples = np.where(rng.random((30, 500)) < 0.3, 0.7, 0.1)
    fitted = dn.MeanAbsoluteDeviation.fit(samples, upper=0.7, lower=0.1)
    assert fitted.shortfall(0.3) == pytest.approx(np.maximum(samples - 0.3, 0).mean(axis=0))
    dn.MeanAbsoluteDeviation(fitted.mean, np.abs(samples - samples.mean(axis=0)).mean(axis=0), 0.7, 0.1)


def test_from_distribution():
    uniform = dn.MeanAbsoluteDeviation.from_distribution(stats.uniform(2, [8, 4]))
    assert uniform.deviation == pytest.approx([2, 1]) and uniform.upper.tolist() == [10, 6]
    assert dn.MeanAbsoluteDeviation.from_distribution(stats.expon(), 9).deviation == pytest.approx(2 / np.e)
    assert dn.MeanAbsoluteDeviation.from_distribution(stats.binom(2, 0.5)).deviation == pytest.approx(0.5)
    with pytest.raises(dn.InputError, match="never orders above the mean"):
        dn.MeanAbsoluteDeviation.from_distribution(stats.expon())


def test_refusals_give_the_limit():
    with pytest.raises(dn.InfeasibleMoments, match=r"at most 16\. .* raise upper to 53\.33"):
        dn.MeanAbsoluteDeviation(40, 20, upper=50)
    with pytest.raises(dn.InfeasibleMoments, match="the mean is 40"):
        dn.MeanAbsoluteDeviation(40, 0, upper=30)
    with pytest.raises(dn.InfeasibleMoments, match="a sample is 9"):
        dn.MeanAbsoluteDeviation.fit([1, 9], upper=8)
