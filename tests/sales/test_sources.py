"""Containers, frames, several files or sheets at once, and the limits."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from dro_newsvendor import read_sales
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return io.BytesIO(file.getvalue())


def wide(frame):
    return frame.pivot_table(index="item", columns="date", values="demand")


def halves(frame):
    early = frame["date"] < "2026-03-09"
    return frame[early], frame[~early]


SOURCES = {
    "gzip": lambda c: io.BytesIO(gzip.compress(c.to_csv(index=False).encode())),
    "csv with an index": lambda c: io.StringIO(c.to_csv()),
    "json": lambda c: io.StringIO(c.to_json(orient="records", date_format="iso")),
    "polars": lambda c: pl.from_pandas(c).with_columns(pl.col("date").dt.date()),
    "lazy polars": lambda c: pl.from_pandas(c).lazy(),
    "shuffled": lambda c: c.sample(frac=1, random_state=0),
    "categories": lambda c: c.astype({"item": "category", "demand": "Int64"}),
    "arrow types": lambda c: c.convert_dtypes(dtype_backend="pyarrow"),
    "python dates": lambda c: c.assign(date=c["date"].dt.date),
    "time zone": lambda c: c.assign(date=(c["date"] + pd.Timedelta("23h")).dt.tz_localize("America/Lima")),
    "series": lambda c: c.set_index(["item", "date"])["demand"],
    "dict": lambda c: c.to_dict("list"),
    "dates across": wide,
    "items across": lambda c: wide(c).T,
    "pivot with margins": lambda c: c.pivot_table("demand", "date", "item", "sum", margins=True),
    "two frames": lambda c: list(halves(c)),
    "two layouts": lambda c: [halves(c)[0], wide(halves(c)[1])],
    "two sheets": lambda c: workbook(first=halves(c)[0], second=halves(c)[1]),
    "two wide sheets": lambda c: workbook(
        **{f"w{i}": wide(h).reset_index() for i, h in enumerate(halves(c))}
    ),
    "a sheet per item": lambda c: workbook(**{i: rows[["date", "demand"]] for i, rows in c.groupby("item")}),
    "a sheet per day": lambda c: workbook(
        **{f"{day:%d.%m.%Y}": rows[["item", "demand"]] for day, rows in c.groupby("date")}
    ),
    "a summary sheet": lambda c: workbook(
        pivot=wide(c).reset_index(), prices=pd.DataFrame({"item": ["00417"], "price": [4.2]}), sales=c
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_gives_the_reference_history(name, clean, inspect):
    pd.testing.assert_frame_equal(inspect(SOURCES[name](clean)).history, clean)


def test_the_callers_frame_is_left_alone(clean):
    sales = clean.assign(demand=-clean["demand"])
    read_sales(sales, negate=True)
    assert sales["demand"].equals(-clean["demand"])


def test_standard_input(inputs, clean, monkeypatch):
    data = (inputs / "same" / "german_excel.csv").read_bytes()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    pd.testing.assert_frame_equal(read_sales("-"), clean)


def test_a_partitioned_parquet_folder_keeps_its_codes(clean, tmp_path):
    clean.to_parquet(tmp_path / "sales", partition_cols=["item"])
    pd.testing.assert_frame_equal(read_sales(tmp_path / "sales"), clean)


def test_a_folder_or_archive_with_a_file_per_day(clean, tmp_path):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as members:
        for day, rows in clean.groupby("date"):
            path = tmp_path / f"sales_{day:%Y-%m-%d}.csv"
            rows.drop(columns="date").to_csv(path, index=False)
            members.write(path, path.name)
    pd.testing.assert_frame_equal(read_sales(tmp_path), clean)
    pd.testing.assert_frame_equal(read_sales(io.BytesIO(archive.getvalue())), clean)


def test_one_file_settles_the_dates_of_another(clean):
    files = [io.StringIO(half.to_csv(index=False, date_format="%m/%d/%Y")) for half in halves(clean)]
    pd.testing.assert_frame_equal(read_sales(files), clean)


@pytest.mark.parametrize("reshape", [lambda frame: frame, wide])
def test_overlapping_files(reshape, clean):
    files = [
        clean[clean["date"] <= "2026-03-10"].assign(demand=lambda c: c["demand"]),
        reshape(halves(clean)[1]),
    ]
    with pytest.raises(InputError, match=r"duplicate rows.*2026-03-09.*2026-03-10"):
        read_sales(files)
    pd.testing.assert_frame_equal(read_sales(files, duplicates="last"), clean)


def test_a_sheet_per_shop(clean):
    sheets = {"north": clean, "south": clean.assign(demand=1.0)}
    with pytest.raises(InputError, match="duplicate rows"):
        read_sales(workbook(**sheets))
    assert read_sales(workbook(**sheets), sheet="South")["demand"].sum() == 42
    assert read_sales(workbook(**sheets), keys=["source", "item"])["item"].nunique() == 6


def test_a_fault_on_one_sheet_is_not_skipped(clean):
    first, second = halves(clean)
    with pytest.raises(InputError, match=r"row 2 of .*\[second\], '#DIV/0!'"):
        read_sales(workbook(first=first, second=second.assign(demand="#DIV/0!")))


def test_typed_numbers_in_a_sheet_are_not_ambiguous(demand):
    sales = pd.DataFrame({"EAN": [4006381333931.0], "Datum": [datetime.date(2026, 3, 2)], "Menge": [1.125]})
    assert demand(workbook(sales=sales)) == {"4006381333931": [1.125]}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (io.BytesIO(gzip.compress(b"date,qty\n" * 99)[:-9]), "damaged"),
        (io.BytesIO(b"PK\x03\x04 broken"), "damaged"),
        (io.BytesIO(b"PAR1 broken"), "Parquet"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(600)), "workbook"),
        (io.BytesIO(bytes(range(256)) * 9), "not a text table"),
        ("no/such/file.csv", "no file"),
        (None, "Give a path"),
        ([], "no rows"),
        (np.zeros((2, 2, 2)), "Give a path"),
    ],
)
def test_an_unreadable_source_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_sales(source)


def test_size_limits(inputs, monkeypatch):
    assert limits.HISTORY_CELLS > 30_000 * 1_900
    monkeypatch.setattr(limits, "FILE_BYTES", 500)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 500)
    data = (inputs / "clean.csv").read_bytes()
    for source in (inputs / "clean.csv", io.BytesIO(data), io.BytesIO(gzip.compress(data))):
        with pytest.raises(InputError, match="limit is 500"):
            read_sales(source)


def test_too_many_items_times_periods_are_refused_before_they_are_allocated():
    diagonal = pd.DataFrame({"item": np.arange(20_000), "date": np.arange(20_000), "demand": 1.0})
    with pytest.raises(InputError, match="400,000,000 items times periods"):
        read_sales(diagonal)


def test_a_stray_cell_in_a_far_corner_is_refused_before_it_is_allocated():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "date", "x"
    book.save(file)
    with pytest.raises(InputError, match="stray cells"):
        read_sales(io.BytesIO(file.getvalue()))
