"""The file of sent orders: what is added to it, and what of it a later plan counts."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor import InputError
from dro_newsvendor.routine import outstanding, record_orders


@pytest.fixture(scope="module")
def two_weeks(order_list, tmp_path_factory):
    record_orders(order_list(), path := tmp_path_factory.mktemp("sent") / "sent.csv")
    record_orders(order_list("2026-03-09", tea=24, rum=7), path)
    return path.read_bytes()


@pytest.fixture
def sent(two_weeks, tmp_path):
    """Two weeks' orders. Rum is due on 12 and 19 March, and tea on 4 and 11 March."""
    (path := tmp_path / "sent.csv").write_bytes(two_weeks)
    return path


def rum(**columns):
    table = pd.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()}).assign(item="rum")
    dates = table.columns.drop(["item", "quantity", "supplier"], errors="ignore")
    return table.assign(
        **{name: pd.to_datetime("2026-03-01") + pd.to_timedelta(table[name] - 1, "D") for name in dates}
    )


def awaited(sent, start, **tables):
    """Return the day in March and the quantity of each order of rum that a plan would count."""
    table = outstanding(sent, pd.Timestamp(2026, 3, start), **tables)[0].query("item == 'rum'")
    return sorted(
        (date.day, quantity) for date, quantity in zip(table["date"], table["quantity"], strict=True)
    )


def test_weeks_add_up_in_a_plain_file_with_a_version(sent):
    assert sent.read_text("utf-8-sig").splitlines() == [
        "item,supplier,ordered,due,quantity,received,received_on,format",
        "rum,Acme,2026-03-02,2026-03-12,10,0,,sent orders 1",
        "00417,Müller/Söhne,2026-03-02,2026-03-04,48,0,,sent orders 1",
        "rum,Acme,2026-03-09,2026-03-19,7,0,,sent orders 1",
        "00417,Müller/Söhne,2026-03-09,2026-03-11,24,0,,sent orders 1",
    ]


def test_a_second_run_of_the_week_changes_nothing_and_a_correction_replaces_its_lines(sent, order_list):
    before = sent.read_bytes()
    record_orders(order_list("2026-03-09", tea=24, rum=7), sent)
    assert sent.read_bytes() == before and awaited(sent, 9) == [(12, 10)]
    assert record_orders(order_list("2026-03-09", rum=0)[1:], sent)["quantity"].tolist() == [10, 48, 24]


def test_only_the_next_order_of_a_longer_plan_is_recorded(order_list, tmp_path):
    book = record_orders(pd.concat([order_list(), order_list("2026-03-09")]), tmp_path / "sent.csv")
    assert set(book["ordered"]) == {pd.Timestamp("2026-03-02")}


def test_a_list_that_orders_nothing_starts_a_file_that_can_be_used(order_list, tmp_path):
    record_orders(order_list(tea=0, rum=0), path := tmp_path / "sent.csv")
    assert awaited(path, 9) == [] and len(record_orders(order_list("2026-03-09"), path)) == 2


def test_without_receipts_an_order_comes_when_it_is_due(sent):
    assert [awaited(sent, day) for day in (12, 13, 20)] == [[(12, 10), (19, 7)], [(19, 7)], []]


@pytest.mark.parametrize(
    ("receipts", "expected"),
    [
        ({"ordered": 2, "received": 12, "quantity": 10}, [(19, 7)]),
        ({"ordered": 3, "received": 13, "quantity": 4}, [(12, 6), (19, 7)]),  # entered a day late
        ({"ordered": 1, "received": 12, "quantity": 10}, [(19, 7)]),  # placed on the evening before
        ({"ordered": -5, "received": 5, "quantity": 10}, [(12, 10), (19, 7)]),  # from before the file began
        ({"ordered": [2, 9], "received": [12, 15], "quantity": [4, 7]}, []),  # The rest will not come.
        (
            {"ordered": 9, "received": 15, "quantity": 7},
            [(12, 10)],
        ),  # overtaken, and still owed
        ({"received": [12, 14], "quantity": [4, 8]}, [(19, 5)]),
        ({"received": [-1, 5], "quantity": [9, 9]}, [(12, 10), (19, 7)]),
    ],
)
def test_receipts_close_the_orders_that_they_belong_to(sent, order_list, receipts, expected):
    assert awaited(sent, 16, receipts=rum(**receipts)) == expected
    for _ in range(2):
        record_orders(order_list("2026-03-16", rum=0), sent, receipts=rum(**receipts))
        assert awaited(sent, 16, receipts=rum(**receipts)) == expected
    assert awaited(sent, 16, receipts=rum(**receipts)[:0]) == expected  # The next export has only newer ones.


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ({"date": [12, 19], "quantity": [10, 7]}, [(12, 10), (19, 7)]),
        ({"date": 12, "quantity": 10}, [(12, 10), (19, 7)]),  # The second is not entered yet.
        ({"date": [15, 25], "quantity": [10, 6]}, [(15, 10), (25, 6)]),  # put off, and cut
        ({"ordered": [3, 10], "date": [30, 19], "quantity": [4, 7]}, [(19, 7), (30, 4)]),
        ({"ordered": -20, "date": 12, "quantity": 10}, [(12, 10), (12, 10), (19, 7)]),  # an older order
        ({"date": 25, "quantity": 3, "supplier": "Müller/Söhne"}, [(12, 10), (19, 7), (25, 3)]),
    ],
)
def test_nothing_is_counted_twice_beside_a_stock_systems_list(sent, listed, expected):
    assert awaited(sent, 11, open_orders=rum(**listed)) == expected


def test_an_order_that_was_due_before_the_receipts_begin_has_come(sent):
    assert awaited(sent, 23, receipts=rum(ordered=[9, 9], received=[19, 20], quantity=[3, 4])) == []


def test_a_late_line_in_a_stock_systems_list_is_not_taken_for_the_next_order(sent):
    assert awaited(sent, 16, open_orders=rum(date=12, quantity=7)) == [(12, 7), (19, 7)]


def test_recorded_receipts_serve_a_plan_without_any_and_not_a_plan_of_an_earlier_week(sent, order_list):
    record_orders(order_list("2026-03-16", rum=0), sent, receipts=rum(ordered=2, received=12, quantity=4))
    assert awaited(sent, 16) == [(12, 6), (19, 7)] and awaited(sent, 9) == [(12, 10)]


def test_a_line_that_a_corrected_list_lacks_stays_with_a_warning(order_list, tmp_path):
    record_orders(orders := order_list(supplier="Acme"), path := tmp_path / "sent.csv")
    with pytest.warns(UserWarning, match="still has 'rum'"):
        assert len(record_orders(orders[:1], path)) == 2


def test_an_order_counts_once_whichever_tables_have_it(order_list, sent, tmp_path):
    sales = pd.DataFrame(10, pd.date_range("2026-02-01", "2026-03-08"), ["00417", "rum"])
    stock = pd.DataFrame({"item": ["00417", "rum"], "on_hand": 30, "price": 30, "cost": 20})
    planner = dn.Planner(sales, items=stock, lead_time=10, cover=7, forecast="history", model="scarf")
    first, system = order_list(), {"SKU": ["rum"], "Order date": "2026-03-02", "Due": "2026-03-12", "Qty": 10}
    longer = pd.concat([order_list("2026-02-23", rum=0), order_list(rum=99)])
    for expected, tables in (
        (12, {"open_orders": [first, order_list(rum=12)]}),  # a list, and its correction
        (10, {"open_orders": [first, longer]}),
        (10, {"open_orders": [first, pd.DataFrame(system)]}),
        (10, {"open_orders": dn.write_orders(first, tmp_path / "out")}),
        (10, {"open_orders": order_list(rum=99), "sent": sent}),
        (0, {"open_orders": first, "receipts": rum(received=8, quantity=10)}),
        (0, {"open_orders": pd.DataFrame(system | {"Qty received": 10}), "sent": sent}),
        (0, {"open_orders": pd.DataFrame(system | {"Status": "Cancelled"}), "sent": sent}),
    ):
        assert planner.plan(**tables)["open_orders_counted"].iloc[1] == expected


def test_the_file_survives_a_spreadsheet_and_keeps_its_owners_columns(sent, order_list):
    book = pd.read_csv(sent, dtype={"item": str}, parse_dates=["ordered", "due"]).assign(remark="rang them")
    book.assign(received=[10, 0, 0, 0]).to_csv(
        sent, sep=";", index=False, date_format="%d.%m.%Y", encoding="cp1252"
    )
    assert awaited(sent, 11) == [(19, 7)]
    book = record_orders(order_list("2026-03-09", rum=8), sent)
    assert book["remark"].tolist() == ["rang them"] * 4 and book["quantity"].tolist() == [10, 48, 8, 48]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("orders 1", "orders 2", "unknown format.*Upgrade"),
        (",48,", ",many,", "line 3.*not a number"),
        (",48,", ",N/A,", "line 3.*blank"),
        ("2026-03-12", "", "line 2.*blank"),
        ("due", "sold", "not a file of sent orders"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_and_left_alone(sent, order_list, old, new, message):
    sent.write_text(text := sent.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        record_orders(order_list("2026-03-16"), sent)
    assert sent.read_text("utf-8") == text


def test_numbered_periods(order_list, tmp_path):
    record_orders(order_list(order_date=5, date=[6, 8], arrival=[6, 8]), path := tmp_path / "sent.csv")
    assert outstanding(path, 7)[0].to_numpy().tolist() == [["rum", "Acme", 5, 8, 10]]
    with pytest.raises(InputError, match="for each history"):
        record_orders(order_list(), path)


def test_a_quick_order_beside_a_slow_one_is_recorded_and_closed_on_its_own(order_list, tmp_path):
    orders, path = order_list(item="rum"), tmp_path / "sent.csv"
    for supplier in (0, 1, 0):  # Each supplier's part of the list is sent alone.
        record_orders(orders.iloc[[supplier]], path)
    assert awaited(path, 3) == [(4, 48), (12, 10)]
    assert awaited(path, 16, receipts=rum(ordered=2, received=11, quantity=48)) == [(12, 10)]


def test_a_code_that_a_spreadsheet_stripped_of_its_zeros_is_the_same_item(sent, order_list):
    assert len(record_orders(order_list("2026-03-09", item=["417", "rum"]), sent)) == 4
    sent.write_text(sent.read_text("utf-8").replace("00417", "417"), "utf-8")
    table = outstanding(sent, pd.Timestamp("2026-03-10"), items=["00417", "rum"])[0]
    assert table.query("item == '00417'")["quantity"].tolist() == [48]


def test_a_code_that_the_sales_pad_with_spaces_is_the_same_item(sent):
    table = outstanding(sent, pd.Timestamp("2026-03-10"), items=["00417", "rum  "])[0]
    assert table.query("item == 'rum  '")["quantity"].tolist() == [10, 7]


def test_sent_orders_of_products_that_the_stores_no_longer_list_get_lines(order_list, tmp_path):
    record_orders(order_list(item=["Mall / gin", "Pier / gin"]), path := tmp_path / "sent.csv")
    sales = pd.DataFrame(
        {"store": "Mall", "product": "tea", "date": pd.date_range(end="2026-03-02", periods=9)}
    )
    plan = dn.plan_orders(sales.assign(demand=5), keys=["store", "product"], critical_ratio=0.9, sent=path)
    assert sorted(plan["store"] + plan["product"]) == ["Mallgin", "Malltea", "Piergin"]


def test_weeks_dated_by_their_end_are_ordered_on_their_first_day_and_counted_once(tmp_path):
    sales = pd.DataFrame(
        {"item": "tea", "Week ending": pd.date_range(end="2026-03-01", periods=30, freq="W")}
    )
    sales, sent = sales.assign(demand=70), tmp_path / "sent.csv"
    options = {"fill_rate": 0.99, "lead_time": "10 days", "forecast": "history", "sent": sent}
    plan = dn.plan_orders(sales, items=pd.DataFrame({"item": ["tea"], "on_hand": 100}), **options)
    assert plan[["order_date", "delivery"]].astype(str).values.tolist() == [["2026-03-02", "2026-03-12"]]
    dn.record_orders(plan, sent)
    sales.loc[30] = ["tea", pd.Timestamp("2026-03-08"), 70]
    stock = pd.DataFrame({"item": ["tea"], "on_hand": 30})
    for listed in ({}, {"open_orders": plan}):
        later = dn.plan_orders(sales, items=stock, **options, **listed)
        assert later["open_orders_counted"].item() == plan["order"].item() > 0
