"""Other spellings: a column is used, or is harmless, or stops the run with an option that works."""

import ast
import io
import re
from pathlib import Path

import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.cli import main
from dro_newsvendor.sales.calendar import Calendar

STOCK, DUE, DEARER = {"stock": 80}, {"due": 40}, {"supplier": "Acme"}
OFFERS = "SKU,Vendor,Cost,{}|A10,Acme,4,{}|A10,Best,3,{}".format
LINES = "PO,Item,Due date,Qty,{}|1,A10,2026-03-04,300,{}|2,A10,2026-03-04,40,{}".format
UNDERSTOOD = [
    ("items", "Item No.,Qty. on Hand,Inventory Status|A10,80,Available|A10,300,QC Hold", STOCK),
    ("items", "Material,Plant,Unrestricted,Quality Inspection,Blocked|A10,1000,80,200,100", STOCK),
    ("items", "SKU,Warehouse,Qty,Saleable|A10,W1,80,Y|A10,W2,300,N", STOCK),
    ("items", "SKU,Site,On hand|A10,North,50|A10,South,30|A10 Total,,80|Grand Total,,80", STOCK),
    ("items", "SKU,Site,On hand|A10,North,50|,South,30", STOCK),
    ("items", "SKU,Site,On hand|A10,Shop,80|A10,In transit,40", STOCK | DUE),
    ("items", "SKU,Report date,Stock|A10,2026-02-22,145|A10,2026-03-01,80", STOCK),
    ("items", "SKU,Batch,BBE,Qty|A10,1,Jan-26,300|A10,2,Sep-27,80", STOCK),
    ("items", "SKU,Qty Store 1,Qty Store 2,Total qty|A10,50,30,80", STOCK),
    ("items", "SKU,Full cases,Odd units,Case size|A10,5,20,12", STOCK),
    ("items", "SKU,In stock?,Stock,Stock 2025,Qty out|A10,1,80,300,7", STOCK),
    ("items", "Product,Place,Stock|[A10] Mug,All Saints,80|[A10] Mug,WH/QC hold area 2,300", STOCK),
    ("items", "SKU,Stock,Pack|A10,10 cases,8", STOCK),
    ("items", "SKU,Colour,EAN,Organic,Stock,Stock value,Reorder qty|A10,Red,4006381333931,No,80,9,5", STOCK),
    ("items", OFFERS("Vendor status", "Active", "Blocked"), DEARER),
    ("items", OFFERS("Expires", "2026-12-31", "2025-06-30"), DEARER),
    ("items", OFFERS("% off", "40", "0"), DEARER),
    ("items", "SKU,Cost,Cost UOM|A10,35,100 pcs", {"cost": 0.35}),
    ("items", "SKU,Cost per 1000|A10,350", {"cost": 0.35}),
    ("items", "SKU,Qty 1,Price 1,Qty 2,Price 2|A10,1,4,100,3", {"cost": 3, "minimum_order": 100}),
    ("items", "SKU,Lead time,Lead time unit|A10,2,weeks", {"lead_time": 2, "lead_time_unit": "week"}),
    ("items", "SKU,Cost,Holding cost per month|A10,6,2%", {"holding_rate": 0.24}),
    ("items", "SKU,Stock,Superseded by|A09,0,A10|A10,0,", {"replaces": "A09"}),
    ("lots", "Item,Lot,Expiry,Qty,Status|A10,1,2026-09-01,80,OK|A10,2,2026-09-01,300,Recalled", STOCK),
    ("open_orders", "PO,Item,ETA,Ordered,Received|1,A10,2026-03-03,100,60", DUE),
    ("open_orders", "PO,Line,Item,ETA,Qty,Price|1,1,A10,2026-03-03,40,2|1,2,B20,2026-03-03,2,1", DUE),
    (
        "open_orders",
        "Date,Required By,Item,Qty|2026-02-20,2026-03-04,A10,40|2026-02-20,2026-06-04,A10,9",
        DUE,
    ),
    ("open_orders", "Item,Original due date,Due date,Qty|A10,2026-05-04,2026-03-04,40", DUE),
    ("open_orders", "Item,Due date,Qty,UOM|A10,2026-03-04,4,Case of 10", DUE),
    (
        "open_orders",
        "Bestellnr;Artikel;Liefertermin;Bestellmenge;Gelieferte Menge|1;A10;04.03.2026;100;60",
        DUE,
    ),
    ("open_orders", LINES("State", "Declined by vendor", "Purchase Order"), DUE),
    ("open_orders", LINES("Delivered", "Yes", "No"), DUE),
    ("items", "No.,Type,Inventory,Assembly BOM,Base Unit of Measure|A10,Inventory,80,No,PCS", STOCK),
    (
        "items",
        "SKU,Stock,Wattage,Aisle,Floor,Year,Days of cover,Supplier stock|A10,80,60,12,7,2021,8,900",
        STOCK,
    ),
    ("items", "SKU,Qty,Usable|A10,80,yes|A10,300,no", STOCK | {"fault": None}),
    ("items", "SKU,Holding cost p.a.|A10,2", {"holding_cost_unit": "year"}),
    ("items", "SKU,Stock,Ingredients|A10,80,flour and sugar", {"component": None}),
    ("items", "SKU,Site,Stock,Primary|A10,N,50,Y|A10,S,30,N", STOCK | {"fault": None}),
    ("items", "SKU,Stock,Notes,Backorders|A10,80,disc brake,Disabled", STOCK),
    ("items", "SKU,On hand,Reserved,Available|A10,380,20,80", STOCK),
    ("items", "SKU,On hand,To receive|A10,80,40", STOCK | DUE),
    ("items", "sku,qty,is_in_stock|A10,80,1", STOCK),
    ("items", "Product,Location,Qty|[A10] Mug,WH/Stock,80|[A10] Mug,Partners/Customers,900", STOCK),
    ("items", "SKU,Lot,Qty,Hold reason|A10,1,80,|A10,2,300,Label error", STOCK),
    ("items", "SKU,Lot,Qty,Saleable|A10,1,80,x|A10,2,300,", STOCK),
    ("items", "SKU,Lot,Qty,Exp month,Exp year|A10,1,300,2,2026|A10,2,80,9,2026", STOCK),
    ("items", "SKU,Lot,Qty,Expiry|A10,1,300,202602|A10,2,80,202603", STOCK),
    ("items", "SKU,Lot,Qty,Days to expiry|A10,1,300,-5|A10,2,80,200", STOCK),
    ("items", "SKU,Lot,Qty,Mfg date,Shelf life|A10,1,300,2025-08-01,180|A10,2,80,2026-02-20,180", STOCK),
    ("items", "SKU,Stock 2026-02-22,Stock 2026-03-01|A10,150,80", STOCK),
    ("items", "Item,On hand|A10 - Mug,80|Kitchen:B20,80", STOCK),
    ("items", ["SKU,Stock|A10,380", "SKU,Batch,Status,Qty|A10,1,OK,80|A10,2,Quarantine,300"], STOCK),
    ("items", ["SKU,Discontinued|A10,Y", "SKU,Vendor,Active|A10,Acme,Y"], {"discontinued": 1}),
    ("items", "SKU,Stock,Discontinued on|A10,0,2026-01-31", {"discontinued": 1}),
    (
        "items",
        ["SKU,Vendor|A10,Acme", "Vendor,Lead time,Balance|Best,3,0|Acme,14,99"],
        {"lead_time": 14, "stock": 0},
    ),
    ("items", OFFERS("Blocked", "", "Payment"), DEARER | {"discontinued": 0}),
    ("items", OFFERS("Priority", "1st", "2nd"), DEARER),
    ("items", OFFERS("Validity", "2026-01-01 - 2026-12-31", "2025-01-01 - 2025-12-31"), DEARER),
    ("items", "SKU,Vendor,Cost|A10,Acme,4|A10,Best,0", DEARER),
    ("items", "SKU,Supplier 1,Cost 1,Supplier 2,Cost 2|A10,Best,5,Acme,4", DEARER),
    ("items", "SKU,Vendor,Cost,Per,Discount amount|A10,Acme,60,dozen,12", {"cost": 4}),
    ("items", "SKU,Cost ex VAT|A10,$400 per 100", {"cost": 4}),
    ("items", "SKU,Qty,Cost|A10,1-99,4|A10,100+,3", {"cost": 3, "minimum_order": 100}),
    ("items", "SKU,Up to qty,Cost|A10,99,4|A10,999,3", {"cost": 3, "minimum_order": 100}),
    ("items", "SKU,Cost,Bulk qty,Bulk cost|A10,4,100,3", {"cost": 3, "minimum_order": 100}),
    ("items", "SKU,Lead time,Unit|A10,2,weeks", {"lead_time": 2, "lead_time_unit": "week"}),
    ("items", "SKU,Pack|A10,4x6x330ml", {"pack_size": 24}),
    ("items", "SKU,Pack size,Pack unit|A10,750,ml", {"pack_size": None}),
    ("lots", "SKU,Batch,Qty,Reserved,Expiry|A10,1,100,20,2026-09-01", STOCK),
    ("open_orders", LINES("Status", "Pending Bill", "Not yet received"), DUE),
    ("open_orders", LINES("Deletion indicator", "L", ""), DUE),
    ("open_orders", LINES("Delay (days)", "90", "0"), DUE),
    ("open_orders", LINES("% received", "100", "0"), DUE),
    ("open_orders", "PO,Item,Qty,Due date|1,A10,40,2026-03-04|2,A10,300,June 2026", DUE),
    (
        "open_orders",
        "PO,Item,Qty,ETA,Status|1,B20,5,2026-03-04,Open|,A10,40,,|2,B20,5,2026-03-04,RFQ|,A10,9,,",
        DUE,
    ),
    ("open_orders", "Item,PO,Qty,Due date|A10,,,|,1,30,2026-03-04|,2,10,2026-03-04", DUE),
    ("open_orders", "Item,2026-03-04,2026-06-01|A10,40,300", DUE),
    ("open_orders", ["PO,Item,Qty|1,A10,40|2,A10,300", "PO,Due date|1,2026-03-04|2,2026-06-04"], DUE),
    ("open_orders", ["PO,Item,Qty,Due date|1,A10,40,2026-03-04"] * 2, DUE),
]
ASKED = [
    ("items", "Part,Lot No,Qty,Disposition|A10,1,80,Released|A10,2,300,NCR", STOCK),
    ("items", "SKU,Warehouse,Qty,Spärrad|A10,W1,80,no|A10,W2,300,yes", STOCK),
    ("items", "SKU,Site,On hand|A10,Company,80|A10,North,50|A10,South,30", STOCK),
    ("items", "SKU,Site,On hand|A10,Shop,80|A10,Damaged by water,300", STOCK),
    ("items", "SKU,Hylla,On hand|A10,left,50|A10,right,30", STOCK),
    ("items", "SKU,Shop stock,Warehouse stock|A10,50,30", STOCK),
    ("items", "SKU,Stock,Qty awaiting QC|A10,380,300", STOCK),
    ("items", "SKU,Stock,Stock taken|A10,220,2026-02-16|B20,220,2026-02-16", {"stock": 78}),
    ("items", "SKU,Batch,Qty,Utgår|A10,1,300,2026-02-01|A10,2,80,2026-09-01", STOCK),
    ("items", "SKU,Lead time (days),Transit days|A10,7,3", {"lead_time": 10}),
    ("items", OFFERS("Approved", "Yes", "No"), DEARER),
    ("items", OFFERS("Vendor status", "Good", "Bankrupt"), DEARER),
    ("items", OFFERS("Choice", "1", "2"), DEARER),
    ("items", OFFERS("Freight", "0", "2"), DEARER),
    ("open_orders", LINES("Levererat", "300", "0"), DUE),
    ("open_orders", LINES("Pushed to", "2026-05-01", ""), DUE),
    ("open_orders", LINES("GRN no", "G-551", ""), DUE),
    ("open_orders", LINES("Status", "On hold", "Open"), DUE),
    ("items", "SKU,On hand,Consignment|A10,50,30", STOCK),
    ("items", OFFERS("Our terms", "50%", "0%"), DEARER),
    ("items", "SKU,Name,Amount|A10,Mug,80", STOCK),
    ("items", "SKU,Supplier,Stock (kg)|A10,Acme,80", STOCK),
    ("items", "SKU,Stock,Reserved for orders|A10,100,20", STOCK),
    ("items", "SKU,Stock,Supplier orders|A10,80,40", DUE),
    ("items", "SKU,Qty,Frozen|A10,80,N|A10,300,Y", STOCK),
    ("items", "SKU,Supplier,Waiting time|A10,Acme,14", {"lead_time": 14}),
    ("items", "SKU,Supplier,North,South|A10,Acme,50,30", STOCK),
    ("items", "Artikel;Lagerort;Bestand|A10;Hauptlager;80|A10;Retourenlager;300", STOCK),
    ("items", "SKU,Lot,Qty,Comment|A10,1,80,|A10,2,300,damaged - cannot sell", STOCK),
    ("items", "Stock as at 16 February 2026||SKU,Stock|A10,220|B20,220", {"stock": 78}),
    ("items", "SKU,Supplier,Leveranstid|A10,Acme,2 weeks", {"lead_time": 2}),
    ("items", OFFERS("Source type", "Primary", "Backup"), DEARER),
    ("open_orders", LINES("Status", "Not approved", "Approved"), DUE),
    ("open_orders", LINES("Document type", "Blanket Order", "Order"), DUE),
    ("open_orders", LINES("Updated date", "2026-06-01", ""), DUE),
]


def source(text):
    return io.StringIO(text.replace("|", "\n"))


@pytest.mark.parametrize(("kind", "text", "wanted"), UNDERSTOOD)
def test_a_table_is_understood(facts, kind, text, wanted):
    found = facts(**{kind: text})
    assert {name: found.get(name) for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize(("kind", "text", "wanted"), ASKED)
def test_a_doubt_stops_the_run_and_its_first_option_settles_it(facts, kind, text, wanted):
    with pytest.raises(dn.InputError) as stop:
        facts(**{kind: text})
    name, value = re.search(r": (\w+)=(.*?) \(--", str(stop.value)).groups()
    found = facts(**{kind: getattr(dn, f"read_{kind}")(source(text), **{name: ast.literal_eval(value)})})
    assert {name: found.get(name) for name in wanted} == wanted


@pytest.mark.parametrize(
    ("listed", "sold", "stops"),
    [
        ("Baker\xd5s dozen", "Baker\u2019s dozen", True),
        ("Őëĺá", "Хлеб", True),
        ("Sourdogh", "Sourdough", True),
        ("AB-100", "AB 100", True),
        ("Shirt S", "Shirt M", False),
        ("AB-101", "AB-100", False),
        ("Сыр", "Хлеб", False),
    ],
)
def test_a_name_that_is_nearly_that_of_an_item_without_a_row(listed, sold, stops):
    table, names = pd.DataFrame({"item": ["Rye", listed], "on_hand": 5}), ["Rye", sold]
    if stops:
        with pytest.raises(dn.InputError, match="Are they one item"):
            dn.read_items(table, sold=names)
        assert list(dn.read_items(table, sold=names, aliases={listed: sold}).index) == names
    assert list(dn.read_items(table, sold=names, keep=[listed] * stops).index) == ["Rye", listed]


def test_every_column_is_accounted_for():
    table = dn.read_items(source("SKU,Colour,Stock,Created,Reorder point|A10,Red,80,2020-01-01,5"))
    assert table.attrs["unused"] == ["Colour", "Created", "Reorder point"]
    assert re.findall(r"\n  \S+(?: point)? +(\w+)", table.attrs["account"][0]) == [
        *("item", "left", "on_hand", "left", "left")
    ]


def test_answers_in_the_settings_file_and_on_the_command_line_add_up(plan, inputs, tmp_path):
    (tmp_path / "stock.csv").write_text("SKU,Stock Main,Stock Annex,Lead time,Transit days\nA10,50,30,7,3")
    (tmp_path / "s.toml").write_text(
        'items = ["stock.csv"]\nitem_column = ["on_hand=Stock Main+Stock Annex"]\norder_days = ["Mon", "Thu"]'
    )
    line = f"sales.csv --config {tmp_path / 's.toml'}"
    assert "'Transit days'" in plan(line) and "Annex' may" not in plan(line)
    assert plan(f"{line} --item-column 'ignore=Transit days'").loc["A10", "stock_counted"] == 80


@pytest.mark.parametrize(
    ("name", "status", "said"),
    [
        ("stock_on_hold", 0, r"read as items.*On hold +on_hold"),
        ("po_rescheduled", 0, r"read as open_orders.*Revised due date +revised"),
        ("stock_with_supplier", 2, r"Quantity +in doubt"),
    ],
)
def test_inspect_shows_the_account_of_any_table(inputs, capsys, name, status, said):
    assert main(["inspect", str(Path(inputs, f"{name}.csv"))]) == status
    assert re.search(said, capsys.readouterr().out, re.DOTALL)


def test_a_receipt_before_its_order_is_noted_and_the_rest_is_used(facts):
    text = "SKU,Ordered on,Arrived|A10,2026-01-01,2026-01-10|A10,2026-01-11,2026-01-10|B20,2026-01-11,"
    tables = facts(receipts=text)["tables"]
    assert len(tables.receipts) == 1 and "is before the order" in tables.records.notes["bad row: {}"]["A10"]


def test_a_supplier_has_one_spelling_in_all_tables(facts):
    receipts = "Vendor,Order date,Receipt date|ACME LTD.,2026-01-01,2026-01-10"
    tables = facts(items="SKU,Vendor|A10,Acme Ltd", receipts=receipts)["tables"]
    assert tables.receipts["supplier"].tolist() == ["Acme Ltd"]


def test_a_quantity_that_is_not_available_gets_a_note(facts):
    tables = facts(open_orders="SKU,ETA,Qty|A10,2026-03-04,n/a|B20,2026-03-04,5")["tables"]
    assert "'n/a'" in tables.records.notes["bad row: {}"]["A10"]


def test_lots_that_are_held_are_not_in_the_stock_that_the_item_table_states(facts):
    lots = "SKU,Batch,Status,Qty,Expiry|A10,1,OK,80,2026-09-01|A10,2,Quarantine,300,2026-09-01"
    for items in ("SKU,Stock|A10,380", "SKU,Stock|A10,80", "SKU,Stock,Blocked|A10,380,300"):
        assert facts(items=items, lots=lots)["stock"] == 80


@pytest.mark.parametrize(
    "text",
    [
        "Product,Component,Qty,Valid to|B20,A10,5,2025-12-31|B20,a10,3,",
        "Product,Component,Qty,Status|B20,A10,5,Obsolete|B20,A10,3,Certified",
        "Material,Base quantity,Component,Component quantity|B20,100,A10,300",
    ],
)
def test_only_the_recipe_in_force_counts(facts, text):
    assert facts(recipes=text)["tables"].recipes.to_numpy().tolist() == [["B20", "A10", 3]]


@pytest.mark.parametrize(
    "text",
    [
        "SKU,Week ending,Uplift %|A10,2026-03-08,40",
        "SKU,Dates,Uplift %,Promo price|A10,2026-03-02 to 2026-03-08,40,3.99",
        "SKU,Start,Days,Uplift %,Status|A10,2026-03-02,7,40,Planned|A10,2026-03-02,7,90,Cancelled",
    ],
)
def test_an_adjustment_holds_for_its_whole_time(text):
    calendar = Calendar.infer(pd.date_range("2026-02-01", "2026-03-01"))
    table = dn.read_series("adjustments", source(text), calendar=calendar)
    assert table.astype(str).to_numpy().tolist() == [["A10", "2026-03-02", "2026-03-08", "40.0"]]


def test_a_promotion_may_be_for_several_items_or_for_all():
    table = dn.read_series(
        "drivers", source("SKU,Date|A10; B20,2026-03-02|All,2026-03-03"), sold=["A10", "B20"]
    )
    assert table["item"].tolist() == ["A10", "B20", ""]


def test_the_column_of_an_adjustment_can_be_named(plan, tmp_path):
    (tmp_path / "lift.csv").write_text("SKU,Date,Uplift\nA10,2026-03-02,40")
    assert "(--adjustment-column percent=Uplift)" in plan(f"sales.csv --adjustments {tmp_path / 'lift.csv'}")
    table = dn.read_series("adjustments", tmp_path / "lift.csv", columns={"percent": "Uplift"})
    assert table["percent"].tolist() == [40]


def test_a_recipe_is_turned_into_the_unit_of_the_stock(facts):
    recipe = "Menu item,Ingredient,Amount,Unit,Yield|A10,B20,500,g,10"
    tables = facts(recipes=recipe, items="SKU,Unit,Stock|B20,kg,3")["tables"]
    assert tables.recipes["quantity"].tolist() == [0.05]
    with pytest.raises(dn.InputError, match="'A10' takes 'B20' in g, which is stocked in l"):
        facts(recipes=recipe, items="SKU,Unit,Stock|B20,l,3")


@pytest.mark.parametrize("start", [None, 61])
def test_codes_that_resemble_periods_do_not_unseat_numbered_dates(start):
    lines = {"item": ["P1", "P2"], "supplier": "s1", "ordered": [1, 2], "received": [3, 9], "quantity": 5}
    receipts = dn.read_receipts(pd.DataFrame(lines), start=start)
    assert receipts.to_dict("list") == pd.DataFrame(lines).to_dict("list")


def test_a_long_lead_time_without_a_unit_beside_weekly_sales_is_asked_about(inputs):
    with pytest.raises(dn.InputError, match=r"days: .*--item-column lead_time_unit=day"):
        dn.plan_orders(inputs / "weekly_sales.csv", items=source("SKU,Lead time|A,14"), critical_ratio=0.9)
    items = dn.read_items(source("SKU,Lead time|A,14"), columns={"lead_time_unit": "day"})
    assert items.iloc[0].tolist() == [14, "day"]
