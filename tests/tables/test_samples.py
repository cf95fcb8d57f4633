"""Stock, price and order files as people bring them. Each says what a tidy table could say."""

import io

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.panel.drivers import driver_tables
from dro_newsvendor.panel.routes import load_panel

HAVE_80 = """
    stock_bare_quantity stock_quarantined stock_on_hold stock_scrap_location stock_group_row stock_snapshots
    stock_location_and_bin expiry_month_header expiry_this_month stock_cases_and_loose stock_not_stocked
    stock_row_without_code stock_code_lower_case lots_removal_date master_one_bad_price
"""
ITEMS = {name: {"stock": 80} for name in HAVE_80.split()} | {
    "stock_counted_earlier": {"stock": 78},
    "stock_projected": {"stock": 80, "due": 60},
    "holding_per_year": {"holding_cost": 1.825, "holding_cost_unit": "year"},
    "holding_percent": {"holding_rate": 0.3},
    "lead_working_days": {"lead_time": 10, "lead_time_unit": "working day"},
    "lead_safety_days": {"lead_time": 12, "lead_time_unit": "day"},
    "lead_seconds": {"lead_time": 5, "lead_time_unit": "day"},
    "lead_range": {"lead_time": 2, "lead_time_max": 3, "lead_time_unit": "week"},
    "not_a_stock_item": {"discontinued": 1},
    "offers_lapsed": {"supplier": "Newhaven Goods", "cost": 2.6, "lead_time": 14},
    "offers_closed_supplier": {"supplier": "Alder Trading", "discontinued": 0},
    "offers_ranked": {"supplier": "Alder Trading"},
    "offers_discount": {"supplier": "Birch Supply", "cost": 3},
    "cost_per_hundred": {"cost": 0.35},
    "breaks_total_price": {"minimum_order": 100, "cost": 0.9},
    "breaks_across": {"minimum_order": 500, "cost": 2.8},
    "order_cap": {"minimum_order": 10, "maximum_order": 60},
    "pack_count_times_size": {"pack_size": 12},
    "pack_is_content": {"pack_size": None},
    "supplier_shut": {"shut_from": pd.Timestamp("2026-03-10"), "shut_until": pd.Timestamp("2026-03-29")},
}
OPEN = "with_supplier twin_headers receivedqty received_date refused rescheduled date_unknown"
ORDERS = {f"po_{name}": 40 for name in OPEN.split()} | {"po_in_boxes": 60, "po_just_after": 0}


@pytest.mark.parametrize("name", ITEMS)
def test_an_item_table(facts, name):
    found = facts(items=f"{name}.csv")
    assert {field: found.get(field) for field in ITEMS[name]} == ITEMS[name]


@pytest.mark.parametrize("name", ORDERS)
def test_a_list_of_purchase_orders(facts, name):
    assert facts(open_orders=f"{name}.csv")["due"] == ORDERS[name]


def resaved(path):
    """Return the file with semicolons, capitals, dates with dots, a title and empty rows."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=str.upper)
    table = table.replace(r"^(\d{4})-(\d\d)-(\d\d)$", r"\3.\2.\1", regex=True)
    lines = table.replace(r"^(\d+)\.(\d+)$", r"\1,\2", regex=True).to_csv(sep=";", index=False).splitlines()
    return "\n".join(["Export of Monday", "", *lines[:2], "", *lines[2:]])


@pytest.mark.parametrize("name", [*ITEMS, *ORDERS])
def test_a_table_means_the_same_when_saved_another_way_and_read_beforehand(facts, inputs, name):
    path, kind = inputs / f"{name}.csv", "items" if name in ITEMS else "open_orders"
    wanted = ITEMS.get(name) or {"due": ORDERS[name]}
    found = facts(**{kind: getattr(dn, f"read_{kind}")(io.StringIO(resaved(path)))})
    assert {field: found.get(field) for field in wanted} == wanted


@pytest.mark.parametrize(
    "files",
    [
        "sales.csv --items stock_with_supplier.csv",
        "sales.csv --items stock_column_per_place.csv",
        "sales.csv --items stock.csv two_tables_prices.csv",
        "--items stock.csv --items two_tables_prices.csv sales.csv",
        "sales.csv --lots lots_removal_date.csv",
        "order_lines.csv order_heads.csv --items stock.csv",
    ],
)
def test_the_command_orders_as_from_tidy_files_at_once_or_with_the_options_that_it_prints(plan, files):
    assert plan(files, answering=True)["order"].equals(plan("sales.csv --items stock.csv")["order"])


def test_open_orders_in_several_tables_add_up_and_those_of_long_ago_do_not_count(plan):
    orders = plan("sales.csv --items stock.csv --open-orders po_history.csv po_refused.csv")
    assert orders.loc["A10", "open_orders_counted"] == 80


def test_a_bad_row_is_noted_on_its_line(plan):
    orders = plan("sales.csv --items master_one_bad_price.csv --open-orders po_date_unknown.csv")
    assert "'TBC'" in orders.loc["A10", "note"] and "'-100'" in orders.loc["Z99", "note"]
    assert orders.loc["B20", "order"] > 0


def test_no_offer_is_chosen_across_currencies_without_a_rate(plan):
    line = "sales.csv --items offers_two_currencies.csv"
    assert "--item-rate EUR=RATE" in plan(line)
    offer = plan(f"{line} --item-rate SEK=0.09").loc["A10"]
    assert (offer["supplier"], offer["unit_cost"]) == ("Birch Nordic", pytest.approx(2.7))


def test_formulas_without_values_stop_the_run(facts):
    with pytest.raises(dn.InputError, match=r"'On hand' is a formula.*Open the workbook"):
        facts(items="formulas_without_values.xlsx")


QUICK = {"critical_ratio": 0.9, "model": "scarf", "forecast": "history"}


def test_stock_of_a_product_is_shared_among_its_stores(inputs):
    orders = dn.plan_orders(
        inputs / "store_sales.csv", items=inputs / "warehouse_stock.csv", cover=14, **QUICK
    )
    assert len(orders) == 3 and orders["stock_counted"].sum() == pytest.approx(150, abs=0.02)


def test_a_column_of_stock_for_each_store(inputs):
    items = io.StringIO("Product,North stock,South stock\nA10,5,7")
    orders = dn.plan_orders(inputs / "store_sales.csv", items=items, **QUICK).set_index("Store")
    assert orders["stock_counted"][["North", "South"]].tolist() == [5, 7]


def test_tables_are_joined_on_what_names_the_items_in_the_sales(inputs):
    orders = dn.plan_orders(inputs / "brand_sales.csv", items=inputs / "brand_stock.csv", cover=14, **QUICK)
    assert orders["stock_counted"].tolist() == [80, 80]


def test_a_line_is_due_on_its_expected_date_until_it_is_received(inputs):
    orders = dn.read_open_orders(inputs / "po_expected_and_receipt.csv")
    assert orders[["date", "quantity"]].to_numpy().tolist() == [[pd.Timestamp("2026-06-01"), 2000]]


@pytest.mark.parametrize(("name", "column"), [("daily_counts", "transactions"), ("daily_orders", "orders")])
def test_a_count_for_each_day_is_the_demand(inputs, name, column):
    path = inputs / f"{name}.csv"
    assert dn.read_sales(path)["demand"].sum() == pd.read_csv(path)[column].sum()


def test_a_day_without_waste_sold_out(inputs):
    path = inputs / "delivered_sold_waste.csv"
    history, record = dn.read_sales(path), pd.read_csv(path)
    assert history["stockout"].tolist() == (record["Waste"] == 0).tolist()
    assert history["ordered"].tolist() == record["Delivered"].tolist()


def test_lines_after_the_start_are_bookings_unless_the_history_goes_on(inputs):
    booked = load_panel(inputs / "future_order.csv", None, "2026-03-02", None).booked
    assert booked.to_numpy().tolist() == [["A10", pd.Timestamp("2026-03-12"), 200]]
    assert load_panel(inputs / "sales.csv", None, "2026-02-20", None).booked is None


@pytest.mark.parametrize(
    ("name", "days"), [("promo_days_only", 28), ("promo_ranges", 28), ("events", 4), ("events_described", 4)]
)
def test_the_days_that_a_list_leaves_out_are_ordinary(inputs, name, days):
    panel = load_panel(inputs / "promo_sales.csv", None, None, None)
    periods = panel.calendar.periods.append(panel.calendar.following(7))
    (table,) = driver_tables(inputs / f"{name}.csv", panel, periods)
    values = np.array([one[0] for one in table.of_items(panel.chunks.gather()[0]).values()])
    assert np.isfinite(values).all() and values.any(axis=0).sum() == days


def test_receipts_and_the_components_in_an_item_table(facts):
    tables = facts(items="kit_items.csv", receipts="receipts.csv")["tables"]
    waits = (tables.receipts["received"] - tables.receipts["ordered"]).dt.days
    assert (waits.min(), waits.max()) == (6, 14)
    assert tables.recipes.to_numpy().tolist() == [["GIFT1", "A10", 3]]
