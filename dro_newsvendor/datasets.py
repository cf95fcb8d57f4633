"""The example data sets that come with the package."""

from pathlib import Path

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.reading import read_sales

_PACKAGE = Path(__file__).parent


def load_dataset(name: str) -> pd.DataFrame:
    """Return an example history, as `read_sales` would.

    "yaz" is a restaurant's daily demand, from the ddop project (BSD 3-Clause), and "yaz_drivers" is the
    table of its holidays and weather, for `drivers=`. "exponential", "gamma" and "weibull" are seeded
    samples of the laws in Section 6.2 of Guo, He, Jiang and Wang.

    >>> load_dataset("yaz").shape
    (5355, 3)
    """
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    folder = _PACKAGE / "_datasets" if (_PACKAGE / "_datasets").is_dir() else _PACKAGE.parent / "datasets"
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    if name not in files:
        raise InputError(f"There is no data set {name!r}. Choose from {', '.join(files)}.")
    if name.endswith("_drivers"):
        return pd.read_csv(files[name], parse_dates=["date"])
    return read_sales(files[name])
