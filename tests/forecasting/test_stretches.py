"""Steady demand gets its plain mean and its true spread, also after steps and in seasons of steps."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.forecasting.cycles import cycle_evidence, likeliest_cycle
from dro_newsvendor.forecasting.segmentation import segments


def total(sales, cover):
    """Return the mean and the standard deviation of each item's demand in the cover."""
    sets = dn.forecast_demand(sales, horizon=cover).sets(cover=cover, model="scarf")
    return np.asarray(sets.mean), np.asarray(sets.std)


def test_steady_counts_get_their_plain_mean_and_spread(long_form):
    demand = np.random.default_rng(0).poisson(5, (350, 60))
    mean, std = total(long_form(demand, np.arange(1, 351)), 10)
    assert np.sqrt(np.mean((mean / 10 - 5) ** 2)) < 1.1 * np.sqrt(np.mean((demand.mean(axis=0) - 5) ** 2))
    assert std.mean() == pytest.approx(np.sqrt(50 + 500 / 350), rel=0.03)


@pytest.mark.parametrize(
    ("freq", "periods", "changed", "factor"),
    [
        ("7D", 110, np.s_[-48:], 2),
        ("D", 600, np.s_[-355:], 0.5),
        ("MS", 40, np.s_[-11:], 3),
        ("7D", 110, np.s_[-10:-6], 3),
        ("7D", 170, np.s_[-54:-44], 0.2),
    ],
    ids=["doubled", "halved", "tripled", "a rush", "a lockdown"],
)
def test_an_upset_that_is_over_leaves_no_trace(long_form, freq, periods, changed, factor):
    means = np.full((periods, 8), 50.0)
    means[changed] *= factor
    dates = pd.date_range(end="2025-10-01", periods=periods, freq=freq)
    mean, std = total(long_form(np.random.default_rng(0).poisson(means), dates), 4)
    assert mean.mean() == pytest.approx(4 * means[-1, 0], rel=0.025)
    assert std.mean() < 1.3 * np.sqrt(4 * means[-1, 0])


@pytest.mark.parametrize("start", ["2025-05-25", "2025-08-20"])
def test_a_season_of_steps_begins_and_ends_on_time(long_form, start):
    days = pd.date_range("2022-10-01", pd.Timestamp(start) + pd.Timedelta(days=27))
    means = np.where(days.month.isin([6, 7, 8]), 100, 40)[:, None] * np.ones(4)
    mean, _ = total(long_form(np.random.default_rng(0).poisson(means[:-28]), days[:-28]), 28)
    assert mean == pytest.approx(means[-28:].sum(axis=0), rel=0.04)


def test_steps_are_found_to_the_period_and_an_outlier_is_none():
    sales = np.random.default_rng(0).poisson(np.repeat([100, 200, 100], [50, 10, 40])).astype(float)
    sales[20] = 5000
    found = segments(sales[None], np.ones((1, 100)), 0)
    assert found.starts[0, :4].tolist() == [40, 50, 100, 0]
    assert found.levels[0, 0] == found.levels[0, 2] == pytest.approx(100, rel=0.03)
    assert np.flatnonzero(found.outliers).tolist() == [20]


@pytest.mark.parametrize("shape", [(5, 40), (1, 400), (40, 400)])
def test_no_season_is_found_in_noise(shape):
    for seed in range(10):
        demand = np.random.default_rng(seed).poisson(5, shape)
        assert likeliest_cycle(cycle_evidence(demand, np.arange(shape[1]))) == 1


@pytest.mark.parametrize("days", [0, 1, 2, 5])
def test_a_yearly_step_is_believed_from_its_first_day(long_form, days):
    dates = pd.date_range("2023-08-01", pd.Timestamp("2025-11-30") + pd.Timedelta(days=days))
    sales = long_form(np.random.default_rng(0).poisson(np.where(dates.month == 12, 150, 60)), dates)
    assert total(sales, 7)[0] == pytest.approx(7 * 150, rel=0.04)


def test_rare_steady_sales_get_the_quantile_of_their_law(long_form):
    sales = long_form(np.random.default_rng(0).poisson(0.3, (200, 40)))
    assert (dn.plan_orders(sales, critical_ratio=0.98)["order"] == 2).mean() > 0.85
