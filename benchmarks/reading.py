"""Time `read_sales` on a CSV file of order lines, beside a short pandas script that adds them up.

    python benchmarks/reading.py [--lines 2000000] [--repeats 3] [--zoned]

Each reader runs in a process of its own, whose CPU time and peak memory include its imports. It needs Linux
or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

WRITE = """
import numpy as np, pandas as pd
random, count = np.random.default_rng(0), int(sys.argv[2])
seconds = np.sort(random.integers(0, 730 * 86_400, count))
stamps = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + seconds)
codes = random.integers(0, 2000, count)
pd.DataFrame({
    "Order ID": 100_000 + np.cumsum(random.random(count) < 0.4),
    "Timestamp": np.char.add(stamps, sys.argv[3]),
    "SKU": np.array([f"SKU-{code:05}" for code in range(2000)])[codes],
    "Quantity": random.integers(1, 6, count),
    "Price": random.uniform(1, 90, 2000).round(2)[codes],
    "Status": random.choice(["Completed", "Shipped", "Cancelled"], count, p=[0.8, 0.17, 0.03]),
}).to_csv(sys.argv[1], index=False)
"""
READERS = {
    "pandas script": """
import pandas as pd
lines = pd.read_csv(sys.argv[1], parse_dates=["Timestamp"])
lines = lines[lines["Status"] != "Cancelled"]
print(int(lines.groupby(["SKU", lines["Timestamp"].dt.normalize()])["Quantity"].sum().sum()))
""",
    "read_sales": """
import dro_newsvendor as dn
print(int(dn.read_sales(sys.argv[1])["demand"].sum()))
""",
}


def measure(script: str, *arguments: object) -> tuple[float, float, str]:
    """Run a script, and return its CPU seconds, its peak memory in MB and what it printed."""
    command = [sys.executable, "-c", f"import sys\n{script}", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This script failed:\n{script}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return usage.ru_utime + usage.ru_stime, megabytes, printed.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=2_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--zoned", action="store_true", help="stamp the times with a zone, as web shops do")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "orders.csv"
        measure(WRITE, path, options.lines, "Z" * options.zoned)
        print(f"{options.lines:,} lines, {path.stat().st_size / 1e6:.0f} MB; the best of {options.repeats}")
        results = {
            name: min(measure(script, path) for _ in range(options.repeats))
            for name, script in READERS.items()
        }
    for name, (seconds, megabytes, units) in results.items():
        print(f"{name:14} {seconds:6.1f} s {megabytes:6.0f} MB {units:>10} units")
    script, ours = results.values()
    print(f"{'ratio':14} {ours[0] / script[0]:6.1f}   {ours[1] / script[1]:6.1f}")
    if script[2] != ours[2]:
        raise SystemExit("The totals differ.")


if __name__ == "__main__":
    main()
