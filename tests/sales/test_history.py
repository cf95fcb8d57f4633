"""What a missing line means, repeated rows, and adding up to weeks and months."""

import numpy as np
import pandas as pd
import pytest

from dro_newsvendor import read_sales
from dro_newsvendor.errors import InputError


def history(series, start="2026-03-02"):
    frames = [
        pd.DataFrame({"item": item, "date": pd.date_range(start, periods=len(values)), "demand": values})
        for item, values in series.items()
    ]
    return pd.concat(frames, ignore_index=True).astype({"demand": float})


def without_zeros(frame):
    return frame[frame["demand"] > 0]


def test_a_silent_day_in_a_busy_shop_was_closed(demand):
    sales = without_zeros(history({"a": [50] * 20 + [0] + [50] * 20}))
    assert demand(sales) == {"a": [50] * 40}
    assert demand(sales, gaps="zero")["a"][20] == 0


@pytest.mark.parametrize("size", [1, 40])
@pytest.mark.parametrize("rate", [0.1, 0.4])
def test_a_silent_day_of_a_slow_seller_is_a_zero(rate, size, demand):
    values = np.r_[1, np.random.default_rng(1).poisson(rate, 200), 1] * size
    assert demand(without_zeros(history({"a": values}))) == {"a": values.tolist()}


def test_a_slow_seller_in_a_shop_that_closes_on_sundays(inspect):
    sales = history({"a": np.r_[1, np.random.default_rng(2).poisson(0.8, 200), 1]})
    sales = sales[sales["date"].dt.day_of_week < 6].reset_index(drop=True)
    pd.testing.assert_frame_equal(inspect(without_zeros(sales)).history, sales)


def test_a_new_item_is_not_padded_but_a_slow_one_is(demand):
    sales = without_zeros(history({"old": [5] * 30, "new": [0] * 20 + [5] * 10, "slow": [0, 0, 0, 0, 1] * 6}))
    assert [len(values) for values in demand(sales).values()] == [10, 30, 30]
    assert len(demand(sales, late_items="zero")["new"]) == 30


def test_blanks_beside_zeros(demand):
    assert demand("Day,Old,New\n1,0,\n2,3,\n3,2,4") == {"New": [4], "Old": [0, 3, 2]}
    unknown = "Day,Rye,Cake\n1,0,1\n2,3,\n3,2,4"
    with pytest.raises(InputError, match=r"line 3.*'Cake'.*--blanks zero"):
        demand(unknown)
    assert demand(unknown, blanks="zero")["Cake"] == [1, 0, 4]


def test_a_listed_item_that_never_sold_is_kept(demand):
    assert demand("Day,Rye,Cake\n1,1,\n2,3,") == {"Cake": [0, 0], "Rye": [1, 3]}


def test_a_missing_value_in_a_frame_is_refused():
    with pytest.raises(InputError, match="row 2"):
        read_sales(history({"a": [1, np.nan, 3]}))


def test_a_winter_break_is_not_a_mistyped_date(inspect):
    sales = pd.concat(
        [history({"a": [9] * 100, "b": [7] * 100}), history({"a": [9], "b": [7]}, "2027-03-01")]
    )
    assert len(inspect(sales).history) == 202


def test_one_line_a_year_late_is(inspect):
    sales = history({item: [9] * 400 for item in "abc"})
    sales.loc[399, "date"] += pd.DateOffset(years=1)
    with pytest.raises(InputError, match=r"row 400.*--until 2027-04-05"):
        inspect(sales)
    assert len(inspect(sales, until="2027-04-05").history) == 1200


def till_lines(seed, days=60):
    random = np.random.default_rng(seed)
    dates = np.repeat(pd.date_range("2026-03-02", periods=days), random.integers(1, 3 + 4 * seed, days))
    items = random.choice(list("abc"), len(dates))
    return pd.DataFrame({"date": dates, "item": items, "qty": random.choice([1, 1, 1, 2], len(dates))})


@pytest.mark.parametrize("seed", range(12))
def test_equal_sales_are_not_duplicates(seed):
    lines = till_lines(seed)
    assert read_sales(lines)["demand"].sum() == lines["qty"].sum()


def test_an_overlap_in_a_log_is_found():
    lines = till_lines(3).assign(receipt=lambda frame: frame.index)
    doubled = pd.concat([lines, lines[lines["date"].between("2026-03-10", "2026-03-12")]])
    with pytest.raises(InputError, match="duplicate rows on 2026-03-10, 2026-03-11, 2026-03-12"):
        read_sales(doubled)
    pd.testing.assert_frame_equal(read_sales(doubled, duplicates="last"), read_sales(lines))
    assert read_sales(doubled, duplicates="sum")["demand"].sum() == doubled["qty"].sum()


@pytest.mark.parametrize("rows", [slice(None), slice(5, 6)])
def test_copied_rows_of_a_daily_table_are_refused(rows, clean):
    with pytest.raises(InputError, match="duplicate rows"):
        read_sales(pd.concat([clean, clean[rows]]))


def test_a_day_exported_again_with_later_figures(clean):
    early = clean[clean["date"] == "2026-03-15"].assign(demand=0.5)
    with pytest.raises(InputError, match="duplicate rows on 2026-03-15"):
        read_sales(pd.concat([early, clean]))
    pd.testing.assert_frame_equal(read_sales(pd.concat([early, clean]), duplicates="last"), clean)


def test_weeks_and_months_are_whole(inspect):
    sales = history({"a": np.arange(75)}, start="2026-01-14")
    days = sales.set_index("date")["demand"]
    weeks = inspect(sales, period="week")
    assert weeks.history["demand"].tolist() == days["2026-01-19":].resample("W").sum().tolist()
    assert weeks.calendar.periods[0] == pd.Timestamp("2026-01-19")
    assert "1 part-week dropped" in weeks.headline
    assert inspect(sales, period="month").history["demand"].tolist() == [days["2026-02"].sum()]
    assert inspect(sales, period="week", week_start="Sunday").calendar.periods[0] == pd.Timestamp(
        "2026-01-18"
    )


def test_a_week_is_whole_without_its_closed_sunday(inputs, inspect):
    assert len(inspect(inputs / "other" / "closed_sundays.csv", period="week").calendar.periods) == 4


def test_stockouts_and_orders_are_added_up_too():
    sales = history({"a": [1] * 14}).assign(stockout=[0] * 13 + [1], ordered=2)
    weeks = read_sales(sales, period="week")
    assert weeks[["demand", "stockout", "ordered"]].to_numpy().tolist() == [[7, False, 14], [7, True, 14]]


@pytest.mark.parametrize(
    ("days", "message"), [(slice(None, None, 7), "cannot be added up"), (slice(9), "no whole")]
)
def test_impossible_periods_are_refused(days, message):
    with pytest.raises(InputError, match=message):
        read_sales(history({"a": [5] * 70})[days], period="month")


def test_several_keys_survive_a_second_reading(clean):
    sales = pd.concat([clean.assign(store="North"), clean.assign(store="South")])
    once = read_sales(sales, keys=["store", "item"])
    assert once.iloc[-1].drop(["date", "demand"]).to_dict() == {
        "item": "South / 73308",
        "store": "South",
        "product": "73308",
    }
    pd.testing.assert_frame_equal(read_sales(once), once)
    pd.testing.assert_frame_equal(read_sales(once, keys=["store", "item"]), once)
