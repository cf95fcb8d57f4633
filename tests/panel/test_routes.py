"""One table gives one panel, whether it comes as a file, a folder, or a frame of any library."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import dro_newsvendor as dn
from dro_newsvendor.panel.routes import load_panel

PERIODS = {
    "days": pd.date_range("2026-01-05", periods=60),
    "working days": pd.bdate_range("2026-01-05", periods=60),
    "weeks": pd.date_range("2025-01-06", periods=60, freq="7D"),
    "half-months": pd.date_range("2024-01-01", periods=60, freq="SMS"),
    "hours": pd.date_range("2026-01-05", periods=60, freq="h"),
    "numbers": pd.RangeIndex(1, 61),
    "dates as numbers": pd.date_range("2026-01-05", periods=60).strftime("%Y%m%d").astype(int),
    "months as numbers": pd.date_range("2021-01-01", periods=60, freq="MS").strftime("%Y%m").astype(int),
}


def random_table(periods, seed):
    """Items that may be slow or late, in any order of rows, with their zeros written or not."""
    random = np.random.default_rng(seed)
    rates = random.choice([0.2, 3, 40], 3)
    frames = [
        pd.DataFrame({"item": f"0{n}", "date": periods, "demand": random.poisson(rate, len(periods))})
        for n, rate in enumerate([*rates, 40][seed % 3 == 0 : 3 + (seed % 3 == 0)])
    ]
    frames[0] = frames[0][random.choice([0, 25]) :]
    rows = pd.concat(frames).sample(frac=1, random_state=seed)
    return rows[(rows["demand"] > 0) | (seed % 2 == 0)].reset_index(drop=True)


def routes(rows, folder):
    rows.to_csv(folder / "sales.csv", index=False)
    rows.to_parquet(folder / "parts", partition_cols=["item"])
    nixtla = rows.set_axis(["unique_id", "ds", "y"], axis=1)
    arrow = rows.convert_dtypes(dtype_backend="pyarrow")
    yield from (folder / "sales.csv", folder / "parts", nixtla, arrow, pl.from_pandas(rows))
    yield dn.read_sales(rows)
    yield from (dd.from_pandas(frame, 2) for frame in (rows, arrow, nixtla.astype({"ds": str})))


def as_table(source):
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        panel = load_panel(source, None, None, False)
        chunks = panel.chunks.gather()
    parts = [pd.DataFrame(chunk.demand, index=chunk.items.tolist()) for chunk in chunks]
    periods = panel.calendar.periods.append(panel.calendar.following(2)).tolist()
    return periods, pd.concat(parts).sort_index()


@pytest.mark.parametrize(("seed", "kind"), list(enumerate([*PERIODS, "days", "hours", "weeks"])))
def test_every_route_gives_the_same_panel(seed, kind, tmp_path):
    rows = random_table(PERIODS[kind], seed)
    periods, demand = as_table(rows)
    assert demand.sum().sum() == rows["demand"].sum()
    assert isinstance(periods[0], pd.Timestamp) == (kind != "numbers")
    for source in routes(rows, tmp_path):
        found_periods, found = as_table(source)
        assert found_periods == periods
        pd.testing.assert_frame_equal(found, demand)


def test_hours_stay_hours_unless_days_are_asked_for():
    hours = pd.period_range("2026-01-05", periods=72, freq="h")
    rows = pd.DataFrame({"item": "a", "date": hours, "demand": 2})
    assert dn.plan_orders(rows, critical_ratio=0.9)["date"].tolist() == [pd.Timestamp("2026-01-08")]
    assert len(dn.read_sales(rows)) == 72
    assert dn.read_sales(rows, period="day")["demand"].tolist() == [48] * 3


def test_a_missing_value_is_unknown_by_every_route():
    rows = pd.DataFrame({"item": "a", "date": PERIODS["days"], "demand": [5, np.nan, 0] * 20})
    for source in (pl.from_pandas(rows), rows.set_axis(["unique_id", "ds", "y"], axis=1)):
        pd.testing.assert_frame_equal(as_table(source)[1], as_table(rows)[1])


def test_a_status_beside_clean_columns_is_not_ignored():
    rows = pd.DataFrame({"item": "a", "date": PERIODS["days"], "demand": 5, "status": "paid"})
    rows.loc[7, "status"] = "cancelled"
    assert as_table(rows)[1].sum().sum() == 5 * 59
    with pytest.raises(dn.InputError, match="'status' may mark"):
        as_table(dd.from_pandas(rows, 2))
