"""The size of the report's page at 5,000 items, and the time that it takes to write.

Usage: python benchmarks/report_size.py [FOLDER]. The pages are saved in FOLDER if one is given.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import dro_newsvendor as dn

ITEMS, DAYS = 5000, 460
CASES = {
    "one day": {},
    "28 daily orders": {"periods": 28},
    "stock for 8 weeks": {"holding_cost": 0.01, "lead_time": 28, "cover": 28},
}


def shop() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return sales that compress badly: fractional, of every size, and often sold out. And an item table."""
    rng = np.random.default_rng(1)
    names = [f"Store {number % 40:02} / Organic wholemeal loaf {number:05}" for number in range(ITEMS)]
    levels = 10 ** rng.uniform(-1, 4, ITEMS)
    sales = pd.DataFrame(
        {
            "item": np.repeat(names, DAYS),
            "date": np.tile(pd.date_range("2025-01-01", periods=DAYS), ITEMS),
            "demand": rng.gamma(2, levels[:, None], (ITEMS, DAYS)).ravel(),
            "stockout": rng.random(ITEMS * DAYS) < 0.2,
        }
    )
    items = pd.DataFrame(
        {"item": names, "description": "Sliced, 800 g, in a paper bag", "price": 5, "cost": 2}
    )
    return sales, items.assign(supplier=rng.choice(["Mill & Co", "Northern Bakers"], ITEMS), on_hand=levels)


def main() -> None:
    sales, items = shop()
    print("| Plan | Page (MB) | Writing it (CPU s) |\n| --- | --- | --- |")
    for name, options in CASES.items():
        report = dn.build_report(sales, items=items, model="scarf", forecast="history", **options)
        start = time.process_time()
        page = report.to_html().encode()
        print(f"| {name} | {len(page) / 1e6:.1f} | {time.process_time() - start:.0f} |", flush=True)
        for folder in sys.argv[1:]:
            (Path(folder) / f"{name.replace(' ', '_')}.html").write_bytes(page)


if __name__ == "__main__":
    main()
