"""Some lines of a plan, on their way from a policy's decision to the order list."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.panel.chunks import Chunks


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """Lines that share a policy. The last three fields are set where a budget or a supplier has a say."""

    table: pd.DataFrame  # key columns, date and note
    decision: Decision
    dates: pd.Index  # the open periods from the plan's start
    orders: np.ndarray | None = None
    purchase: pd.DataFrame | None = None  # for each line, the offer taken and why the order was changed
    shadow_price: float | None = None


def gathered(parts: Chunks[list[Lines]]) -> list[Lines]:
    """Return all of a plan's lines, in this process."""
    return [lines for part in parts.gather() for lines in part]
