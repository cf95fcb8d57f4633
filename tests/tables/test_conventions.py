import io

import numpy as np
import pandas as pd
import pytest

from dro_newsvendor.errors import InputError
from dro_newsvendor.tables import parse_duration, parse_weekdays, read_items, read_lots, read_open_orders
from dro_newsvendor.tables.rows import StockExport, without_blanks


def taken_apart(table):
    return StockExport.of(without_blanks(table.reset_index()))


def items(text, **options):
    table = read_items(io.StringIO(text), **options)
    pd.testing.assert_frame_equal(read_items(table), table)  # reading a table again changes nothing
    return table


def first(text, **options):
    return taken_apart(items(text, **options)).items.iloc[0].dropna().to_dict()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Item,On Hand,Reserved\nA,30,28", {"on_hand": 30, "reserved": 28}),
        ("SKU,Qty on hand,Committed,Available\nA,30,28,2", {"on_hand": 30, "reserved": 28}),
        ("SKU,Allocated,Available\nA,28,2", {"on_hand": 2, "reserved": 0}),
        ("SKU,Allocated,Available\nA,28,-3", {"on_hand": 0, "reserved": 3}),
        ("SKU,Vendor MOQ,Factor,Backorder\nA,5,9,No", {"minimum_order": 5, "backorders": 0}),
        ("SKU,On hand,Free stock\nA,30,2", {"on_hand": 30, "reserved": 28}),
        ("SKU,On hand,Committed,Damaged\nA,30,20,8", {"on_hand": 30, "reserved": 28}),
        ("Artikel;Bestand;Reserviert;Rückstand\nA;30;28;4", {"on_hand": 30, "reserved": 28, "backlog": 4}),
        ("Sku,quantity_on_hand,Backorders\nA,10,25", {"on_hand": 10, "backlog": 25}),
        ("Sku,Stock,Backorders allowed?\nA,10,yes", {"on_hand": 10, "backorders": 1}),
        ("Item,On Hand,Min Quantity,Max Quantity\nA,0,5,10", {"on_hand": 0, "maximum_stock": 10}),
        ("Item,Stock,Min,Max,MOQ\nA,0,5,10,3", {"on_hand": 0, "maximum_stock": 10, "minimum_order": 3}),
        ("Item,Stock,Reorder point,Max stock level\nA,1,5,0", {"on_hand": 1}),
        ("Item,Actual Qty,Committed (not editable)\nA,9,4", {"on_hand": 9, "reserved": 4}),
        ("Item,Batch,Qty\nA,x,4\nA,y,5", {"on_hand": 9, "lot": "y"}),
        ("Item,Stock,Blocked\nA,4,Yes", {"on_hand": 4, "discontinued": 1}),
        ("Item,Buy unit\nA,Box of 12", {"conversion_factor": 12, "purchase_unit": "Box of 12"}),
        ("Item,Vendor,Qty,Price\nA,X,1,5\nA,X,10,4", {"supplier": "X", "cost": 4, "minimum_order": 10}),
        (
            "Item,Min Qty,Max Qty,Cost,Stock\nA,1,9,5,3\nA,10,99,4,3",
            {"cost": 4, "minimum_order": 10, "on_hand": 3},
        ),
        ("Item,Min Qty\nA,5", {"minimum_order": 5}),
        ("Item,Vendor,Min Qty,Max Qty\nA,Acme,5,9", {"supplier": "Acme", "minimum_order": 5}),
        ("Item,Conversion Factor,Minimum Order Qty\nA,10,2", {"conversion_factor": 10, "minimum_order": 20}),
        ("Item,Conversion Factor,Minimum Order Qty\nA,10,30", {"conversion_factor": 10, "minimum_order": 30}),
        (
            "Item,Pack size,Case cost,Min order (cases)\nA,6,30,2",
            {"pack_size": 6, "cost": 5, "minimum_order": 12},
        ),
        ("Item,UOM factor,Purchase price,Price\nA,10,20,3", {"conversion_factor": 10, "cost": 2, "price": 3}),
        ("Item,Lead time (weeks)\nA,2", {"lead_time": 2, "lead_time_unit": "week"}),
        ("Item,Shelf life\nA,3 days", {"shelf_life": 3, "shelf_life_unit": "day"}),
        ("Item,Fill rate (%),Order days\nA,98,Mo/Do", {"fill_rate": 0.98, "order_days": "Mon Thu"}),
        ("Item,Holding Cost,Service level\nA,2,95%", {"holding_cost": 2, "critical_ratio": 0.95}),
        ("item,holding_cost,service_level\nA,2,0.95", {"holding_cost": 2, "service_level": 0.95}),
        ("Item,Stock,Holding Cost,Shortage Cost\nA,3,0,0", {"on_hand": 3}),
        ("Item,Status\nA,Phase-out", {"status": "Phase-out", "discontinued": 1}),
        ("Item,Status\nA,Out of stock", {"status": "Out of stock", "discontinued": 0}),
        ("Item,Active\nA,No", {"discontinued": 1}),
        ("Artikel;Lieferant;Mindestbestellwert\nA;Nord;200", {"supplier": "Nord", "supplier_minimum": 200}),
        ("Item,Vendor SKU,Sells like\nA,V-1,B", {"supplier_code": "V-1", "sells_like": "B"}),
        ("Item,Expected sales per week\nA,14", {"demand_rate": 14, "demand_rate_unit": "week"}),
        ("Item,Inbound shipped,Inbound receiving\nA,4,5", {"on_order": 9}),
        (
            "Item,In Transit W+1,In Transit W+2\nA,9,8",
            {"on_order": 17, "on_order_week_1": 9, "on_order_week_2": 8},
        ),
    ],
)
def test_the_conventions_of_stock_systems(text, expected):
    assert first(text) == expected


def test_a_service_level_beside_prices_is_a_target():
    table = items("SKU,Unit cost,Retail price,Service level\nA,1,2.5,99%\nB,,,90%")
    np.testing.assert_array_equal(table["service_level"], [0.99, np.nan])
    assert table["critical_ratio"].tolist() == [0.99, 0.9]


def test_lots_add_up_and_what_they_repeat_counts_once():
    export = taken_apart(
        items("Item,Lot,Best before,Stock,On order\nA,1,2026-03-20,40,7\nA,2,2026-04-01,40,7\nA,3,,2,7")
    )
    assert export.items.loc["A", ["on_hand", "on_order"]].tolist() == [82, 7]
    assert export.lots["quantity"].tolist() == [40, 40]


def test_open_orders_add_up_and_the_stock_that_they_repeat_counts_once():
    export = taken_apart(items("Item,Stock,On order,ETA\nA,5,10,2026-03-20\nA,5,10,2026-04-01"))
    assert export.items.loc["A", ["on_hand", "on_order"]].tolist() == [5, 20]
    assert export.open_orders["date"].dt.day.tolist() == [20, 1]


def test_warehouses_add_up_where_the_history_has_none():
    assert first("Warehouse,Item,Stock\nNorth,A,5\nSouth,A,5", sold=["A"])["on_hand"] == 10


def test_the_cheapest_offer_of_the_preferred_supplier_leads():
    text = "Item,Vendor,Min Qty,Cost,Preferred\nA,Acme,1,5,yes\nA,Acme,10,4,\nA,Bolts Inc,1,3,no"
    export = taken_apart(items(text))
    assert export.items.loc["A", ["supplier", "cost", "minimum_order"]].tolist() == ["Acme", 4, 10]
    assert export.offers["cost"].tolist() == [4, 5]


def test_the_key_is_the_column_that_has_the_items_sold():
    text = "ProductKey,ProductSKU,ProductName,ProductCost\n301,BT-100,Bottle,2\n302,CP-200,Cap,3"
    assert list(items(text).index) == ["BT-100", "CP-200"]
    assert list(items(text, sold=["301", "302"]).index) == ["301", "302"]
    assert list(items(text, sold=["Cap"]).index) == ["Bottle", "Cap"]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Item,On order,Due date\nA,5,TBC\nB,5,2026-03-20", "row_warning"),
        ("Item,Expiry,Stock\nA,soon,4\nB,2026-03-20,5", "row_warning"),
        ("Item,Stock,Fill rate\nA,5,100%\nB,5,98%", "fault"),
        ("item,price\nA,ask\nB,4", "fault"),
        ("item,price\nA,4\nA,6\nB,5", "fault"),
    ],
)
def test_one_bad_row_is_reported_on_that_row_alone(text, problem):
    table = items(text)
    assert "line 2" in table[problem].iloc[0] and table[problem]["B"] == ""
    assert len(table.attrs["problems"]) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,fill_rate\nA,98", "between 0 and 1"),
        ("item,cost,shelf_lfe\nA,1,3", "nearly as 'shelf_life'"),
        ("item,order_days\nA,Someday", "Name the weekdays"),
        ("Item,Lot,Price\nA,1,4\nA,2,5", "line 2.*line 3.*differ in their price"),
        ("Item,Vendor,Stock\nA,Acme,4\nA,Other,5", "differ in their on_hand"),
        ("Item,Vendor,Cost\nA,Acme,4\nA,Acme,5", "duplicate"),
        ("Item,On order,Due date\nA,5,01/10/2026", "--item-date-order dmy"),
    ],
)
def test_a_doubtful_export_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        items(text)


def test_only_what_is_still_to_come_is_an_open_order():
    text = (
        "PO,Order date,SKU,Qty ordered,Qty received,Expected delivery,Status\n"
        "1,2026-03-01,A,10,4,2026-03-20,Open\n2,2026-03-01,A,10,0,2026-03-21,Cancelled\n3,2026-03-02,B,5,,,Open"
    )
    orders = read_open_orders(io.StringIO(text))
    assert orders[["item", "quantity"]].to_numpy().tolist() == [["A", 6], ["B", 5]]
    assert orders["date"].tolist() == [pd.Timestamp("2026-03-20"), pd.NaT]


def test_lots_by_store_and_period_number():
    frame = pd.DataFrame({"store": [1, 2], "product": 7, "expires": [15, 0], "quantity": [3, 4]})
    lots = read_lots(frame, keys=["store", "product"])
    assert lots[["item", "expires", "quantity"]].to_numpy().tolist() == [["1 / 7", 15, 3], ["2 / 7", 0, 4]]


@pytest.mark.parametrize("source", [pd.DataFrame(), [], io.StringIO("item,date,quantity\n")])
def test_there_may_be_no_open_orders(source):
    assert read_open_orders(source).columns.tolist() == ["item", "date", "quantity"]


@pytest.mark.parametrize(
    "text", ["item,quantity\nA,2", "item,date,quantity\nA,3,-2", "item,date,quantity\nA,3,"]
)
def test_an_incomplete_open_order_is_refused(text):
    with pytest.raises(InputError):
        read_open_orders(io.StringIO(text))


def test_durations_and_weekdays():
    assert [parse_duration(text)[:2] for text in ("1,5 Wochen", "3 periods", "1 month")] == [
        (1.5, "week"),
        (3, ""),
        (1, "month"),
    ]
    assert parse_weekdays("Sat-Mon") == (0, 5, 6)
    with pytest.raises(InputError, match="lead_time is 'soon'"):
        parse_duration("soon", "lead_time")
