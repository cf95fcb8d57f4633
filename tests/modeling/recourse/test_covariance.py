import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dro_newsvendor as dn
from dro_newsvendor.modeling.recourse import covariance


def shipping(demand, cost=1, **options):
    model, stores = pyo.ConcreteModel(), list(demand.labels)
    model.order = pyo.Var(stores, within=pyo.NonNegativeReals)

    def second_stage(block, demand):
        block.ship = pyo.Var(stores, stores, within=pyo.NonNegativeReals)
        block.loss = pyo.Var(stores)
        block.rows = pyo.ConstraintList()
        for store in stores:
            left = model.order[store] + sum(block.ship[:, store]) - sum(block.ship[store, :]) - demand[store]
            block.rows.add(block.loss[store] >= left)
            block.rows.add(block.loss[store] >= -4 * left)
        return cost * sum(block.ship.values()) + sum(block.loss.values())

    model.later = dn.RobustRecourseBlock(demand=demand, recourse=second_stage, **options)
    model.total = pyo.Objective(expr=model.later.worst_case_cost)
    return model


TWO = dn.MeanCovariance(pd.Series({"north": 100, "south": 50}), [[400, 0], [0, 225]])


def test_two_stores_need_only_highs():
    model = shipping(TWO)
    pyo.SolverFactory("highs").solve(model)
    assert model.total() == pytest.approx(52.705, abs=5e-4)
    assert [model.order[store]() for store in TWO.labels] == pytest.approx([109.88, 59.88], abs=0.01)
    safe = shipping(TWO, formulation="bound")
    pyo.SolverFactory("highs").solve(safe)
    assert 52.705 < safe.total() < 55


@pytest.mark.parametrize("formulation", ["cones", "bound"])
def test_free_shipping_is_pooling_and_dear_shipping_is_ordering_apart(formulation, monkeypatch):
    monkeypatch.setattr(covariance, "_FOLDS", 7)
    pytest.importorskip("clarabel")
    demand, costs = (
        dn.MeanCovariance({"a": 4, "b": 100}, [[900, -40], [-40, 25]]),
        {"underage": 4, "overage": 1},
    )
    pooled, apart = dn.robust_order(demand.total(), **costs), dn.joint_order(demand, **costs)
    for cost, expected in ((0, pooled.worst_case_cost), (9, apart.worst_case_cost)):
        model = shipping(demand, cost, formulation=formulation)
        pyo.SolverFactory("highs").solve(model)
        assert expected - 1e-6 <= model.total() <= expected * (1.003 if formulation == "cones" else 1.2)
        found = dn.solve_with_recourse(model)
        assert found.status == "optimal" and found.upper_bound == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed, count, is_listed", [(1, 2, True), (2, 2, True), (0, 2, True), (3, 2, False)])
def test_the_worst_law_is_in_the_set_and_costs_what_it_says(
    case, cost_at, seed, count, is_listed, monkeypatch
):
    pytest.importorskip("clarabel")
    monkeypatch.setattr(covariance, "_MOST_ENTRIES", 40_000 * is_listed)
    made = case(seed, count, 9)
    demand, model = dn.MeanCovariance.fit(made.samples), made.model
    model.later = dn.RobustRecourseBlock(demand=demand, recourse=made.recourse, formulation="bound")
    model.total = pyo.Objective(expr=model.later.worst_case_cost)
    found, law = dn.solve_with_recourse(model), model.later.worst_distribution()
    assert found.status == law.status == ("optimal" if is_listed else "bounded")
    assert found.lower_bound <= found.upper_bound == pytest.approx(law.upper_bound)
    assert law.points.min() >= 0 and law.probabilities @ law.points == pytest.approx(demand.mean)
    spread = np.cov(law.points.T, aweights=law.probabilities, ddof=0)
    assert np.linalg.eigvalsh(demand.covariance - spread).min() > -1e-8
    assert law.probabilities @ cost_at(made, law.points) == pytest.approx(law.lower_bound)


@pytest.mark.parametrize("largest", [0, 20])
def test_without_the_pieces_the_bounds_enclose_the_optimum(largest, monkeypatch):
    monkeypatch.setattr(covariance, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(covariance, "_LARGEST_QUADRATIC", largest)
    found = dn.solve_with_recourse(shipping(TWO, formulation="bound"))
    assert found.status == "bounded" and 50 < found.lower_bound < 52.7047 < found.upper_bound < 55
