"""Time `RobustRecourseBlock` beside RSOME, on transshipment in a Wasserstein ball with the 1-norm.

RSOME gets a scenario for each sample, and in each scenario decisions that are affine in demand and in the
distance moved. Both use HiGHS. Each cell has the bound and the CPU seconds, which include building the model.
RSOME runs in a process of its own, which is stopped at a limit.
"""

import argparse
import itertools
import math
import multiprocessing
import resource
import time
import warnings

import numpy as np
import pyomo.environ as pyo

import dro_newsvendor as dn

LARGEST_SAMPLE = 80
MOST_LISTED_ITEMS, MOST_LISTED_SAMPLES = 3, 50


def market(items, rows):
    """Return dependent samples, each store's underage and overage, and the costs of shipping."""
    random = np.random.default_rng(0)
    samples = np.minimum(
        random.gamma(6, 6, (rows, items)) * random.uniform(0.7, 1.3, (rows, 1)), LARGEST_SAMPLE
    )
    places = random.random((items, 2))
    shipping = (0.2 + 2 * np.linalg.norm(places[:, None] - places, axis=2)) * (1 - np.eye(items))
    return samples, random.uniform(3, 6, items), random.uniform(0.5, 1.5, items), shipping


def first_stage(samples, underage, overage, shipping):
    model, stores = pyo.ConcreteModel(), range(len(underage))
    model.order = pyo.Var(stores, within=pyo.NonNegativeReals)

    def second_stage(block, demand):
        block.ship = pyo.Var(list(itertools.permutations(stores, 2)), within=pyo.NonNegativeReals)
        block.short = pyo.Var(stores, within=pyo.NonNegativeReals)
        block.left = pyo.Var(stores, within=pyo.NonNegativeReals)
        block.balance = pyo.ConstraintList()
        for i in stores:
            stock = model.order[i] + sum(block.ship[j, i] - block.ship[i, j] for j in stores if j != i)
            block.balance.add(stock + block.short[i] == demand[i] + block.left[i])
        moving = sum(shipping[route] * amount for route, amount in block.ship.items())
        return moving + sum(underage[i] * block.short[i] + overage[i] * block.left[i] for i in stores)

    return model, second_stage


def ours(case, radius, upper, *, generate):
    model, second_stage = first_stage(*case)
    demand = dn.JointWasserstein(case[0], radius, norm=1, upper=upper)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot be listed")
        model.later = dn.RobustRecourseBlock(demand=demand, recourse=second_stage)
    model.total = pyo.Objective(expr=model.later.worst_case_cost)
    if generate:
        assert dn.solve_with_recourse(model).status == "optimal"
    else:
        pyo.SolverFactory("highs").solve(model)
    return model.total()


def every_point(case, radius, upper):
    """Call the second stage at each point where every item is at its sample, zero or the upper bound."""
    (model, second_stage), samples = first_stage(*case), case[0]
    model.price, model.gain = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(range(len(samples)))
    model.copies, model.rows = pyo.Block(pyo.Any), pyo.ConstraintList()
    for row, sample in enumerate(samples):
        for point in itertools.product(*({0, value, upper} for value in sample)):
            cost = second_stage(model.copies[row, *point], point)
            model.rows.add(model.gain[row] >= cost - model.price * np.abs(point - sample).sum())
    model.total = pyo.Objective(expr=radius * model.price + sum(model.gain.values()) / len(samples))
    pyo.SolverFactory("highs").solve(model)
    return model.total()


def affine_rules(case, radius, upper):
    import rsome
    from rsome import dro

    samples, underage, overage, shipping = case
    rows, items = samples.shape
    model = dro.Model(rows)
    demand, distance, ball = model.rvar(items), model.rvar(), model.ambiguity()
    for row, sample in enumerate(samples):
        ball[row].suppset(
            demand >= 0, *[demand <= upper] * (upper < math.inf), rsome.norm(demand - sample, 1) <= distance
        )
    ball.exptset(rsome.E(distance) <= radius)
    ball.probset(model.p == 1 / rows)
    order, ship, short = model.dvar(items), model.dvar((items, items)), model.dvar(items)
    for later, known in itertools.product((ship, short), (demand, distance, *range(rows))):
        later.adapt(known)
    left = order + ship.sum(axis=0) - ship.sum(axis=1) + short - demand
    model.minsup(rsome.E((shipping * ship).sum() + underage @ short + overage @ left), ball)
    model.st(order >= 0, ship >= 0, left >= 0, short >= 0)
    model.solve(display=False)
    return model.get()


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def _peer(answers, seconds, gigabytes, *arguments):
    import rsome.dro  # noqa: F401  (so that the import is not timed)

    resource.setrlimit(resource.RLIMIT_CPU, (seconds + round(time.process_time()),) * 2)
    resource.setrlimit(resource.RLIMIT_AS, (gigabytes << 30,) * 2)
    try:
        answers.put("{:9.3f} {:6.1f}".format(*timed(affine_rules, *arguments)))
    except MemoryError:
        answers.put(f"over {gigabytes} GB")


def peer(seconds, gigabytes, *arguments):
    context = multiprocessing.get_context("spawn")
    answers = context.SimpleQueue()
    process = context.Process(target=_peer, args=(answers, seconds, gigabytes, *arguments))
    process.start()
    process.join()
    return f"over {seconds} s" if answers.empty() else answers.get()


def covariance_table(items_listed):
    """Set the formulation's own bound beside the two bounds of `solve_with_recourse`."""
    print("items formulation   one solve        s     lower     upper      s")
    for items in items_listed:
        case = market(items, 50)
        model, second_stage = first_stage(*case)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*cannot be listed")
            model.later = dn.RobustRecourseBlock(demand=dn.MeanCovariance.fit(case[0]), recourse=second_stage)
        model.total = pyo.Objective(expr=model.later.worst_case_cost)
        seconds = timed(pyo.SolverFactory("highs").solve, model)[1]
        print(f"{items:5} {model.later.formulation:>11} {model.total():11.5f} {seconds:8.1f}", end=" ")
        found, seconds = timed(dn.solve_with_recourse, model)
        print(f"{found.lower_bound:9.5f} {found.upper_bound:9.5f} {seconds:6.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="+", default=[3, 5, 10, 20])
    parser.add_argument("--samples", type=int, nargs="+", default=[20, 200])
    parser.add_argument("--radius", type=float, default=1.0, help="for each item")
    parser.add_argument("--upper", type=float, default=LARGEST_SAMPLE, help="of demand; may be inf")
    parser.add_argument("--peer-seconds", type=int, default=60)
    parser.add_argument("--peer-gigabytes", type=int, default=4)
    parser.add_argument("--covariance", action="store_true", help="time a MeanCovariance instead, alone")
    given = parser.parse_args()
    if given.covariance:
        covariance_table(given.items)
        return

    ours(market(2, 2), 1, math.inf, generate=True)  # so that no import is timed
    print(f"items samples {'solve_with_recourse':>19} {'one solve':>16} {'RSOME':>16} {'every point':>16}")
    for items, rows in itertools.product(given.items, given.samples):
        case, radius, upper = market(items, rows), given.radius * items, given.upper
        cells = [
            "{:9.3f} {:6.1f}".format(*timed(ours, case, radius, upper, generate=mode))
            for mode in (True, False)
        ]
        cells.append(peer(given.peer_seconds, given.peer_gigabytes, case, radius, upper))
        if items <= MOST_LISTED_ITEMS and rows <= MOST_LISTED_SAMPLES and upper < math.inf:
            cells.append("{:9.3f} {:6.1f}".format(*timed(every_point, case, radius, upper)))
        print(f"{items:5} {rows:7}   ", *(f"{cell:>16}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
