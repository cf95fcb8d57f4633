"""Orders under a budget, suppliers' minimums and price breaks, against a MIP that lists every allowed order.

Run as `python benchmarks/purchasing.py [CASES]`. The peer is SciPy's `milp`, and the excess is over its
proven lower bound.
"""

import sys
import time

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from dro_newsvendor import MeanVariance
from dro_newsvendor.inventory.offers import NO_MINIMUM, Offers
from dro_newsvendor.inventory.suppliers import best_purchase


def random_case(seed, lines, *, budget, minimums, breaks):
    """Return the arguments of `best_purchase` for newsvendors with Scarf's sets."""
    rng = np.random.default_rng(seed)
    mean, price = np.exp(rng.uniform(1, 4, lines)), np.exp(rng.uniform(-1, 2, lines)).round(2)
    demand = MeanVariance(mean, mean * rng.uniform(0.15, 0.6, lines))
    costs = {"underage": price * rng.uniform(0.5, 4, lines), "overage": price * rng.uniform(0.2, 1, lines)}
    stock = mean * rng.choice([0, 0, 0.5, 1.5], lines)
    fixed = rng.choice([0, 0, 0, 3], lines)
    ratio = np.sqrt(costs["underage"] / costs["overage"])
    wanted = (mean + demand.std / 2 * (ratio - 1 / ratio) - stock).clip(0)
    shape = (1 + breaks, lines)
    supplier = rng.integers(0, max(lines // 8, 2), shape)
    usual = np.bincount(supplier[0], price * wanted, supplier.max() + 1) + 10
    prices = price * np.array([[1], [1.15]])[: shape[0]]
    offers = Offers(
        pack_size=rng.choice([1.0, 6, 12, 24], shape),
        minimum_order=np.vstack([rng.choice([0, 0, 0, 30], lines), np.zeros(lines)])[: shape[0]],
        maximum_order=np.broadcast_to(rng.choice([np.inf, np.inf, 48], lines), shape),
        usage=prices,
        price=prices,
        surcharge=prices - price,
        supplier=supplier if minimums else np.full(shape, NO_MINIMUM),
        supplier_minimum=(usual * rng.uniform(0.5, 2, len(usual))).round()[supplier],
    )

    def cost(order):
        return demand.worst_case_cost(stock + order, **costs) + fixed * (order > 0)

    return cost, wanted, offers, rng.uniform(0.3, 0.9) * (price @ wanted) if budget else np.inf


def enumerated(cost, wanted, offers, budget):
    """Return a lower bound on the cost, from a MIP with a binary for each allowed order."""
    lines, suppliers = len(wanted), offers.supplier.max() + 1
    nothing, rows = cost(np.zeros(lines)), []
    useful = wanted + offers.minimum_order + offers.pack_size
    useful = useful + (offers.supplier != NO_MINIMUM) * offers.supplier_minimum / offers.price
    for offer in range(len(offers.price)):
        for packs in range(1, int((useful / offers.pack_size).max()) + 1):
            order = packs * offers.pack_size[offer]
            allowed = (order >= offers.minimum_order[offer]) & (order <= offers.maximum_order[offer])
            extra = cost(order) + offers.surcharge[offer] * order - nothing
            rows += [
                (offer, i, order[i], extra[i]) for i in np.flatnonzero(allowed & (order <= useful[offer]))
            ]
    offer, line, order, extra = map(np.array, zip(*rows, strict=True))
    count, supplier = len(line), offers.supplier[offer, line]
    columns, width = np.arange(count), count + suppliers

    def matrix(values, at, height):
        return sparse.csr_array((values, (at, columns)), shape=(height, width))

    spending = matrix(offers.usage[offer, line] * order, 0 * line, 1)
    constraints = [
        LinearConstraint(matrix(np.ones(count), line, lines), 0, 1),
        LinearConstraint(spending, 0, budget),
    ]
    if suppliers:
        served = sparse.eye_array(suppliers, width, k=count, format="csr")
        shares = offers.price[offer, line] * order / offers.supplier_minimum[offer, line]
        taken = matrix(np.ones(count), offer * lines + line, offers.price.size)
        constraints += [
            LinearConstraint(matrix(shares, supplier, suppliers) - served, 0, np.inf),
            LinearConstraint(taken - served[offers.supplier.ravel()], -np.inf, 0),
        ]
    objective = np.concatenate([extra, np.zeros(suppliers)])
    options = {"mip_rel_gap": 5e-4, "time_limit": 600}
    solved = milp(objective, constraints=constraints, integrality=1, bounds=(0, 1), options=options)
    return nothing.sum() + solved.mip_dual_bound


def total_cost(cost, offers, purchase):
    return (cost(purchase.quantity) + purchase.pick(offers.surcharge) * purchase.quantity).sum()


def main(cases):
    print("lines budget minimums breaks  worst excess  seconds  peer's seconds")
    for lines in (5, 40, 200):
        for budget, minimums, breaks in ((1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 1, 1)):
            excess, ours, theirs = [], 0, 0
            for seed in range(cases if lines < 100 else 1):
                case = random_case(seed, lines, budget=budget, minimums=minimums, breaks=breaks)
                start = time.process_time()
                purchase = best_purchase(*case).purchase
                middle = time.process_time()
                excess.append(total_cost(case[0], case[2], purchase) / enumerated(*case) - 1)
                ours, theirs = ours + middle - start, theirs + time.process_time() - middle
            figures = f"{max(excess):13.3%} {ours / len(excess):8.2f} {theirs / len(excess):15.2f}"
            print(f"{lines:5} {budget:6} {minimums:8} {breaks:6} {figures}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
