"""The workbook and the files for suppliers and stock systems."""

import ironcalc
import openpyxl
import pandas as pd
import pytest

from dro_newsvendor import InputError, write_table
from dro_newsvendor.output.order_lists import read_order_list
from dro_newsvendor.routine import write_orders


@pytest.fixture
def two_weeks(order_list):
    """Next week's rum comes from the other supplier, at another price."""
    later = order_list(
        "2026-03-09", tea=12, rum=3, supplier="Müller/Söhne", unit_cost=[0.5, 19], value=[6, 57]
    )
    return pd.concat([order_list(), later], ignore_index=True).assign(closing_stock=[8, 1, 4, 2])


def changed(path, sheet, **cells):
    book = openpyxl.load_workbook(path)
    for cell, value in cells.items():
        book[sheet][cell] = value
    book.save(path)


def calculated(path):
    """Return each sheet's rows as an independent spreadsheet engine works them out."""
    model, book = ironcalc.load_from_xlsx(str(path), "en", "UTC"), openpyxl.load_workbook(path)
    model.evaluate()

    def shown(number, cell):
        return "" if cell.value is None else model.get_formatted_cell_value(number, cell.row, cell.column)

    return {sheet.title: [[shown(k, cell) for cell in row] for row in sheet] for k, sheet in enumerate(book)}


def test_names_stay_text_and_give_sheets_that_excel_accepts(two_weeks, tmp_path):
    plan = two_weeks.assign(item=["=1+1", "{order}"] * 2, supplier=["=A/B [x]", "plan"] * 2)
    write_table(plan, path := tmp_path / "plan.xlsx")
    sheets = calculated(path)
    assert list(sheets) == ["Plan", "By period", "Totals", "Money", "=A B  x", "plan 2"]
    assert sheets["Plan"][0] == [*plan, "line"] and sheets["Totals"][3] == ["=A/B [x]", "24.00"]
    assert [row[0] for row in sheets["By period"][3:]] == ["=1+1", "{order}", "Total"]


def test_values_and_totals_follow_a_changed_quantity(two_weeks, tmp_path):
    write_table(two_weeks, path := tmp_path / "plan.xlsx")
    stored = openpyxl.load_workbook(path, data_only=True)
    assert list(stored["Totals"].values)[-1] == ("Total", 224)
    changed(path, "Plan", C2=60, C5=4)
    sheets = calculated(path)
    assert sheets["Müller Söhne"][3:] == [
        ["00417", "Mon 2026-03-02", "Wed 2026-03-04", "5", "12", "60", "0.50", "30.00"],
        ["Total", "", "", "5", "", "60", "", "30.00"],
    ]
    assert sheets["Totals"][-1] == ["Total", "230.00"] and sheets["By period"][-1][-1] == "86"
    assert [row[1:] for row in sheets["Money"][3:5]] == [["230.00", "24.00"], ["82.00", "40.00"]]


def test_a_sheet_says_when_it_lacks_a_line_that_was_raised_from_zero(order_list, tmp_path):
    write_table(order_list(rum=0, supplier="Acme"), path := tmp_path / "plan.xlsx")
    assert calculated(path)["Acme"][1][0] == ""
    changed(path, "Plan", C3=2)
    assert "missing here" in calculated(path)["Acme"][1][0]
    assert pd.read_csv(write_orders(path, tmp_path, format="csv")[0])["Value"].tolist() == [24, 40]


def test_changes_on_any_sheet_are_read_back_beside_the_suggestion(two_weeks, tmp_path):
    write_table(two_weeks, path := tmp_path / "plan.xlsx")
    assert read_order_list(path)["order"].tolist() == [48, 10, 12, 3]
    changed(path, "Plan", C2=60)
    changed(path, "Acme", F4=0)
    orders = read_order_list(path)
    assert orders[["order", "suggested", "value"]].to_numpy().tolist()[:2] == [[60, 48, 30], [0, 10, 0]]
    for nonsense, message in (("lots", "row 2.*not a number"), (-1, "negative")):
        changed(path, "Plan", C2=nonsense)
        with pytest.raises(InputError, match=message):
            read_order_list(path)


def test_packs_and_arrivals_that_were_typed_over_are_read_back(order_list, tmp_path):
    plan = order_list(lead_time=[2, 10], delivery=lambda plan: plan["arrival"])
    write_table(plan, path := tmp_path / "plan.xlsx")
    packs = openpyxl.utils.get_column_letter(plan.columns.get_loc("packs") + 1)
    changed(path, "Plan", **{f"{packs}2": 6})
    for orders, expected in (
        (path, 72),
        (plan.assign(packs=[6, 10]), 72),
        (plan.assign(order=[60, 10]), 60),
        (plan.assign(packs=[6, 10], value=[36, 200]), 48),  # A download's change was taken back.
    ):
        assert read_order_list(orders)["order"].tolist() == [expected, 10]
    later = plan["arrival"] + pd.Timedelta(days=7)
    assert read_order_list(plan.assign(arrival=later))["delivery"].tolist() == later.tolist()


def test_an_order_that_is_taken_back_leaves_no_file_to_mail(order_list, tmp_path):
    write_orders(order_list(), tmp_path, format="csv")
    assert write_orders(order_list(rum=0), tmp_path, format="csv") == list(tmp_path.iterdir())


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_a_supplier_gets_only_its_own_order_of_today(two_weeks, tmp_path, format):
    paths = write_orders(two_weeks, tmp_path / "out", format=format)
    assert [path.name for path in paths] == [f"Acme 2026-03-02.{format}", f"Müller Söhne 2026-03-02.{format}"]
    order = pd.read_csv(paths[1], dtype=str) if format == "csv" else pd.read_excel(paths[1], header=2)[:-1]
    assert list(order) == [
        "Item",
        "Order on",
        "Delivery",
        "Packs",
        "Pack size",
        "Quantity",
        "Unit cost",
        "Value",
    ]
    assert order["Item"].tolist() == ["00417"] and float(order["Value"][0]) == 24


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        (
            "odoo",
            "partner_id,date_order,order_line/product_id,order_line/product_qty,order_line/price_unit,"
            "order_line/date_planned\nAcme,2026-03-02 12:00:00,00417,4,6,2026-03-04 12:00:00\n"
            ",,rum,10,20,2026-03-12 12:00:00\n",
        ),
        (
            "erpnext",
            "Supplier,Date,Item Code (Items),Required By (Items),Quantity (Items),UOM (Items),Rate (Items)\n"
            "Acme,2026-03-02,00417,2026-03-04,4,Box,6\n,,rum,2026-03-12,10,,20\n",
        ),
        ("shopify", "SKU,Barcode,Supplier SKU,Quantity,Cost,Tax\n00417,,T-1,48,0.5,\nrum,,,10,20.0,\n"),
    ],
)
def test_the_layouts_of_stock_systems(order_list, tmp_path, format, expected):
    orders = order_list(supplier="Acme", purchase_unit=["Box", ""], supplier_code=["T-1", ""])
    assert [path.read_text() for path in write_orders(orders, tmp_path, format=format)] == [expected]


def test_transfers_are_picked_and_not_bought(order_list, tmp_path):
    orders = order_list(item=["Depot / rum", "Mall / rum"], supplied_by=["", "Depot"], supplier="Acme")
    orders.insert(1, "store", ["Depot", "Mall"])
    orders.insert(2, "product", "rum")
    write_table(orders, tmp_path / "plan.xlsx")
    sheets = calculated(tmp_path / "plan.xlsx")
    assert sheets["Totals"][-1] == ["Total", "24.00"] and sheets["Acme"][-1][-1] == "24.00"
    assert sheets["Depot to Mall"][0][0] == "Picking list: Depot to Mall"
    assert sheets["Depot to Mall"][-1][-1] == "10" and "Value" not in sheets["Depot to Mall"][2]
    bought = pd.read_csv(*write_orders(orders, tmp_path, format="erpnext"))
    assert bought[["Set Target Warehouse", "Item Code (Items)"]].to_numpy().tolist() == [["Depot", "rum"]]


def test_names_that_a_file_system_would_merge_get_a_file_each(order_list, tmp_path):
    paths = write_orders(order_list(supplier=["../a/b", "A:B"]), tmp_path, format="csv")
    assert len({path.name.casefold() for path in paths}) == 2 and {path.parent for path in paths} == {
        tmp_path
    }


@pytest.mark.parametrize(
    ("changes", "format", "message"),
    [({"supplier": ""}, "odoo", "needs a supplier"), ({"rum": 1.5}, "shopify", "whole"), ({}, "sap", "odoo")],
)
def test_what_a_system_would_reject_is_refused(order_list, tmp_path, changes, format, message):
    with pytest.raises(InputError, match=message):
        write_orders(order_list(**changes), tmp_path, format=format)
