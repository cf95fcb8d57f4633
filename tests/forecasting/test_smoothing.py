import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from dro_newsvendor.forecasting.cycles import cycle_evidence, likeliest_cycle
from dro_newsvendor.forecasting.ridge import coefficients
from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.forecasting.smoothing import discounted, fading_peak
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.sales import Calendar


@pytest.mark.parametrize("decay", [0.01, 0.5, 0.995])
def test_discounted_sums_match_the_recursion(decay):
    values = np.random.default_rng(0).gamma(1, 1e6, (3, 5000))
    np.testing.assert_allclose(discounted(values, decay), lfilter([1], [1, -decay], values), rtol=1e-11)


def test_a_peak_fades_until_a_higher_one_comes():
    np.testing.assert_allclose(fading_peak(np.array([8.0, 0, 1, 3, 0]), 0.5), [8, 4, 2, 3, 1.5])


def test_the_regression_finds_known_coefficients_and_waits_for_outcomes():
    features = np.random.default_rng(0).normal(size=(2, 50, 200))
    found = coefficients(features, 2 * features[0] - features[1], np.ones((50, 200)), 3, Settings())
    np.testing.assert_allclose(found[:, -1], [2, -1], rtol=0.04)
    assert not found[:, :3].any() and found[:, 3].all()


def test_a_phase_is_read_from_the_last_known_cycle_across_closed_days():
    calendar = Calendar.infer(pd.bdate_range("2026-03-02", periods=15))
    (week,) = Timeline.of(calendar, calendar.following(8), 7, {}).seasons
    assert week.latest().tolist() == [-1] * 5 + list(range(11))
    assert week.latest(ahead=7)[15] == 12  # the last Wednesday seen


def test_good_friday_is_like_the_last_good_friday():
    calendar = Calendar.infer(pd.date_range("2024-01-01", "2025-04-17"))
    by_feast = Timeline.of(calendar, calendar.following(1), 7, {}).recurrences[0]
    assert calendar.periods[by_feast[0, -1]] == pd.Timestamp("2024-03-29")


@pytest.mark.parametrize("cycle", [4, 7, 12, 24, 52])
def test_the_cycle_of_numbered_periods_is_found(cycle):
    rng = np.random.default_rng(cycle)
    demand = rng.poisson(30 * rng.gamma(8, 1 / 8, (40, cycle))[:, np.arange(160) % cycle]).astype(float)
    assert likeliest_cycle(cycle_evidence(demand, np.arange(160))) == cycle
