"""How often a set fitted with `confidence` holds the law that its samples came from.

Run ``python benchmarks/confidence.py [CONFIDENCE]``. It prints a Markdown table of percentages.
"""

import sys

import numpy as np
from scipy import stats

import dro_newsvendor as dn

RUNS = 1000
SIZES = (20, 100, 500)
LAWS = {
    "uniform": stats.uniform(0, 10),
    "normal": stats.truncnorm(-5, np.inf, 100, 20),
    "Poisson(0.5)": stats.poisson(0.5),
    "gamma(4)": stats.gamma(4),
    "exponential": stats.expon(),
    "lognormal(1)": stats.lognorm(1),
}


def quadrature(law):
    """Return points, as a column, and masses that stand for the law far into its upper tail."""
    if hasattr(law, "pmf"):
        points = np.arange(60.0)
        return points[:, None], law.pmf(points)
    tails = 1 / (1 + np.exp(np.linspace(-20, 70, 4001)))
    return law.isf((tails[1:] + tails[:-1]) / 2)[:, None], -np.diff(tails)


def holds(demand, law, functions):
    """Whether the law's mean, and its expectation of each function, are within the set's limits."""
    points, masses = quadrature(law)
    lowest, highest = demand.mean_range.T
    with np.errstate(all="ignore"):
        moments = np.array([masses @ values for values in functions(points, demand.mean)])
    return (lowest <= law.mean()) & (law.mean() <= highest) & (moments <= demand.bounds.T).all(axis=0)


def coverage(law, size, confidence, runs=RUNS):
    """For each family, the shares of fits that hold the law and that bound the true cost."""
    samples = law.rvs((size, runs), random_state=size).astype(float)
    rate = dn.ExponentialMoment.fit(samples).rate
    moment_sets = {
        "scarf": (dn.MeanVariance, lambda x, m: [(x / m - 1) ** 2]),
        "power:5": (dn.PowerMoment, lambda x, m: [(x / m) ** 5 - 1 - 5 * (x / m - 1)]),
        "exponential": (dn.ExponentialMoment, lambda x, m: [np.expm1(rate * (x - m)) - rate * (x - m)]),
        "mad": (dn.MeanAbsoluteDeviation, lambda x, m: np.maximum([x - m, m - x], 0)),
        "semivariance": (dn.MeanSemivariance, lambda x, m: np.maximum([x - m, m - x], 0) ** 2),
    }
    points, masses = quadrature(law)
    shares = {}
    for name, (family, functions) in moment_sets.items():
        demand = family.fit(samples, confidence=confidence)
        shares[name] = holds(demand, law, functions).mean(), bounds_cost(demand, points, masses)
    ball = dn.Wasserstein.fit(samples, confidence=confidence)
    distances = [stats.wasserstein_distance(column, points[:, 0], None, masses) for column in samples.T]
    shares["wasserstein"] = np.mean(distances <= ball.radius), bounds_cost(ball, points, masses)
    return shares


def bounds_cost(demand, points, masses, ratio=0.9):
    """The share of fits whose stated worst-case cost is at least their order's true expected cost."""
    best = dn.robust_order(demand, critical_ratio=ratio)
    over = points - best.quantity
    return np.mean(masses @ np.maximum(ratio * over, (ratio - 1) * over) <= best.worst_case_cost)


def main():
    confidence = float(sys.argv[1]) if len(sys.argv) > 1 else 0.9
    results = {name: [coverage(law, size, confidence) for size in SIZES] for name, law in LAWS.items()}
    families = list(results["normal"][0])
    for kind, title in enumerate(("The set holds the law", "The stated cost holds, at a ratio of 0.9")):
        print(f"\n{title} (%), from {' / '.join(map(str, SIZES))} samples:\n")
        print("| Law | " + " | ".join(families) + " |\n" + "| --- " * (len(families) + 1) + "|")
        for name, by_size in results.items():
            cells = [
                " / ".join(f"{100 * shares[family][kind]:.0f}" for shares in by_size) for family in families
            ]
            print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
