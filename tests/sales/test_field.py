"""Kinds of export that are easily misread, and the cures that refusals print."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.cli import main


def size(reading):
    return reading.item_count, len(reading.calendar.periods), reading.history["demand"].sum()


def table(header, rows):
    return "\n".join([header] * bool(header) + [",".join(map(str, row)) for row in rows])


DAYS = pd.date_range("2025-03-03", periods=28).strftime("%Y-%m-%d")


@pytest.mark.parametrize(
    ("name", "expected", "said"),
    [
        ("codes_p_weeks_across", (12, 8, 852), "8 periods"),
        ("japanese_price_qty_amount", (3, 15, 61), "'個数' was taken for the quantity"),
        ("headerless_member_number", (4, 10, 40), "customer's number"),
        ("semimonth", (1, 30, 2972), "15-day periods"),
        ("busy_days_far_apart", (6, 43, 1654), "34 days with no line sold zero"),
        ("retail_week_53", (1, 36, 1947), "week 53"),
        ("part_last_day", (1, 18, 1061), "stops during 2025-03-19"),
        ("part_last_month", (2, 18, 10380), "2025-06-01, may be incomplete"),
        ("unlisted_nan", (2, 28, 1877), "9 blanks read as unknown"),
        ("bar_after_midnight", (1, 39, 1838), "--day-start 5"),
        ("stockout_indicator", (1, 30, 273), "19 lines sold out"),
        ("stock_zero_days", (1, 42, 1603), "11 lines sold out"),
        ("receipts_wide_total_place", (4, 10, 106), "taken for items"),
        ("productline_or_gender", (3, 10, 129), "'Productline' was taken"),
        ("english_months_price_qty_rows", (3, 24, 2192), "'Price' cells dropped"),
        ("headerless_split_date", (2, 12, 2150), "taken for the date"),
    ],
)
def test_a_sample_is_read_and_its_guess_is_in_the_headline(name, expected, said, inputs, inspect):
    reading = inspect(inputs / "field" / f"{name}.csv")
    assert size(reading) == expected
    assert said in reading.headline


@pytest.mark.parametrize("header", ["Ref,W1,W2,W3", "Varenr,W1,W2,W3", ",Jan 2026,Feb 2026,Mar 2026"])
def test_codes_that_look_like_periods_stay_items(header, demand):
    assert demand(f"{header}\nM1,3,2,4\nM2,1,0,2") == {"M1": [3, 2, 4], "M2": [1, 0, 2]}


def test_weeks_may_be_numbered_beyond_a_year(inspect):
    assert size(inspect(table("Item,Week,Qty", [("a", f"W{n}", 2) for n in range(104)]))) == (1, 104, 208)


@pytest.mark.parametrize("header", ["Дата,Товар,Кол,Цена,Сумма", "Päivä,Tuote,Kpl,Hinta,Yhteensä", ""])
@pytest.mark.parametrize(("quantities", "prices"), [((2, 3, 7), (4.5, 12.25)), ((200, 350, 120), (3, 8))])
def test_quantity_times_price_is_the_amount_in_any_language(header, quantities, prices, demand):
    rows = [
        (day, item, count + shift, price, (count + shift) * price)
        for day, count in zip(DAYS, quantities, strict=False)
        for item, price, shift in zip(("kahvi", "leipä"), prices, (0, 1), strict=True)
    ]
    assert demand(table(header, rows)) == {"kahvi": list(quantities), "leipä": [q + 1 for q in quantities]}


@pytest.mark.parametrize("header", ["日期,销售额,利润", "Data,Przychód,Zysk", "Tarih,Ciro,Kâr"])
def test_money_in_an_unknown_language_is_refused(header, inspect):
    with pytest.raises(dn.InputError, match="no quantity column"):
        inspect(table(header, [(day, 1000 + 50 * n, 200 + 10 * n) for n, day in enumerate(DAYS)]))


@pytest.mark.parametrize("days", [(1, 15), (1, 16), (15, 31), (1, 11, 21), (10, 20, 31), (1, 8, 15, 22)])
def test_parts_of_months_are_periods(days, inspect):
    months = pd.date_range("2024-01-01", periods=16, freq="MS")
    dates = pd.DatetimeIndex([m.replace(day=min(day, m.days_in_month)) for m in months for day in days])
    reading = inspect(pd.DataFrame({"date": dates[:-5].delete(7), "qty": 90}))
    assert (reading.history["demand"] == 90).all()
    assert reading.calendar.following(5).tolist() == dates[-5:].tolist()


def test_retail_months_of_four_and_five_weeks_are_periods(inspect):
    dates = pd.Timestamp("2024-02-04") + pd.to_timedelta(np.cumsum([4, 4, 5] * 6), unit="W")
    reading = inspect(pd.DataFrame({"date": dates[:-4], "qty": 90}))
    assert reading.calendar.following(4).tolist() == dates[-4:].tolist()


def test_retail_weeks_follow_each_other_over_several_years(inspect):
    weeks = [(year, week) for year in range(2019, 2025) for week in range(1, 53 + (year == 2023))]
    reading = inspect(table("year,week,qty", [(*week, n) for n, week in enumerate(weeks)]))
    assert (np.diff(reading.calendar.periods) == pd.Timedelta(days=7)).all()
    assert reading.history["demand"].tolist() == list(range(len(weeks)))


def test_a_weekly_market_and_a_shop_with_holidays_stay_closed(inspect):
    year = pd.date_range("2025-01-01", "2025-12-31")
    for dates in (year[year.day_of_week.isin([2, 5])], year[year.day_of_week < 6].delete([20, 21, 90, 200])):
        reading = inspect(pd.DataFrame({"date": dates, "qty": 80}))
        assert len(reading.history) == len(dates) and "taken as closed" in reading.headline


def test_an_export_that_stops_at_noon_loses_its_last_day_unless_told(inspect):
    times = pd.date_range("2025-03-03", "2025-03-17 12:00", freq="23min")
    log = pd.DataFrame({"Time": times[(times.hour >= 9) & (times.hour < 19)], "Qty": 1})
    log["Receipt"] = log.index
    assert inspect(log).calendar.periods[-1] == pd.Timestamp("2025-03-16")
    assert inspect(log, until="2025-03-17").history["demand"].sum() == len(log)
    assert "stops" not in inspect(log[log["Time"] < "2025-03-17"]).headline


def test_unknown_values_are_not_zeros(inputs):
    history = dn.read_sales(inputs / "field" / "unlisted_nan.csv")
    assert history["demand"].isna().sum() == 9 and (history["demand"] != 0).all()
    assert dn.plan_orders(history, critical_ratio=0.9)["order"].between(42, 54).all()


def test_blanks_of_a_slow_item_are_zeros_unless_skipped(demand):
    text = table("Date,Qty", zip(DAYS, [1, "", 2, "", "", 1], strict=False))
    assert demand(text) == {"item": [1, 0, 2, 0, 0, 1]}
    np.testing.assert_array_equal(demand(text, blanks="skip")["item"], [1, np.nan, 2, np.nan, np.nan, 1])


def test_a_business_day_can_end_after_midnight(inputs, inspect, demand):
    reading = inspect(inputs / "field" / "bar_after_midnight.csv", day_start=5)
    assert set(reading.calendar.periods.day_name()) == {"Friday", "Saturday"}
    assert reading.history["demand"].iloc[0] == 38 + 33
    apart = "Date,Time,Qty\n2025-03-07,11:30 PM,1\n2025-03-08,12:10 AM,2\n2025-03-08,12:10 PM,4"
    assert demand(apart, day_start=4) == {"item": [3, 4]}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("is_out_of_stock", "0 1 0"),
        ("OOS flag", "N Y N"),
        ("Stockout hours", "0 5.5 0"),
        ("In stock", "True False True"),
        ("Closing stock", "12 0 40"),
        ("Lagerbestand", "3 -1 9"),
        ("Stock status", "in_stock out_of_stock in_stock"),
    ],
)
def test_sell_outs_under_other_headers(header, cells, inspect):
    text = table(f"Date,Qty,{header}", zip(DAYS, [5, 3, 6], cells.split(), strict=False))
    assert inspect(text).history["stockout"].tolist() == [False, True, False]
    assert "stockout" not in inspect(text, stockout_column="none").history


def test_todays_stock_on_every_line_is_no_sell_out(inspect):
    assert "stockout" not in inspect(table("Date,Qty,Stock", [(day, 5, 0) for day in DAYS])).history


def test_days_without_stock_scale_a_months_sales(inputs, demand):
    scaled = demand(inputs / "field" / "months_days_out.csv")["item"]
    assert scaled[-5:] == pytest.approx(
        [261, 158 * 30 / 15, 92 * 31 / 11, 49 * 31 / 6, 99 * 28 / 8], abs=0.01
    )


def test_in_stock_flags_in_a_table_of_their_own(inputs, inspect):
    sales, flags = inputs / "field" / "weekly_sales.csv", inputs / "field" / "weekly_in_stock.csv"
    long = pd.read_csv(flags).melt(["Store", "Product"], var_name="Date", value_name="In stock")
    expected = (~long.sort_values(["Store", "Product", "Date"])["In stock"]).tolist()
    for source in (flags, long, long.assign(OOS=~long["In stock"]).drop(columns="In stock")):
        assert inspect(sales, in_stock=source).history["stockout"].tolist() == expected
    with pytest.raises(dn.InputError, match="no item and period"):
        inspect(sales, in_stock=long.assign(Store=long["Store"] + 5))
    with pytest.raises(dn.InputError, match=r"--in-stock weekly_in_stock\.csv"):
        inspect([sales, flags])


def test_a_state_is_a_status_only_if_its_cells_say_so(inputs, inspect, demand):
    assert "status" not in inspect(inputs / "field" / "state_as_status.csv").columns
    assert demand("Date,Item,Qty,State\n1,Rye,3,sale\n1,Rye,1,draft") == {"Rye": [3]}


def test_the_parts_of_a_date_can_be_named(demand):
    assert demand("a,b,c,d\n3,2025,1,7\n3,2025,2,9", date_column="b+a+c", demand_column="d") == {
        "item": [7, 9]
    }


@pytest.mark.parametrize(
    "text",
    [
        "rye,2025,3,13,3\nbun,2025,3,13,1\nrye,2025,3,14,2\nbun,2025,3,14,5",
        "13,3,2025,rye,3\n13,3,2025,bun,1\n14,3,2025,rye,2\n14,3,2025,bun,5",
        "Receipt,Date,rye,bun\n1,2025-03-13,3,\n2,2025-03-13,,1\n3,2025-03-14,2,\n4,2025-03-14,,5",
    ],
)
def test_dates_in_parts_and_numbered_receipts(text, demand):
    assert demand(text) == {"bun": [1, 5], "rye": [3, 2]}


def test_codes_beside_weeks_under_unknown_headers(demand):
    assert demand("Varenr,Uge,Antal\nP1,W1,3\nP2,W1,1\nP1,W2,2\nP2,W2,5") == {"P1": [3, 2], "P2": [1, 5]}


def test_thirteen_periods_a_year_are_four_weeks_each(inspect):
    text = table("Year,Period,Qty", [(year, n, 5) for year in (2023, 2024) for n in range(1, 14)])
    assert str(inspect(text).calendar) == "26 4-week periods from 2023-01-02 to 2024-12-02"


WEATHER = "Date,Rye,Rain jacket,Max temp (C),is_holiday\n2026-03-02,3,1,11.5,0\n2026-03-03,2,4,12,0\n"
WEATHER += "2026-03-04,,,9,1"


def test_weather_is_not_an_item(inspect):
    reading = inspect(WEATHER)
    assert set(reading.history["item"]) == {"Rye", "Rain jacket"} and reading.drivers is None
    assert "--driver-columns 'Max temp (C)' --driver-columns is_holiday" in reading.headline
    drivers = inspect(WEATHER, driver_columns=["Max temp (C)", "is_holiday"]).drivers
    assert drivers.query("item == 'Rye'")["Max temp (C)"].tolist() == [11.5, 12, 9]


def test_drivers_are_averaged_and_reach_beyond_the_history(inspect):
    text = "Date,Item,Qty,Price,Promo\n1,a,1,2,flyer\n1,a,2,4,none\n2,a,0,2,\n3,a,,1.5,radio\n4,,,1,none"
    reading = inspect(text, driver_columns=["Price", "Promo"])
    assert reading.history["demand"].tolist() == [3, 0]
    assert reading.drivers.fillna("").to_numpy().tolist() == [
        ["a", 1, 3, "flyer"],
        ["a", 2, 2, ""],
        ["a", 3, 1.5, "radio"],
        ["a", 4, 1, "none"],
    ]


ROWS = [(day, item, 3) for day in DAYS for item in "ab"]
REFUSED = {
    "day or month first": ("Date,Qty\n02/03/2026,1\n03/03/2026,2", 3),
    "no year": ("Date,Qty\n2 Mar,1\n3 Mar,2", 3),
    "decimal mark": ("Date;Qty\n1;1.250\n2;3", 4.25),
    "overlap": (table("Date,Item,Qty", ROWS + ROWS[-6:]), 168),
    "blank beside zeros": ("Date,Qty\n1,0\n2,\n3,4", 4),
    "stray date": (table("Date,Item,Qty", [*ROWS, ("2206-03-04", "a", 1)]), 168),
    "two quantities": ("Date,Item,Qty A,Qty B\n1,Rye,3,4", 3),
    "two items": ("Date,Foo,Bar,Qty\n1,a,x,1\n1,a,y,1\n1,b,x,1\n1,c,x,1", 4),
    "several units": ("Date,Item,Qty,Unit\n1,Rye,3,box\n2,Rye,2,pcs", 5),
    "movements": ("Date,Item,Qty,Movement type\n1,a,30,101\n1,a,-2,601\n2,a,-3,601", 5),
    "one total per item": ("Item,Last sold,Qty\nRye,2026-03-15,29\nCake,2026-03-14,16", 45),
    "rounded codes": ("Date,SKU,Name,Qty\n1,2.00417E+12,Rye,3\n1,2.00417E+12,Cake,1", 4),
    "sell-outs in words": ("Date,Qty,Stockout\n1,3,perhaps", 3),
    "negative order": ("date,demand,ordered\n1,3,-2", 3),
    "unknown language": ("日付,品名,個数,売上\n2025-03-03,茶,3,900\n2025-03-03,米,2,1600", 5),
    "unknown items across": ("日付,緑茶,石鹸\n2025-03-03,300,900\n2025-03-04,200,160", 1560),
    "one large column": ("Tarih,Adet\n2025-03-03,300\n2025-03-04,200", 500),
    "money across": ("Item,Jan 2026,Feb 2026\nRye,$12,$8", 20),
    "samples with a label": ("Item,Qty\nRye,3\nRye,2", 5),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_flags_in_a_refusal_cure_it(name, tmp_path, capsys):
    text, units = REFUSED[name]
    (path := tmp_path / "sales.csv").write_text(text, "utf-8")
    assert main(["inspect", str(path)]) == 2
    message = capsys.readouterr().err
    cures = [flags for flags in re.findall(r"\((--[^()]*)\)", message) if "NAME" not in flags]
    flags = shlex.split(" ".join(cures if ") with " in message else cures[:1]))
    assert main(["inspect", str(path), *flags, "-o", str(tmp_path / "history.parquet")]) == 0
    assert pd.read_parquet(tmp_path / "history.parquet")["demand"].sum() == units


def test_a_long_log_reads_like_a_short_one(monkeypatch):
    times = pd.date_range("2025-03-03 08:00", periods=300, freq="97min")
    text = pd.DataFrame({"Order": range(300), "Time": times, "Qty": 2}).to_csv(index=False)
    short = dn.read_sales(io.StringIO(text))
    monkeypatch.setattr("dro_newsvendor.sales.files.delimited._LONG_TABLE", 10)
    pd.testing.assert_frame_equal(dn.read_sales(io.StringIO(text)), short)
    with pytest.raises(dn.InputError, match="duplicate rows"):
        dn.read_sales(io.StringIO(text + text.partition("\n")[2]))
