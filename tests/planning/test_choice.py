import numpy as np
import pytest

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.registry import FAMILIES, Family, Model
from dro_newsvendor.forecasting.residuals import GROUPS
from dro_newsvendor.planning.choice import winners


def trial(extra_costs, misses=1.0):
    costs = np.full((len(extra_costs), GROUPS, 3), misses)
    costs[..., 0], costs[..., 1] = 10, 10 + np.array(extra_costs)[:, None]
    return winners(costs, np.array([0]), np.array([len(costs)]))[0, 0]


def test_a_rival_wins_only_on_clear_evidence():
    assert trial([-1.0] * 12) == 1
    assert trial([-5.0, 4.0] * 6) == 0
    assert trial([0.0] * 12) == 0
    assert trial([-1.0] * 12, misses=0.1) == 0


def test_the_power_follows_past_cost(long_form):
    # With two values, 90% of the mass on the lower, any order above that is waste at a ratio of 0.7.
    sales = long_form(np.where(np.random.default_rng(0).random((120, 30)) < 0.1, 30.5, 10.25))
    tried = ["power", "power:2", "power:3", "power:8"]
    costs = dn.backtest(sales, critical_ratio=0.7, models=tried, test_periods=30).set_index("model")["cost"]
    best = costs[tried[1:]].idxmin()
    assert best != "power:3" and costs["power"] < costs["power:3"]
    assert dn.plan_orders(sales, critical_ratio=0.7, model="power")["model"].mode()[0] == best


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
