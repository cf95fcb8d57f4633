"""Whatever comes in, the reader returns a sound history or raises InputError."""

import contextlib
import io
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dro_newsvendor import inspect_sales, read_sales
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import ReadOptions
from dro_newsvendor.tables import READERS, read_series

seeded = settings(derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck))
SAMPLES = [path.read_bytes() for path in sorted((Path(__file__).parent / "inputs").glob("*/*"))]
HEADERS = (
    "date item qty SKU Name store Status Void stockout ordered Total Year Month week Price d_1 d_2 Jan Feb "
)
HEADERS += "2026-03-02 2026-03-03 Order Returns Unit Type cutoff x"
CELLS = (
    "2026-03-02 2026-03-03 2026-03-17 2206-03-04 3/4/26 13/4/26 Mar-26 W53 2026 0 1 2 3 -4 1,234 1.5 1e308 "
)
CELLS += '99999999999 Rye Cake Total Cancelled Refund true n/a $4.20 2kg " 09:30 202613 ² ٣'
cells = st.sampled_from([*CELLS.split(), "", ""]) | st.text(max_size=4)
OPTIONS = [{option.name: choice} for option in fields(ReadOptions) for choice in option.metadata["choices"]]
OPTIONS += [{"negate": True}, {"keys": "none"}, {"header_row": 0}, {"header_row": 2}, {"year": 2026}]
OPTIONS += [
    {"keys": ["store", "item"]},
    {"demand_column": "qty"},
    {"date_column": "date"},
    {"since": "2026-03-03"},
]
options = st.just({}) | st.sampled_from(OPTIONS)


def check(source, chosen):
    try:
        reading = inspect_sales(source, **chosen)
    except InputError:
        return
    history = reading.history
    assert list(history.columns[:3]) == ["item", "date", "demand"]
    assert history["demand"].dropna().between(0, np.inf, inclusive="left").all()
    assert history["demand"].notna().all() or "unknown" in reading.headline
    assert history.set_index(["item", "date"]).index.is_unique
    assert reading.headline and str(reading)
    changes = [reading.quantity_read, *(step.change for step in reading.adjustments)]
    assert abs(sum(changes) - history["demand"].sum()) <= 1e-9 * sum(map(abs, changes))
    pd.testing.assert_frame_equal(read_sales(history), history)


@seeded
@given(st.binary(max_size=200), options)
def test_any_bytes(data, chosen):
    check(io.BytesIO(data), chosen)


@seeded
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), cells), max_size=3),
    options,
)
def test_damaged_samples(data, edits, chosen):
    for place, length, text in edits:
        start = int(place * len(data))
        data = data[:start] + text.encode() + data[start + length :]
    check(io.BytesIO(data), chosen)


@st.composite
def tables(draw):
    headers = draw(st.sampled_from([[], ["date", "item", "qty"], ["item", "d_1", "d_2"], ["date"]]))
    headers = headers + draw(st.lists(st.sampled_from(HEADERS.split()), min_size=not headers, max_size=3))
    usual = {"date": CELLS.split()[:3], "item": ["Rye", "Cake"]}
    row = st.tuples(*(st.sampled_from(usual.get(name, "0123")) | cells for name in headers))
    return pd.DataFrame(draw(st.lists(row, max_size=6)), columns=headers)


@seeded
@given(tables(), st.booleans(), options, st.sampled_from([*READERS, "forecasts", "drivers"]))
def test_tables_of_likely_cells(frame, as_text, chosen, kind):
    def source():
        return io.StringIO(frame.to_csv(index=False, escapechar="\\")) if as_text else frame

    check(source(), chosen)
    with contextlib.suppress(InputError):
        table = READERS.get(kind, partial(read_series, kind))(source())
        assert {"item", "supplier", "date"} & {*table.reset_index()}


@seeded
@given(
    st.lists(st.lists(st.integers(0, 9), min_size=20, max_size=20), min_size=1, max_size=3),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %B %Y"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_a_history_survives_any_spelling(values, date_format, marks, encoding):
    dates = pd.to_datetime([f"2026-03-{day:02}" for day in range(1, 21)])
    frames = [
        pd.DataFrame({"item": f"0{i} é", "date": dates, "demand": np.array(v) / 4})
        for i, v in enumerate(values)
    ]
    history = pd.concat(frames, ignore_index=True)
    text = history.to_csv(index=False, date_format=date_format, sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(read_sales(io.BytesIO(text.encode(encoding))), history)
