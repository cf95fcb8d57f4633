"""Time `joint_order`, and show its gap. The target is 100 items in under a minute.

The peer for the ball is the textbook conic program, with a cone for each sample and each of the 2^n pieces.
"""

import argparse
import itertools
import time

import cvxpy as cp
import numpy as np

import dro_newsvendor as dn

LEVEL = 0.95
MOST_PEER_ITEMS = 8


def market(items, rows):
    """Return lognormal demand with three common factors, prices, costs, and a budget that binds."""
    random = np.random.default_rng(0)
    loadings = random.normal([0.5, 0, 0], 0.5, (items, 3))
    normal = random.normal(size=(rows, 3)) @ loadings.T + random.normal(size=(rows, items))
    spread = random.uniform(0.2, 0.8, items)
    samples = random.uniform(10, 200, items) * np.exp(spread * normal / normal.std(axis=0))
    cost = random.uniform(1, 5, items)
    return samples, cost * random.uniform(1.3, 6, items), cost, 0.7 * cost @ samples.mean(axis=0)


def conic_profit(samples, radius, price, cost, budget):
    rows, items = samples.shape
    q, rate, losses = cp.Variable(items, nonneg=True), cp.Variable(), cp.Variable(rows)
    constraints = [cost @ q <= budget]
    for short in map(np.array, itertools.product((0, 1), repeat=items)):
        slopes = cp.Variable((rows, items), nonneg=True) - np.tile(price * (1 - short), (rows, 1))
        constraints += [
            losses >= cp.sum(cp.multiply(slopes, samples), axis=1) + (cost - price * short) @ q,
            cp.norm(slopes, axis=1) <= rate,
        ]
    return -cp.Problem(cp.Minimize(rate * radius + cp.sum(losses) / rows), constraints).solve("CLARABEL")


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="+", default=[8, 100])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--peer-samples", type=int, default=20)
    given = parser.parse_args()

    print(f"{'set':17} {'items':>5} {'criterion':>9} {'CPU s':>6} {'gap':>8}  status")
    for family, items in itertools.product((dn.MeanCovariance, dn.JointWasserstein), given.items):
        samples, price, cost, budget = market(items, given.samples)
        terms = {"price": price, "cost": cost, "usage": cost, "limit": budget}
        for criterion, level in (("cost", None), ("profit", None), ("cvar", LEVEL)):
            best, seconds = timed(
                dn.joint_order, family.fit(samples), criterion=criterion, level=level, **terms
            )
            gap = best.gap / abs(best.upper_bound)
            print(f"{family.__name__:17} {items:5} {criterion:>9} {seconds:6.1f} {gap:8.1e}  {best.status}")

    samples, price, cost, budget = market(MOST_PEER_ITEMS, given.peer_samples)
    ball = dn.JointWasserstein.fit(samples)
    best, ours = timed(
        dn.joint_order, ball, price=price, cost=cost, usage=cost, limit=budget, criterion="profit"
    )
    profit, peer = timed(conic_profit, samples, ball.radius, price, cost, budget)
    print(
        f"{ball}: the conic program takes {peer / ours:.0f} times as long, "
        f"and its profit differs by {abs(profit / best.worst_case_profit - 1):.0e}"
    )


if __name__ == "__main__":
    main()
