import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn


def test_each_rule_at_each_ratio(shop):
    result = dn.compare(shop, critical_ratio=[0.7, 0.95], pack_size=0)
    assert list(result) == ["item", "critical_ratio", "model", "order", "worst_case_cost"]
    assert len(result) == 12 * 2 * 6
    demand = shop["demand"].to_numpy().reshape(12, -1)
    for (ratio, model), rows in result.groupby(["critical_ratio", "model"]):
        if model == "empirical":
            expected = np.quantile(demand, ratio, axis=1, method="inverted_cdf")
        elif model == "normal":
            expected = stats.norm.ppf(ratio, demand.mean(axis=1), demand.std(axis=1, ddof=1))
        else:
            expected = dn.plan_orders(shop, critical_ratio=ratio, model=model, pack_size=0)["order"]
        np.testing.assert_allclose(rows["order"], expected)


def test_no_order_beats_the_robust_one_on_its_own_set(shop):
    result = dn.compare(shop, price=10, cost=2, models=["power:3"])
    costs = result.query("model != 'auto'").pivot(index="item", columns="model", values="worst_case_cost")
    assert (costs["power:3"] <= costs.min(axis=1) * (1 + 1e-9)).all()
    assert (result["critical_ratio"] == 0.8).all()


def test_a_list_of_ratios_overrides_the_tables_prices_but_not_its_packs(shop):
    items = pd.DataFrame({"item": ["i11"], "price": [2], "cost": [1], "pack_size": [25]})
    result = dn.compare(shop, critical_ratio=[0.9], items=items).query("item == 'i11'")
    assert (result["critical_ratio"] == 0.9).all() and not (result["order"] % 25).any()


def test_a_comparison_needs_a_set(shop):
    with pytest.raises(dn.InputError, match="names no ambiguity set"):
        dn.compare(shop, critical_ratio=0.9, models=["normal"])
