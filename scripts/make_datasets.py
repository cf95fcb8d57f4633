"""Write the files in datasets/.

    python scripts/make_datasets.py [--ddop ddop-0.7.6.tar.gz] [--folder datasets]

The samples need nothing else. The restaurant's files are rewritten only if you give the source archive of
ddop 0.7.6, which is on that project's PyPI page.
"""

import argparse
import hashlib
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

DDOP_SHA256 = "def7756324fae64e64f9318b195c1daa7c4141611543a16ba744daf3993a5da2"
DRIVERS = ["is_holiday", "temperature", "sunshine", "rain", "clouds", "wind"]
PERIODS = 1000
SEED = 2022
# Section 6.2 of the paper.
LAWS = {
    "exponential": stats.expon(scale=50),
    "gamma": stats.gamma(100, scale=0.5),
    "weibull": stats.weibull_min(100, scale=50),
}


def samples() -> dict[str, pd.DataFrame]:
    # Inverting raw bits, because NumPy does not promise that its samplers keep their streams.
    bits = np.random.PCG64(SEED).random_raw((len(LAWS), PERIODS))
    uniforms = ((bits >> 12) + 0.5) / 2.0**52
    return {
        name: pd.DataFrame({"item": name, "date": np.arange(1, PERIODS + 1), "demand": law.ppf(row).round(4)})
        for (name, law), row in zip(LAWS.items(), uniforms, strict=True)
    }


def yaz(archive: Path) -> dict[str, pd.DataFrame]:
    if hashlib.sha256(archive.read_bytes()).hexdigest() != DDOP_SHA256:
        raise SystemExit(f"{archive} is not the source archive of ddop 0.7.6: its checksum differs.")
    with tarfile.open(archive) as source:
        days, demand = (
            pd.read_csv(source.extractfile(f"ddop-0.7.6/ddop/datasets/data/yaz_{part}.csv"))
            for part in ("data", "target")
        )
    long = demand.assign(date=days["date"]).melt("date", var_name="item", value_name="demand")
    return {
        "yaz": long[["item", "date", "demand"]].sort_values(["item", "date"]),
        "yaz_drivers": days[["date", *DRIVERS]].rename(columns={"is_holiday": "holiday"}),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ddop", type=Path)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "datasets")
    args = parser.parse_args()
    for name, table in (samples() | (yaz(args.ddop) if args.ddop else {})).items():
        table.to_csv(args.folder / f"{name}.csv", index=False, lineterminator="\n")
