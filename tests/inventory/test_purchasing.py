"""Budgets, suppliers' minimums and price breaks, against a MIP that lists every allowed order."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dro_newsvendor.inventory import suppliers

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "purchasing.py"))
random_case, enumerated, total_cost = (
    BENCHMARK[name] for name in ("random_case", "enumerated", "total_cost")
)


def check_allowed(offers, purchase, budget):
    order, price, supplier = purchase.quantity, purchase.pick(offers.price), purchase.pick(offers.supplier)
    assert ((order == 0) | (order >= purchase.pick(offers.minimum_order))).all()
    assert (order <= purchase.pick(offers.maximum_order)).all()
    assert order @ price <= budget * (1 + 1e-12)
    for line in np.flatnonzero((order > 0) & (supplier >= 0)):
        value = (order * price)[supplier == supplier[line]].sum()
        assert value >= purchase.pick(offers.supplier_minimum)[line] - 1e-9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("budget", "minimums", "breaks"), [(1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1), (1, 1, 1)]
)
def test_the_cost_is_within_half_a_percent_of_the_best(seed, budget, minimums, breaks):
    case = cost, _, offers, limit = random_case(seed, 8, budget=budget, minimums=minimums, breaks=breaks)
    purchase = suppliers.best_purchase(*case).purchase
    check_allowed(offers, purchase, limit)
    assert not (purchase.quantity % purchase.pick(offers.pack_size)).any()
    assert -1e-6 <= total_cost(cost, offers, purchase) / enumerated(*case) - 1 <= 0.005


@pytest.mark.parametrize("seed", range(2))
def test_a_long_list_keeps_every_limit(seed, monkeypatch):
    monkeypatch.setattr(suppliers, "_MOST_JOINT_LINES", 0)
    case = _, _, offers, limit = random_case(seed, 24, budget=1, minimums=1, breaks=1)
    purchase = suppliers.best_purchase(*case).purchase
    check_allowed(offers, purchase, limit)
    assert offers.spent(purchase).sum() > 0.9 * limit


@pytest.mark.parametrize("seed", range(3))
def test_goods_without_packs_do_no_worse(seed):
    cost, wanted, packed, limit = random_case(seed, 8, budget=1, minimums=1, breaks=0)
    loose = replace(packed, pack_size=0 * packed.pack_size)
    purchase = suppliers.best_purchase(cost, wanted, loose, limit).purchase
    check_allowed(loose, purchase, limit)
    assert total_cost(cost, loose, purchase) <= 1.002 * enumerated(cost, wanted, packed, limit)
