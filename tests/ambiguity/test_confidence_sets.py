from functools import partial

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.ambiguity.samples import read_sample

RATE = 0.2
# How to fit each family, and its bounded functions of demand x and the fitted mean m.
WIDENED = {
    "scarf": (dn.MeanVariance.fit, lambda x, m: [(x / m - 1) ** 2]),
    "power": (partial(dn.PowerMoment.fit, t=3.5), lambda x, m: [(x / m) ** 3.5 - 1 - 3.5 * (x / m - 1)]),
    "exponential": (
        partial(dn.ExponentialMoment.fit, rate=RATE),
        lambda x, m: [np.expm1(RATE * (x - m)) - RATE * (x - m)],
    ),
    "mad": (partial(dn.MeanAbsoluteDeviation.fit, upper=60), lambda x, m: np.maximum([x - m, m - x], 0)),
    "semivariance": (dn.MeanSemivariance.fit, lambda x, m: np.maximum([x - m, m - x], 0) ** 2),
}
each_family = pytest.mark.parametrize("family", WIDENED)


def mixed_samples(periods=25, items=40):
    rng = np.random.default_rng(0)
    shape = np.geomspace(0.2, 200, items)
    return np.minimum(rng.gamma(shape, 5 / shape, (periods, items)), 50)


@each_family
@pytest.mark.parametrize(("q", "ratio"), [(2, 0.3), (6, 0.6), (14, 0.95)])
def test_cost_agrees_with_a_linear_program(family, q, ratio, largest_cost):
    demand = WIDENED[family][0](mixed_samples()[:, 15], confidence=0.9)
    expected = largest_cost(demand.statement(), q, ratio, 1 - ratio, 60)
    assert demand.worst_case_cost(q, critical_ratio=ratio) == pytest.approx(expected, rel=1e-6)


@each_family
@pytest.mark.parametrize(("underage", "overage"), [(1, 0), (9, 1), (1, 1), (1, 6)])
def test_the_certificate_proves_the_cost(family, underage, overage):
    fit, functions = WIDENED[family]
    demand, q = fit(mixed_samples(), confidence=0.9), np.array([-1, 0, 1, 4, 5, 7, 20, 70.0])[:, None]
    law = demand._worst_for_cost(q, np.asarray(underage), np.asarray(overage))
    mean, (lowest, highest) = demand.mean[:, None], demand.mean_range.T

    def cost(x):
        return np.maximum(underage * (x - q[..., None]), overage * (q[..., None] - x))

    def expect(values):
        return (law.probabilities * values).sum(axis=-1)

    assert np.allclose(expect(1), 1) and (law.probabilities >= 0).all() and (law.points >= 0).all()
    assert (np.abs(expect(law.points) - (lowest + highest) / 2) <= (highest - lowest) / 2 + 1e-9).all()
    for function, bound in zip(functions(law.points, mean), demand.bounds.T, strict=True):
        assert (expect(function) <= bound * (1 + 1e-9)).all()

    x = np.linspace(0, 60, 241) + 0 * mean
    constant, slope, *prices = np.moveaxis(law.dual, -1, 0)
    assert np.min(prices) >= 0
    above = np.einsum("qik,kix->qix", law.dual, np.array([x**0, x, *functions(x, mean)]))
    assert (above >= cost(x) - 1e-8).all()
    proved = (
        constant
        + np.maximum(slope * lowest, slope * highest)
        + (law.dual[..., 2:] * demand.bounds).sum(axis=-1)
    )
    assert np.allclose(proved, expect(cost(law.points)), rtol=1e-9) and law.gap.max() < 1e-9


@each_family
def test_no_order_beats_the_best_one(family):
    demand = WIDENED[family][0](mixed_samples(), confidence=0.9)
    ratios = np.array([0.05, 0.3, 0.5, 0.7, 0.9, 0.999])[:, None]
    best = dn.robust_order(demand, critical_ratio=ratios)
    steps = np.array([0, -1e-3, 1e-3])[:, None, None]
    costs = demand.worst_case_cost(np.maximum(best.quantity + steps, 0), critical_ratio=ratios)
    assert costs[0] == pytest.approx(best.worst_case_cost, rel=1e-9)
    assert (costs >= best.worst_case_cost * (1 - 1e-9)).all()  # enough, as the cost is convex


@pytest.mark.parametrize("family", ["semivariance"])
def test_golden_section_finds_the_same_order(family):
    demand = WIDENED[family][0](mixed_samples()[:, 20], confidence=0.9)
    direct, golden = (
        dn.robust_order(demand, critical_ratio=0.95, method=way) for way in ("direct", "golden")
    )
    assert golden.quantity == pytest.approx(direct.quantity, rel=1e-5)


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if not family.slow])
def test_more_confidence_never_costs_less(family):
    fit, q = FAMILIES[family].fit, np.array([[0], [3], [6], [15]])
    levels = (None, 0.01, 0.5, 0.9, 0.999)
    costs = [
        fit(mixed_samples(8), confidence=level).worst_case_cost(q, critical_ratio=0.8) for level in levels
    ]
    assert (np.diff(costs, axis=0) >= -1e-9).all() and (costs[-1] > costs[0]).all()


@each_family
def test_a_huge_stated_size_leaves_the_plain_set(family):
    fit, samples = WIDENED[family][0], mixed_samples()
    widened = fit(read_sample(samples, size=np.asarray(1e14)), confidence=0.9)
    assert widened.shortfall(6) == pytest.approx(fit(samples).shortfall(6), rel=1e-4)


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if not family.slow])
def test_constant_items_stay_constant_and_labels_stay(family):
    table = pd.DataFrame({"a": [1, 5, np.nan, 2], "flat": 3.0, "none": 0.0, "new": [np.nan] * 3 + [7]})
    demand = FAMILIES[family].fit(table, confidence=0.9)
    best = dn.robust_order(demand, critical_ratio=0.9)
    assert best.quantity.iloc[1:].to_dict() == {"flat": 3, "none": 0, "new": 7}
    assert best.worst_case_cost.iloc[1:].tolist() == [0, 0, 0] and best.worst_case.gap.max() < 1e-6
    assert demand.worst_case_cost(4, underage=1, overage=2).iloc[1:].tolist() == pytest.approx([2, 8, 3])
    assert demand["a"].shortfall(4) == pytest.approx(
        FAMILIES[family].fit([1, 5, 2], confidence=0.9).shortfall(4)
    )


def test_a_percentage_is_refused():
    with pytest.raises(dn.InputError, match=r"give 0\.95"):
        dn.MeanVariance.fit([1, 2], confidence=95)
