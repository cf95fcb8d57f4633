"""`forecast_demand`: its tables agree with each other, and its sets are the plan's."""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import dro_newsvendor as dn
from dro_newsvendor.cli import main


@pytest.fixture(scope="module")
def forecast(shop):
    return dn.forecast_demand(shop, horizon=14)


def test_the_table_has_a_row_for_each_item_and_period(forecast):
    table = forecast.to_frame(quantiles=[0.1, 0.5, 0.9])
    assert list(table) == ["item", "date", "mean", "0.1", "0.5", "0.9"]
    assert table["date"].tolist() == list(pd.date_range("2024-05-20", periods=14)) * 12
    assert (table["0.1"] <= table["0.5"]).all() and (table["0.5"] <= table["0.9"]).all()
    busiest = table.loc[table["item"] == "i11", "mean"]
    assert busiest.tolist() == pytest.approx([160, 160, 180, 200, 260, 340, 100] * 2, rel=0.08)


def test_the_means_of_periods_add_up_to_that_of_their_total(shop, forecast):
    periods = dn.plan_orders(shop, critical_ratio=0.9, periods=14).groupby("item", sort=False)["mean"].sum()
    total = dn.plan_orders(shop, critical_ratio=0.9, cover=14)["mean"]
    weeks = forecast.to_frame(cover=7).groupby("item", sort=False)["mean"].sum()
    np.testing.assert_allclose(periods, total, rtol=1e-9)
    np.testing.assert_allclose(weeks, total, rtol=1e-9)


def test_paths_have_the_forecasts_means_and_repeat(forecast):
    paths = forecast.paths(400)
    means = forecast.to_frame().pivot(index="date", columns="item", values="mean")[forecast.items]
    np.testing.assert_allclose(paths.groupby("date").mean(), means, rtol=0.02, atol=0.03)
    pd.testing.assert_frame_equal(paths, forecast.paths(400))


@pytest.mark.parametrize("model", ["auto", "scarf", "power:5", "exponential", "wasserstein"])
@pytest.mark.parametrize("cover", [1, 7])
def test_its_sets_give_the_unrounded_plan(shop, forecast, model, cover):
    plan = dn.plan_orders(shop, critical_ratio=0.9, model=model, cover=cover, pack_size=0).set_index("item")
    found = dn.robust_order(forecast.sets(model, cover=cover), critical_ratio=0.9)
    pd.testing.assert_series_equal(found.quantity, plan["order"], check_names=False, rtol=1e-9)
    pd.testing.assert_series_equal(found.worst_case_cost, plan["worst_case_cost"], check_names=False)


@pytest.mark.parametrize("target", [{"fill_rate": 0.97}, {"service_level": 0.9}])
def test_its_sets_give_the_plan_for_a_target(shop, forecast, target):
    plan = dn.plan_orders(shop, pack_size=0, **target)
    np.testing.assert_allclose(dn.robust_order(forecast.sets(**target), **target).quantity, plan["order"])


def test_mixed_sets_go_into_the_block_allocate_and_cross_check(shop, forecast):
    costs = {"underage": pd.Series([9, 1999] * 6, forecast.items), "overage": 1}
    plan = dn.plan_orders(shop, pack_size=0, **costs).set_index("item")
    sets = forecast.sets(**costs)
    assert type(sets).__name__ == "MixedSet"
    np.testing.assert_allclose(dn.robust_order(sets, **costs).quantity, plan["order"])

    model = pyo.ConcreteModel()
    model.stock = dn.RobustNewsvendorBlock(demand=sets, tolerance=1e-4, **costs)
    model.total = pyo.Objective(expr=sum(model.stock[:].worst_case_cost))
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert model.total() == pytest.approx(plan["worst_case_cost"].sum(), rel=1e-3)

    limit = 0.8 * plan["order"].sum()
    assert dn.allocate(sets, usage=1, limit=limit, **costs).quantity.sum() == pytest.approx(limit)
    for item in ("i10", "i11"):
        assert set(dn.cross_check(sets[item], plan["order"][item], methods=["lp"])["status"]) == {"agrees"}


def test_errors_are_aligned_so_that_joint_sets_see_the_dependence(long_form):
    rng = np.random.default_rng(0)
    common, own = rng.normal(0, 10, (300, 1)), rng.normal(0, 5, (300, 3))
    forecast = dn.forecast_demand(long_form(100 + own + common * [1, 1, 0]))
    assert forecast.errors().index[-1] == pd.Timestamp("2024-01-01") + pd.Timedelta(days=299)
    for table in (forecast.errors(), forecast.scenarios()):
        assert table.corr().to_numpy()[0, 1:] == pytest.approx([0.8, 0], abs=0.15)
    for joint in (dn.MeanCovariance, dn.JointWasserstein):
        orders = dn.joint_order(joint.fit(forecast.scenarios().tail(60)), critical_ratio=0.8).quantity
        assert orders.between(100, 116).all() and list(orders.index) == ["i0", "i1", "i2"]


class LastWeek:
    def predict(self, history, origins, horizon):
        weeks = [history.iloc[max(origin - 7, 0) : origin] for origin in origins]
        return [days.iloc[np.arange(horizon) % len(days)] for days in weeks]


def test_a_forecaster_of_your_own_sets_the_means(shop):
    table = dn.forecast_demand(shop, horizon=7, forecast=LastWeek()).to_frame()
    np.testing.assert_allclose(table["mean"][-14:], shop.groupby("item").tail(7)["demand"][-14:], rtol=0.03)


def test_the_plot_has_a_panel_for_each_item(forecast):
    assert [axes.get_title(loc="left").partition(":")[0] for axes in forecast.plot(["i3", "i11"]).axes] == [
        "i3",
        "i11",
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.sets(cover=15), "horizon=15"),
        (lambda f: f.to_frame(cover=4), "no multiple of cover=4"),
        (lambda f: f.to_frame(quantiles=[90]), "between 0 and 1"),
        (lambda f: f.plot("i12"), "There is no item 'i12'"),
    ],
)
def test_mistakes_are_named(forecast, call, message):
    with pytest.raises(dn.InputError, match=message):
        call(forecast)


def test_a_long_table_is_fitted_by_item(shop):
    assert dict(dn.MeanVariance.fit(shop).mean) == pytest.approx(dict(shop.groupby("item")["demand"].mean()))


def test_the_commands_give_the_same_forecast_and_sets(shop, forecast, tmp_path, capsys):
    shop.to_csv(path := tmp_path / "sales.csv", index=False)
    assert main(["forecast", str(path), "--quantiles", "0.9", "--plot", str(tmp_path / "plot.png")]) == 0
    printed = pd.read_csv(
        io.StringIO(capsys.readouterr().out), parse_dates=["date"], converters={"0.9": float}
    )
    both = printed.merge(forecast.to_frame([0.9]), on=["item", "date"])
    assert len(both) == 12 * 14 and (both["0.9_x"] == both["0.9_y"]).all()
    assert (tmp_path / "plot.png").stat().st_size > 10_000

    options = "--planned --item i11 --model power:5 --cover 7 --critical-ratio 0.9 --methods lp"
    assert main(["check", str(path), *options.split()]) == 0
    checked = pd.read_csv(io.StringIO(capsys.readouterr().out))
    planned = dn.robust_order(forecast.sets("power:5", cover=7)["i11"], critical_ratio=0.9)
    assert checked["value"].tolist() == pytest.approx([planned.worst_case_cost])


def test_no_quantile_is_written_as_a_negative_zero(long_form):
    forecast = dn.forecast_demand(long_form(np.random.default_rng(0).poisson(1.5, (80, 30))), horizon=3)
    low = forecast.to_frame(quantiles=[0.05]).iloc[:, -1]
    assert (low == 0).any() and not np.signbit(low).any()
    assert not np.signbit(forecast.paths(50).to_numpy()).any()


def test_a_regressor_is_fitted_to_each_items_last_sales(long_form):
    wave = 100 + 50 * np.sin(np.arange(103) * 0.6)  # No season of the calendar has this length.
    found = dn.forecast_demand(long_form(wave[:100]), horizon=3, forecast=LinearRegression()).to_frame()
    np.testing.assert_allclose(found["mean"], wave[100:], rtol=0.02)


class OfAnotherLibrary:
    def predict(self, h):
        return np.zeros(h)


@pytest.mark.parametrize("model", [LogisticRegression(), OfAnotherLibrary(), np.mean])
def test_any_other_model_is_told_how_to_be_wrapped(shop, model):
    with pytest.raises(dn.InputError, match=r"def predict\(self, history, origins, horizon\)"):
        dn.forecast_demand(shop, forecast=model)
