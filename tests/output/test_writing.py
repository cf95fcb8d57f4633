import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dro_newsvendor import read_sales
from dro_newsvendor.errors import InputError
from dro_newsvendor.output import atomic_write, check_output_path, csv_text, write_table

LABELS = ["'=x", "+1", "-2", "00417", "<script>", '="007"', "=1+1", "@SUM(A1)", 'Crème, "fine"', "http://x"]


@pytest.fixture
def orders():
    return pd.DataFrame(
        {"item": LABELS, "date": pd.to_datetime(["2026-03-16"] * 10), "demand": np.arange(10) / 3}
    )


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".XLSX", ".parquet", ".json"])
def test_what_is_written_reads_back(suffix, orders, tmp_path):
    write_table(orders, tmp_path / f"orders{suffix}")
    pd.testing.assert_frame_equal(read_sales(tmp_path / f"orders{suffix}"), orders, rtol=1e-15)


def test_text_stays_text_in_a_workbook(orders, tmp_path):
    write_table(orders.rename(columns={"demand": "=A1"}), tmp_path / "orders.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "orders.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(label, "s") for label in LABELS]
    assert (sheet["B2"].is_date, sheet["C1"].data_type, sheet["C2"].data_type) == (True, "s", "n")


def test_no_csv_cell_is_a_formula_and_numbers_stay_numbers(orders):
    rows = list(csv.reader(io.StringIO(csv_text(orders.assign(demand=-1.5)))))
    assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
    assert rows[4] == ["00417", "2026-03-16", "-1.5"]


def test_json_is_strict_and_a_named_index_is_written(tmp_path):
    frame = pd.DataFrame({"cost": [np.nan, np.inf, 0.1]}, index=pd.Index(["a", "b", "c"], name="rule"))
    write_table(frame, tmp_path / "costs.json")
    assert json.loads((tmp_path / "costs.json").read_text()) == [
        {"rule": "a", "cost": None},
        {"rule": "b", "cost": None},
        {"rule": "c", "cost": 0.1},
    ]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_permissions_and_links_are_kept(orders, tmp_path):
    path, link = tmp_path / "orders.csv", tmp_path / "latest.csv"
    path.touch(0o640)
    link.symlink_to(path)
    write_table(orders, link)
    assert (path.stat().st_mode & 0o777, link.is_symlink(), len(read_sales(path))) == (0o640, True, 10)


@pytest.mark.parametrize(
    ("name", "message"),
    [("orders.doc", r"\.csv, \.csv\.gz, \.xlsx"), ("no/orders.csv", "no folder"), ("d.csv", "folder")],
)
def test_a_bad_path_is_refused_before_the_work(name, message, tmp_path):
    (tmp_path / "d.csv").mkdir()
    with pytest.raises(InputError, match=message):
        check_output_path(tmp_path / name)
