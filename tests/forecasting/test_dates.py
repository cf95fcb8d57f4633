"""Holidays are followed as they move, a single event is not, and a smooth season is."""

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import dro_newsvendor as dn


def from_easter(days):
    return [str(pd.Timestamp(easter(year)) + pd.Timedelta(days=days)) for year in range(2022, 2026)]


CHRISTMAS_EVES = [f"{year}-12-24" for year in range(2019, 2023)]
PEAKS = {
    "a day given in lieu of Christmas": ("US", CHRISTMAS_EVES),
    "an estimated Eid": ("PH", ["2024-04-10", "2025-04-01", "2026-03-20", "2027-03-09"]),
    "a feast of several days": ("CN", ["2022-02-01", "2023-01-22", "2024-02-10", "2025-01-29"]),
    "ten days before such a feast": ("CN", ["2022-01-22", "2023-01-12", "2024-01-31", "2025-01-19"]),
    "Easter Saturday": ("US", from_easter(-1)),
    "Rose Monday": ("DE-NW", from_easter(-48)),
    "Mothering Sunday": (None, from_easter(-21)),
    "a date beside a holiday that moves": ("US", [f"{year}-02-17" for year in range(2021, 2025)]),
    "Black Friday": (None, ["2021-11-26", "2022-11-25", "2023-11-24", "2024-11-29"]),
    "the last Monday of May": (None, ["2021-05-31", "2022-05-30", "2023-05-29", "2024-05-27"]),
}


@pytest.mark.parametrize(("region", "peaks"), PEAKS.values(), ids=PEAKS)
def test_a_yearly_peak_is_foreseen_on_its_day_alone(long_form, region, peaks):
    peaks = pd.to_datetime(peaks)
    days = pd.date_range(peaks[0] - pd.Timedelta(days=60), peaks[-1] - pd.Timedelta(days=4))
    sales = long_form(np.random.default_rng(0).poisson(np.where(days.isin(peaks), 500, 100)), days)
    means = dn.forecast_demand(sales, horizon=7, holidays=region).to_frame([])["mean"]
    assert means.tolist() == pytest.approx([100, 100, 100, 500, 100, 100, 100], rel=0.15)


@pytest.mark.parametrize(
    ("freq", "year", "periods"),
    [("D", 365, 500), ("7D", 52, 104), ("7D", 52, 70), ("7D", 52, 170), ("MS", 12, 30)],
)
@pytest.mark.parametrize("items", [1, 6])
def test_one_large_order_a_year_ago_is_told_of_and_not_expected(long_form, freq, year, periods, items):
    demand = np.random.default_rng(0).poisson(100, (periods, items))
    demand[-year, 0] = 5000
    sales = long_form(demand, pd.date_range("2021-01-01", periods=periods, freq=freq))
    line = dn.forecast_demand(sales).to_frame([0.98], explain=True).iloc[0]
    assert line["mean"] == pytest.approx(100, abs=10) and line["0.98"] < 140
    assert "event last year: 5,000 sold on" in line["note"]


def test_no_date_of_a_year_of_noise_is_taken_for_a_recurring_one(long_form):
    sales = long_form(np.random.default_rng(0).poisson(100, 400))
    effects = dn.forecast_demand(sales, horizon=120).to_frame([], explain=True)["recurring_dates_effect"]
    assert effects.abs().max() < 5


@pytest.mark.parametrize(("freq", "year", "cover"), [("D", 365.25, 56), ("7D", 365.25 / 7, 13)])
@pytest.mark.parametrize("phase", [0, 0.3], ids=["turning down", "falling"])
def test_a_smooth_season_is_followed_over_a_long_cover(long_form, freq, year, cover, phase):
    time = np.arange(-int(2.2 * year), cover) / year + phase
    truth = np.outer(1 + 0.4 * np.cos(2 * np.pi * time), [60, 100, 200])
    demand = np.random.default_rng(0).poisson(truth[:-cover])
    sales = long_form(demand, pd.date_range("2022-01-03", periods=len(demand), freq=freq))
    found, total = (
        dn.forecast_demand(sales, horizon=cover).to_frame([0.9], cover=cover),
        truth[-cover:].sum(axis=0),
    )
    assert (np.abs(found["mean"] - total) < 2.5 * np.sqrt(total)).all()
    assert (found["0.9"] - found["mean"] < 3 * np.sqrt(total)).all()


@pytest.mark.parametrize("rate", [0.1, 0.3])
def test_the_first_sales_of_rare_items_are_not_expected_again_a_year_later(long_form, rate):
    demand = np.random.default_rng(1).poisson(rate, (50, 100))
    sales = long_form(demand, pd.date_range("2024-03-04", periods=50, freq="7D"))
    means = dn.forecast_demand(sales, horizon=5).to_frame([]).groupby("date")["mean"].mean()
    assert means.tolist() == pytest.approx([rate] * 5, rel=0.2)


def test_a_huge_order_over_two_days_is_not_expected_again(long_form):
    demand = np.random.default_rng(0).poisson(50, (900, 4))
    demand[-363:-361, 0] = 1000
    assert dn.plan_orders(long_form(demand), critical_ratio=0.9, cover=7)["order"][0] < 400


@pytest.mark.parametrize(("region", "name"), [("GB", "Spring Bank"), ("TR", "Adha"), ("TW", "Tomb")])
def test_a_holiday_near_one_of_easters_feasts_keeps_its_own_peak(long_form, region, name):
    years = (holidays.country_holidays(region, years=year, language="en_US") for year in range(2022, 2027))
    peaks = pd.DatetimeIndex([min(year.get_named(name)) for year in years])
    days = pd.date_range("2022-01-01", peaks[-1] + pd.Timedelta(days=3))
    means = np.where(days.isin(peaks), 500, 100)
    sales = long_form(np.random.default_rng(0).poisson(means[:-10]), days[:-10])
    found = dn.forecast_demand(sales, horizon=10, holidays=region).to_frame([])["mean"]
    assert found.to_numpy() == pytest.approx(means[-10:], rel=0.1)


@pytest.mark.parametrize(("freq", "year", "periods", "cover"), [("MS", 12, 20, 3), ("7D", 365.25 / 7, 75, 8)])
def test_items_that_share_a_season_know_it_in_their_second_year(long_form, freq, year, periods, cover):
    means = np.outer(1 + 0.4 * np.cos(2 * np.pi * np.arange(periods + cover) / year), np.geomspace(5, 80, 12))
    dates = pd.date_range("2023-01-01", periods=periods, freq=freq)
    sales = long_form(np.random.default_rng(0).poisson(means[:periods]), dates)
    sets, truth = dn.forecast_demand(sales, horizon=cover).sets("scarf", cover=cover), means[periods:].sum(0)
    assert np.mean((sets.mean - truth) ** 2 / truth) < 0.5
    assert np.mean(sets.std / np.sqrt(truth)) < 1.35
