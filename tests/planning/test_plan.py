import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.panel import loading, panel


def plan(sales, **options):
    return dn.plan_orders(sales, **{"critical_ratio": 0.9, **options})


def same(first, second):
    first, second = (frame.sort_values(["item", "date"], ignore_index=True) for frame in (first, second))
    pd.testing.assert_frame_equal(first, second, check_dtype=False, rtol=1e-9)


def test_the_columns(restaurant):
    result = plan(restaurant)
    assert list(result)[:7] == ["item", "date", "order", "mean", "model", "worst_case_cost", "note"]
    assert len(result) == 7 and (result["date"] == "2015-11-08").all() and (result["order"] % 1 == 0).all()


@pytest.mark.parametrize(
    ("model", "family"),
    [
        ("scarf", dn.MeanVariance),
        ("power", dn.PowerMoment),
        ("exponential", dn.ExponentialMoment),
        ("wasserstein", dn.Wasserstein),
    ],
)
def test_on_the_raw_history_a_plan_is_the_fitted_sets_order(restaurant, model, family):
    best = dn.robust_order(
        family.fit(restaurant.pivot(index="date", columns="item", values="demand")), critical_ratio=0.9
    )
    result = plan(restaurant, model=model, forecast="history", pack_size=0).set_index("item").sort_index()
    np.testing.assert_allclose(result["order"], best.quantity)
    np.testing.assert_allclose(result["worst_case_cost"], best.worst_case_cost)


def test_the_raw_totals_of_several_periods(long_form):
    result = plan(
        long_form([1, 3, 5, 7]), model="scarf", forecast="history", cover=2, critical_ratio=0.8, pack_size=0
    )
    assert result["order"][0] == pytest.approx(8 + 0.75 * np.std([4, 8, 12]))


def test_a_set_fitted_by_hand_states_the_plans_cost(shop):
    lines = dn.plan_orders(shop, critical_ratio=0.9, model="power:3", forecast="history").set_index("item")
    sets = dn.PowerMoment.fit(shop.pivot(index="date", columns="item", values="demand"), t=3)
    costs = sets.worst_case_cost(lines["order"], critical_ratio=0.9)
    assert lines["worst_case_cost"].to_dict() == pytest.approx(costs.to_dict())


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda s: s.sample(frac=1, random_state=0),
        lambda s: s[s["demand"] > 0],
        lambda s: s.astype({"item": "category", "demand": "Int64"}),
        lambda s: s.astype({"item": "string[pyarrow]"}).assign(weather=1.5),
        lambda s: s.assign(date=s["date"].dt.tz_localize("Europe/Berlin")),
        lambda s: s.assign(date=s["date"].dt.strftime("%Y-%m-%d")),
        lambda s: s.rename(columns={"item": "unique_id", "date": "ds", "demand": "y"}),
        lambda s: s.pivot(index="date", columns="item", values="demand"),
        lambda s: pd.concat(
            [s.assign(demand=s["demand"] // 2), s.assign(demand=s["demand"] - s["demand"] // 2)]
        ),
        pl.from_pandas,
    ],
)
def test_any_form_of_the_same_history_gives_the_same_plan(shop, rewrite):
    same(plan(rewrite(shop)), plan(shop))


def test_cutting_into_chunks_changes_nothing(shop, monkeypatch):
    sales = shop.assign(stockout=shop["demand"] > 250)
    whole = plan(sales, pack_size=0, cover=2)
    monkeypatch.setattr(panel, "_CELLS_IN_CHUNK", 1)
    monkeypatch.setattr(loading, "ROWS_AT_ONCE", 100)
    same(plan(sales, pack_size=0, cover=2), whole)


@pytest.mark.parametrize("unit", [1e-6, 1000])
def test_the_unit_changes_only_the_unit(shop, unit):
    scaled = plan(shop.assign(demand=shop["demand"] * unit), pack_size=0)
    numbers = ["order", "mean", "worst_case_cost"]
    np.testing.assert_allclose(scaled[numbers] / unit, plan(shop, pack_size=0)[numbers], rtol=1e-8)


def test_labels_keep_their_type_and_the_input_is_untouched(shop):
    sales = shop.assign(item=shop["item"].str[1:].astype(int)).query("demand > 0")
    before = sales.copy()
    assert plan(sales, critical_ratio=pd.Series(0.9, range(12)))["item"].sort_values().tolist() == list(
        range(12)
    )
    pd.testing.assert_frame_equal(sales, before)


def test_several_key_columns(shop):
    number = shop["item"].str[1:].astype(int)
    sales = shop.assign(store="s" + (number // 6).astype(str), product="p" + (number % 6).astype(str)).drop(
        columns="item"
    )
    prices = pd.DataFrame({"product": [f"p{k}" for k in range(6)], "price": 10, "cost": 1})
    result = dn.plan_orders(sales, keys=["store", "product"], items=prices)
    assert list(result)[:4] == ["item", "store", "product", "date"] and result["item"][7] == "s1 / p1"
    assert result["order"].tolist() == plan(shop)["order"].tolist()
    same(dn.plan_orders(dn.read_sales(sales, keys=["store", "product"]), items=prices), result)


class TestDates:
    def test_closed_sundays_are_skipped_unless_named(self, shop):
        sales = shop[shop["date"].dt.day_of_week < 6]
        assert plan(sales)["date"][0] == pd.Timestamp("2024-05-20")
        assert plan(sales, start="2024-05-19")["date"][0] == pd.Timestamp("2024-05-19")

    def test_a_start_within_the_history_ignores_later_sales(self, shop):
        same(plan(shop, start="2024-04-06"), plan(shop[shop["date"] < "2024-04-06"]))

    def test_a_later_start_is_that_day_of_the_list(self, shop):
        same(plan(shop, start="2024-05-25"), plan(shop, periods=6)[5::6])

    def test_a_lead_time_moves_the_list_for_goods_that_do_not_keep(self, shop):
        later = plan(shop, periods=3).query("date > '2024-05-20'")[["item", "date", "order"]]
        same(plan(shop, periods=2, lead_time=1, shelf_life=1)[later.columns], later)

    def test_months_and_period_numbers(self, long_form):
        demand = np.arange(30) % 12 + 5
        assert plan(long_form(demand, pd.date_range("2020-01-31", periods=30, freq="ME")))["date"][
            0
        ] == pd.Timestamp("2022-07-31")
        assert plan(long_form(demand, range(1, 31)))["date"][0] == 31


def test_odd_items_get_a_note_and_stop_nothing(long_form):
    usual = [4, 6, 5, 7, 3, 5, 6] * 4
    columns = {
        "constant": [5] * 28,
        "never": [0] * 28,
        "new": [np.nan] * 25 + [8, 9, 8],
        "stopped": usual[:10] + [0] * 18,
        "faulty": [*usual[:26], np.inf, -4],
        "freak": [*usual[:27], 900],
        "empty": [np.nan] * 28,
        "sold out": usual,
        "usual": usual,
    }
    sales = long_form(np.transpose(list(columns.values())))
    sales["stockout"] = (sales["item"] == "i7") & (sales["demand"] > 5)
    result, week = (plan(sales, cover=cover).set_axis(list(columns)) for cover in (1, 7))
    assert week.loc["sold out", "order"] > week.loc["usual", "order"]
    assert result["order"][["constant", "never", "stopped", "empty"]].tolist() == [5, 0, 0, 0]
    assert result["order"][["new", "faulty", "freak", "usual"]].between(3, 14).all()
    assert result["note"][["constant", "usual"]].tolist() == ["", ""]
    expected = {
        "never": "not selling: never sold; order of zero",
        "new": "short history",
        "stopped": "not selling: stopped selling 18 periods ago",
        "faulty": "bad values: 2 negative (counted as 0) or infinite",
        "freak": "freak sale of 900",
        "sold out": "often sold out: in 43%",
    }
    for item, note in expected.items():
        assert note in result.loc[item, "note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"critical_ratio": 90}, "For 90%, give 0.9"),
        ({"critical_ratio": None}, "No costs are given"),
        ({"critical_ratio": None, "price": 3, "cost": 4}, "cost 4 is above price 3"),
        ({"critical_ratio": [0.7, 0.9]}, "Series by item"),
        ({"critical_ratio": pd.Series({"other": 0.9})}, "No item can be planned"),
        ({"model": "skarf"}, "Did you mean 'scarf'"),
        ({"pack_size": -1}, "pack_size is -1"),
        ({"cover": 0}, "cover is 0"),
        ({"lead_time": 1.5}, "whole number of periods"),
        ({"periods": 2000}, "from 1 to 1,000"),
        ({"confidence": 95}, "confidence is 95"),
        ({"budget": -5}, "budget is -5"),
        ({"start": "2023-01-01"}, "Give a later start"),
        ({"start": "2206-01-01"}, "such as 2024-05-20"),
        ({"start": 7}, "The history has dates"),
    ],
)
def test_bad_options_are_refused_with_a_cure(shop, options, message):
    with pytest.raises(dn.InputError, match=message):
        plan(shop, **options)


def test_progress_is_shown_only_on_request_or_on_a_terminal(shop, capsys):
    plan(shop)
    assert capsys.readouterr().err == ""
    plan(shop, progress=True)
    assert "Forecasting" in capsys.readouterr().err


@settings(max_examples=40)
@given(
    demand=arrays(
        float,
        st.tuples(st.integers(1, 40), st.integers(1, 4)),
        elements=st.sampled_from([0, 0, 1, 2, 7.5, 1e-9, 1e12, np.nan]),
    ),
    ratio=st.sampled_from([0.05, 0.5, 0.9, 0.9999]),
    model=st.sampled_from(["auto", "power", "exponential", "mad"]),
    forecast=st.sampled_from(["auto", "auto", "history"]),
    cover=st.sampled_from([1, 1, 3, 50]),
    flagged=st.booleans(),
    numbered=st.booleans(),
)
def test_any_history_gets_a_sane_order(long_form, demand, ratio, model, forecast, cover, flagged, numbered):
    sales = long_form(demand, range(len(demand)) if numbered else None)
    sales = sales.assign(stockout=sales.index % 3 == 0) if flagged else sales
    result = plan(sales, critical_ratio=ratio, model=model, forecast=forecast, cover=cover)
    numbers = result[["order", "mean", "worst_case_cost"]].to_numpy()
    assert len(result) == demand.shape[1] and np.isfinite(numbers).all() and (numbers >= 0).all()
    assert (result["mean"] <= 200 * cover * (np.nan_to_num(demand).max(axis=0) + flagged)).all()


def test_a_mistyped_year_in_a_clean_frame_is_refused(shop):
    slip = pd.concat([shop, shop.tail(1).assign(date=pd.Timestamp("2204-05-20"))])
    with pytest.raises(dn.InputError, match="2204-05-20 lies far from the others"):
        plan(slip)
    assert len(plan(dn.read_sales(slip, gaps="closed"))) == 12


def test_a_frame_of_sales_alone_gets_the_readers_zeros(shop):
    for rows in (shop["demand"] > 0, (shop["demand"] > 0) & (shop["item"] == "i0")):
        direct, read = plan(shop[rows]), plan(dn.read_sales(shop[rows]))
        pd.testing.assert_frame_equal(direct.sort_values("item", ignore_index=True), read)


def test_past_its_last_atom_the_order_still_rises(restaurant):
    high, extreme = (plan(restaurant, critical_ratio=ratio) for ratio in (0.9999, 0.999999))
    assert set(high["model"]) == {"wasserstein"} and (extreme["order"] / high["order"]).between(1.05, 2).all()


@pytest.mark.parametrize("shape", [1, 5])
def test_a_cover_longer_than_the_history_still_meets_the_ratio(long_form, shape):
    demand = np.random.default_rng(3).gamma(shape, 10 / shape, (14 + 28, 400))
    found, total = plan(long_form(demand[:14]), cover=28), demand[14:].sum(axis=0)
    assert 0.75 < (total <= found["order"]).mean() < 0.99
    assert found["mean"].mean() == pytest.approx(280, rel=0.1)
    assert found["note"].str.contains("short history").all()


def test_a_recent_sale_does_not_inflate_a_rare_items_order(long_form):
    rng = np.random.default_rng(0)
    rates = rng.gamma(1, 0.08, 400)
    found = plan(long_form(rng.poisson(rates, (120, 400))), critical_ratio=0.98)["order"]
    assert (found > stats.poisson.ppf(0.98, rates) + 1).mean() < 0.01
    assert (found == stats.poisson.ppf(0.98, rates)).mean() > 0.7
