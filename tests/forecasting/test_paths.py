"""Paths agree with the distributions, and items move together on them as they did in the past."""

import numpy as np
import pytest

import dro_newsvendor as dn
from dro_newsvendor.forecasting.sets import quantiles_of
from dro_newsvendor.panel.periods import Window


def chunk_forecast(sales, window):
    return dn.forecast_demand(sales, horizon=window.end)._fitted.predict([window]).gather()[0]


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("length", [2, 40])
def test_the_totals_of_paths_have_the_distribution_of_the_total(shop, joint, length):
    forecast = chunk_forecast(shop, window := Window(0, length))
    paths, sample = (
        forecast.paths(*forecast.now, window, 256, joint=joint),
        forecast.distribution(*forecast.now, window),
    )
    levels = np.array([0.1, 0.5, 0.9, 0.99])
    found = np.quantile(paths.sum(axis=0), levels, axis=0, method="inverted_cdf")
    assert (found >= np.floor(quantiles_of(sample, levels - 0.004))).all()
    assert (found <= np.ceil(quantiles_of(sample, levels + 0.004))).all()
    np.testing.assert_allclose(
        paths.mean(axis=1), forecast.means(*forecast.now, window), rtol=0.02, atol=0.06
    )
    assert (paths[..., :6] % 1 == 0).all()


@pytest.mark.parametrize("forecast", ["auto", "history"])
@pytest.mark.parametrize("horizon", [1, 5])
def test_items_are_correlated_as_their_errors_were(long_form, forecast, horizon):
    rng = np.random.default_rng(0)
    common, own = rng.normal(0, 10, (300, 1)), rng.normal(0, 5, (300, 4))
    sales = long_form(100 + own + common * [1, 1, 0, -1])
    paths = dn.forecast_demand(sales, horizon=horizon, forecast=forecast).paths(256)
    for table in (paths.groupby("path").sum(), paths.groupby("path").first()):
        assert table.corr().to_numpy()[0, 1:] == pytest.approx([0.8, 0, -0.8], abs=0.2)


def test_a_sum_over_independent_stores_varies_as_the_root_of_their_number(long_form):
    sales = long_form(np.random.default_rng(0).poisson(50, (200, 25)))
    totals = dn.forecast_demand(sales, horizon=4).paths(256).groupby("path").sum()
    assert totals.sum(axis=1).std() == pytest.approx(5 * totals.std().mean(), rel=0.2)


def test_an_items_joint_paths_do_not_depend_on_which_others_are_asked_for(shop):
    forecast = chunk_forecast(shop, window := Window(1, 3))
    rows, origins = forecast.now
    every = forecast.paths(rows, origins, window, 64, joint=True)
    np.testing.assert_array_equal(
        forecast.paths(rows[7:], origins[7:], window, 64, joint=True), every[..., 7:]
    )


@pytest.mark.parametrize("count", [1, 2, 3])
def test_there_may_be_fewer_paths_than_periods(shop, count):
    assert dn.forecast_demand(shop, horizon=5).paths(count).notna().all(axis=None)
