import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.panel import panel
from dro_newsvendor.planning.scoring import _margin

MODELS = ["auto", "power"]


def orders(sales, **options):
    result = dn.backtest(sales, **{"critical_ratio": 0.9, "models": MODELS, "by": "period", **options})
    return result.set_index(["model", "date", "item"]).sort_index()


@pytest.mark.parametrize("options", [{"pack_size": 0}, {"cover": 3, "lead_time": 1}, {"forecast": "history"}])
def test_past_orders_are_the_plans_of_their_day(restaurant, options):
    sales = restaurant[restaurant["date"] < "2014-10-20"].assign(stockout=lambda s: s["demand"] > 45)
    replayed = orders(sales, test_periods=40, **options)
    for model in MODELS:
        for day in replayed.index.unique("date")[[0, 5, -1]]:  # the history passes one year in between
            plan = dn.plan_orders(sales[sales["date"] < day], critical_ratio=0.9, model=model, **options)
            columns = ["order", "worst_case_cost"]
            np.testing.assert_allclose(
                replayed.loc[model, day][columns], plan.sort_values("item")[columns], rtol=1e-8
            )


@pytest.mark.parametrize("options", [{}, {"lead_time": 8}, {"forecast": "history"}])
@pytest.mark.parametrize("numbered", [False, True])
def test_changing_the_future_changes_no_earlier_order(shop, options, numbered):
    day = (shop["date"] - shop["date"].min()).dt.days
    sales = shop.assign(stockout=shop["demand"] > 250, date=day if numbered else shop["date"])
    noise = np.random.default_rng(0).gamma(0.3, 300, len(sales))
    changed = sales.assign(
        demand=sales["demand"].where(day < 115, noise), stockout=sales["stockout"] ^ (day >= 115)
    )
    options = options | {"weeks_of_cover": 1}  # Without it, that rule picks its number in hindsight.
    before, after = (
        orders(frame, test_periods=45, **options)[["order", "worst_case_cost"]] for frame in (sales, changed)
    )
    early = before.index.get_level_values("date") <= sales["date"][115]
    pd.testing.assert_series_equal(before["order"][early], after["order"][early], check_exact=True)
    # A cost's last bit depends on which other cells are computed with it.
    pd.testing.assert_frame_equal(before[early], after[early], rtol=1e-14, atol=0)
    assert (before["order"][~early] != after["order"][~early]).mean() > 0.3


def test_the_users_own_orders_are_scored_by_hand(long_form):
    sales = long_form([10, 10, 10, 10, 8, 13, 10, 11]).assign(ordered=[np.nan] * 4 + [10, 10, 10, np.nan])
    result = dn.backtest(sales, underage=4, overage=1, test_periods=4, models="scarf")
    theirs = result.set_index("model").loc["ordered"]
    assert result["model"].iloc[-1] == "ordered" and (result["orders"] == 3).all()
    assert theirs[["cost", "waste", "shortage", "sellouts"]].tolist() == [14, 2, 3, 1]
    assert theirs["fill_rate"] == pytest.approx(28 / 31)
    np.testing.assert_allclose(result["saving"], 14 - result["cost"])


def test_an_item_without_own_orders_is_still_shown(shop):
    sales = shop.assign(ordered=np.where(shop["item"] == "i11", 300, np.nan))
    result = dn.backtest(sales, critical_ratio=0.9, models="auto", by="item").query("model == 'auto'")
    assert result["saving"].notna().tolist() == [False] * 11 + [True]


def test_a_sold_out_period_counts_as_a_shortage_of_the_users_order(shop):
    sales = shop.assign(demand=shop["demand"].clip(upper=200), stockout=shop["demand"] > 200, ordered=200)
    theirs = dn.backtest(sales, critical_ratio=0.9, models="auto").set_index("model").loc["ordered"]
    lost = (shop["demand"] - sales["demand"])[shop["date"] > "2024-04-03"].sum()
    assert lost / 2 < theirs["shortage"] < 2 * lost


def test_the_three_views_agree_however_the_items_are_cut(shop, monkeypatch):
    options = {"price": 5, "cost": 2, "test_periods": 21, "cover": 2}
    total = dn.backtest(shop, **options).set_index("model")
    assert total.index.tolist()[:4] == ["auto", "scarf", "power", "exponential"]
    assert (total["orders"] == 12 * 10).all()
    monkeypatch.setattr(panel, "_CELLS_IN_CHUNK", 1)
    pd.testing.assert_frame_equal(dn.backtest(shop, **options).set_index("model"), total)
    for view in ("item", "period"):
        costs = dn.backtest(shop, by=view, **options).groupby("model")["cost"].sum()
        np.testing.assert_allclose(costs[total.index], total["cost"])


def test_the_interval_covers_the_true_saving_of_correlated_periods():
    savings = np.random.default_rng(0).normal(size=(2000, 100))
    for period in range(1, 100):
        savings[:, period] += 0.4 * savings[:, period - 1]
    assert 0.92 < (np.abs(savings.sum(axis=1)) < _margin(savings)).mean() < 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test_periods": 140}, "at most 139"),
        ({"test_periods": 0}, "test_periods is 0"),
        ({"by": "day"}, "'period'"),
    ],
)
def test_bad_options_are_refused(shop, options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.backtest(shop, critical_ratio=0.9, **options)


@pytest.mark.parametrize("lead_time", ["7 days", "10 days", "13 days"])
@pytest.mark.parametrize("backorders", [False, True])
def test_stock_is_counted_just_before_a_delivery_that_comes_within_a_week(lead_time, backorders):
    sales = pd.DataFrame(
        {"item": "a", "date": pd.date_range("2024-01-01", periods=80, freq="7D"), "demand": 70}
    )
    terms = {"underage": 9, "holding_cost": 1, "lead_time": lead_time, "backorders": backorders}
    played = dn.backtest(sales, models="auto", weeks_of_cover=1.5, test_periods=30, by="period", **terms)
    costs = played[played["date"] == played["date"].unique()[20]].set_index("model")["cost"]
    # Half a week of sales is left when the next delivery comes. The plan leaves nothing, and owes nothing.
    assert costs[["weeks_of_cover", "auto"]].tolist() == pytest.approx([35, 0], abs=1e-3)
