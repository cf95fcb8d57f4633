"""Each part of the forecaster earns its place: with it switched off, some kind of demand costs more."""

from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.forecasting.settings import Settings

NEVER = 1e6


def flat(mean, days=200, items=12):
    return np.full((days, items), float(mean))


def changed(means, periods, mean):
    means[periods] = mean
    return means


def scaled(means, periods, factor):
    return changed(means, periods, factor * means[periods])


def walk(rng, mean, step, days):
    return mean * np.exp(rng.normal(0, step, (days, 40)).cumsum(axis=0).clip(-2, 2))


def weekdays(rng, days, items, shape):
    return rng.gamma(shape, 1 / shape, (7, items))[np.arange(days) % 7]


# Each scenario gives the true means [day, item]. The last day is ordered for.
PARTS = {
    "closures": ({"closure_chance": 0}, lambda rng: changed(flat(40), np.s_[-13:-3, :4], 0)),
    "outliers": ({"outlier_deviations": 99}, lambda rng: changed(flat(40), -3, 4000)),
    "jumps": ({"jump_deviations": NEVER}, lambda rng: scaled(walk(rng, 40, 0.02, 200), np.s_[-6:], 2.5)),
    "shifts": ({"shift_errors": NEVER}, lambda rng: scaled(walk(rng, 40, 0.02, 200), np.s_[-4:], 0.25)),
    "own seasons": ({"season_deviation": 1e-4}, lambda rng: 40 * weekdays(rng, 30, 30, 8)),
    "steady levels": ({"steady_precision": 1e-6}, lambda rng: np.c_[flat(900, 300), walk(rng, 3, 0.1, 300)]),
    "weights by loss": ({"sharpness": 0}, lambda rng: np.c_[flat(40, 40, 30), walk(rng, 400, 0.05, 40)]),
    "the regression": ({"ridge": 1e12}, lambda rng: flat(1, 40) * np.arange(100, 900, 20)[:, None]),
    "shared dates": ({"shared_threshold": NEVER}, lambda rng: changed(flat(20, 400), np.s_[33::366], 40)),
    "own dates": (
        {"own_threshold": NEVER, "special_threshold": NEVER},
        lambda rng: changed(flat(50, 800), np.s_[[69, 434, 799], 0], 250),
    ),
    "flat smoothers": (
        {"flat_decays": (0.995,)},
        lambda rng: scaled(walk(rng, 20, 0.02, 213), np.s_[-9:], 5),
    ),
    "chance dates": ({"own_threshold": 0, "skew_threshold": 0}, lambda rng: flat(3, 800, 40)),
}


@pytest.mark.parametrize("part", PARTS)
def test_orders_cost_more_without(part, long_form):
    off, scenario = PARTS[part]
    rng = np.random.default_rng(0)
    means = scenario(rng)
    sales, truth = long_form(rng.poisson(means[:-1])), means[-1]

    def cost(order):
        short = truth * stats.poisson.sf(order - 1, truth) - order * stats.poisson.sf(order, truth)
        return (short + 0.1 * (order - truth)).sum()

    def excess(settings):
        plan = dn.plan_orders(sales, critical_ratio=0.9, forecast=settings)
        return cost(plan["order"].to_numpy()) / cost(stats.poisson.ppf(0.9, truth)) - 1

    assert excess(replace(Settings(), **off)) > 1.02 * excess(Settings()) + 0.004


def test_the_trees_find_a_promotion_that_works_only_at_weekends(long_form):
    rng, weekend = np.random.default_rng(0), (np.arange(301) % 7 >= 5)[:, None]
    promotion = 1.0 * (rng.random((301, 60)) < 0.3)
    means = 50 * (1 + promotion * weekend) * np.exp(rng.normal(0, 0.03, promotion.shape).cumsum(axis=0))
    sales, drivers = long_form(rng.poisson(means[:-1])), long_form(promotion, name="promotion")
    with_trees, without = (
        np.abs(dn.forecast_demand(sales, drivers=drivers, forecast=one).to_frame()["mean"] - means[-1]).mean()
        for one in (Settings(), Settings(boosting_rows=(10**9, 10**9)))
    )
    assert with_trees < 0.8 * without


def test_the_manual_names_every_setting(project_root):
    page = (project_root / "docs" / "forecast-method.md").read_text(encoding="utf-8")
    assert [field.name for field in fields(Settings) if f"`{field.name}`" not in page] == []
