"""The least stock that keeps two kinds of service target at once."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.ordering.criteria import ServiceLevel, Shortfall

_ANY_TARGET = 0.5  # It stands in for an item that has only the other kind of target.


def promised_stock(sets: AmbiguitySet, allowed: np.ndarray, service_level: np.ndarray) -> np.ndarray:
    """Return the least stock whose worst-case shortfall is `allowed` and that keeps the service level.

    Either is NaN for an item that has no such target.
    """
    stock = np.zeros(len(allowed))
    if (stated := allowed > 0).any():
        least = Shortfall(np.where(stated, allowed, Oracle(sets).mean + 1)).best(sets)[0]
        stock = np.where(stated, least, stock)
    if (stated := ~np.isnan(service_level)).any():
        least = ServiceLevel(np.where(stated, service_level, _ANY_TARGET)).best(sets)[0]
        stock = np.where(stated, np.maximum(least, stock), stock)
    return stock
