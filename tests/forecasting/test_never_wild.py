"""Orders on simulated demand whose true distribution is known, through upsets, at any age and horizon."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.forecasting.notes import joined
from dro_newsvendor.panel.periods import Window

CALENDARS = {"D": (7, 365), "7D": (1, 52), "MS": (1, 12)}  # the periods in a short season, and in a year


def plan(sales, **options):
    return dn.plan_orders(sales, critical_ratio=0.9, **options)


@pytest.mark.parametrize("seed", range(18))
def test_no_order_leaves_a_wide_band_without_a_note(long_form, seed):
    rng = np.random.default_rng(seed)
    freq = list(CALENDARS)[seed % 3]
    week, year = CALENDARS[freq]
    age = int(year * rng.choice([0.3, 0.95, 1.05, 1.3, 2.2])) + 6
    cover, items = int(rng.choice([1, 3, max(year // 12, 2), min(year // 4, 42)])), rng.choice([1, 5, 40])
    time = np.arange(age + cover)[:, None]
    truth = rng.lognormal(2.5, 1.3, items) * rng.gamma(15, 1 / 15, (week, items))[time[:, 0] % week]
    truth *= np.exp(rng.uniform(0, 0.25) * np.sin(2 * np.pi * (time / year + rng.random())))
    dates = pd.date_range(f"2019-{rng.integers(1, 13)}-01", periods=age, freq=freq)
    found = plan(long_form(rng.poisson(truth[:age]), dates), cover=cover)
    best = stats.poisson.ppf(0.9, truth[age:].sum(axis=0))[found["item"].str[1:].astype(int)]
    assert found.loc[~found["order"].between(best / 2 - 2, 2 * best + 2) & (found["note"] == "")].empty


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cover", [1, 7])
def test_unrelated_items_hardly_move_a_well_measured_one(long_form, seed, cover):
    rng = np.random.default_rng(seed)
    age = rng.integers(200, 500)
    own = rng.poisson(np.resize(80 * rng.gamma(20, 1 / 20, 7), age))[:, None]
    others = rng.lognormal(0, 2.5, 30) * np.exp(rng.normal(0, 0.05, (age, 30)).cumsum(axis=0))
    others *= np.resize(rng.gamma(3, 1 / 3, 7), age)[:, None] * rng.gamma(2, 1 / 2, (age, 30))
    alone, together = (
        plan(long_form(demand), cover=cover)["order"][0] for demand in (own, np.c_[own, rng.poisson(others)])
    )
    assert together == pytest.approx(alone, rel=0.05)


def test_on_steady_demand_the_order_approaches_the_historys_quantile(long_form):
    demand = np.random.default_rng(0).gamma(4, 25, (1500, 10))
    misses = np.abs(plan(long_form(demand))["order"] / np.quantile(demand, 0.9, axis=0) - 1)
    assert misses.median() < 0.025 and misses.max() < 0.2


def test_one_sale_of_a_slow_item_a_year_ago_lifts_no_other(long_form):
    demand = np.c_[np.random.default_rng(0).poisson(40, (380, 2)), np.zeros(380)]
    demand[[0, 14, 15, 16], 2] = 1
    assert plan(long_form(demand))["order"][:2].between(46, 51).all()


@pytest.mark.parametrize("days_back", [1, 3, 10])
def test_a_closure_written_as_zeros_is_forgotten(long_form, days_back):
    demand = np.random.default_rng(0).poisson(40, (300, 10))
    demand[-days_back - 21 : -days_back] = 0
    assert plan(long_form(demand))["order"].between(45, 52).all()


def test_a_thin_sunday_gets_a_small_order(long_form):
    rng, sunday = np.random.default_rng(0), np.arange(363) % 7 == 6
    truth = np.where(sunday, 16 * (rng.random(363) < 0.4), rng.gamma(2, 750, 363))
    assert 10 < plan(long_form(rng.poisson(truth)))["order"][0] < 32


def test_christmas_eve_is_foreseen_without_a_holiday_calendar(long_form):
    days = pd.date_range("2021-01-01", "2024-12-23")
    truth = np.where(days.strftime("%m%d") == "1224", 500, 100)
    found = plan(long_form(np.random.default_rng(0).poisson(truth), days), periods=2)
    assert found["order"].tolist() == pytest.approx([529, 113], rel=0.08)


@pytest.mark.parametrize(("before", "after"), [(20, 100), (100, 20), (50, 80)])
@pytest.mark.parametrize("days", [5, 12, 30])
def test_a_new_level_is_reached_within_days(long_form, before, after, days):
    demand = np.random.default_rng(0).poisson(
        np.repeat([before, after], [200, days])[:, None], (200 + days, 8)
    )
    assert plan(long_form(demand))["order"].median() == pytest.approx(stats.poisson.ppf(0.9, after), rel=0.2)


@pytest.mark.parametrize("weeks", [49, 53, 60, 75])
def test_a_season_buy_is_sane_just_before_and_after_the_first_year(long_form, weeks):
    rng, time = np.random.default_rng(0), np.arange(weeks + 13)
    truth = np.outer(np.where(np.isin(time % 52, (44, 45, 46)), 5, 1), rng.lognormal(4, 0.7, 60))
    demand = rng.poisson(truth * rng.gamma(10, 0.1, truth.shape))
    found = plan(long_form(demand[:weeks], pd.date_range("1998-01-26", periods=weeks, freq="7D")), cover=13)
    assert found["order"].min() > 0
    assert 1 < found["order"].sum() / truth[weeks:].sum() < (2.5 if weeks < 54 else 1.5)


def test_an_order_far_from_the_past_says_why(shop):
    lift = pd.DataFrame({"item": ["i11"], "date": ["2024-05-20"], "percent": [500]})
    notes = plan(shop, adjustments=lift).set_index("item")["note"]
    assert "unusual order" in notes["i11"] and "the effect of adjustments" in notes["i11"]
    assert not notes.drop("i11").str.contains("unusual").any()


def test_a_bakery_that_sells_out_on_most_days_is_not_taken_for_a_large_one(long_form):
    rng = np.random.default_rng(0)
    demand, baked = rng.poisson(50, (120, 5)), rng.integers(42, 54, (120, 5))
    sales = long_form(np.minimum(demand, baked)).assign(stockout=(demand >= baked).T.ravel())
    assert plan(sales)["order"].between(54, 66).all()


def test_a_slow_item_is_not_given_up_after_an_ordinary_silence(long_form):
    demand = np.random.default_rng(0).poisson(0.03, (60, 100))
    means = dn.forecast_demand(long_form(demand)).to_frame([]).set_index("item")["mean"]
    assert (means[[f"i{column}" for column in np.flatnonzero(demand.any(axis=0))]] > 0).mean() > 0.95


def test_the_figure_that_a_note_calls_far_above_is_so(shop):
    lift = pd.DataFrame({"item": ["i11"], "date": ["2024-05-20"], "percent": [500]})
    forecast = dn.forecast_demand(shop, adjustments=lift)._fitted.predict([Window()]).gather()[0]
    notes = joined(forecast.notes(Window(), np.full(12, 200.0)), np.full(12, "", object))
    figure, highest = re.search(
        r"forecast of ([\d.]+) is far above the [\d.]+ to ([\d.]+)", "".join(notes)
    ).groups()
    assert float(figure) > 1.5 * float(highest)
