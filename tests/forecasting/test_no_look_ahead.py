"""No forecaster uses anything from after its origin: a backtest orders what a plan on that day would."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import dro_newsvendor as dn

DAYS = pd.date_range("2022-12-01", periods=430)


class RecentMean:
    def predict(self, history, origins, horizon):
        return [[history.iloc[max(origin - 10, 0) : origin].mean()] * horizon for origin in origins]


@pytest.fixture(scope="module")
def inputs(long_form):
    rng = np.random.default_rng(0)
    promotion = 1.0 * (rng.random((len(DAYS), 16)) < 0.1)
    level = np.geomspace(0.3, 100, 16) * np.exp(rng.normal(0, 0.03, promotion.shape).cumsum(axis=0))
    demand = rng.poisson(level * (1 + promotion) * np.where(DAYS.strftime("%m%d") == "0120", 4, 1)[:, None])
    sales = long_form(demand, DAYS)
    table = pd.concat(
        long_form(level[:-step], DAYS[step:], "forecast").assign(cutoff=np.tile(DAYS[:-step], 16))
        for step in (1, 2, 3)
    )
    few = long_form(demand[-160:, -2:], DAYS[-160:])
    return {
        "built in": (sales, {}),
        "sold out": (sales.assign(stockout=rng.random(len(sales)) < 0.1), {}),
        "drivers": (sales, {"drivers": long_form(promotion, DAYS, "promotion"), "holidays": "US"}),
        "history": (sales, {"forecast": "history"}),
        "table": (sales, {"forecast": table}),
        "own": (few[few["date"] >= DAYS[-120]], {"forecast": RecentMean()}),
        "regressor": (few, {"forecast": LinearRegression()}),
        "steps": (long_form(rng.poisson(np.where(DAYS[-45] > DAYS, 20, 50), (8, len(DAYS))).T, DAYS), {}),
    }


@pytest.mark.parametrize(
    "name", ["built in", "sold out", "drivers", "history", "table", "own", "regressor", "steps"]
)
@pytest.mark.parametrize("cover", [1, 3])
def test_a_backtest_orders_what_the_plan_of_that_day_does(inputs, name, cover):
    sales, options = inputs[name]
    options = options | {"critical_ratio": 0.9, "cover": cover, "pack_size": 0}
    played = dn.backtest(sales, test_periods=30, models="auto", by="period", **options)
    played = played[played["model"] == "auto"]
    for day in played["date"].unique()[[0, -4]]:
        plan = dn.plan_orders(sales[sales["date"] < day], **options)
        np.testing.assert_allclose(played.loc[played["date"] == day, "order"], plan["order"], rtol=1e-6)


def test_a_forecaster_is_asked_only_for_recent_origins(inputs):
    class NeedsAYear(RecentMean):
        def predict(self, history, origins, horizon):
            assert min(origins) >= 300
            return super().predict(history, origins, horizon)

    assert len(dn.plan_orders(inputs["built in"][0], critical_ratio=0.9, forecast=NeedsAYear())) == 16


@pytest.mark.parametrize("forecast", ["auto", "history", RecentMean()], ids=["built in", "history", "own"])
def test_later_sales_change_no_earlier_order(inputs, forecast):
    sales, day = inputs["built in"][0], DAYS[-12]
    changed = sales.assign(demand=sales["demand"].mask(sales["date"] >= day, 7 * sales["demand"] + 1))
    options = {"critical_ratio": 0.9, "test_periods": 30, "models": "auto", "by": "period", "pack_size": 0}
    first, second = (dn.backtest(one, forecast=forecast, **options) for one in (sales, changed))
    # The weeks of cover are chosen in hindsight.
    earlier = (first["date"] <= day) & (first["model"] != "weeks_of_cover")
    np.testing.assert_allclose(first["order"][earlier], second["order"][earlier])
    assert (first["order"] != second["order"]).any()
