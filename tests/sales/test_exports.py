"""Exports as people bring them: the sample files, and invented ones in seven languages."""

import dataclasses
import io
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from dro_newsvendor import read_sales
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import ReadOptions

HERE = Path(__file__).parent
EXPORTS = tomllib.loads((HERE / "exports.toml").read_text("utf-8"))
PRODUCTS = {"00417": ("Rye loaf", 4.2), "10520": ("Seed cake", 6.5), "73308": ("Plum tart", 18.0)}


def fields(code, day, quantity, second_order, count):
    name, price = PRODUCTS[code]
    time = day + pd.Timedelta(hours=23 if second_order else 9, minutes=day.day)
    money = {"price": f"{price:.2f}", "amount": f"{price * quantity:.2f}"}
    return {
        **money,
        **{f"{key}_comma": text.replace(".", ",") for key, text in money.items()},
        "code": code,
        "name": name,
        "qty": quantity,
        "t": time,
        "late": time + pd.Timedelta(days=2 + count % 3),
        "order": 1000 + 2 * day.day + second_order,
        "n": count,
        "serial": (day - pd.Timestamp("1899-12-30")).days,
        "unix": int(time.timestamp()),
    }


def export(spec, clean):
    sales = []
    for code, day, quantity in clean[clean["demand"] > 0].itertuples(index=False):
        later = int(quantity > 2)
        parts = [1] * (int(quantity) - later) if spec.get("per_unit") else [int(quantity) - later]
        sales += [(day, 0, code, part) for part in parts] + [(day, 1, code, 1)] * later
    lines, previous = [spec["header"]], None
    for count, (day, second_order, code, quantity) in enumerate(sorted(sales), 1):
        refunded = "refund" in spec and count % 9 == 0
        values = fields(code, day, quantity + refunded, second_order, count)
        template = spec.get("first", spec["line"]) if values["order"] != previous else spec["line"]
        templates = [template] + [spec.get("refund")] * refunded + [spec.get("extra")] * (count % 8 == 0)
        lines += [template.format(**values) for template in templates if template]
        previous = values["order"]
    text = "\n".join([*lines, spec.get("footer", "")])
    return io.BytesIO(text.encode(spec.get("encoding", "utf-8")))


@pytest.mark.parametrize("name", EXPORTS)
def test_an_invented_export_gives_the_reference_history(name, clean, inspect):
    old_page = EXPORTS[name].get("encoding") in ("cp850", "mac_roman")  # These are never guessed.
    options = {"encoding": EXPORTS[name]["encoding"]} if old_page else {}
    pd.testing.assert_frame_equal(inspect(export(EXPORTS[name], clean), **options).history, clean)


@pytest.mark.parametrize("path", sorted((HERE / "inputs" / "same").iterdir()), ids=lambda path: path.name)
def test_a_sample_file_gives_the_reference_history(path, clean, inspect):
    reading = inspect(path)
    pd.testing.assert_frame_equal(reading.history, clean)
    assert not reading.warnings


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ambiguous_dates", r'ambiguous.*line 3.*date_order="dmy" \(--date-order dmy\)'),
        ("mixed_date_order", "mixed.*'13/03/2026' on line 13.*'03/13/2026' on line 27"),
        ("overlapping_exports", "duplicate rows on 2026-03-08, 2026-03-09, 2026-03-10"),
        ("text_in_quantity", "line 20.*'see note' in column 'demand' is not a number"),
        ("codes_rounded_by_excel", "scientific notation.*as text"),
        ("no_dates", "no date column.*by day or by order"),
        ("money_only", "no quantity column.*'Revenue' holds money"),
        ("stock_movements", "negative.*stock movements.*only the sales, as positive"),
    ],
)
def test_a_refusal_names_cause_and_cure(name, message, inputs):
    with pytest.raises(InputError, match=message):
        read_sales(inputs / "refused" / f"{name}.csv")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("overlapping_exports", {"duplicates": "last"}),
        ("stock_movements", {"only": "Movement Type=601", "negate": True}),
    ],
)
def test_the_cure_works(name, options, inputs, clean, inspect):
    pd.testing.assert_frame_equal(inspect(inputs / "refused" / f"{name}.csv", **options).history, clean)


@pytest.mark.parametrize(("order", "unit"), [("dmy", "month"), ("mdy", "day")])
def test_ambiguous_dates_are_read_as_stated(order, unit, inputs, inspect):
    assert inspect(inputs / "refused" / "ambiguous_dates.csv", date_order=order).calendar.unit == unit


def test_each_store_has_its_own_series(inputs, clean, inspect):
    reading = inspect(inputs / "other" / "m5_wide.csv")
    first = reading.history.query("store_id == 'N_1'")
    assert reading.item_count == 6
    assert first["item"].iloc[0] == "N_1 / 00417"
    assert first["date"].tolist() == list(range(1, 15)) * 3
    assert first["demand"].tolist() == clean["demand"].tolist()
    assert "'store_id' has its own series" in reading.headline
    together = inspect(inputs / "other" / "m5_wide.csv", keys="item_id").history
    assert together.groupby("item")["demand"].sum().tolist() == [87, 48, 27]


def test_closed_sundays_are_not_zeros(inputs, inspect):
    reading = inspect(inputs / "other" / "closed_sundays.csv")
    assert len(reading.history) == 48
    assert reading.calendar.following(1)[0] == pd.Timestamp("2026-03-30")


def test_odd_items(inputs, demand, inspect):
    items = demand(inputs / "other" / "odd_items.csv")
    assert items["new"] == [8, 9, 8]
    assert items["sold_once"] == [2] + [0] * 13
    assert items["never_sold"] == [0] * 14
    assert items["late_return"][7] == 0
    assert "'late_return' on 2026-03-09: -4" in inspect(inputs / "other" / "odd_items.csv").headline


def test_the_account_shows_columns_drops_and_totals(inputs, inspect):
    account = " ".join(str(inspect(inputs / "same" / "shopify_orders.csv")).split())
    assert "item: 'Lineitem sku' date: 'Created at' demand: 'Lineitem quantity'" in account
    assert "61 in the source, on 37 lines -7 2 'voided' lines dropped (line 7, 8) 54 demand" in account


def test_every_option_is_in_the_manual():
    manual = (HERE.parents[1] / "docs" / "formats.md").read_text("utf-8")
    assert [
        option.name for option in dataclasses.fields(ReadOptions) if f"| `{option.name}` |" not in manual
    ] == []
