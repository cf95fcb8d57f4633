"""Wide tables, grouped reports, samples, and what is refused because its layout is unclear."""

import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dro_newsvendor import read_sales
from dro_newsvendor.errors import InputError

RYE_AND_CAKE = {"Cake": [1, 0, 2], "Rye": [3, 2, 4]}
LAYOUTS = tomllib.loads((Path(__file__).parent / "layouts.toml").read_text("utf-8"))
ROWS = "\nRye,3,2,4\nCake,1,0,2"


@pytest.mark.parametrize(
    ("header", "first", "unit"),
    [
        ("Item,Jan 2026,Feb 2026,Mar 2026", "2026-01-01", "month"),
        ("Item,Nov-25,Dec-25,Jan-26", "2025-11-01", "month"),
        ("Artikel,Okt. 25,Nov. 25,Dez. 25", "2025-10-01", "month"),
        ("Producto,ene-26,feb-26,mar-26", "2026-01-01", "month"),
        ("Item,2026-01,2026-02,2026-03", "2026-01-01", "month"),
        ("Item,01/2026,02/2026,03/2026", "2026-01-01", "month"),
        ("Item,01.2026,02.2026,03.2026", "2026-01-01", "month"),
        ("Item,202511,202512,202601", "2025-11-01", "month"),
        ("Item,2026M01,2026M02,2026M03", "2026-01-01", "month"),
        ("Sales 2025\nItem,janvier,février,mars", "2025-01-01", "month"),
        (",2025,,2026\nItem,Nov,Dec,Jan", "2025-11-01", "month"),
        ("Item,Qty Jan 2026,Qty Feb 2026,Qty Mar 2026", "2026-01-01", "month"),
        ("Item,Q4 2025,Q1 2026,2026-Q2", "2025-10-01", "quarter"),
        ("Item,2025-W52,2026-W01,2026-W02", "2025-12-22", "week"),
        ("Artikel,KW 10/2026,KW 11/2026,KW 12/2026", "2026-03-02", "week"),
        ("Article,S10 2026,S11 2026,S12 2026", "2026-03-02", "week"),
        ("Item,202613,202614,202615", "2026-03-23", "week"),
        ("Item,w/c 2 Mar 2026,w/c 9 Mar 2026,w/c 16 Mar 2026", "2026-03-02", "week"),
        ("Item,2026-03-02/2026-03-08,2026-03-09/2026-03-15,2026-03-16/2026-03-22", "2026-03-02", "week"),
        ("Sum of Qty,Column Labels,,\nRow Labels,13/03/2026,14/03/2026,15/03/2026", "2026-03-13", "day"),
        ("March 2026\n,Fri 13 Mar,Sat 14 Mar,Sun 15 Mar", "2026-03-13", "day"),
        ("Item,46083,46084,46085", "2026-03-02", "day"),
        ("Item,Week 1,Week 2,Week 3", 1, "period"),
        ("Item,KW51,KW52,KW1", 51, "period"),
        ("Item,Nov,Dec,Jan", 11, "period"),
        ("Item,1,2,3", 1, "period"),
    ],
)
def test_periods_across(header, first, unit, inspect, demand):
    reading = inspect(header + ROWS)
    assert reading.calendar.periods[0] == (first if unit == "period" else pd.Timestamp(first))
    assert reading.calendar.unit == unit
    assert demand(header + ROWS) == RYE_AND_CAKE


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_understood(name, demand):
    assert demand(LAYOUTS[name]) == RYE_AND_CAKE


@pytest.mark.parametrize(
    "source",
    [
        "3\n2\n4.5",
        "demand\n3\n2\n4.5",
        "Croissants\n3\n2\n4,5",
        "3\n2\n4,5",
        "```csv\ndemand,remarks\n3,rain\n2,\n4.5,\n```",
        ",demand\n0,3\n1,2\n2,4.5",
        "Date,Cups sold,Temperature\n2026-03-02,3,11\n2026-03-03,2,12\n2026-03-04,4.5,9",
        "ds,y\n2026-03-02,3\n2026-03-03,2\n2026-03-04,4.5",
        "Date,Croissants\n2026-03-02,3\n2026-03-03,2\n2026-03-04,4.5",
        "Item,2026-03-02,2026-03-03,2026-03-04\nRye,3,2,4.5",
        [3, 2, 4.5],
        np.array([3, 2, 4.5]),
        pd.Series([3, 2, 4.5]),
        pd.Series([3, 2, 4.5], index=pd.period_range("2026-01", periods=3, freq="M"), name="Rye"),
    ],
)
def test_a_single_series(source, demand):
    assert list(demand(source).values()) == [[3, 2, 4.5]]


def test_a_series_is_demand_whatever_it_looks_like(demand):
    assert demand(pd.Series([1.25] * 12, name="Flour")) == {"Flour": [1.25] * 12}


def test_an_array_has_a_column_per_item(demand):
    assert demand(np.array([[3, 1], [2, 0], [4, 2]])) == {"0": [3, 2, 4], "1": [1, 0, 2]}


def test_a_row_per_month_and_a_column_per_day(inspect):
    days = ",".join(map(str, range(1, 32)))
    text = f"Year,Month,{days}\n2026,February,{'2,' * 28},,\n2026,March,{'3,' * 30}3"
    assert inspect(text).history["demand"].tolist() == [2] * 28 + [3] * 31


@pytest.mark.parametrize(
    "name", ["Total Greek Yoghurt", "Colgate Total", "Dim Sum", "Product 1", "Date loaf"]
)
def test_an_item_is_not_mistaken_for_a_keyword(name, demand):
    expected = {name: [1, 0, 2], "Rye": [3, 2, 4]}
    assert demand(f"Item,d1,d2,d3\nRye,3,2,4\n{name},1,0,2") == expected
    assert demand(f"Date,Rye,{name}\n2026-03-02,3,1\n2026-03-03,2,0\n2026-03-04,4,2") == expected


def test_items_across_with_everyday_names(demand):
    text = "Date,Pound cake,Brownie,Table water,Order of fries\n2026-03-02,3,1,5,7\n2026-03-03,2,0,6,8"
    assert list(demand(text)) == ["Brownie", "Order of fries", "Pound cake", "Table water"]


def test_sizes_of_one_name_are_separate_items(demand):
    text = "Date,Item,Size,Qty\n2026-03-02,Latte,Small,3\n2026-03-02,Latte,Large,1"
    assert demand(text) == {"Latte - Large": [1], "Latte - Small": [3]}


def test_a_line_without_a_code_is_matched_by_name(demand):
    text = "Date,SKU,Name,Qty\n2026-03-02,A1,Rye,3\n2026-03-03,,Rye,2\n2026-03-03,,Special,1"
    assert demand(text) == {"A1": [3, 2], "Special": [0, 1]}


def test_a_line_number_is_not_an_item_code(demand):
    text = "Date,Item #,Item Name,Qty\n1,1,Rye,3\n1,2,Cake,1\n2,1,Cake,2\n2,2,Rye,4"
    assert demand(text) == {"Cake": [1, 2], "Rye": [3, 4]}


def test_a_void_flag_on_an_orders_first_line_is_that_lines_own(demand):
    text = "Time,Order,Item,Qty,Void\n2026-03-02 09:00,1,Rye,3,Y\n2026-03-02 09:00,1,Cake,1,\n"
    text += "2026-03-02 10:00,2,Rye,2,"
    assert demand(text) == {"Cake": [1], "Rye": [2]}


def test_statuses_can_be_kept_and_dropped(demand):
    text = (
        "Date,Item,Qty,Status\n2026-03-02,Rye,1,Paid\n2026-03-02,Rye,2,Refunded\n2026-03-02,Rye,4,On hold\n"
    )
    text += "2026-03-02,Rye,8,Partially refunded"
    assert demand(text) == {"Rye": [13]}
    assert demand(text, keep="refunded", drop="on hold") == {"Rye": [11]}


def test_totals_that_do_not_match_are_reported(inspect):
    assert "do not match" in inspect("Item,Date,Qty\nRye,2026-03-02,3\nRye,2026-03-03,2\nTotal,,7").headline


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Item,Sales\n2026-03-02,Rye,12.60\n2026-03-03,Rye,8.40", "no quantity column"),
        ("Datum;Artikel;Umsatz\n2.3.2026;Rye;12\n3.3.2026;Rye;8", "no quantity column"),
        ("Date,Item,Stock on hand\n2026-03-02,Rye,12\n2026-03-03,Rye,8", "no quantity column"),
        ("Date,Item\n2026-03-02,Rye\n2026-03-03,Rye", "no quantity column"),
        ("Order,Date,Item,Total\n1,2026-03-02,Rye,4.20\n2,2026-03-02,Rye,12.60", "no quantity column"),
        ("Receipt,Date,Item,Lkm\n1,2026-03-02,Rye,4\n2,2026-03-02,Rye,1", "no quantity column"),
        ("Date,Revenue\n2026-03-02,120\n2026-03-03,80", "no quantity column"),
        ("Item,Jan 2026,Feb 2026\nRye,$12.60,$8.40", "money"),
        ("Sum of Revenue,Jan 2026,Feb 2026\nRye,12.60,8.40", "money"),
        ("Date,Order\n2026-03-02,3\n2026-03-03,2", "no quantity column"),
        (
            "Date,Item,Qty\n2026-03-02,Rye,3\nDate,Payment,Amount\n2026-03-02,Cash,120",
            "Another table.*line 3",
        ),
        ("Week,Mon,Tue,Wed,Thu,Fri\n2026-03-02,1,2,3,4,5", "each day of the week"),
        ("Item,Qty\nRye,3\nRye,2", "no date column"),
        ("Date,Item,Qty A,Qty B\n2026-03-02,Rye,3,4", "Both 'Qty A' and 'Qty B'"),
        ("Date,Foo,Bar,Qty\n2026-03-02,a,x,1\n2026-03-02,a,y,1\n2026-03-02,b,x,1", "Any of 'Foo', 'Bar'"),
        ("Date,Item,Qty,Unit\n2026-03-02,Rye,3,box\n2026-03-03,Rye,2,pcs", "several units"),
        ("Date,Item,Qty\n2026-03-02,Rye,3 kg\n2026-03-03,Rye,200 g", "several units"),
        ("Date,Item,Qty,Movement type\n2026-03-02,Rye,30,101\n2026-03-02,Rye,2,601", "stock movements"),
        ("Item,2026-03-02,2026-03-O3,2026-03-04\nRye,3,2,4", "'2026-03-O3'.*not a"),
        ("Item,Jan,Feb,Jan\nRye,3,2,4", "2 columns for 'Jan'"),
        ("Item,d1,d2,d3\nRye,3,lots,4", "line 2.*'lots' in column 'd2'"),
        ("Item,Date,Qty\nRye,2026-03-02,3\nRye,,2\nRye,2026-03-04,4", "line 3.*blank"),
        ("Date,Item,Qty,Status\n2026-03-02,Rye,1,Cancelled", "No sales are left"),
    ],
)
def test_an_unclear_table_is_refused(text, message, inspect):
    with pytest.raises(InputError, match=message):
        inspect(text)


def test_every_column_can_be_named(inspect):
    text = "a,b,c,d,e,f\nRye,2026-03-02,3,ja,5,1\nRye,2026-03-03,2,nein,,0"
    names = {"date_column": "b", "demand_column": "c", "stockout_column": "d", "ordered_column": "e"}
    history = inspect(text, keys="a", returns_column="f", **names).history
    assert history[["demand", "stockout"]].to_numpy().tolist() == [[2, True], [2, False]]
    np.testing.assert_array_equal(history["ordered"], [5, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date_colum": "x"}, "Did you mean 'date_column'"),
        ({"demand_column": "Qyt"}, "Did you mean 'Qty'"),
        ({"date_order": "dym"}, "one of 'dmy'"),
        ({"header_row": "2"}, "whole number"),
        ({"only": "Item=Bun"}, "Choose from 'Rye'"),
    ],
)
def test_a_wrong_option_names_the_right_one(options, message, inspect):
    with pytest.raises(InputError, match=message):
        inspect("Date,Item,Qty\n2026-03-02,Rye,3", **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,Item,Material,Qty\n1,10,A7,3\n1,20,B9,1\n2,10,B9,2\n2,20,A7,4", {"A7": [3, 4], "B9": [1, 2]}),
        ("Date,Product line,Product name,Qty\n1,Bread,Rye,3\n1,Bread,Bun,1", {"Bun": [1], "Rye": [3]}),
        ("date,item,sales,ordered\n1,Rye,3,5", {"Rye": [3]}),
        ("Date,Item,Qty,Qty sold YTD\n1,Rye,3,3\n2,Rye,2,5", {"Rye": [3, 2]}),
        ("Date,Item,Qty\n1,A,3\n1,B,1\n1,,4\n2,A,2\n2,B,2\n2,,4", {"A": [3, 2], "B": [1, 2]}),
        (
            "Item,d1,d2\nRye,3,\nBun,,\nCake,1,1\n\nCorner Bakery",
            {"Bun": [0, 0], "Cake": [1, 1], "Rye": [3, 0]},
        ),
        ("Item,d1,d2\nBread,,\nRye,3,0\nPrinted 16 March 2026", {"Rye": [3, 0]}),
        (
            ",Date,Name,Qty\nRye,,,\n,2026-03-02,Cafe,3\nCake,,,\n,2026-03-02,Cafe,1",
            {"Cake": [1], "Rye": [3]},
        ),
        ("Date,Item,Qty,Refunded\n1,Rye,3,no\n1,Rye,1,yes", {"Rye": [3]}),
        ("Date,Item,Qty,Is return\n1,Rye,3,no\n1,Rye,1,yes", {"Rye": [2]}),
        ("Date,Item,Qty,Status\n1,Rye,3,Paid\n1,Rye,1,Refunded\n1,Rye,-1,Paid", {"Rye": [3]}),
        ("Date,Item,Qty,Status\n1,Rye,3,Paid\n1,Rye,1,Void\n1,Rye,-1,Void", {"Rye": [3]}),
        ("Date,Item,Qty,Outcome\n1,Rye,3,Successful\n1,Rye,1,Failed", {"Rye": [3]}),
        ("Date,Item,Qty,Document\n1,Rye,3,Invoice\n1,Rye,1,Credit note", {"Rye": [2]}),
        ("Date,Item,Qty,Voided in POS\n1,Rye,3,\n1,Rye,1,X", {"Rye": [3]}),
        ("Date,SKU,Name,Qty\n1,-,Rye,3\n1,0,Cake,2\n1,0,Bun,1", {"Bun": [1], "Cake": [2], "Rye": [3]}),
        ("Fecha,Nombre del producto,Cant.\n1,Pan,3", {"Pan": [3]}),
        ("Jour,Produit,Nombre\n1,Pain,3", {"Pain": [3]}),
        (
            "Date,Location,Item,Qty\n1,A,Rye,3\n1,B,Rye,2\n1,,Rye,1",
            {"(blank) / Rye": [1], "A / Rye": [3], "B / Rye": [2]},
        ),
        ("Date,Shop,Item,Qty\n1,Main,Rye,3\n2,MAIN.,Rye,2", {"Rye": [3, 2]}),
        ("Date,X,Y,Item D\n1,3,2,1", {"Item D": [1], "X": [3], "Y": [2]}),
        ("Date,Item,Qty,Payment type\n1,Rye,3,Credit\n1,Rye,1,Transfer", {"Rye": [4]}),
    ],
)
def test_a_lookalike_does_not_mislead(text, expected, demand):
    assert demand(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Item,Last sold,Qty\nRye,2026-03-15,29\nCake,2026-03-14,16",
        "From,To,Item,Qty\n2026-03-02,2026-03-15,Rye,29\n2026-03-02,2026-03-15,Cake,16",
    ],
)
def test_one_total_per_item_is_not_a_history(text, inspect):
    with pytest.raises(InputError, match="no date column"):
        inspect(text)


@pytest.mark.parametrize("rows", ["1,417,3\n2,417,2\n2,520,1\n3,417,4", "1,00417,3\n2,00417,2\n3,00520,5"])
def test_numeric_codes_under_an_unknown_header_are_not_quantities(rows):
    assert read_sales(io.StringIO(f"period,ndc,picked_qty\n{rows}"))["demand"].sum() == 10
