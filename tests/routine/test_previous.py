"""A plan beside the previous list, with figures worked out by hand."""

import pandas as pd
import pytest

from dro_newsvendor import InputError, plan_orders
from dro_newsvendor.routine import with_previous

DAYS = pd.date_range("2026-02-23", "2026-03-08")
HISTORY = pd.concat(
    [pd.DataFrame({"item": item, "date": DAYS, "demand": n}) for item, n in (("00417", 9), ("rum", 1))]
)


@pytest.fixture
def last_week(order_list):
    """Tea was expected to sell 8 a day until Sunday, with 16 in stock. Its order of 48 was cut to 36."""
    until = pd.to_datetime(["2026-03-08", "2026-03-15"])
    arithmetic = {"demand_to_cover": [56, 28], "safety_stock": [8, 2], "stock_counted": [16, 20]}
    return order_list(tea=36, mean=[40, 8], covers_until=until, **arithmetic)


def test_a_line_says_why_it_moved(order_list, last_week):
    plan = order_list(
        "2026-03-09", tea=72, demand_to_cover=[63, 28], safety_stock=[9, 2], stock_counted=[0, 20]
    )
    result = with_previous(plan, last_week.assign(item=["417", "rum"]), HISTORY)
    assert result["previous_order"].tolist() == [36, 10]
    assert result["why_moved"].tolist() == [
        "up from 36: 16 less in stock and you had taken off 12",
        "",
    ]


def test_the_forecast_and_the_buyers_change_are_scored(order_list, last_week):
    costs = pd.DataFrame({"underage": 2.0, "overage": 0.1}, ["00417"])
    result = with_previous(order_list("2026-03-09"), last_week, HISTORY, costs)
    # Seven of rum's ten days of waiting have passed, in which 20 were to sell.
    assert result[["previous_forecast", "previous_sales"]].to_numpy().tolist() == [[56, 63], [14, 7]]
    # The stock of tea was gone by the delivery, and 45 were then wanted: 48 leave 3, and 36 miss 9.
    assert result.attrs["previous"] == [
        "The list of 2026-03-02 expected sales of 70 units by now, and 70 were sold.",
        "Item by item, its forecast was off by 20% of the sales, and by most for 00417 "
        "(56 expected, 63 sold).",
        "With your changes to 1 line, 9 fewer units were sold and 3 fewer were left over. That cost 17.70.",
    ]


def test_closed_days_and_the_time_that_two_suppliers_share_are_not_expected_twice(order_list, last_week):
    # Of rum's ten days of waiting eight are open, and five of those have passed.
    result = with_previous(order_list("2026-03-09"), last_week, HISTORY[HISTORY["date"].dt.day_of_week < 5])
    assert result.loc[1, ["previous_forecast", "previous_sales"]].tolist() == [20 * 5 / 8, 5]
    day = pd.Timestamp("2026-03-06")
    second = last_week[:1].assign(supplier="Acme", date=day, arrival=day, mean=24)
    result = with_previous(order_list("2026-03-09"), pd.concat([last_week, second]), HISTORY)
    assert result.loc[0, ["previous_forecast", "previous_sales"]].tolist() == [56, 63]


def test_an_open_order_that_comes_too_late_adds_no_demand():
    sales = pd.DataFrame({"item": "tea", "date": DAYS, "demand": 10})
    stock = pd.DataFrame({"item": ["tea"], "on_hand": 20, "price": 5, "cost": 2, "holding_cost": 0.01})
    due = pd.DataFrame({"item": ["tea"], "date": "2026-03-13", "quantity": 150})
    plan = plan_orders(sales, items=stock, open_orders=due, lead_time=2, cover=7, forecast="history")
    # Nine days sell 90. The stock lasts for two of them, and the 150 come after four.
    shown = ["demand_to_cover", "safety_stock", "open_orders_counted", "adjustment", "order"]
    assert plan.loc[0, shown].tolist() == [90, 0, 150, 20, 20]


def test_this_weeks_own_list_is_compared_but_not_scored(order_list, last_week):
    result = with_previous(order_list(), last_week, HISTORY[HISTORY["date"] < "2026-03-02"])
    assert result["previous_sales"].isna().all() and "cannot be scored yet" in result.attrs["previous"][0]


def test_a_longer_list_is_matched_by_delivery_where_the_two_overlap(order_list):
    before = pd.concat([order_list(tea=12), order_list("2026-03-09", tea=24)])
    plan = pd.concat([order_list("2026-03-09"), order_list("2026-03-16")], ignore_index=True)
    assert with_previous(plan, before, HISTORY)["previous_order"].fillna(-1).tolist() == [24, 10, -1, -1]


@pytest.mark.parametrize(
    ("previous", "message"), [(HISTORY, "not an order list"), (None, "none of this plan's")]
)
def test_another_table_is_refused(order_list, previous, message):
    with pytest.raises(InputError, match=message):
        with_previous(order_list(), order_list(item=["a", "b"]) if previous is None else previous, HISTORY)
