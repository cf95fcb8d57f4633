"""Find where a supplier became clearly quicker or slower, so that its earlier deliveries no longer count.

The point is that of Pettitt's test (1979). Lead times come in spells, which would pass any test of
significance, so the change must instead be large and lasting.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

_FEWEST = 8  # orders on each side
_CLEAR = 0.92  # the share of the pairs of an earlier and a later order that differ in the same direction
_LASTING = 3  # times the supplier's mean lead time


def last_changes(
    supplier: np.ndarray, age: np.ndarray, wait: np.ndarray, lateness: np.ndarray, suppliers: int
) -> np.ndarray:
    """Return by supplier the age of its first order after a change, or infinity.

    The other arrays are by order. An open order has waited for as long as its age.
    """
    usual = (np.bincount(supplier, wait, suppliers) / np.bincount(supplier, None, suppliers).clip(1))[
        supplier
    ]
    # Of the latest orders only the quick ones have come, so they are left out.
    orders = np.flatnonzero(age > 1.5 * usual)
    orders = orders[np.lexsort([age[orders], supplier[orders]])]
    supplier, age, lasting = supplier[orders], age[orders], _LASTING * usual[orders]
    groups, count = pd.Series(lateness[orders]).groupby(supplier), np.bincount(supplier)[supplier]
    later = groups.cumcount().to_numpy() + 1
    lead = np.abs((groups.rank() - (count + 1) / 2).groupby(supplier).cumsum().to_numpy())
    pairs, found = (later * (count - later)).clip(1), np.full(suppliers, np.inf)
    is_change = (
        (np.minimum(later, count - later) >= _FEWEST) & (age >= lasting) & (0.5 + lead / pairs >= _CLEAR)
    )
    best = pd.Series(lead / np.sqrt(pairs))[is_change].groupby(supplier[is_change]).idxmax()
    found[best.index] = age[best.to_numpy(int)]
    return found
