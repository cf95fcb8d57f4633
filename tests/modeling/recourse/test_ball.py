import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import dro_newsvendor as dn
from dro_newsvendor.modeling.recourse import ball_proof, slopes

FAR = 1e5  # stands in for no upper bound


def with_block(made, demand, **options):
    model = made.model
    model.later = dn.RobustRecourseBlock(demand=demand, recourse=made.recourse, **options)
    model.total = pyo.Objective(expr=model.later.worst_case_cost)
    return model


def listed(made, radius, upper):
    """Call the user's function at every point that a sample can move to, and solve that model."""
    model, rows = made.model, range(len(made.samples))
    model.price, model.gain = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(rows)
    model.copies, model.rows = pyo.Block(pyo.Any), pyo.ConstraintList()
    for row, sample in enumerate(made.samples):
        for point in set(itertools.product(*zip(0 * sample, sample, np.minimum(upper, FAR), strict=True))):
            cost = made.recourse(model.copies[row, *point], point)
            model.rows.add(model.gain[row] >= cost - model.price * np.abs(point - sample).sum())
    model.total = pyo.Objective(expr=radius * model.price + sum(model.gain.values()) / len(rows))
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return model.total()


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_every_formulation_agrees_with_a_model_that_lists_every_point(case, seed):
    radius, upper = (2, 12, 45)[seed % 3], [[40, 40], [np.inf, np.inf], [40, np.inf]][seed // 2]
    expected = listed(case(seed, 2), radius, upper)
    for formulation in ("points", "pieces", "affine", "bound"):
        made = case(seed, 2)
        demand = dn.JointWasserstein(made.samples, radius, norm=1, upper=upper)
        model = with_block(made, demand, formulation=formulation)
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        assert model.total() == pytest.approx(expected, rel=1e-3 if seed > 1 else 1e-7) or (
            formulation in ("affine", "bound") and model.total() > expected
        )
    found = dn.solve_with_recourse(model)
    assert found.status == "optimal" and found.upper_bound == pytest.approx(model.total())
    assert found.upper_bound == pytest.approx(expected, rel=1e-3 if seed > 1 else 1e-7)


def test_affine_rules_lie_between_the_optimum_and_the_bound(case):
    totals = []
    for formulation in ("pieces", "affine", "bound"):
        made = case(0, 4)
        demand = dn.JointWasserstein(made.samples, 12, norm=1, upper=40)
        pyo.SolverFactory("highs").solve(with_block(made, demand, formulation=formulation))
        totals.append(made.model.total())
    assert totals[0] - 1e-6 <= totals[1] < 0.99 * totals[2]


def transport_distance(samples, law):
    lengths = np.abs(samples[:, None] - law.points).sum(axis=2)
    rows, atoms = lengths.shape
    sums = np.vstack([np.kron(np.eye(rows), np.ones(atoms)), np.kron(np.ones(rows), np.eye(atoms))])
    return linprog(lengths.ravel(), A_eq=sums, b_eq=np.r_[np.full(rows, 1 / rows), law.probabilities]).fun


@pytest.mark.parametrize("seed, upper", [(0, 40), (1, 40), (2, 45), (3, None)])
def test_generating_agrees_with_listing_and_the_worst_law_is_in_the_ball(
    case, cost_at, seed, upper, monkeypatch
):
    monkeypatch.setattr(ball_proof, "_PLAIN_NODES", 10 * seed)
    exact, made = case(seed, 4, 3), case(seed, 4, 3)
    demand = dn.JointWasserstein(made.samples, 25, norm=1, upper=upper)
    pyo.SolverFactory("highs").solve(
        with_block(exact, demand, formulation="pieces"), options={"mip_rel_gap": 0}
    )
    found = dn.solve_with_recourse(with_block(made, demand, formulation="bound"))
    assert (found.lower_bound, found.upper_bound) == pytest.approx((exact.model.total(),) * 2)
    law = made.model.later.worst_distribution()
    assert law.status == "optimal" and law.lower_bound == pytest.approx(found.upper_bound)
    assert law.points.min() >= 0 and law.points.max() <= (upper or np.inf)
    assert transport_distance(made.samples, law) <= 25 + 1e-5
    assert law.costs == pytest.approx(cost_at(made, law.points))
    assert law.probabilities @ law.costs == pytest.approx(law.lower_bound)


def test_the_proof_needs_no_bounds_on_the_slopes(case, monkeypatch):
    exact, made = case(0, 3, 12), case(0, 3, 12)
    demand = dn.JointWasserstein(made.samples, 25, norm=1, upper=40)
    expected = dn.solve_with_recourse(with_block(exact, demand)).upper_bound
    monkeypatch.setattr(slopes, "_MOST_FACES", 0)
    found = dn.solve_with_recourse(with_block(made, demand, formulation="points"))
    assert found.status == "optimal" and found.upper_bound == pytest.approx(expected)
    with pytest.raises(dn.InputError, match="no limit was found"):
        with_block(case(0, 3), demand, formulation="bound")


def test_a_large_model_says_that_it_is_a_bound_and_keeps_both_when_time_runs_out(case, monkeypatch):
    monkeypatch.setattr("dro_newsvendor.modeling.recourse.ball._LISTED", 1000)
    made = case(0, 5, 6)
    with pytest.warns(UserWarning, match="safe upper bound"):
        model = with_block(made, dn.JointWasserstein(made.samples, 30, norm=1, upper=40))
    early = dn.solve_with_recourse(model, time_limit=1e-9)
    assert model.later.worst_distribution().upper_bound <= early.upper_bound + 1e-6
    best = dn.solve_with_recourse(model)
    assert early.status == "bounded" and early.lower_bound < best.upper_bound < early.upper_bound
    pyo.SolverFactory("highs").solve(model)  # the generated rows are gone, and the safe ones are back
    assert model.later.formulation == "bound" and model.total() > best.upper_bound


@pytest.mark.parametrize("time_limit", [None, 1e-9])
def test_the_cost_may_be_limited_by_a_constraint_in_a_maximum(case, time_limit):
    found = []
    for formulation in ("pieces", "bound"):
        made = case(0, 3)
        demand = dn.JointWasserstein(made.samples, 6, norm=1, upper=40)
        model = with_block(made, demand, formulation=formulation)
        model.total.deactivate()
        model.risk = pyo.Constraint(expr=model.later.worst_case_cost <= 90)
        model.saved = pyo.Objective(expr=100 - sum(model.order.values()), sense=pyo.maximize)
        found.append(dn.solve_with_recourse(model, time_limit=time_limit))
        assert model.saved() == pytest.approx(found[-1].lower_bound)
        assert model.later.worst_distribution().upper_bound <= 90 + 1e-5
    exact, generated = found
    assert generated.lower_bound - 1e-5 <= exact.lower_bound <= generated.upper_bound + 1e-5
    assert time_limit or generated.status == "optimal"


def test_where_no_sample_is_short_the_worst_law_has_a_far_atom(case):
    made = case(0, 2)
    model = with_block(made, dn.JointWasserstein(made.samples, 1e-3, norm=1))
    model.order.set_values({0: 500, 1: 500})
    law = model.later.worst_distribution()
    assert law.status == "optimal" and law.points.max() > 1e4 and law.probabilities.min() < 1e-7
