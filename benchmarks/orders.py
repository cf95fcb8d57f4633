"""Speed and memory of robust_order, beside scipy.stats.norm.ppf and the conic dual in CVXPY + Clarabel.

    python benchmarks/orders.py

Items have the moments of gamma laws of shape 1 to 50, and critical ratios from 0.7 to 0.999. Our times
include building and checking the set. Each time is the best of several runs.
"""

import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import special, stats

import dro_newsvendor as dn

ITEMS = 1_000_000
CONIC_BATCH = 1_000
T = 5


@dataclass(frozen=True)
class Items:
    mean: np.ndarray
    std: np.ndarray
    ratio: np.ndarray
    moment: np.ndarray
    rate: np.ndarray
    log_moment: np.ndarray

    @classmethod
    def draw(cls, count: int | None) -> "Items":
        rng = np.random.default_rng(0)
        shape, mean, ratio = (rng.uniform(*ends, count) for ends in ((1, 50), (5, 500), (0.7, 0.999)))
        scale, std = mean / shape, mean / np.sqrt(shape)
        rate = 0.75 / std
        return cls(
            mean, std, ratio, special.poch(shape, T) * scale**T, rate, -shape * np.log1p(-rate * scale)
        )


def power_order(items: Items) -> dn.RobustOrder:
    return dn.robust_order(dn.PowerMoment(items.mean, items.moment, t=T), critical_ratio=items.ratio)


def exponential_order(items: Items) -> dn.RobustOrder:
    demand = dn.ExponentialMoment(items.mean, log_moment=items.log_moment, rate=items.rate)
    return dn.robust_order(demand, critical_ratio=items.ratio)


def conic_solver(family: str, items: Items, *, parametrised: bool) -> Callable[[], np.ndarray]:
    """Return a function that solves the dual for the orders, with demand in units of the mean."""
    depth = np.atleast_1d(items.rate * items.mean)
    moment = items.moment / items.mean**T if family == "power" else np.exp(items.log_moment - depth)
    data = [np.atleast_1d(value) for value in (moment, 1 - items.ratio, depth)]

    def build() -> tuple[cp.Problem, cp.Variable]:
        moment, overage, rate = (cp.Parameter(v.shape, value=v) if parametrised else v for v in data)
        q, z0, z1, z2 = (cp.Variable(depth.size) for _ in range(4))
        constraints = [q >= 0]
        for slope, intercept in ((0, 0), (1, -q)):
            w = cp.Variable(depth.size)
            if family == "power":
                constraints.append(
                    cp.rel_entr((T - 1) * w, z0 - intercept) + cp.rel_entr(w, z2) - T * w <= z1 - slope
                )
            else:  # for the moment function exp(rate (x - 1))
                constraints.append(cp.rel_entr(w, z2) + cp.multiply(rate - 1, w) <= z0 - intercept)
                constraints.append(z1 - slope + cp.multiply(rate, w) >= 0)
        return cp.Problem(cp.Minimize(cp.sum(z0 + z1) + moment @ z2 + overage @ q), constraints), q

    kept = build() if parametrised else None

    def solve() -> np.ndarray:
        problem, q = kept or build()
        problem.solve(solver=cp.CLARABEL)
        return q.value * items.mean

    return solve


def seconds(function: Callable[[], object], number: int = 1, repeat: int = 7) -> float:
    return min(timeit.repeat(function, number=number, repeat=repeat)) / number


def report(family: str, order: Callable[[Items], dn.RobustOrder], arrays: int) -> None:
    many, more, batch, one = (Items.draw(count) for count in (ITEMS, 10 * ITEMS, CONIC_BATCH, None))
    ours, normal = (
        seconds(lambda: order(many)),
        seconds(lambda: stats.norm.ppf(many.ratio, many.mean, many.std)),
    )
    print(f"{family}: {ITEMS:,} items in {ours * 1e3:.0f} ms")
    print(f"  norm.ppf {normal * 1e3:.0f} ms; ours takes {ours / normal:.2f} times that (target: at most 4)")

    solve = conic_solver(family, batch, parametrised=False)
    conic = seconds(solve, repeat=3) / CONIC_BATCH
    agreement = np.max(np.abs(solve() - order(batch).quantity) / batch.mean)
    print(
        f"  conic batch {conic * 1e6:.0f} us an item; ours is {conic / ours * ITEMS:,.0f} times faster (500)"
    )
    print(f"    its orders are within {agreement:.0e} of the mean from ours")

    scalar, again = (
        seconds(lambda: order(one), 200),
        seconds(conic_solver(family, one, parametrised=True), 50),
    )
    print(
        f"  one order {scalar * 1e6:.0f} us, conic re-solve {again * 1e6:.0f} us: "
        f"{again / scalar:.1f} times (5)"
    )
    print(
        f"  ten times the items take {seconds(lambda: order(more), repeat=3) / ours:.1f} times as long (12)"
    )

    tracemalloc.start()
    order(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  peak memory is {peak / (8 * ITEMS * arrays):.2f} times inputs plus outputs (4)")


if __name__ == "__main__":
    report("power", power_order, arrays=5)
    report("exponential", exponential_order, arrays=6)
