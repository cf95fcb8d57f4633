"""One fit serves any horizon and origin, and gives what a fit for just those would."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.forecasting import fitting
from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.panel.periods import Window


class RecentMean:
    def predict(self, history, origins, horizon):
        sales = history.to_numpy()
        return [[sales[max(origin - 10, 0) : origin].mean(axis=0)] * horizon for origin in origins]


def atoms(fitted, window):
    forecast = fitted.predict([window]).gather()[0]
    return forecast.distribution(*forecast.now, window).values


@pytest.mark.parametrize(
    ("periods", "freq", "forecast"),
    [
        (700, "D", "auto"),
        (280, "D", RecentMean()),
        (90, "7D", "auto"),
        (30, "MS", "auto"),
        (60, None, "auto"),
    ],
)
def test_a_forecast_does_not_depend_on_the_horizon_or_the_first_origin(long_form, periods, freq, forecast):
    rng = np.random.default_rng(0)
    demand = rng.poisson(30 * np.exp(rng.normal(0, 0.05, (periods, 4)).cumsum(axis=0)))
    dates = range(periods) if freq is None else pd.date_range("2022-01-01", periods=periods, freq=freq)
    short = dn.forecast_demand(long_form(demand, dates), horizon=2, forecast=forecast)._fitted
    long = short.extended(100, periods, 20)
    assert long is not short and long.extended(2, periods) is long
    np.testing.assert_allclose(atoms(long, Window(0, 2)), atoms(short, Window(0, 2)), rtol=1e-9)


def test_further_windows_need_no_new_fit(shop, monkeypatch):
    fits, model = [], fitting.ChunkModel
    monkeypatch.setattr(fitting, "ChunkModel", lambda *given: fits.append(given) or model(*given))
    fitted = dn.forecast_demand(with_twins(shop), forecast=Settings(pooled_items=16))._fitted
    first = fitted.predict([Window()])
    assert fitted.predict([Window()]) is first and len(fits) == 2  # the sample, and the one chunk
    both = fitted.extended(30, 140).predict([Window(0, 30)])
    assert fitted.predict([Window()]) is both and len(fits) == 2


def with_twins(sales):
    return pd.concat([sales, sales.assign(item=sales["item"] + "b")])


def test_a_long_gap_before_the_start_makes_the_level_uncertain(long_form):
    sales = long_form(np.random.default_rng(0).poisson(100, 400))
    soon, late = (
        dn.forecast_demand(sales, horizon=28, start=start) for start in ("2025-02-10", "2025-11-04")
    )
    assert (soon._fitted.stale_periods, late._fitted.stale_periods) == (0, 273)
    soon, late = (one.to_frame([0.9], cover=28, explain=True).iloc[0] for one in (soon, late))
    assert late["mean"] == pytest.approx(2800, rel=0.05) and "old history: it ends 273" in late["note"]
    assert soon["0.9"] < 1.06 * soon["mean"] and 1.25 < late["0.9"] / late["mean"] < 1.45
