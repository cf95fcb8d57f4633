"""Booked orders, new items and successors, in the plan that a user gets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.neighbors import KNeighborsRegressor

import dro_newsvendor as dn


@pytest.fixture(scope="module")
def sales(long_form):
    """Two items at 10 a day, until 29 April 2024."""
    return long_form(np.random.default_rng(0).poisson(10, (120, 2)))


def plan(sales, ratio=0.95, **options):
    return dn.plan_orders(sales, critical_ratio=ratio, **options).set_index("item")


def booking(date, item="i0"):
    return pd.DataFrame({"item": [item], "date": [date], "quantity": [200]})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"forecast": "history"},
        {"lead_time": 2, "items": pd.DataFrame({"item": ["i0", "i1"], "on_hand": 40})},
    ],
)
def test_a_booked_order_comes_on_top_of_the_forecast(sales, options):
    plain, booked = (plan(sales, cover=7, booked=one, **options) for one in (None, booking("2024-05-04")))
    assert (booked["order"] - plain["order"]).tolist() == pytest.approx([200, 0], abs=3)
    assert "booked: 200" in booked.loc["i0", "note"] and "unusual" not in booked.loc["i0", "note"]


def test_a_booked_order_counts_only_on_its_date(sales):
    table = dn.forecast_demand(sales, horizon=3, booked=booking("2024-05-01")).to_frame([], explain=True)
    assert table["booked_orders_effect"].tolist() == [0, 200, 0, 0, 0, 0]
    late, past = (plan(sales, cover=7, booked=booking(date)) for date in ("2026-01-01", "2024-04-01"))
    assert late["order"].tolist() == past["order"].tolist() == plan(sales, cover=7)["order"].tolist()
    assert "200 are dated within the history" in past.loc["i0", "note"]


def test_an_item_that_is_only_booked_is_ordered(sales):
    assert plan(sales, cover=7, booked=booking("2024-05-04", "cake")).loc["cake", "order"] == 200


def new(**fields):
    return pd.DataFrame({"item": ["new"], **fields})


@pytest.mark.parametrize("guess", [{"demand_rate": 10}, {"sells_like": "i0"}])
def test_the_error_of_a_guess_does_not_average_out(sales, guess):
    line = plan(sales, cover=90, items=new(**guess)).loc["new"]
    assert line["mean"] == pytest.approx(900, rel=0.06)
    assert line["order"] / line["mean"] == pytest.approx(stats.norm.ppf(0.95, 1, 0.3), abs=0.05)


@pytest.mark.parametrize("guess", [{"demand_rate": 10}, {"sells_like": "i0"}])
@pytest.mark.parametrize("rate", [3, 25])
def test_real_sales_take_over_from_a_guess(sales, long_form, guess, rate):
    def line(days):
        dates = pd.date_range(end="2024-04-29", periods=days)
        own = long_form(np.random.default_rng(1).poisson(rate, days), dates).assign(item="new")
        return plan(pd.concat([sales, own]), cover=28, items=new(**guess)).loc["new"]

    early, later = line(2), line(28)
    assert abs(np.log(early["mean"] / 28 / rate)) < abs(np.log(10 / rate)) * 0.8
    assert later["mean"] == pytest.approx(28 * rate, rel=0.15)
    assert later["order"] / later["mean"] < min(early["order"] / early["mean"], 1.4)


@pytest.mark.parametrize("stated", [True, False], ids=["with guesses", "without"])
def test_the_error_is_learnt_from_earlier_launches(sales, long_form, stated):
    def margin(error):
        rng, dates = np.random.default_rng(0), pd.date_range(end="2024-04-29", periods=60)
        rates = 10 * np.exp(error * stats.norm.ppf(np.linspace(0.05, 0.95, 12)))
        launches = long_form(rng.poisson(rates, (60, 12)), dates).assign(
            item=lambda table: "l" + table["item"]
        )
        names = ["new", *launches["item"].unique()][: None if stated else 1]
        items = pd.DataFrame({"item": names, "sells_like": "i0"})
        line = plan(pd.concat([sales, launches]), cover=90, items=items).loc["new"]
        return line["order"] / line["mean"]

    assert margin(0.03) < 1.35 and margin(0.9) > 1.75


def test_a_successor_uses_up_its_predecessors_stock(sales):
    options = {"cover": 7, "lead_time": 7}
    itself = plan(sales, items=pd.DataFrame({"item": ["i0", "i1"], "on_hand": 80}), **options)
    table = pd.DataFrame(
        {"item": ["i0", "i1", "b", "c"], "on_hand": [50, 80, 30, 0], "replaces": ["", "", "i0", "b"]}
    )
    lines = plan(sales, items=table, **options)
    assert lines.loc["c", "order"] == pytest.approx(itself.loc["i0", "order"], abs=3)
    assert lines.loc[["i0", "b"], "order"].tolist() == [0, 0]
    assert "pass to 'c'" in lines.loc["i0", "note"]


def test_an_item_that_stays_active_keeps_its_stock(sales):
    table = pd.DataFrame(
        {"item": ["i0", "b"], "on_hand": [30, 0], "replaces": ["", "i0"], "status": "Active"}
    )
    lines = plan(sales, items=table, cover=7)
    assert lines.loc["i0", "order"] > 0 and lines.loc[["i0", "b"], "stock_counted"].tolist() == [30, 0]


def test_a_guessed_history_is_not_cited_as_sales(sales):
    items = pd.DataFrame({"item": ["new"], "demand_rate": [10]})
    plan = dn.plan_orders(sales, items=items, critical_ratio=0.99, cover=90).set_index("item")
    assert "lately" not in plan.loc["new", "note"]


@pytest.mark.parametrize(
    ("model", "words"), [(KNeighborsRegressor(500), "cannot learn the sales of 'i"), (KMeans(2), "wrap it")]
)
def test_a_model_that_cannot_forecast_gets_a_message(sales, model, words):
    with pytest.raises(dn.InputError, match=words):
        dn.plan_orders(sales, critical_ratio=0.9, forecast=model)
