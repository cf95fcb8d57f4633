"""The orders against known laws, and against what followed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn


def order(sales, ratio=0.9, **options):
    return dn.plan_orders(sales, critical_ratio=ratio, **options)["order"].to_numpy()


def costs(sales, ratio=0.9, **options):
    return dn.backtest(sales, critical_ratio=ratio, **options).set_index("model")["cost"]


@pytest.mark.parametrize("ratio", [0.7, 0.98])
def test_the_restaurant_saves_and_the_promise_holds(restaurant, ratio):
    result = dn.backtest(
        restaurant, critical_ratio=ratio, test_periods=112, models=["auto", "scarf", "power"]
    )
    result = result.set_index("model")
    sets = result.loc[["auto", "scarf", "power"]]
    assert result.loc["auto", "cost"] < 0.83 * result.loc["empirical", "cost"]
    assert (sets["saving"] > 0).all()
    assert (sets["cost"] / sets["worst_case_cost"]).between(0.45, 1).all()


def test_orders_follow_the_week_to_the_true_quantiles(shop):
    plan = dn.plan_orders(shop, critical_ratio=0.9, periods=7)
    means = np.outer(np.geomspace(0.2, 200, 12), [0.8, 0.8, 0.9, 1.0, 1.3, 1.7, 0.5]).ravel()
    assert plan["date"].tolist() == list(pd.date_range("2024-05-20", periods=7)) * 12
    misses = (plan["order"] - stats.poisson.ppf(0.9, means)) / np.sqrt(means + 1)
    assert np.abs(misses).max() < 1.5 and np.abs(misses).mean() < 0.35


def test_a_trend_is_continued(long_form):
    assert order(long_form(10 + 2 * np.arange(100)), 0.5)[0] == pytest.approx(210, abs=2)


def test_a_new_level_gets_a_note(long_form):
    rng = np.random.default_rng(0)
    plan = dn.plan_orders(long_form(np.r_[rng.poisson(20, 200), rng.poisson(100, 5)]), critical_ratio=0.9)
    assert 100 < plan["order"][0] < 140
    assert "sharp change" in plan["note"][0]


def test_a_yearly_peak_is_foreseen_in_its_second_year(long_form):
    means = np.where(np.arange(103) % 52 == 51, 200, 40)[:, None] * np.ones(20)
    weeks = pd.date_range("2023-01-02", periods=103, freq="7D")
    sales = long_form(np.random.default_rng(0).poisson(means), weeks)
    # One year does not prove the peak, nor its week, so the doubt about it goes into the safety stock.
    assert order(sales, 0.5).mean() > 100 and order(sales, 0.9).mean() > 170


@pytest.mark.parametrize("model", ["auto", "scarf", "power:5"])
@pytest.mark.parametrize("later", [1, 7, 30])
def test_one_freak_order_moves_nothing(long_form, model, later):
    demand = np.random.default_rng(2).poisson(50, 199 + later)
    usual = order(long_form(demand), model=model)
    demand[199] = 50_000
    assert order(long_form(demand), model=model) == pytest.approx(usual, rel=0.12)


def test_spikes_that_recur_are_planned_for(long_form):
    rng = np.random.default_rng(0)
    sales = long_form(rng.poisson(np.where(rng.random((300, 10)) < 0.06, 200, 40)))
    assert np.median(order(sales, 0.98)) > 150


def test_a_day_of_zeros_is_closed_unless_it_is_the_custom(long_form):
    demand = np.random.default_rng(0).poisson(50, (70, 8))
    holiday, sundays = demand.copy(), demand.copy()
    holiday[-1], sundays[6::7] = 0, 0
    absent = long_form(demand[:-1])
    np.testing.assert_allclose(order(long_form(holiday)), order(absent, start="2024-03-11"), atol=2)
    assert order(long_form(sundays[:-1])).max() <= 1


@pytest.mark.parametrize("memory", [0, 0.8])
def test_the_spread_of_a_total_is_measured(long_form, memory):
    noise = np.random.default_rng(0).normal(0, 10 * np.sqrt(1 - memory**2), (300, 20))
    for period in range(1, 300):
        noise[period] += memory * noise[period - 1]
    plan = dn.plan_orders(long_form(100 + noise), critical_ratio=0.9, cover=5, lead_time=2)
    # The total's error is the sum of the seven shocks to come, each with all that it passes on.
    error = 10 * np.sqrt(1 - memory**2) * np.linalg.norm(np.cumsum(memory ** np.arange(7)))
    assert plan["mean"].mean() == pytest.approx(
        700 + noise[-1].mean() * (memory ** np.arange(1, 8)).sum(), rel=0.02
    )
    assert (plan["order"] - plan["mean"]).mean() == pytest.approx(stats.norm.ppf(0.9) * error, rel=0.2)


@pytest.mark.parametrize("flag", [np.greater, np.greater_equal])
def test_stockout_flags_win_back_most_of_the_loss(restaurant, flag):
    stock = restaurant.groupby("item")["demand"].transform("quantile", 0.7)
    capped = restaurant.assign(demand=np.minimum(restaurant["demand"], stock))

    def true_cost(sales):
        orders = dn.backtest(sales, critical_ratio=0.9, models="auto", by="period").query("model == 'auto'")
        short = orders[["item", "date", "order"]].merge(restaurant).eval("demand - order")
        return np.maximum(0.9 * short, -0.1 * short).sum()

    best, ignored = true_cost(restaurant), true_cost(capped)
    flagged = true_cost(capped.assign(stockout=flag(restaurant["demand"], stock)))
    assert ignored > 1.3 * best
    assert ignored - flagged > 0.75 * (ignored - best)


def test_hours_are_planned_as_hours(long_form):
    hours = pd.date_range("2026-03-02", periods=24 * 21, freq="h")
    hours = hours[(hours.hour >= 8) & (hours.hour < 18)]
    demand = np.random.default_rng(0).poisson(np.where(hours.hour == 9, 200, 20))
    plan = dn.plan_orders(long_form(demand, hours), critical_ratio=0.5, periods=2)
    assert plan["date"].tolist() == [pd.Timestamp("2026-03-23 08:00"), pd.Timestamp("2026-03-23 09:00")]
    assert plan["order"].tolist() == pytest.approx([20, 200], rel=0.2)


class TestOwnForecasts:
    @pytest.fixture
    def means(self):
        return np.where(np.random.default_rng(0).random((151, 8)) < 0.2, 150, 50.0)

    @pytest.fixture
    def sales(self, means, long_form):
        return long_form(np.random.default_rng(1).poisson(means[:-1]))

    @pytest.mark.parametrize("bias", [1, 0.7])
    def test_their_errors_and_bias_are_learnt(self, means, sales, long_form, bias):
        forecast = long_form(bias * means, name="AutoETS").rename(columns={"item": "unique_id", "date": "ds"})
        np.testing.assert_allclose(
            order(sales, forecast=forecast), stats.poisson.ppf(0.9, means[-1]), rtol=0.08
        )
        assert (
            costs(sales, forecast=forecast, models="auto")["auto"] < 0.3 * costs(sales, models="auto")["auto"]
        )

    def test_gaps_get_a_note(self, means, sales, long_form):
        forecast = long_form(means, name="forecast")
        forecast = forecast[(forecast["item"] > "i1") | (forecast.index == 150)]
        notes = dn.plan_orders(sales, critical_ratio=0.9, forecast=forecast)["note"]
        assert "no past forecasts" in notes[0] and "no forecast given" in notes[1]
        assert not notes[2:].str.contains("forecast").any()

    @pytest.mark.parametrize("dates", [None, range(1, 152)], ids=["dates", "numbers"])
    def test_statsforecasts_two_tables_go_in_together(self, means, sales, long_form, dates):
        plain = long_form(means, dates, name="forecast")
        history = long_form(sales["demand"].to_numpy().reshape(-1, 150).T, dates and dates[:-1])
        theirs = plain.set_axis(["unique_id", "ds", "AutoETS"], axis=1)
        past = theirs.assign(cutoff=theirs.groupby("unique_id")["ds"].shift(), y=1.0)
        ahead = theirs["ds"] == theirs["ds"].max()
        both = pd.concat([past[~ahead], theirs[ahead]])
        np.testing.assert_array_equal(order(history, forecast=both), order(history, forecast=plain))

    def test_a_file_of_forecasts_may_be_in_the_home_folder(
        self, means, sales, long_form, tmp_path, monkeypatch
    ):
        monkeypatch.setenv("HOME", str(tmp_path))
        forecasts = long_form(means, name="forecast")
        forecasts.to_parquet(tmp_path / "forecasts.parquet")
        np.testing.assert_array_equal(
            order(sales, forecast="~/forecasts.parquet"), order(sales, forecast=forecasts)
        )

    def test_a_forecast_made_after_the_fact_is_not_used(self, means, sales, long_form):
        early = long_form(means, name="model").assign(cutoff=lambda f: f["date"] - pd.Timedelta(days=1))
        late = early.assign(cutoff=early["date"], model=0.0)
        np.testing.assert_array_equal(
            order(sales, forecast=pd.concat([early, late])), order(sales, forecast=early)
        )

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda f: f.assign(other=1.5), "Name that one 'forecast'"),
            (lambda f: f.assign(item="x" + f["item"]), "No item in the forecasts"),
            (lambda f: f.assign(date=f["date"] + pd.Timedelta(days=900)), "The forecasts run from"),
            (lambda f: pd.concat([f, f]), "two forecasts"),
            (lambda f: "histroy", "'auto', 'history'"),
        ],
    )
    def test_unusable_ones_are_refused(self, means, sales, long_form, change, message):
        with pytest.raises(dn.InputError, match=message):
            order(sales, forecast=change(long_form(means, name="model")))


def test_a_run_of_sell_outs_in_a_steady_item_is_followed_upwards(long_form):
    """Demand rises from 100 to 400 for twelve periods. The shelf holds 110, and must grow by 40%."""
    demand = np.random.default_rng(0).gamma(50, 2, (20, 50)) * np.where(np.arange(50) < 38, 1, 4)
    sales = long_form(demand.round().clip(0, 110).T).assign(stockout=lambda table: table["demand"] == 110)
    assert dn.plan_orders(sales, critical_ratio=0.9)["order"].median() > 1.4 * 110
