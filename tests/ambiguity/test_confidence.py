import runpy

import numpy as np
import pytest

import dro_newsvendor as dn


@pytest.fixture(scope="module")
def simulation(project_root):
    return runpy.run_path(str(project_root / "benchmarks" / "confidence.py"))


@pytest.mark.parametrize(
    ("law", "size", "confidence"),
    [
        ("uniform", 10, 0.9),
        ("normal", 30, 0.8),
        ("normal", 100, 0.99),
        ("gamma(4)", 100, 0.9),
        ("Poisson(0.5)", 200, 0.9),
    ],
)
def test_every_set_holds_the_law_about_as_often_as_stated(simulation, law, size, confidence):
    runs = 300
    least = confidence - 2.5 * np.sqrt(confidence * (1 - confidence) / runs)
    for family, shares in simulation["coverage"](simulation["LAWS"][law], size, confidence, runs).items():
        assert min(shares) >= least, family


def test_weights_count_as_their_effective_size():
    samples, weights = np.tile([1.0, 2, 6], 2), np.repeat([1, 1e-12], 3)
    weighted = dn.MeanVariance.fit(samples, weights=weights, confidence=0.9)
    assert weighted.mean_range == pytest.approx(dn.MeanVariance.fit(samples[:3], confidence=0.9).mean_range)


@pytest.mark.parametrize("family", [dn.MeanVariance, dn.PowerMoment, dn.ExponentialMoment])
def test_widening_does_not_push_ordinary_orders_to_zero(family):
    samples = np.random.default_rng(0).exponential(size=(100, 500))
    orders = dn.robust_order(family.fit(samples, confidence=0.9), critical_ratio=0.9).quantity
    assert np.mean(orders == 0) <= 0.01
