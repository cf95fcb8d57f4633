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
FOCUS = """
const [row, done] = arguments;
document.querySelectorAll("#orders input")[row].focus();
requestAnimationFrame(() => setTimeout(done, 50));
"""
# The time runs from the keystroke's event until the frame that shows its results has been drawn.
EDIT = """
const done = arguments[0], field = document.activeElement, start = performance.now();
field.value = Math.round(field.value.replaceAll(",", "")) + 7;
field.dispatchEvent(new Event("input"));
requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
"""
OPENED = """
const done = arguments[0];
const poll = () => (document.querySelector("article") ? done() : setTimeout(poll, 10));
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


def in_chromium(path: Path) -> str:
    """Return the page's CPU time to open, and the CPU time and the time on the clock that an edit takes."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "window-size=1280,900", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})

        def cpu() -> float:
            metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        browser.get(path.resolve().as_uri())
        browser.execute_async_script(OPENED)
        opened, work, waits = cpu(), [], []
        for row in range(EDITS):
            browser.execute_async_script(FOCUS, row)
            before = cpu()
            waits.append(browser.execute_async_script(EDIT))
            work.append(1000 * (cpu() - before))
        assert browser.find_element("id", "changes").text.startswith(f"{EDITS} lines changed")
    return " | ".join(
        [f"{opened:.1f}", *(f"{statistics.median(ms):.0f}, {max(ms):.0f}" for ms in (work, waits))]
    )


def main(folder: Path) -> None:
    sales, items = shop()
    print("An edit has the median and the slowest of its times.\n")
    print("| Plan | Page (MB) | Writing (CPU s) | Opening (CPU s) | An edit (CPU ms) | An edit (clock ms) |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, options in CASES.items():
        report = dn.build_report(
            sales, items=items, model="scarf", forecast="history", test_periods=60, **options
        )
        start = time.process_time()
        report.save(path := folder / f"{name.replace(' ', '_')}.html")
        written = f"{path.stat().st_size / 1e6:.1f} | {time.process_time() - start:.0f}"
        print(f"| {name} | {written} | {in_chromium(path)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
