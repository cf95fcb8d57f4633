"""Stock policies on real sales: fill-rate promises, and the VN2 inventory competition's rules.

    python benchmarks/stock_real.py FOLDER

FOLDER is as for real_sales.py, and also holds stock/vn2.csv.gz (item, date, demand, stockout).
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from real_sales import read

import dro_newsvendor as dn

PROMISES = {
    "90%, shelf life 1": (0.9, {"shelf_life": 1}),
    "98%, shelf life 1": (0.98, {"shelf_life": 1}),
    "95%, lead time 2": (0.95, {"lead_time": 2, "holding_cost": 1}),
}
WEEK, HOLDING_COST = pd.Timedelta(weeks=1), 0.2
#: From the sales so far, the coming week, the shelf and the two open orders, to an order.
Rule = Callable[[pd.DataFrame, pd.Timestamp, pd.Series, list[pd.Series]], pd.Series]


def promises(folder: Path) -> None:
    rows = {}
    for path in sorted(folder.glob("*.csv.gz")):
        sales = read(path)
        tested = min(sales["date"].nunique() // 3, 60)
        for name, (target, terms) in PROMISES.items():
            planner, row = dn.Planner(sales, fill_rate=target, pack_size=0, **terms), {}
            for kind in ("fill_rate", "overall_fill_rate"):
                found = planner.backtest(models="auto", test_periods=tested, **{kind: target})
                ours = found.set_index("model").loc["auto"]
                row[kind, "missed"] = (1 - ours["fill_rate"]) / (1 - target)
                row[kind, "left"] = ours["waste" if "shelf_life" in terms else "average_stock"]
            rows[path.name.partition(".")[0], name] = row
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    print("In geometric mean:", np.exp(np.log(table).mean()).round(2).to_dict())


def our_rule(sales: pd.DataFrame, week: pd.Timestamp, shelf: pd.Series, due: list[pd.Series]) -> pd.Series:
    coming = pd.concat(due, keys=[week, week + WEEK], names=["date"]).rename("quantity").reset_index()
    terms = {"underage": 1, "holding_cost": HOLDING_COST, "lead_time": 2}
    plan = dn.plan_orders(sales, items=shelf.to_frame("on_hand"), open_orders=coming, **terms)
    return plan.set_index("item")["order"]


def organisers_rule(
    sales: pd.DataFrame, week: pd.Timestamp, shelf: pd.Series, due: list[pd.Series]
) -> pd.Series:
    """Hold four weeks of the last 13 weeks' mean, with a factor for the week of the year that all share."""
    stocked = sales.assign(demand=sales["demand"].mask(sales["stockout"] > 0))
    by_week = stocked.groupby("date")["demand"].mean()
    factors = by_week.groupby(lambda day: day.week).mean()
    recent = stocked[stocked["date"] >= week - 13 * WEEK]
    level = (
        (recent["demand"] / recent["date"].map(lambda day: factors[day.week])).groupby(recent["item"]).mean()
    )
    target = level.fillna(0) * sum(factors[(week + ahead * WEEK).week] for ahead in range(4))
    return (target - shelf - sum(due)).clip(lower=0).round()


def replay(rule: Rule, sales: pd.DataFrame, last: pd.Timestamp) -> float:
    """Return the cost of the last six of eight weeks. The shelf and open orders start at a week's sales."""
    wide = sales.pivot(index="date", columns="item", values="demand").loc[:last]
    shelf = wide.iloc[-16:-8].mean().round()
    due, costs = [shelf, shelf], []
    for week, demand in wide.tail(8).iterrows():
        arrives_in_time = week + 2 * WEEK <= last
        due.append(rule(sales[sales["date"] < week], week, shelf, due) if arrives_in_time else 0 * shelf)
        balance = shelf + due.pop(0) - demand
        shelf = balance.clip(lower=0)
        costs.append((shelf - balance + HOLDING_COST * shelf).sum())
    return sum(costs[2:])


def vn2(folder: Path) -> None:
    sales = pd.read_csv(folder / "stock" / "vn2.csv.gz", parse_dates=["date"])
    ends = [sales["date"].max() - 10 * run * WEEK for run in range(6)]
    ratios = [replay(our_rule, sales, last) / replay(organisers_rule, sales, last) for last in ends]
    print(f"VN2 over the organisers' rule: {np.exp(np.log(ratios).mean()):.3f}, from {np.round(ratios, 3)}")


if __name__ == "__main__":
    promises(Path(sys.argv[1]))
    vn2(Path(sys.argv[1]))
