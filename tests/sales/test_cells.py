"""Numbers, dates, encodings and quoting."""

import io

import pandas as pd
import pytest

from dro_newsvendor.errors import InputError


def table(quantities, separator=";"):
    rows = [f'2026-03-{day:02}{separator}"{cell}"' for day, cell in enumerate(quantities, 1)]
    return "\n".join([f"date{separator}qty", *rows])


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1.234,5", "2.000"], ";", [1234.5, 2000]),
        (["1,234.5", "2,000"], ",", [1234.5, 2000]),
        (["1\u202f234,5", "1'234.5"], ";", [1234.5, 1234.5]),
        (["1,020", "980", "870"], ",", [1020, 980, 870]),
        (["1.020", "980", "870"], ";", [1020, 980, 870]),
        (["1,250", "2,000"], ";", [1.25, 2]),
        (["1.250", "2.000"], ",", [1.25, 2]),
        (["1.250", "0.500"], "\t", [1.25, 0.5]),
        (["1,23,456", "1e3", "+2", "-", "\uff13"], ",", [123456, 1000, 2, 0, 3]),
        (["3 Stk.", "2x", "x4", "1 ea"], ";", [3, 2, 4, 1]),
    ],
)
def test_numbers(cells, separator, expected, demand):
    assert demand(table(cells, separator)) == {"item": expected}


@pytest.mark.parametrize("negative", ["-1", "1-", "(1)", "\u22121", "- 1"])
def test_negative_numbers(negative, demand):
    assert demand(f"date;qty\n2026-03-02;3\n2026-03-02;{negative}") == {"item": [2]}


@pytest.mark.parametrize(
    ("cells", "separator"), [(["1.250", "3"], ";"), (["1,250", "3"], ","), (["1,250"], "\t")]
)
def test_a_mark_that_could_be_either_is_refused(cells, separator, demand):
    with pytest.raises(InputError, match=r"line 2.*ambiguous.*--decimal"):
        demand(table(cells, separator))
    thousands = "," if "." in cells[0] else "."
    assert demand(table(cells, separator), decimal=thousands)["item"][0] == 1250


def test_other_columns_settle_the_decimal_mark(demand):
    assert demand("Datum\tMenge\tUmsatz\n2.3.2026\t1.250\t99,50") == {"item": [1250]}


@pytest.mark.parametrize(
    "cell", ["inf", "1e999", "#DIV/0!", "ca. 3", "3-4", "1.2.3", "1e20", "n/a", "", "3 or 4"]
)
def test_what_is_not_a_number_is_refused(cell, demand):
    with pytest.raises(InputError, match=r"line 3.*number"):
        demand(table(["1", cell, "0"]))


@pytest.mark.parametrize(
    "spelling",
    [
        "2026/3/13",
        "20260313",
        "20260313235959",
        "13032026",
        "13.03.26",
        "13. 3. 2026",
        "3/13/26 11:59 PM",
        "13-Mar-26",
        "13MAR2026:23:59:00",
        "Friday, March 13th, 2026 at 11pm",
        "ven. 13 mars 2026 à 23h59",
        "13 de marzo de 2026",
        "2026-03-13T23:59:59.999-08:00",
        "2026-03-13 00:10:00 Europe/Berlin",
        "Fri, 13 Mar 2026 23:59:00 +0000",
        "Fri Mar 13 23:59:00 CET 2026",
        "46094.99",
        "1773446340000",
    ],
)
def test_dates(spelling, inspect):
    assert inspect(f'date;qty\n"{spelling}";1').history["date"].tolist() == [pd.Timestamp("2026-03-13")]


def dated(dates):
    return "\n".join(["date,qty", *(f"{date},1" for date in dates)])


def test_two_years_of_months_are_not_ambiguous(inspect):
    months = pd.date_range("2024-01-01", periods=24, freq="MS")
    for style in ("%d/%m/%Y", "%m/%d/%Y"):
        assert inspect(dated(months.strftime(style))).history["date"].tolist() == list(months)


def test_another_column_settles_the_order(inspect):
    text = "Order date,Due date,Qty\n02/03/2026,16/03/2026,1\n03/03/2026,17/03/2026,1"
    assert inspect(text).calendar.periods[0] == pd.Timestamp("2026-03-02")


def test_a_stated_year_runs_on_into_the_next(inspect):
    periods = inspect(dated(["30 Dec", "31 Dec", "1 Jan"]), year=2025).calendar.periods
    assert periods.equals(pd.date_range("2025-12-30", "2026-01-01"))


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["2026-02-27", "2026-02-28", "2026-02-30"], "line 4.*not a date"),
        (["2026-03-02", "2026-03-03", "9999-12-31"], "line 4.*not a date"),
        (["2026-03-02", "2026-03-03", "2206-03-04"], "line 4.*far from"),
        (["1900-01-01", "2026-03-03", "2026-03-04"], "line 2.*far from"),
        (["2026-03-02", "2026-03-03", "March 2026"], "line 4.*not a date"),
        (["1", "2", "3", "400000"], "line 5.*far from"),
        (["2 Mar", "3 Mar"], "no year.*--year"),
        (["02/03/2026", "03/03/2026", "04/03/2026"], "ambiguous"),
        (["2026-11-03", "2026-12-03", "13/03/2026", "14/03/2026"], "swapped day and month"),
    ],
)
def test_doubtful_dates_are_refused(dates, message, inspect):
    with pytest.raises(InputError, match=message):
        inspect(dated(dates))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Crème brûlée", "cp1252"),
        ("Jalapeño", "latin-1"),
        ("Käse", "cp1252"),
        ("全麥麵包與鮮奶", "cp950"),
        ("Baker\u2019s dozen", "cp1252"),
        ("Хлеб ржаной нарезной", "cp1251"),
        ("ライ麦パンと食パンの詰め合わせ", "shift_jis"),
        ("Größe", "utf-16-le"),
        ("Größe", "utf-32"),
        ("Größe 🍞", "utf-8-sig"),
    ],
)
def test_encodings(name, encoding, demand):
    text = f"date,item,qty\n2026-03-02,{name},3\n2026-03-03,{name},2\n"
    assert demand(io.BytesIO(text.encode(encoding))) == {name: [3, 2]}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_that_comes_late_is_still_read(encoding, demand):
    rows = ["date;item;qty", *["2026-03-02;Rye;1"] * 20_000, "2026-03-02;Brötchen;1"]
    assert demand(io.BytesIO("\n".join(rows).encode(encoding))) == {"Rye": [20_000], "Brötchen": [1]}


@pytest.mark.parametrize(("name", "encoding"), [("Größe", "cp850"), ("Crème brûlée", "mac_roman")])
def test_an_old_code_page_can_be_stated(name, encoding, inspect):
    data = f"date,item,qty\n2026-03-02,{name},3\n".encode(encoding)
    assert inspect(io.BytesIO(data), encoding=encoding).history["item"].tolist() == [name]


def test_a_page_is_read_in_the_encoding_that_it_names(demand):
    rows = "<tr><td>date<td>item<td>qty<tr><td>2026-03-02<td>Caffč<td>3"
    page = f'<html><meta charset="windows-1250"><table>{rows}</table></html>'
    assert demand(io.BytesIO(page.encode("cp1250"))) == {"Caffč": [3]}


@pytest.mark.parametrize(("name", "encoding"), [("Bułka", "cp1250"), ("PÃO DE AÇÚCAR", "cp1252")])
def test_a_guessed_encoding_is_in_the_headline_and_can_be_stated(name, encoding, inspect):
    data = f"date,item,qty\n2026-03-02,{name},3\n".encode(encoding)
    assert "(--encoding cp" in inspect(io.BytesIO(data)).headline
    stated = inspect(io.BytesIO(data), encoding=encoding)
    assert stated.history["item"].tolist() == [name] and "encoding" not in stated.headline


def test_a_refused_cell_points_to_the_guessed_encoding_only_if_that_may_be_the_cause(demand):
    for cell, is_named in (("fünf", True), ("five", False)):
        data = f"date,item,qty\n2026-03-02,Brötchen,3\n2026-03-03,Müsli,2\n2026-03-04,Käse,{cell}"
        with pytest.raises(InputError, match="is not a number") as refusal:
            demand(io.BytesIO(data.encode("cp1252")))
        assert ("not in cp1252, so save it as UTF-8" in str(refusal.value)) == is_named


def test_one_item_in_two_normal_forms(demand):
    assert demand("date,item,qty\n2026-03-02,Café,3\n2026-03-03,Cafe\u0301,1") == {"Café": [3, 1]}


def test_labels_that_pandas_would_lose(demand):
    assert list(demand('date,item,qty\n1,NA,3\n1,null,2\n1,007,1\n1,12" pizza,1\n1,1E5,1')) == [
        "007",
        '12" pizza',
        "1E5",
        "NA",
        "null",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,item,qty\n", "no rows"),
        ("date,item,qty\n2026-03-02,Rye,1\n2026-03-03,Rye,2,5", "more fields on line 3"),
        ('date,item,qty\n2026-03-02,Rye,1\n2026-03-03,"Rye,2', "quotation mark on line 3"),
        (
            'date,item,qty\n2026-03-02,"Rye,1\n2026-03-03,Rye,2\n2026-03-04,"Rye",2',
            "quotation mark on line 2",
        ),
        ('date,note,item,qty\n2026-03-02,"a\nb",Rye,1\n2026-03-03,,Rye,?', "line 4"),
        ("item,date,qty\nRye,2026-03-02,1\nRye,2026-03-03,0\nCake,2026-03-02,1\nCake,2026-03-03", "line 5"),
        ('[{"date": 1, "qty": 2},]', "not valid JSON"),
        ("%PDF-1.7", "is a PDF"),
    ],
)
def test_damaged_text_is_refused(text, message, inspect):
    with pytest.raises(InputError, match=message):
        inspect(text)
