import itertools
import json

import numpy as np
import pytest
from scipy import optimize, sparse

import dro_newsvendor as dn

cp = pytest.importorskip("cvxpy")


def dual_program(case, radius):
    """Return the value of the conic program with a cone for every sample and linear piece of the loss."""
    rows, count = case.samples.shape
    q, price, threshold, gains = (
        cp.Variable(count, nonneg=True),
        cp.Variable(),
        cp.Variable(),
        cp.Variable(rows),
    )
    constraints = [case.usage @ q <= case.limit] + [gains >= 0] * (case.tail < 1)
    for short in itertools.product((False, True), repeat=count):
        rates = np.where(short, case.underage, -case.overage)
        slopes = np.tile(rates - case.margin, (rows, 1)) + cp.Variable((rows, count), nonneg=True)
        constraints += [
            gains >= cp.sum(cp.multiply(slopes, case.samples), axis=1) - rates @ q - threshold,
            cp.norm(slopes, axis=1) <= price,
        ]
    bound = threshold + (price * radius + cp.sum(gains) / rows) / case.tail
    return case.sign * cp.Problem(cp.Minimize(bound), constraints).solve("CLARABEL")


def distance(samples, found):
    """Return the cost of the cheapest transport from the samples to a result's law."""
    lengths = np.linalg.norm(found.points[:, None] - samples, axis=2) * found.probabilities[:, None]
    atoms, rows = lengths.shape
    sums = sparse.vstack(
        [sparse.kron(np.eye(atoms), np.ones(rows)), sparse.kron(found.probabilities, np.eye(rows))]
    )
    return optimize.linprog(lengths.ravel(), A_eq=sums, b_eq=[1] * atoms + [1 / rows] * rows).fun


def test_the_published_instance(project_root):
    known = json.loads((project_root / "tests/reference/joint_wasserstein.json").read_text())
    demand = dn.JointWasserstein(known["samples"], known["radius"])
    found = dn.joint_order(demand, price=known["price"], cost=0, limit=known["total"], criterion="profit")
    assert (found.status, found.worst_case_profit) == ("optimal", pytest.approx(193.865241, abs=1e-6))
    assert found.quantity == pytest.approx(known["orders"], abs=1e-5)


@pytest.mark.parametrize("ratio, radius", [(0.25, 1), (0.75, 1), (0.33, 0.1), (0.1, 30), (0.62, 0)])
def test_one_item_gets_the_closed_form(ratio, radius):
    samples, weights = np.arange(2, 22, 2), np.arange(1, 11) ** 0.5
    alone = dn.robust_order(dn.Wasserstein(samples, radius, weights), critical_ratio=ratio)
    found = dn.joint_order(dn.JointWasserstein(samples, radius, weights), critical_ratio=ratio)
    assert (found.quantity[0], found.worst_case_cost) == pytest.approx(
        (alone.quantity, alone.worst_case_cost)
    )


@pytest.mark.parametrize("seed", range(0, 18, 2))
def test_a_few_items_match_the_dual_program_and_their_own_law(seed, random_case, best_for_law):
    case, radius = random_case(seed, items=2 + seed // 2 % 2, rows=8), (0.3, 3, 15)[seed // 6]
    found = dn.joint_order(dn.JointWasserstein(case.samples, radius), **case.options)
    assert found.status == "optimal" and np.all(case.usage @ found.quantity <= case.limit * (1 + 1e-12))
    assert getattr(found, case.field) == pytest.approx(dual_program(case, radius), rel=1e-6, abs=1e-5)
    assert getattr(found, case.field) == pytest.approx(best_for_law(case, found), rel=1e-5, abs=1e-4)
    assert found.points.min() >= 0 and distance(case.samples, found) <= radius * (1 + 1e-6)


def test_many_items_with_dear_shortages_order_their_quantiles(random_case):
    samples = random_case(0, items=40, rows=31).samples
    found = dn.joint_order(dn.JointWasserstein(samples, 2), underage=4, overage=1)
    q = np.sort(samples, axis=0)[24]
    on_samples = np.maximum(4 * (samples - q), q - samples).sum(axis=1).mean()
    assert found.quantity == pytest.approx(q)
    assert found.worst_case_cost == pytest.approx(on_samples + 2 * 4 * np.sqrt(40))


def test_a_search_that_is_cut_short_says_so(random_case, monkeypatch):
    case = random_case(1, items=12, rows=30)
    demand = dn.JointWasserstein(case.samples, 5)
    exact = dn.joint_order(demand, **case.options)
    monkeypatch.setattr("dro_newsvendor.ambiguity.joint.cutting_planes._MOST_ROUNDS", 1)
    early = dn.joint_order(demand, **case.options)
    assert (exact.status, early.status) == ("optimal", "bounded")
    assert early.worst_case_profit == early.lower_bound < exact.worst_case_profit < early.upper_bound


def test_free_leftovers_cannot_cover_a_far_atom():
    found = dn.joint_order(dn.JointWasserstein([2, 6], radius=3), underage=2, overage=0, limit=50)
    assert (found.status, found.worst_case_cost) == ("optimal", pytest.approx(2 * 3))
