"""The loss function of a sample, and the tails that a promise adds to one."""

import numpy as np
import pytest
from scipy import stats

from dro_newsvendor.ambiguity.samples import read_sample
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.forecasting.loss_function import LossFunction
from dro_newsvendor.forecasting.lumpy import with_pareto_tail
from dro_newsvendor.forecasting.surprises import Surprises
from dro_newsvendor.ordering.criteria import ServiceLevel


@pytest.fixture(scope="module")
def sample():
    """From steady to lumpy demand, with ties and gaps, and then constant demand and none."""
    rng = np.random.default_rng(0)
    values = rng.gamma([50, 3, 0.5, 0.1, 1, 1], 8, (80, 6)).round() * [1, 1, 1, 1, 0, 0] + [0, 0, 0, 0, 7, 0]
    return read_sample(np.where(rng.random(values.shape) < 0.1, np.nan, values))


def test_it_agrees_with_plain_sums(sample):
    loss, stock = LossFunction(sample), np.linspace(0, 0.99, 12)[:, None] * sample.values.max(axis=0)
    short = np.array([sample.average((sample.values - own).clip(0)) for own in stock])
    np.testing.assert_allclose(loss.shortfall(stock), short, atol=1e-12)
    np.testing.assert_allclose(loss.least_stock(short), stock, atol=1e-9)
    quantiles = np.quantile(sample.values, 0.83, axis=0, weights=sample.weights, method="inverted_cdf")
    np.testing.assert_array_equal(loss.quantile(np.full(6, 0.17)), quantiles)


def test_a_ball_of_the_distance_to_a_sellout_needs_that_stock(sample):
    loss, chance = LossFunction(sample), np.full(6, 0.1)
    stock = loss.quantile(chance) + 3.5
    ball = Wasserstein(sample, loss.distance_to_sellout(stock, chance))
    np.testing.assert_allclose(ServiceLevel(1 - chance).best(ball)[0], stock)


@pytest.mark.parametrize("on_history", [False, True])
def test_added_tails_keep_the_mean_and_only_widen_what_varies(sample, on_history):
    for wide in (
        with_pareto_tail(sample, 1),
        Surprises(sample, 0.5, np.arange(1, 7), on_history).added_to(sample),
    ):
        assert (wide.weights >= 0).all() and (wide.values >= 0).all()
        np.testing.assert_allclose(wide.weights.sum(axis=0), 1)
        np.testing.assert_allclose(wide.mean, sample.mean)
        grown = wide.values.max(axis=0) > sample.values.max(axis=0)
        assert grown[3] and not grown[4:].any()


def test_lumpy_demand_gets_a_pareto_tail():
    sample = read_sample(stats.lognorm(1.5).ppf((np.arange(1000)[:, None] + 0.5) / 1000))
    start, larger = sample.values[649, 0], sample.values[650:, 0]
    law = stats.genpareto(1 / 3, start, (larger.mean() - start) * 2 / 3)
    stock = law.isf(1.6**-6)
    short = LossFunction(with_pareto_tail(sample, 1)).shortfall(np.array([stock]))
    assert short == pytest.approx(0.35 * law.expect(lambda x: x - stock, lb=stock), rel=1e-6)
