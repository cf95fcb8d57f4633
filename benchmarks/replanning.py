"""Time a first plan beside later ones on the same fit, and what receipts and a warehouse add to a plan.

python benchmarks/replanning.py [--stores 50] [--products 300] [replan] [receipts] [warehouse]
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd

import dro_newsvendor as dn

WEEKS = pd.date_range("2023-01-02", periods=156, freq="W-MON")
DAYS = pd.date_range("2024-01-01", periods=730)


def history(keys, dates):
    rng = np.random.default_rng(0)
    demand = rng.poisson(rng.lognormal(2, 1, (len(keys), 1)) * rng.gamma(20, 0.05, (len(keys), len(dates))))
    return keys.loc[keys.index.repeat(len(dates))].assign(
        date=np.tile(dates, len(keys)), demand=demand.ravel()
    )


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def replan(arguments):
    keys = pd.DataFrame({"item": [f"i{k}" for k in range(arguments.products)]})
    stock = {"items": keys.assign(on_hand=30), "lead_time": 2}
    cases = {
        "critical ratio": ({"critical_ratio": 0.9}, {"critical_ratio": 0.95}),
        "prices and stock": ({"price": 10, "cost": 6, "holding_cost": "25%", **stock}, {"price": 12}),
        "fill rate and stock": ({"fill_rate": 0.95, **stock}, {"fill_rate": 0.98}),
    }
    for unit, dates in (("weeks", WEEKS), ("days", DAYS)):
        sales = history(keys, dates)
        for name, (options, changes) in cases.items():
            start = time.process_time()
            (planner := dn.Planner(sales, **options)).plan()
            first, again = time.process_time() - start, seconds(planner.plan, **changes)
            print(
                f"{len(dates)} {unit}, {name}: first {first:.2f} s, again {again:.3f} s, {again / first:.1%}"
            )


def receipts(arguments):
    rng, count = np.random.default_rng(1), arguments.products
    items = pd.DataFrame({"item": [f"i{k}" for k in range(count)], "supplier": np.arange(count) % 10})
    items = items.assign(
        supplier="s" + items["supplier"].astype(str), lead_time=2 + items["supplier"], on_hand=30
    )
    for unit, dates in (("weeks", WEEKS), ("days", DAYS)):
        past = items.merge(pd.DataFrame({"ordered": dates[-100:-40:2]}), how="cross")
        taken = np.ceil(past["lead_time"] * rng.lognormal(0, 0.35, len(past)))
        past = past.assign(received=past["ordered"] + (dates[1] - dates[0]) * taken, quantity=10)
        sales, options = history(items[["item"]], dates), {"items": items, "underage": 19, "holding_cost": 1}
        without = seconds(dn.plan_orders, sales, **options)
        learnt = seconds(
            dn.plan_orders, sales, receipts=past.drop(columns=["lead_time", "on_hand"]), **options
        )
        print(f"{len(dates)} {unit}: {without:.2f} s, receipts {learnt:.2f} s, {learnt / without:.2f} times")


def warehouse(arguments):
    for stores in (arguments.stores // 5, arguments.stores):
        places = [f"s{k}" for k in range(stores)], [f"p{k}" for k in range(arguments.products)]
        keys = pd.MultiIndex.from_product(places, names=["store", "product"]).to_frame(index=False)
        shops = keys.assign(on_hand=20, lead_time=1, underage=9, holding_cost=1)
        depot = pd.DataFrame({"store": "depot", "product": places[1], "on_hand": 10 * stores, "lead_time": 3})
        tables = {"apart": shops, "linked": pd.concat([shops.assign(supplied_by="depot"), depot])}
        sales, found = history(keys, WEEKS[:104]), {}
        for name, items in tables.items():
            tracemalloc.start()
            taken = seconds(dn.plan_orders, sales, keys=["store", "product"], items=items)
            found[name] = f"{taken:.1f} s and {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MB"
            tracemalloc.stop()
        print(f"{stores} stores: apart {found['apart']}, linked {found['linked']}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", default=["replan", "receipts", "warehouse"])
    parser.add_argument("--stores", type=int, default=50)
    parser.add_argument("--products", type=int, default=300)
    arguments = parser.parse_args()
    dn.plan_orders(
        history(pd.DataFrame({"item": ["a"]}), DAYS), fill_rate=0.9, shelf_life=3
    )  # loads the libraries
    for task in arguments.tasks:
        globals()[task](arguments)
