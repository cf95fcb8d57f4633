"""Time `allocate` beside one unconstrained `robust_order` on the same items. The target ratio is 60."""

import argparse
import time
from functools import partial

import numpy as np
from scipy.special import gammaln

import dro_newsvendor as dn


def fastest(call, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def gamma_sets(mean, shape):
    """Return the three sets that match gamma laws with these means and shapes."""
    std = mean / np.sqrt(shape)
    rate = 0.75 / std
    excess = np.expm1(gammaln(shape + 5) - gammaln(shape) - 5 * np.log(shape))
    log_moment = -shape * np.log1p(-rate * mean / shape)
    return {
        "scarf": dn.MeanVariance(mean, std),
        "power:5": dn.PowerMoment(mean, excess=excess, t=5),
        "exponential": dn.ExponentialMoment(mean, log_moment=log_moment, rate=rate),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=100_000)
    count = parser.parse_args().items
    random = np.random.default_rng(0)
    mean, shape = random.uniform(10, 1000, count), random.uniform(1, 50, count)
    ratio, usage = random.uniform(0.7, 0.999, count), random.uniform(0.5, 5, count)

    print(f"{count:,} items; the limit is a share of what the unconstrained orders use")
    print(f"{'set':12} {'share':>5} {'at zero':>8} {'robust_order':>13} {'allocate':>10} {'ratio':>6}")
    for name, demand in gamma_sets(mean, shape).items():
        alone = partial(dn.robust_order, demand, critical_ratio=ratio)
        for share in (0.9, 0.5, 0.1):
            limit = share * usage @ alone().quantity
            shared = partial(dn.allocate, demand, critical_ratio=ratio, usage=usage, limit=limit)
            peer, ours = fastest(alone, 7), fastest(shared, 3)
            at_zero = np.mean(shared().quantity == 0)
            print(
                f"{name:12} {share:5} {at_zero:8.0%} "
                f"{1e3 * peer:10.1f} ms {1e3 * ours:7.0f} ms {ours / peer:6.1f}"
            )


if __name__ == "__main__":
    main()
