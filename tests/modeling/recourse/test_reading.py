import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import dro_newsvendor as dn

SAMPLES = pd.DataFrame({"tea": [2, 4, 6], "jam": [1, 1, 1]})
BALL = dn.JointWasserstein(SAMPLES, 0.5, norm=1)
CAPPED = dn.JointWasserstein(SAMPLES, 0.5, norm=1, upper=8)


def plain(block, demand):
    block.short = pyo.Var(within=pyo.NonNegativeReals)
    block.met = pyo.Constraint(expr=block.model().order + block.short >= demand["tea"] - block.model().stock)
    return 4 * block.short


def total(model):
    return model.order + model.later.worst_case_cost


def build(recourse=plain, demand=BALL, kind=pyo.ConcreteModel, bounds=(0, None), **options):
    model = kind()
    model.order, model.stock = pyo.Var(bounds=bounds), pyo.Param(initialize=0, mutable=True)
    model.later = dn.RobustRecourseBlock(demand=demand, recourse=recourse, **options)
    model.total = pyo.Objective(rule=total)
    return model


def solved(model):
    pyo.SolverFactory("highs").solve(model)
    return round(model.order(), 6), round(model.total(), 6)


def test_the_block_follows_parameters_and_fixed_variables_and_survives_copying(tmp_path):
    model = build()
    for copy in (
        model.clone(),
        pickle.loads(pickle.dumps(model)),
        build(kind=pyo.AbstractModel).create_instance(),
    ):
        copy.stock = 1
        assert solved(copy) == (5, 7) and copy.later.worst_distribution().upper_bound == pytest.approx(2)
    assert solved(model) == (6, 8)
    assert list(model.later.worst_distribution().points.columns) == ["tea", "jam"]
    model.order.fix(4)
    assert solved(model) == (4, pytest.approx(4 + 8 / 3 + 2))
    model.write(str(tmp_path / "model.lp"))


@pytest.mark.parametrize(
    "summed", [lambda d: sum(d.values()), lambda d: sum(d[item] for item in d), lambda d: sum(d[:])]
)
def test_a_loop_over_demand_finds_every_item(summed):
    def pooled(block, demand):
        return plain(block, {"tea": 0 * demand["tea"] + summed(demand)})

    assert solved(build(pooled)) == (7, 9)


def test_a_mutable_coefficient_is_read_once_with_a_warning():
    with pytest.warns(UserWarning, match="reads it once"):
        assert solved(build(lambda block, demand: (1 + block.model().stock) * plain(block, demand))) == (6, 8)


def test_two_blocks_are_solved_together():
    model = build(demand=CAPPED, formulation="bound")
    model.next = dn.RobustRecourseBlock(demand=BALL, recourse=plain, formulation="bound")
    model.total.set_value(model.total.expr + model.next.worst_case_cost)
    assert dn.solve_with_recourse(model).upper_bound == pytest.approx(10)


def no_slack(block, demand):
    block.sold = pyo.Var(bounds=(0, block.model().stock + 100))
    block.met = pyo.Constraint(expr=block.sold == demand["tea"])
    block.held = pyo.Constraint(expr=block.sold <= block.model().order)
    return -block.sold


def test_demand_that_must_be_met_needs_a_first_stage_that_always_can():
    with pytest.raises(dn.InputError, match="infeasible when the demand for 'tea' is high"):
        build(no_slack)
    with pytest.raises(dn.InputError, match=r"infeasible at the demand \{'tea': 8.0.*lower bounds"):
        build(no_slack, CAPPED)
    with pytest.raises(dn.InputError, match="whatever the first stage"):
        build(no_slack, CAPPED, bounds=(0, 7))
    model = build(no_slack, CAPPED, bounds=(8, None))
    model.order.setlb(0)  # the block itself keeps the first stage where the second is feasible
    assert solved(model) == (8, 8 - 3.5)


def adding(name, make):
    def recourse(block, demand):
        cost = plain(block, demand)
        (block.model() if name == "outside" else block).add_component(name, make(block, demand))
        return cost

    return recourse


@pytest.mark.parametrize(
    "recourse, message",
    [
        (lambda b, d: plain(b, d) ** 2, "The cost is not linear"),
        (lambda b, d: plain(b, d) * d["jam"], "The cost is not linear"),
        (lambda b, d: plain(b, d) * b.model().order, "The cost is not linear"),
        (adding("odd", lambda b, d: pyo.Constraint(expr=b.short >= abs(d["jam"] - 1))), "odd is not linear"),
        (adding("trucks", lambda b, d: pyo.Var(within=pyo.Binary)), "not linear: trucks is an integer"),
        (adding("goal", lambda b, d: pyo.Objective(expr=b.short)), "has the Objective goal"),
        (adding("outside", lambda b, d: pyo.Constraint(expr=b.short <= d["jam"])), "added variables or"),
        (adding("least", lambda b, d: pyo.Constraint(expr=d["jam"] >= 1 + b.model().order)), "infeasible at"),
        (lambda b, d: -plain(b, d), "no lower bound"),
        (lambda b, d: plain(b, d) * float("nan"), "missing or infinite"),
        (lambda b, d: plain(b, {"tea": 3}), "does not depend on demand"),
        (lambda b, d: max(d["tea"] - b.model().order, 0), "not linear: recourse compares"),
        (lambda b, d: pyo.value(d["tea"]), "not linear: recourse compares"),
        (lambda b, d: d[0], "lacks.*Its items are 'tea', 'jam'"),
        (lambda b, d: None, "returned None"),
        (3, "Give a function"),
    ],
)
def test_a_second_stage_that_cannot_be_used_is_refused(recourse, message):
    with pytest.raises(dn.InputError, match=message):
        build(recourse)


def test_bad_arguments_are_refused():
    for call, message in [
        (lambda: build(demand=dn.JointWasserstein(SAMPLES, 1)), "Add norm=1"),
        (lambda: build(demand=dn.MeanVariance(5, 1)), "must be a joint set"),
        (lambda: build(formulation="cones"), "no formulation 'cones'"),
        (lambda: build().later.worst_distribution(), "order has no value"),
        (lambda: dn.solve_with_recourse(pyo.ConcreteModel()), "no RobustRecourseBlock"),
        (lambda: dn.solve_with_recourse(build(), gap=5), "gap is 5"),
        (lambda: dn.solve_with_recourse(build(), time_limit=-1), "time_limit is -1"),
        (lambda: dn.solve_with_recourse(build(bounds=(3, 2))), "infeasible|Infeasible"),
    ]:
        with pytest.raises(dn.InputError, match=message):
            call()
