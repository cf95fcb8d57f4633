"""The report's page at 5,000 items: its size, the time to write it, and how quickly it follows an edit.

Usage: python benchmarks/report_size.py [FOLDER]. The pages are saved in FOLDER if one is given. The times in
the browser need Chromium, its chromedriver and selenium.
"""

import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from selenium import webdriver

import dro_newsvendor as dn

ITEMS, DAYS, EDITS = 5000, 460, 20
CASES = {
    "one day": {"shelf_life": 1},
    "28 daily orders": {"shelf_life": 1, "periods": 28},
    "stock for 8 weeks": {"holding_cost": 0.01, "lead_time": 28, "cover": 28},
}
# The time runs from the keystroke's event until the frame that shows its results has been drawn.
EDIT = """
const [row, done] = arguments, field = document.querySelectorAll("#orders input")[row];
field.focus();
requestAnimationFrame(() => setTimeout(() => {
  const start = performance.now();
  field.value = Math.round(field.value.replaceAll(",", "")) + 7;
  field.dispatchEvent(new Event("input"));
  requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
}));
"""
OPENED = """
const done = arguments[0];
const poll = () => (document.querySelector("article") ? done(performance.now()) : setTimeout(poll, 10));
poll();
"""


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


def in_chromium(path: Path) -> tuple[float, list[float]]:
    """Return the seconds that the page takes to open, and the milliseconds that each edit takes to show."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "window-size=1280,900", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.get(path.resolve().as_uri())
        opened = browser.execute_async_script(OPENED) / 1000
        edits = [browser.execute_async_script(EDIT, row) for row in range(EDITS)]
        assert browser.find_element("id", "changes").text.startswith(f"{EDITS} lines changed")
    return opened, edits


def main(folder: Path) -> None:
    sales, items = shop()
    print("| Plan | Page (MB) | Writing it (CPU s) | Opening it (s) | An edit, median and slowest (ms) |")
    print("| --- | --- | --- | --- | --- |")
    for name, options in CASES.items():
        report = dn.build_report(
            sales, items=items, model="scarf", forecast="history", test_periods=60, **options
        )
        start = time.process_time()
        report.save(path := folder / f"{name.replace(' ', '_')}.html")
        written = f"{path.stat().st_size / 1e6:.1f} | {time.process_time() - start:.0f}"
        opened, edits = in_chromium(path)
        print(
            f"| {name} | {written} | {opened:.1f} | {statistics.median(edits):.0f}, {max(edits):.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
