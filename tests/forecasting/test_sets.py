import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.registry import FAMILIES, Family, Model


@pytest.mark.parametrize("model", ["auto", "power", "exponential"])
def test_the_named_choice_gives_the_same_order(shop, model):
    plan = dn.plan_orders(shop, critical_ratio=0.9, model=model, pack_size=0).iloc[-1]
    again = dn.plan_orders(shop, critical_ratio=0.9, model=plan["model"], pack_size=0).iloc[-1]
    assert Model.parse(plan["model"]).family in FAMILIES
    assert again["order"] == pytest.approx(plan["order"], rel=1e-4)


def test_a_new_family_needs_only_its_registration(shop, monkeypatch):
    def doubled(samples, **options):
        fitted = dn.MeanVariance.fit(samples, **options)
        return dn.MeanVariance(fitted.mean, 2 * fitted.std)

    monkeypatch.setitem(FAMILIES, "doubled", Family(doubled))
    new, old = (dn.plan_orders(shop, critical_ratio=0.9, model=m, pack_size=0) for m in ("doubled", "scarf"))
    assert (new["order"] - new["mean"]).iloc[-1] == pytest.approx(2 * (old["order"] - old["mean"]).iloc[-1])
    assert "doubled" in set(dn.compare(shop, critical_ratio=0.9, models="doubled")["model"])
    assert "doubled" in set(dn.backtest(shop, critical_ratio=0.9, test_periods=3)["model"])


@pytest.mark.parametrize("model", ["scarf", "power:5", "wasserstein"])
def test_confidence_widens_the_sets(shop, model):
    plain, low, high = (
        dn.plan_orders(shop, critical_ratio=0.9, model=model, confidence=level, pack_size=0)[
            "worst_case_cost"
        ]
        for level in (None, 0.8, 0.99)
    )
    assert (plain < low).all() and (low < high).all()


@pytest.mark.parametrize("forecast", ["auto", "history"])
def test_the_order_rises_smoothly_as_the_ratio_nears_one(long_form, forecast):
    weeks = pd.date_range("2024-01-01", periods=104, freq="7D")
    sales = long_form(np.random.default_rng(0).poisson(100, (104, 5)), weeks)
    made = dn.forecast_demand(sales, forecast=forecast)
    ratios = [0.98, 0.99, 0.9901, 0.9989, 0.9991, 1 - 1e-6, 1 - 1e-12]
    orders = np.array(
        [dn.robust_order(made.sets(critical_ratio=one), critical_ratio=one).quantity for one in ratios]
    )
    assert (np.diff(orders, axis=0) >= 0).all() and (orders[4] - orders[3] < 3).all()
    assert np.median(orders, axis=1) == pytest.approx(stats.poisson.ppf(ratios, 100), rel=0.1)


def test_the_stated_worst_case_allows_for_what_the_forecast_keeps_missing(long_form):
    rng = np.random.default_rng(0)
    bulk = np.where(rng.random((300, 20)) < 0.01, rng.pareto(2.5, (300, 20)) * 600, 0).round()
    ratios = []
    for demand in (rng.poisson(40, bulk.shape) + extra for extra in (0, bulk)):
        found = (
            dn.backtest(long_form(demand), critical_ratio=0.9, models="auto").set_index("model").loc["auto"]
        )
        ratios.append(found["cost"] / found["worst_case_cost"])
    assert ratios == pytest.approx([0.75, 0.85], abs=0.22)
