from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def random_case():
    """Return a maker of dependent, partly zero samples, with prices, two limits and a criterion."""

    def make(seed, items, rows):
        random = np.random.default_rng(seed)
        mixed = random.normal(size=(rows, items)) @ random.normal(size=(items, items)) / np.sqrt(items)
        samples = np.maximum(random.uniform(5, 30, items) * (1 + random.uniform(0.2, 1) * mixed), 0).round()
        cost = random.uniform(1, 4, items)
        margin = cost * np.exp(random.normal(size=items))
        goodwill = random.uniform(0, 2, items) * (random.random(items) < 0.5)
        usage = random.uniform(0, 2, (2, items))
        limit = usage @ samples.mean(axis=0) * random.uniform(0.4, 1.5, 2)
        criterion = ("cost", "profit", "cvar")[seed % 3]
        level = random.uniform(0.3, 0.95) if criterion == "cvar" else None
        prices = {"price": cost + margin, "cost": cost, "goodwill": goodwill}
        return SimpleNamespace(
            samples=samples,
            options={"usage": usage, "limit": limit, "criterion": criterion, "level": level, **prices},
            field=f"worst_case_{criterion}",
            usage=usage,
            limit=limit,
            underage=margin + goodwill,
            overage=cost,
            margin=margin * (criterion == "profit"),
            tail=1 - (level or 0),
            sign=-1 if criterion == "profit" else 1,
        )

    return make


@pytest.fixture
def best_for_law():
    """Return a solver for the best that any orders achieve under a result's law, as a linear program."""
    cp = pytest.importorskip("cvxpy")

    def solve(case, found):
        points, masses = found.points, found.probabilities
        q, threshold = cp.Variable((1, points.shape[1]), nonneg=True), cp.Variable()
        # Each row is weighted before it meets the solver, since a far atom has a tiny mass.
        unmet = masses[:, None] * points - masses[:, None] @ q
        costs = cp.pos(unmet) @ case.underage + cp.neg(unmet) @ case.overage - masses * (points @ case.margin)
        mean = (
            cp.sum(costs)
            if case.tail == 1
            else threshold + cp.sum(cp.pos(costs - masses * threshold)) / case.tail
        )
        return case.sign * cp.Problem(cp.Minimize(mean), [case.usage @ q[0] <= case.limit]).solve("CLARABEL")

    return solve
