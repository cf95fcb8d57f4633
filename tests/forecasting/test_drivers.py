"""What the planner can be told: drivers, holidays, closures, adjustments and forecasts of your own."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.cli import main

DAYS = pd.date_range("2024-01-01", periods=207)
PAST = 200


def means(sales, **options):
    table = dn.forecast_demand(sales, horizon=7, **options).to_frame()
    return table.pivot(index="date", columns="item", values="mean").to_numpy()


@pytest.fixture(scope="module")
def world(long_form):
    """Six items sell 50 a day, twice that on promotion, and 2% more for each degree."""
    rng = np.random.default_rng(0)
    promotion, degrees = 1.0 * (rng.random((len(DAYS), 6)) < 0.15), rng.normal(0, 8, (len(DAYS), 1))
    promotion[PAST:] = np.eye(7, 6)
    truth = 50 * 2**promotion * np.exp(0.02 * degrees)
    drivers = long_form(promotion, DAYS, "promotion").assign(temperature=np.tile(degrees[:, 0], 6))
    return long_form(rng.poisson(truth[:PAST])), drivers, truth[PAST:]


def test_drivers_give_the_true_means_and_say_what_each_adds(world):
    sales, drivers, truth = world
    np.testing.assert_allclose(means(sales, drivers=drivers), truth, rtol=0.1)
    table = dn.forecast_demand(sales, horizon=7, drivers=drivers).to_frame(explain=True).merge(drivers)
    share = table["promotion_effect"] / table["mean"]
    assert share[table["promotion"] == 1].between(0.38, 0.62).all()
    assert (share[table["promotion"] == 0].abs() < 1e-6).all()
    assert table["temperature_effect"].corr(table["temperature"]) > 0.9


def test_every_way_to_give_them_gives_the_same_orders(world, tmp_path, capsys):
    sales, drivers, _ = world
    options = {"critical_ratio": 0.9, "periods": 3}
    expected = dn.plan_orders(sales, drivers=drivers, **options)["order"].tolist()
    joined, names = drivers.merge(sales, how="left"), ["promotion", "temperature"]
    assert dn.plan_orders(joined, drivers=names, **options)["order"].tolist() == expected
    for table, given in ((sales, drivers), (joined, names)):
        spread = dn.plan_orders(dd.from_pandas(table, npartitions=3), drivers=given, **options).compute()
        assert spread.sort_values(["item", "date"])["order"].tolist() == expected

    for name, table in {"sales": sales, "drivers": drivers, "joined": joined}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    for flags in (
        [f"{tmp_path}/sales.csv", "--drivers", f"{tmp_path}/drivers.csv"],
        [f"{tmp_path}/joined.csv", *(f"--driver-columns={name}" for name in names)],
    ):
        assert main(["plan", *flags, "--critical-ratio", "0.9", "--periods", "3"]) == 0
        assert pd.read_csv(io.StringIO(capsys.readouterr().out))["order"].tolist() == expected


def test_text_and_a_stores_own_values_are_drivers(long_form):
    rng = np.random.default_rng(0)
    sky = rng.choice(["sun", "cloud", "rain"], (len(DAYS), 2))
    truth = np.select([sky == "sun", sky == "rain"], [150, 50], 100).repeat(2, axis=1)
    sales = long_form(rng.poisson(truth[:PAST])).drop(columns="item")
    sales = sales.assign(store=np.repeat(["east", "west"], 2 * PAST), sku=np.repeat([*"abab"], PAST))
    weather = pd.DataFrame(sky, DAYS.rename("date"), ["east", "west"]).rename_axis(columns="store")
    found = means(sales, keys=["store", "sku"], drivers=weather.stack().rename("sky").reset_index())
    np.testing.assert_allclose(found, truth[PAST:], rtol=0.1)


def test_missing_future_values_are_listed(world):
    sales, drivers, _ = world
    gap = drivers[(drivers["date"] != DAYS[PAST + 1]) | (drivers["item"] != "i2")]
    with pytest.raises(dn.InputError, match="'promotion' on '2024-07-20' for 'i2'"):
        dn.plan_orders(sales, critical_ratio=0.9, cover=3, drivers=gap)


def test_a_driver_far_beyond_its_past_is_capped_with_a_note(world):
    sales, drivers, _ = world
    fahrenheit = drivers.assign(temperature=drivers["temperature"].mask(drivers["date"] >= DAYS[PAST], 300))
    plan = dn.plan_orders(sales, critical_ratio=0.9, drivers=fahrenheit)
    assert plan["order"].max() < 300 and plan["note"].str.contains("out of range: temperature").all()


def test_weather_columns_of_a_wide_sheet_are_no_products():
    sheet = pd.DataFrame({"Date": DAYS[:60], "Rye": 40, "Cake": 7, "Temperature": 12.5, "Rain (mm)": 0.4})
    assert set(dn.plan_orders(sheet, critical_ratio=0.9)["item"]) == {"Rye", "Cake"}


def test_a_regions_holidays_are_foreseen(long_form):
    days = pd.date_range("2023-02-01", "2024-05-30")
    free = pd.to_datetime(
        ["2023-04-07", "2023-04-10", "2023-05-01", "2023-05-18", "2023-05-29", "2023-06-08"]
    )
    free = free.append(pd.to_datetime(["2023-10-03", "2023-11-01", "2023-12-25", "2023-12-26", "2024-01-01"]))
    free = free.append(pd.to_datetime(["2024-01-06", "2024-03-29", "2024-04-01", "2024-05-01", "2024-05-09"]))
    truth = np.where(days.isin(free) | (days == "2024-05-20"), 30, 100)[:-1, None].repeat(5, axis=1)
    sales = long_form(np.random.default_rng(0).poisson(truth), days[:-1])
    # Corpus Christi fell on 30 May. It is a holiday in Baden-Württemberg, and not in Berlin.
    assert means(sales, holidays="DE-BW")[0] == pytest.approx([30] * 5, abs=8)
    assert means(sales, holidays="DE-BE")[0] == pytest.approx([100] * 5, abs=15)
    with pytest.raises(dn.InputError, match="DE-BW"):
        means(sales, holidays="DE-XX")


def test_a_coming_closure_gets_no_order_and_shortens_a_cover(world):
    sales, drivers, truth = world
    options = {"critical_ratio": 0.9, "drivers": drivers, "closed": [str(DAYS[PAST + 1].date())]}
    shut = dn.plan_orders(sales, periods=3, **options).query("date == @DAYS[@PAST + 1]")
    assert len(shut) == 6 and (shut["order"] == 0).all() and shut["note"].str.contains("closed").all()
    np.testing.assert_allclose(dn.plan_orders(sales, cover=3, **options)["mean"], truth[[0, 2]].sum(0), 0.08)


def test_an_adjustment_changes_only_its_items_and_days(world):
    sales = world[0]
    table = f"item,date,end,percent,units\ni1,{DAYS[PAST + 1].date()},{DAYS[PAST + 2].date()},+40%,\n"
    table += f",{DAYS[PAST + 5].date()},,,10\n"
    expected = means(sales).copy()
    expected[1:3, 1] *= 1.4
    expected[5] += 10
    np.testing.assert_allclose(means(sales, adjustments=io.StringIO(table)), expected)
    with pytest.raises(dn.InputError, match="i9"):
        means(sales, adjustments=io.StringIO(table.replace("i1", "i9")))


@pytest.mark.parametrize(
    "headers", [("0.1", "0.5", "0.9"), ("AutoETS-lo-80", "AutoETS", "AutoETS-hi-80")], ids=["chronos", "ets"]
)
def test_your_own_quantiles_set_the_order(long_form, headers):
    rng = np.random.default_rng(0)
    centre, spread = rng.uniform(100, 200, (PAST + 1, 4)), rng.uniform(3, 30, (PAST + 1, 4))
    table = long_form(centre)[["item", "date"]]
    for header, level in zip(headers, (0.1, 0.5, 0.9), strict=True):
        table[header] = stats.norm.ppf(level, centre, spread).T.ravel()
    plan = dn.plan_orders(long_form(rng.normal(centre, spread)[:-1]), critical_ratio=0.9, forecast=table)
    np.testing.assert_allclose(plan["order"], stats.norm.ppf(0.9, centre[-1], spread[-1]), rtol=0.03)


def test_forecasts_of_several_steps_do_not_leak_later_cutoffs(long_form):
    """On a random walk, a forecast from a later cutoff knows most of the answer."""
    walk = 500 + np.random.default_rng(0).normal(0, 5, (PAST, 10)).cumsum(axis=0)
    sales = long_form(walk)
    table = pd.concat(
        long_form(walk, DAYS[step : PAST + step], "forecast").assign(cutoff=sales["date"])
        for step in range(1, 8)
    )
    result = dn.backtest(sales, critical_ratio=0.9, cover=7, forecast=table, models="auto").iloc[0]
    error = 5 * np.linalg.norm(np.arange(1, 8))
    assert result["cost"] / result["orders"] == pytest.approx(error * stats.norm.pdf(1.2816), rel=0.25)
    assert result["sellouts"] / result["orders"] < 0.2
