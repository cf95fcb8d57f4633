"""What workbooks, pandas and Polars really hand over."""

import datetime
import decimal
import io

import numpy as np
import odf.table
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet

import dro_newsvendor as dn
from dro_newsvendor.panel.routes import load_panel
from dro_newsvendor.tables import parse_duration, read_series

QUICK = {"critical_ratio": 0.5, "model": "scarf", "forecast": "history"}
SUNDAYS = pd.date_range("2026-01-04", "2026-03-01", freq="W")


def workbook(rows, formats=()):
    book = openpyxl.Workbook()
    for row in [[], *rows]:
        book.active.append([None, *row])
    for cell, shown in dict(formats).items():
        book.active[cell].number_format = shown
    book.save(data := io.BytesIO())
    return io.BytesIO(data.getvalue())


def test_a_cell_that_shows_a_percentage_or_a_duration():
    rows = [["SKU", "Holding cost", "Shelf life"], ["A", 0.4, datetime.timedelta(days=2)]]
    item = dn.read_items(workbook(rows, {"C3": "0%"})).iloc[0].to_dict()
    assert item == {"holding_rate": 0.4, "shelf_life": 2, "shelf_life_unit": "day"}
    lifts = workbook([["date", "percent"], ["2026-03-02", 0.4]], {"C3": "0.0%"})
    assert read_series("adjustments", lifts)["percent"].tolist() == [40]


def test_a_unit_a_currency_or_a_month_that_only_the_format_shows():
    rows = [["SKU", "Lead time", "Cost", "Expiry", "Stock"], ["A", 2, 30, datetime.date(2026, 3, 1), 5]]
    book = workbook(rows, {"C3": '0" weeks"', "D3": "#,##0.00 [$SEK-41D]", "E3": "mmm-yy"})
    item = dn.read_items(book, rates={"SEK": 0.1}).iloc[0]
    assert item[["lead_time_unit", "cost", "expires"]].tolist() == ["week", 3, pd.Timestamp("2026-03-31")]


@pytest.mark.parametrize("row", [['=UPPER("a")', 4], ["A", "=1+3"]])
def test_a_formula_as_the_item_or_as_a_bare_quantity(row):
    with pytest.raises(dn.InputError, match="Open the workbook"):
        dn.read_items(workbook([["SKU", "Qty"], row]))


def test_percentages_and_formulas_in_ods():
    def sheet(**cell):
        book, table = OpenDocumentSpreadsheet(), odf.table.Table(name="Stock")
        for cells in ([], ["", "SKU", "Holding cost", "Name"], ["", "A", cell, "Rye"]):
            table.addElement(row := odf.table.TableRow())
            for one in cells or [""]:
                own = {"valuetype": "string", "stringvalue": one} if one else {}
                row.addElement(odf.table.TableCell(**(one if one is cell else own)))
        book.spreadsheet.addElement(table)
        book.write(data := io.BytesIO())
        return io.BytesIO(data.getvalue())

    assert dn.read_items(sheet(valuetype="percentage", value=0.4))["holding_rate"].item() == 0.4
    with pytest.raises(dn.InputError, match="Open the workbook"):
        dn.read_items(sheet(formula="of:=1+2"))


@pytest.mark.parametrize(
    ("header", "cell", "said"),
    [("Holding cost", 0.4, "percentages"), ("Stock", xlwt.Formula("1+2"), "save it")],
)
def test_what_xls_hides_is_asked_about(header, cell, said):
    sheet = (book := xlwt.Workbook()).add_sheet("Stock")
    for at, one in enumerate(["SKU", header, "Price", "A", cell, 4]):
        sheet.write(*divmod(at, 3), one)
    book.save(data := io.BytesIO())
    with pytest.raises(dn.InputError, match=said):
        dn.read_items(io.BytesIO(data.getvalue()))


def test_only_formulas_whose_values_are_needed_stop_the_run():
    assert dn.read_items(workbook([["SKU", "Stock", "Value"], ["A", 4, "=C3*2"]]))["on_hand"].tolist() == [4]
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["Date", "Sold"], ["2026-03-02", "=1+2"], ["2026-03-03", "=2+2"]]):
            sheet.write_row(row, 0, cells)
    with pytest.raises(dn.InputError, match="Open the workbook"):
        dn.read_sales(io.BytesIO(data.getvalue()))


@pytest.mark.parametrize(
    "days", [pd.Timedelta(days=2), np.timedelta64(48, "h"), datetime.timedelta(2), "P2D"]
)
def test_a_time_difference_is_a_duration(days):
    assert parse_duration(days)[:2] == (2, "day")
    item = dn.read_items(pd.DataFrame({"item": ["A"], "lead_time": [days]})).iloc[0]
    assert item.tolist() == [2, "day"]


def counted(sales, **options):
    """Return how much of an order that is due on Friday, 13 March, counts in the week after 1 March."""
    due = pd.DataFrame({"item": ["item"], "date": [pd.Timestamp("2026-03-13")], "quantity": 30})
    return dn.plan_orders(sales, open_orders=due, **QUICK, **options)["open_orders_counted"].item()


def test_weeks_that_are_dated_by_their_last_day():
    unknown = pd.DataFrame({"date": SUNDAYS.to_numpy(), "demand": 100})
    assert counted(unknown.rename(columns={"date": "Week ending"})) == 0
    assert counted(pd.Series(100, SUNDAYS)) == 0
    assert counted(unknown, start="2026-03-02") == 0
    with pytest.raises(dn.InputError, match="--dated-by end"):
        counted(unknown)
    assert [counted(dn.read_sales(unknown, dated_by=end)) for end in ("start", "end")] == [30, 0]


def test_an_adjustment_falls_in_the_quarter_that_ends_after_it():
    sales = pd.Series(100, pd.date_range("2023-03-31", "2025-12-31", freq="QE"))
    lift = pd.DataFrame({"date": ["2026-02-10"], "percent": 50})
    assert dn.plan_orders(sales, adjustments=lift, **QUICK)["mean"].item() == 150


@pytest.fixture(scope="module")
def hourly():
    times = pd.date_range("2025-10-12", "2025-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
    return pd.DataFrame({"item": "A", "date": times, "demand": np.where(times.hour == 12, 50.0, 5)})


def test_the_noon_peak_stays_at_noon_when_the_clocks_change(hourly):
    forecast = dn.forecast_demand(hourly, horizon=24).to_frame([])
    assert forecast["date"][forecast["mean"].idxmax()] == pd.Timestamp("2025-10-28 12:00")


@pytest.mark.parametrize("as_text", [False, True])
def test_forecasts_in_utc_are_for_the_same_instant(hourly, as_text):
    times = pd.date_range("2025-10-27 20:00", periods=30, freq="h", tz="UTC")
    own = pd.DataFrame({"item": "A", "date": times, "forecast": np.where(times.hour == 11, 90.0, 5)})
    own = io.StringIO(own.to_csv(index=False)) if as_text else own
    forecast = dn.forecast_demand(hourly, horizon=24, forecast=own).to_frame([])
    assert forecast["date"][forecast["mean"].idxmax()].hour == 12


def test_a_column_named_forecast_comes_before_a_models_intervals():
    sales = pd.DataFrame({"item": "A", "date": pd.date_range("2026-02-01", periods=20), "demand": 10})
    own = pd.DataFrame({"unique_id": ["A"], "ds": "2026-02-21", "forecast": 12, "M-lo-80": 50, "M-hi-80": 70})
    assert dn.forecast_demand(sales, horizon=1, forecast=own).to_frame([])["mean"].item() == pytest.approx(12)


def test_wide_whole_numbers_decimals_and_emoji(tmp_path):
    sales = pl.DataFrame({"item": 7, "date": [1, 2], "demand": [3, 3]}).cast(pl.Int128)
    items = pd.DataFrame({"item": [7], "supplier": "Mill 🌾" * 9, "cost": decimal.Decimal("1.5")})
    plan = dn.plan_orders(sales, items=items, **QUICK)
    dn.write_table(plan, tmp_path / "orders.xlsx")
    assert plan["value"].tolist() == [4.5]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_last_weeks_list_is_this_weeks_open_orders(tmp_path, suffix):
    sales = pd.DataFrame(
        {"item": "A", "date": pd.date_range("2026-01-05", periods=9, freq="7D"), "demand": 100}
    )
    options = {"items": pd.DataFrame({"item": ["A"], "on_hand": 200}), "lead_time": 2, **QUICK}
    dn.write_table(
        dn.plan_orders(sales[:-1], periods=3, **options).assign(order=70), tmp_path / f"l.{suffix}"
    )
    assert (
        dn.plan_orders(sales, open_orders=tmp_path / f"l.{suffix}", **options)["open_orders_counted"].item()
        == 70
    )


def test_folders_decimals_and_a_repeated_hour_on_dask(hourly, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    sales = pd.DataFrame({"item": "00417", "date": range(1, 9), "demand": decimal.Decimal("3.5")})
    sales.to_parquet(tmp_path, partition_cols=["item"])
    frames = dd.read_parquet(tmp_path), dd.from_pandas(sales, 1), dd.from_pandas(hourly, 1)
    for local, distributed in zip((sales, sales, hourly), frames, strict=True):
        ours, theirs = (load_panel(one, None, None, None).chunks.gather()[0] for one in (local, distributed))
        assert list(ours.items) == list(theirs.items) and np.array_equal(ours.demand, theirs.demand)
