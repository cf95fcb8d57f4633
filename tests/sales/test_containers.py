"""Folders, archives and workbooks: nothing in them is lost, counted twice or merged."""

import bz2
import datetime
import io
import json
import struct
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

from dro_newsvendor import InputError, inspect_sales, read_sales, write_table

LONG_CODES = [2**53, 2**53 + 1]


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return io.BytesIO(file.getvalue())


def test_a_column_in_a_later_parquet_file_counts(clean, tmp_path):
    clean.to_parquet(tmp_path / "a.parquet")
    clean.assign(status="Cancelled").to_parquet(tmp_path / "b.parquet")
    pd.testing.assert_frame_equal(read_sales(tmp_path), clean)


def test_a_versioned_table_is_refused(clean, tmp_path):
    clean.to_parquet(tmp_path / "part-0.parquet")
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / "0.json").write_text("{}")
    with pytest.raises(InputError, match="Delta Lake"):
        read_sales(tmp_path)


def test_a_folder_reads_every_kind_of_file_and_names_the_others(clean, tmp_path):
    for (_, rows), name in zip(clean.groupby("item"), ["a.csv", "b.csv.bz2", "c.parquet"], strict=True):
        rows.to_parquet(tmp_path / name) if "parquet" in name else rows.to_csv(tmp_path / name, index=False)
    (tmp_path / "d.dat").write_text("")
    reading = inspect_sales(tmp_path)
    pd.testing.assert_frame_equal(reading.history, clean)
    assert "'d.dat'" in reading.headline


@pytest.mark.parametrize(
    "pack",
    [
        lambda c: io.BytesIO(bz2.compress(c.to_csv(index=False).encode(), 1)),
        lambda c: zipped(**{"sales.parquet": c.to_parquet()}),
        lambda c: zipped(**{"sales.jsonl": c.to_json(orient="records", lines=True, date_format="iso")}),
        lambda c: zipped(
            **{f"s/item={i}/0.parquet": r.drop(columns="item").to_parquet() for i, r in c.groupby("item")}
        ),
        lambda c: io.StringIO(c.to_html(index=False)),
    ],
)
def test_a_packed_table(pack, clean):
    pd.testing.assert_frame_equal(read_sales(pack(clean)), clean)


def test_partitions_by_whole_numbers(clean, tmp_path):
    numbered = clean.astype({"item": "Int64"})
    numbered.to_parquet(tmp_path / "pandas", partition_cols=["item"])
    pl.from_pandas(numbered).write_parquet(tmp_path / "polars", partition_by="item")
    for folder in ("pandas", "polars"):
        pd.testing.assert_frame_equal(read_sales(tmp_path / folder), read_sales(numbered))


def test_long_codes_stay_apart(tmp_path, demand):
    rows = {"item": [*LONG_CODES, None], "date": ["2026-03-02"] * 3, "demand": [1, 2, 4]}
    pq.write_table(pa.table(rows), tmp_path / "sales.parquet")
    write_table(pd.DataFrame({name: cells[:2] for name, cells in rows.items()}), tmp_path / "sales.xlsx")
    records = json.dumps(pa.table(rows).to_pylist())
    for source in (tmp_path / "sales.parquet", tmp_path / "sales.xlsx", records, pl.DataFrame(rows)):
        assert demand(source) == {str(LONG_CODES[0]): [1], str(LONG_CODES[1]): [2]}
    with pytest.raises(InputError, match="may now share a code"):
        read_sales(pd.DataFrame(rows))


def test_an_error_cell_in_xls_is_no_blank():
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("sales")
    for row, cells in enumerate([("Day", "Rye", "Cake"), (1, 3, 1), (2, 2), (3, 4, 2)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(2).set_cell_error(2, "#REF!")
    book.save(file)
    with pytest.raises(InputError, match=r"row 3.*'#REF!' in column 'Cake'"):
        read_sales(io.BytesIO(file.getvalue()))


def test_an_error_cell_in_ods_is_no_blank():
    pd.DataFrame({"Day": [1, 2, 3], "Qty": [3, "#REF!", 4]}).to_excel(file := io.BytesIO(), engine="odf")
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    marked = b'office:string-value="" calcext:value-type="error"><text:p>#REF!'  # as LibreOffice writes it
    start = parts["content.xml"].index(b"<text:p>#REF!")
    cell = parts["content.xml"].rindex(b"<table:table-cell", 0, start)
    opening = parts["content.xml"][:cell] + b'<table:table-cell office:value-type="string" '
    parts["content.xml"] = opening + marked + parts["content.xml"][start + 13 :]
    with pytest.raises(InputError, match="'#REF!' in column 'Qty' is not a number"):
        read_sales(zipped(**parts))


def test_a_sheet_keeps_times_and_doubts_about_text(demand):
    def sheet(*rows):
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return io.BytesIO(file.getvalue())

    day = datetime.date(2026, 3, 2)
    timed = sheet(["Time", "Date", "Qty"], [datetime.time(1), day, 1], [datetime.time(9), day, 2])
    assert demand(timed, day_start=5) == {"item": [1, 2]}
    with pytest.raises(InputError, match="ambiguous"):
        demand(sheet(["Day", "Qty"], [1, "1.250"], [2, 3]))


def test_hours_and_arrow_dates_are_written(tmp_path):
    days = pd.array([datetime.date(2026, 3, 2)], dtype=pd.ArrowDtype(pa.date32()))
    frame = pd.DataFrame({"day": days, "hour": [pd.Timestamp("2026-03-02 09:00")]})
    write_table(frame, tmp_path / "t.json")
    write_table(frame, tmp_path / "t.xlsx")
    assert json.loads((tmp_path / "t.json").read_text()) == [
        {"day": "2026-03-02", "hour": "2026-03-02 09:00:00"}
    ]
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert sheet["A2"].value.day == 2 and "hh:mm" in sheet["B2"].number_format


def test_a_history_too_large_for_the_memory_is_refused(clean, monkeypatch):
    monkeypatch.setattr("dro_newsvendor.sales.limits.BYTES_PER_CELL", 2**50)
    with pytest.raises(InputError, match="free memory"):
        read_sales(clean)


def xlsb(rows):
    """A binary workbook of one sheet, by [MS-XLSB]. A cell is text, a number, or its record and value."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for row, cells in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", row))
        for column, cell in enumerate(cells):
            cell = (5, struct.pack("<d", cell)) if isinstance(cell, int) else cell
            kind, value = (6, text(cell)) if isinstance(cell, str) else cell
            sheet += record(kind, struct.pack("<I4x", column) + value)
    book = record(131) + record(156, struct.pack("<II", 0, 1) + text("rId1") + text("sales")) + record(144)
    links = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {
        "[Content_Types].xml": "<Types/>",
        "xl/workbook.bin": book + record(132),
        "xl/_rels/workbook.bin.rels": links,
        "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
    }
    return zipped(**parts)


@pytest.mark.parametrize("error", [(3, b"\x17"), (11, b"\x17" + bytes(10))], ids=["constant", "formula"])
def test_an_error_cell_in_xlsb_is_no_blank(error, demand):
    def book(cell):
        return xlsb([("Day", "Rye", "Cake"), (1, 3, 1), (2, 2, cell), (3, 4, 2)])

    assert demand(book(5)) == {"Cake": [1, 5, 2], "Rye": [3, 2, 4]}
    with pytest.raises(InputError, match=r"row 3.*'#REF!' in column 'Cake'"):
        read_sales(book(error))
