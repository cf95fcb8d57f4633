"""One Dask worker against two, on a history that is larger than a worker's memory limit.

    python benchmarks/cluster.py [--items N] [--days N] [--memory 1GB]

The history is written by date, so every item's rows must first be brought together. The peer is
plan_orders in one process with no limit. The run needs about 10 GB of temporary disk.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import dro_newsvendor as dn

ROWS_IN_FILE = 500_000
# With Dask's own setting of malloc, every temporary array is a fresh mapping of memory.
MALLOC = {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


def write_history(folder: Path, items: int, days: int) -> int:
    """Write seeded daily sales as Parquet files, and return the bytes that they take in pandas."""
    rng = np.random.default_rng(0)
    names = np.array([f"item {number}" for number in range(items)])
    level, week = rng.lognormal(1.5, 1.3, items), rng.gamma(20, 1 / 20, (7, items))
    dates, size = pd.date_range("2020-01-01", periods=days), 0
    for number, part in enumerate(np.array_split(np.arange(days), max(items * days // ROWS_IN_FILE, 1))):
        demand = rng.poisson(level * week[part % 7] * rng.gamma(8, 1 / 8, (len(part), items)))
        frame = pd.DataFrame({"item": np.tile(names, len(part)), "date": dates[part].repeat(items)})
        frame["demand"] = demand.ravel().astype(float)
        frame.to_parquet(folder / f"part.{number:05}.parquet")
        size += frame.memory_usage(deep=True).sum()
    return size


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def on_workers(folder: Path, workers: int, memory: str) -> pd.DataFrame:
    options = {"threads_per_worker": 1, "memory_limit": memory, "dashboard_address": None}
    with LocalCluster(n_workers=workers, host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        start = time.perf_counter()
        plan = dn.plan_orders(dd.read_parquet(folder), critical_ratio=0.9, progress=False).compute()
        seconds, peak = time.perf_counter() - start, max(client.run(peak_bytes).values())
    print(
        f"{workers} worker(s) of {memory}: {seconds:.0f} s; peak memory of a worker {peak / 1e9:.2f} GB, "
        f"of the client with the scheduler {peak_bytes() / 1e9:.2f} GB"
    )
    return plan


def main(items: int, days: int, memory: str) -> None:
    os.environ.update(MALLOC)
    with tempfile.TemporaryDirectory() as name:
        size = write_history(Path(name), items, days)
        print(f"{items:,} items x {days:,} days: {size / 1e9:.2f} GB in pandas")
        plans = [on_workers(Path(name), workers, memory) for workers in (1, 2)]
        start = time.perf_counter()
        single = dn.plan_orders(pd.read_parquet(name), critical_ratio=0.9, progress=False)
    print(f"one process: {time.perf_counter() - start:.0f} s; peak memory {peak_bytes() / 1e9:.2f} GB")
    print("orders that differ:", *((plan["order"].to_numpy() != single["order"]).sum() for plan in plans))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--items", type=int, default=20_000)
    parser.add_argument("--days", type=int, default=1900)
    parser.add_argument("--memory", default="1GB")
    main(**vars(parser.parse_args()))
