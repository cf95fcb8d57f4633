import pickle

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dro_newsvendor as dn
from dro_newsvendor.modeling import RobustNewsvendorBlock

COSTS = {"underage": 4, "overage": 1}
SHOP = dn.PowerMoment(pd.Series({"tea": 100, "jam": 20, "oats": 5}), excess=[0.3, 2, 9], t=3)
USAGE = pd.Series({"oats": 3, "tea": 1, "jam": 2})


@pytest.fixture(params=["linear", "smooth"])
def formulation(request):
    if request.param == "smooth":
        request.getfixturevalue("ipopt")
    return request.param


def alone(demand, **options):
    model = pyo.ConcreteModel()
    model.stock = RobustNewsvendorBlock(demand=demand, **options)
    model.total = pyo.Objective(expr=sum(block.worst_case_cost for block in model.stock.values()))
    return model


def solve(model, formulation="linear"):
    if formulation == "smooth":
        assert dn.solve_with_ipopt(model, tol=1e-10).status == "optimal"
    else:
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return model.total()


def test_with_no_constraint_it_gives_the_robust_order(demand, formulation, turn):
    ratio = (0.05, 0.99)[(turn + (formulation == "linear")) % 2]
    options = (
        {"tolerance": 0.1} if formulation == "linear" else {}
    )  # the best order is a corner of the chords
    model = alone(demand, critical_ratio=ratio, formulation=formulation, **options)
    best = dn.robust_order(demand, critical_ratio=ratio)
    model.stock.order.value = 1  # not the answer, where the block starts
    assert solve(model, formulation) == pytest.approx(best.worst_case_cost, rel=1e-6)
    cost = demand.worst_case_cost(model.stock.order(), critical_ratio=ratio)
    assert cost == pytest.approx(best.worst_case_cost, rel=1e-6)


def test_the_smooth_block_is_exact_at_any_order(ipopt, demand, turn):
    model = alone(demand, formulation="smooth", **COSTS)
    for order in ((0, 12.7), (3.3, 60))[turn % 2 == 1]:
        model.stock.order.fix(order)
        assert solve(model, "smooth") == pytest.approx(demand.worst_case_cost(order, **COSTS), rel=1e-6)
        assert model.stock.shortfall() >= demand.shortfall(order) - 1e-6


def test_the_linear_block_keeps_its_tolerance_at_any_order(demand, turn):
    tolerance = (1e-2, 1e-4)[turn % 3 == 0]
    model, solver = alone(demand, tolerance=tolerance, **COSTS), pyo.SolverFactory("highs")
    orders = np.r_[0, np.random.default_rng(0).uniform(0, 30, 12), 100, 1e4, 1e8]
    for order, true in zip(orders, demand.worst_case_cost(orders, **COSTS), strict=True):
        model.stock.order.setlb(order), model.stock.order.setub(order)
        solver.solve(model)
        assert true * (1 - 1e-8) <= model.total() <= true * (1 + tolerance)


@pytest.mark.parametrize("limit", [0, 110, 1000])
def test_a_budget_agrees_with_allocate(formulation, limit):
    options = {"tolerance": 1e-6} if formulation == "linear" else {}
    model = alone(SHOP, formulation=formulation, **COSTS, **options)
    model.budget = pyo.Constraint(expr=sum(USAGE[i] * model.stock[i].order for i in model.stock) <= limit)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    shared = dn.allocate(SHOP, usage=USAGE, limit=limit, **COSTS)
    assert solve(model, formulation) == pytest.approx(shared.worst_case_cost.sum(), rel=1e-6)
    assert limit == 0 or -model.dual[model.budget] == pytest.approx(shared.shadow_price, rel=5e-3, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e5])
def test_the_unit_of_demand_does_not_matter(formulation, unit):
    model = alone(dn.MeanVariance(100 * unit, 20 * unit), formulation=formulation, **COSTS)
    model.stock.order.setub(100 * unit)
    assert solve(model, formulation) == pytest.approx(50 * unit, rel=1e-4)


def test_items_and_costs_match_by_label():
    model = pyo.ConcreteModel()
    model.products = pyo.Set(initialize=["oats", "tea", "jam"])
    model.price = pyo.Param(model.products, initialize={"jam": 3, "oats": 9, "tea": 5})
    model.stock = dn.RobustNewsvendorBlock(model.products, demand=SHOP, price=model.price, cost=1)
    model.total = pyo.Objective(expr=sum(model.stock[:].worst_case_cost))
    solve(model)
    best = dn.robust_order(SHOP, price=pd.Series({"jam": 3, "oats": 9, "tea": 5}), cost=1)
    assert {item: block.order() for item, block in model.stock.items()} == pytest.approx(dict(best.quantity))


def test_a_clone_is_solved_apart_from_its_original(formulation):
    model = alone(SHOP, formulation=formulation, **COSTS)
    copy = model.clone()
    copy.stock["tea"].order.fix(0)
    best = dn.robust_order(SHOP, **COSTS).worst_case_cost
    assert solve(copy, formulation) == pytest.approx(best.sum() - best["tea"] + 400)
    assert solve(model, formulation) == pytest.approx(best.sum())


def test_an_lp_file_holds_the_whole_model(tmp_path):
    model = alone(dn.MeanVariance(100, 20), **COSTS)
    model.packs = pyo.Var(within=pyo.NonNegativeIntegers)
    model.packed = pyo.Constraint(expr=model.stock.order == 12 * model.packs)
    model.write(str(tmp_path / "order.lp"))
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "order.lp"))
    solver.run()
    at_120 = 5 * (np.hypot(20, 20) - 20) / 2 + 20
    assert solver.getObjectiveValue() == pytest.approx(at_120, rel=1e-4)


def test_constant_and_no_demand(formulation):
    model = alone(dn.MeanVariance([7, 0], 0), formulation=formulation, **COSTS)
    assert solve(model, formulation) == pytest.approx(0, abs=1e-7)
    assert [block.order() for block in model.stock.values()] == pytest.approx([7, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"formulation": "conic"}, "no formulation 'conic'"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"formulation": "smooth", "tolerance": 0.1}, "is exact"),
        ({"demand": [1, 2, 3]}, "must be an ambiguity set"),
        ({"underage": pd.Series({"tea": 4})}, "jam"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(dn.InputError, match=cause):
        alone(**{"demand": SHOP, **COSTS, **options})


@pytest.mark.parametrize("allowed", [5, 0.1, 0.01, 1e-3])
def test_a_limit_on_the_shortfall_gives_the_least_order(allowed):
    model = alone(dn.MeanVariance(100, 20), **COSTS)
    model.limit = pyo.Constraint(expr=model.stock.shortfall <= allowed)
    solve(model)
    assert model.stock.order() == pytest.approx(100 + 100 / allowed - allowed, rel=max(1e-3, 1e-5 / allowed))


@pytest.mark.parametrize(("mean", "std", "share"), [(0.01, 0.02, 1e-3), (0.006, 0.0004, 0.009)])
def test_a_limit_on_the_shortfall_of_a_small_demand_is_feasible(mean, std, share):
    model, allowed = alone(dn.MeanVariance(mean, std), **COSTS), share * mean
    model.limit = pyo.Constraint(expr=model.stock.shortfall <= allowed)
    solve(model)
    assert model.stock.order() == pytest.approx(mean + std**2 / (4 * allowed) - allowed, rel=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1e-7, 1e6, 1e14])
def test_the_unit_of_money_does_not_matter(size):
    model = alone(dn.MeanVariance(100, 20), underage=4 * size, overage=size)
    assert solve(model) == pytest.approx(40 * size, rel=1e-4, abs=0)
    assert model.stock.order() == pytest.approx(115, rel=5e-3)


@pytest.mark.parametrize("target", [{"fill_rate": 0.7}, {"service_level": 0.9}])
def test_a_target_needs_no_costs(formulation, target):
    demand = {"tea": SHOP["tea"], "jam": dn.Wasserstein([2, 4, 6, 8], 0.25)}
    model = pyo.ConcreteModel()
    model.stock = dn.RobustNewsvendorBlock(demand=demand, formulation=formulation, **target)
    model.total = pyo.Objective(expr=sum(model.stock[:].order))
    solve(model, formulation)
    for item, block in model.stock.items():
        least = dn.robust_order(demand[item], **target).quantity
        assert (block.order(), block.shortfall()) == pytest.approx(
            (least, demand[item].shortfall(least)), rel=1e-5
        )


def test_a_target_with_costs_is_a_constraint():
    model = alone(dn.MeanVariance([100, 100], 20), fill_rate=[0.5, 0.99], **COSTS)
    solve(model)
    assert [block.order() for block in model.stock.values()] == pytest.approx([115, 199])


@pytest.mark.parametrize(
    "demand", [SHOP["tea"], dn.Wasserstein([2, 4, 6, 8, 20], 1)], ids=["moments", "ball"]
)
def test_the_block_follows_a_mutable_price(formulation, demand):
    model = pyo.ConcreteModel()
    model.price = pyo.Param(initialize=5, mutable=True)
    model.paid = pyo.Var(initialize=4)
    model.paid.fix()
    model.gross = pyo.Expression(expr=2 * model.price)
    model.stock = dn.RobustNewsvendorBlock(
        demand=demand, price=model.gross, cost=model.paid, formulation=formulation
    )
    model.total = pyo.Objective(expr=model.stock.worst_case_cost)
    for price in (5, 2.2, 90):
        model.price = price
        best = dn.robust_order(demand, price=2 * price, cost=4)
        assert solve(model, formulation) == pytest.approx(best.worst_case_cost, rel=1e-4)


def test_the_block_follows_a_mutable_fill_rate_and_warns_of_what_it_cannot():
    model = pyo.ConcreteModel()
    model.target = pyo.Param(initialize=0.99, mutable=True)
    model.stock = dn.RobustNewsvendorBlock(demand=dn.MeanVariance(100, 20), fill_rate=model.target)
    model.total = pyo.Objective(expr=model.stock.order)
    model.target = 0.95
    assert solve(model) == pytest.approx(115, rel=1e-4)
    with pytest.warns(UserWarning, match="A service level cannot follow"):
        model.other = dn.RobustNewsvendorBlock(demand=SHOP["tea"], service_level=model.target)
    with pytest.warns(UserWarning, match="whose mean may vary"):
        wide = dn.MeanSemivariance.fit([1, 2, 6], confidence=0.5)
        model.third = dn.RobustNewsvendorBlock(demand=wide, critical_ratio=model.target, tolerance=0.1)


@pytest.mark.parametrize("kind", ["series", "param", "mutable", "expression", "dict of expressions"])
def test_costs_by_item_serve_an_index_of_warehouse_and_item(kind):
    prices, model = {"jam": 3, "oats": 9, "tea": 5}, pyo.ConcreteModel()
    model.listed = pyo.Param([*prices, "unsold"], initialize=prices, default=0, mutable=kind != "param")
    model.net = pyo.Expression(list(prices), rule=lambda m, item: 1.0 * m.listed[item])
    price = {
        "series": pd.Series(prices),
        "expression": model.net,
        "dict of expressions": {item: 0.5 * (2 * model.listed[item]) for item in prices},
    }.get(kind, model.listed)
    demand = dn.MeanVariance(pd.DataFrame([[10, 20, 30], [40, 50, 60]], ["north", "south"], list(prices)), 5)
    model.stock = dn.RobustNewsvendorBlock(demand=demand, price=price, cost={"south": 1, "north": 2})
    model.total = pyo.Objective(expr=sum(block.worst_case_cost for block in model.stock.values()))
    expected = sum(5 * np.sqrt((price - cost) * cost) for price in prices.values() for cost in (1, 2))
    assert solve(model) == pytest.approx(expected, rel=1e-4)


def test_labels_that_fit_two_levels_are_matched_by_their_set_or_refused():
    model = pyo.ConcreteModel()
    model.sites, model.goods = pyo.RangeSet(2), pyo.RangeSet(2)
    model.underage = pyo.Param(model.goods, initialize={1: 1, 2: 4})
    options = {"demand": dn.MeanVariance(100, 20), "overage": 1, "tolerance": 0.1}
    model.stock = dn.RobustNewsvendorBlock(model.sites, model.goods, underage=model.underage, **options)
    assert [block.order() for block in model.stock.values()] == [100, 115, 100, 115]
    with pytest.raises(dn.InputError, match="more than one level"):
        model.other = dn.RobustNewsvendorBlock(model.sites, model.goods, underage={1: 1, 2: 4}, **options)


def test_a_variable_is_no_cost():
    model = pyo.ConcreteModel()
    model.price = pyo.Var(initialize=5)
    with pytest.raises(dn.InputError, match="holds a variable"):
        model.stock = dn.RobustNewsvendorBlock(demand=SHOP, price=2 * model.price, cost=1)


@pytest.mark.parametrize("demand", [SHOP, SHOP["tea"]], ids=["indexed", "scalar"])
def test_a_model_survives_pickling(formulation, demand):
    model = pickle.loads(pickle.dumps(alone(demand, formulation=formulation, **COSTS)))
    assert solve(model, formulation) == pytest.approx(
        np.sum(dn.robust_order(demand, **COSTS).worst_case_cost)
    )


def test_a_block_without_an_index_names_no_item_and_warns_of_a_tiny_mutable_cost():
    model = pyo.ConcreteModel()
    model.small, model.listed = pyo.Param(initialize=1e-11, mutable=True), pyo.Param([1, 2], initialize=4)
    options = {"demand": SHOP["tea"], "overage": 1, "tolerance": 0.1}
    with pytest.raises(dn.InputError, match=r"^underage is -1"):
        model.negative = dn.RobustNewsvendorBlock(underage=-1, **options)
    with pytest.raises(dn.InputError, match="the block has none"):
        model.indexed = dn.RobustNewsvendorBlock(underage=model.listed, **options)
    with pytest.warns(UserWarning, match="may take for zero"):
        model.tiny = dn.RobustNewsvendorBlock(underage=model.small, **options)
