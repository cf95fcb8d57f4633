import numpy as np
import pandas as pd
import pytest

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import Calendar


@pytest.mark.parametrize("resolution", ["s", "us", "ns"])
@pytest.mark.parametrize(
    ("frequency", "unit", "step"),
    [
        ("D", "day", 1),
        ("B", "day", 1),
        ("3D", "day", 3),
        ("W-MON", "week", 1),
        ("2W-SUN", "week", 2),
        ("4W-SAT", "week", 4),
        ("MS", "month", 1),
        ("ME", "month", 1),
        ("2MS", "month", 2),
        ("QS", "quarter", 1),
        ("QE", "quarter", 1),
        ("YE", "year", 1),
    ],
)
def test_the_next_periods_continue_the_range(frequency, unit, step, resolution):
    dates = pd.date_range("2023-01-02", periods=40, freq=frequency, unit=resolution)
    calendar = Calendar.infer(np.tile(dates[:30], 2)[::-1])
    assert (calendar.unit, calendar.step) == (unit, step)
    assert calendar.following(10).equals(dates[30:])
    assert calendar.following(10).dtype == dates.dtype
    assert calendar.at(calendar.steps(dates)).equals(dates)


def test_last_working_days_are_months():
    assert Calendar.infer(pd.date_range("2024-01-01", periods=18, freq="BME")).unit == "month"


def test_closed_periods_count_as_steps():
    calendar = Calendar.infer([1, 2, 3, 6, 7])
    assert calendar.steps([1, 6, 9]).tolist() == [0, 5, 8]
    assert calendar.following(2).tolist() == [8, 9]


def test_a_named_start_is_open():
    calendar = Calendar.infer(pd.bdate_range("2026-03-02", "2026-03-27"))
    assert list(calendar.following(2, start="2026-04-04").strftime("%m-%d")) == ["04-04", "04-06"]


def test_a_few_open_sundays_do_not_open_all_sundays():
    days = pd.date_range("2025-06-02", "2026-01-03")
    days = days[(days.day_of_week != 6) | ((days.month == 12) & (days.day < 25))]
    assert Calendar.infer(days).closed_weekdays == (6,)


def test_a_change_of_opening_days_is_followed():
    days = pd.date_range("2025-01-06", "2025-12-28")
    assert Calendar.infer(days[(days.day_of_week != 0) | (days.month < 10)]).closed_weekdays == (0,)
    assert Calendar.infer(days[(days.day_of_week != 0) | (days.month > 10)]).closed_weekdays == ()


def test_a_winter_break_closes_no_weekday():
    days = pd.date_range("2025-04-01", "2025-10-31").append(pd.date_range("2026-04-01", "2026-04-02"))
    assert Calendar.infer(days).closed_weekdays == ()


@pytest.mark.parametrize(("dates", "start"), [([1, 2], "2026-03-02"), (["2026-03-02"], 4), ([1], "soon")])
def test_a_start_of_the_wrong_kind_is_refused(dates, start):
    with pytest.raises(InputError, match="Give"):
        Calendar.infer(dates).following(1, start=start)
