"""Choose where a history is loaded: in this process, or on Dask's workers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from dro_newsvendor.panel.folders import with_names_as_text
from dro_newsvendor.panel.loading import load_local
from dro_newsvendor.panel.panel import DemandPanel


def load_panel(
    sales: Any, keys: list[str] | None, start: Any, progress: bool | None, drivers: list[str] | None = None
) -> DemandPanel:
    """Return the history before `start`, on Dask's workers if that is where the sales are.

    `drivers` names columns of the sales.
    """
    if not (hasattr(sales, "__dask_graph__") and hasattr(sales, "columns")):
        return load_local(sales, keys, start, progress, drivers)
    from dro_newsvendor.panel.distributed import load_distributed, without_drivers

    sales = with_names_as_text(sales)
    sales, table = without_drivers(sales, keys, drivers) if drivers else (sales, None)
    return replace(load_distributed(sales, keys, start, progress), drivers=table)
