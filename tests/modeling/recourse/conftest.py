import itertools
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest


def stores(model, random, count):
    """Transshipment, in equalities."""
    items = range(count)
    short, left, route = (
        random.uniform(1, 6, count),
        random.uniform(0.5, 4, count),
        random.random((count, count)),
    )

    def second_stage(block, demand):
        block.ship = pyo.Var(items, items, within=pyo.NonNegativeReals)
        block.short = pyo.Var(items, within=pyo.NonNegativeReals)
        block.left = pyo.Var(items, within=pyo.NonNegativeReals)
        block.sent = pyo.Constraint(items, rule=lambda b, i: sum(b.ship[i, :]) + b.left[i] == model.order[i])
        block.met = pyo.Constraint(items, rule=lambda b, j: sum(b.ship[:, j]) + b.short[j] == demand[j])
        moving = sum(3 * route[i, j] * block.ship[i, j] for i, j in itertools.permutations(items, 2))
        return moving + sum(short[i] * block.short[i] + left[i] * block.left[i] for i in items)

    return second_stage


def kits(model, random, count):
    """Assembly, with demand as a bound, a limit on labour, and demand and the first stage in the cost."""
    items, parts = range(count), random.integers(0, 3, (count, count)) + np.eye(count)
    price, goodwill = random.uniform(3, 9, count), random.uniform(0, 1, count)

    def second_stage(block, demand):
        block.sold = pyo.Var(items, bounds=lambda _, j: (0, demand[j]))
        block.parts = pyo.Constraint(
            items, rule=lambda b, i: sum(parts[i, j] * b.sold[j] for j in items) <= 3 * model.order[i]
        )
        block.labour = pyo.Constraint(expr=pyo.inequality(0, sum(block.sold.values()), 14 * count))
        lost = sum(goodwill[j] * (demand[j] - block.sold[j]) - price[j] * block.sold[j] for j in items)
        return lost + sum(model.order.values()) + 7

    return second_stage


@pytest.fixture
def case():
    """Return a maker of a seeded model's first stage, its second stage and samples."""

    def make(seed, count, rows=4):
        random, model = np.random.default_rng(seed), pyo.ConcreteModel()
        domain = pyo.NonNegativeIntegers if seed % 3 == 2 else pyo.NonNegativeReals
        model.order = pyo.Var(range(count), within=domain)
        samples = np.clip(random.gamma(2, 7, (rows, count)) - 2, 0, 40).round(1)
        return SimpleNamespace(
            model=model, samples=samples, recourse=(stores, kits)[seed % 2](model, random, count)
        )

    return make


@pytest.fixture
def cost_at():
    """Return a solver for the second stage's cost at each of some points, by the user's own function."""

    def solve(made, points):
        model = made.model
        model.order.fix()
        model.trial = pyo.Block(range(len(points)))
        costs = [made.recourse(model.trial[k], list(point)) for k, point in enumerate(np.asarray(points))]
        model.later.deactivate()
        model.total.set_value(sum(costs))
        pyo.SolverFactory("highs").solve(model)
        return np.array([pyo.value(cost) for cost in costs])

    return solve
