"""A description of a chart that does not depend on where it is drawn.

Each chart is described once, in these terms. `figures.py` draws any description with Matplotlib, and
`report/page/chart.js` draws any description in the browser.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

#: A value is an outlier if it is more than `_OUTLIER_FACTOR` times this quantile of the positive values.
_USUAL_QUANTILE, _OUTLIER_FACTOR = 0.95, 2
_HEADROOM = 1.08

Mark = Literal["line", "step", "band", "diamond", "cross", "column", "strip", "bar"]
#: A chart's numbers by the name of their series. Each has a value for each place on the axis, or NaN.
Series = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Layer:
    """How one series is drawn. A layer whose series is missing or blank is left out, legend and all.

    A ``band`` reaches from `series` up to `upper`. A ``strip`` lies under the plot, and is darker where its
    series is higher. A ``bar`` is horizontal, and a chart of bars has no other marks.
    """

    series: str
    label: str
    mark: Mark
    colour: str
    upper: str = ""
    dashes: tuple[int, ...] = ()
    width: float = 1.6
    outliers: bool = False  # whether a value far above the others may be cut off at the top


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart:
    """A chart's layers over one axis of dates, period numbers or names.

    Without an `axis`, the series ``"x"`` holds the numbers along it.
    """

    title: str
    layers: tuple[Layer, ...]
    axis: pd.Index | None = None
    x_label: str = ""
    y_label: str = ""
    holidays: Mapping[int, str] = field(default_factory=dict)  # by place on the axis

    def drawn(self, series: Series) -> list[Layer]:
        """Return the layers that have something to show."""
        return [layer for layer in self.layers if np.isfinite(series.get(layer.series, np.nan)).any()]

    def top(self, series: Series) -> float:
        """Return the top of the value axis, which leaves out outliers so that they do not flatten the rest.

        >>> chart = Chart(title="", layers=(Layer("sales", "sales", "line", "grey", outliers=True),))
        >>> round(chart.top({"sales": np.array([8, 10, 900, 9])}), 1)
        10.8
        """
        measured = [layer for layer in self.drawn(series) if layer.mark != "strip"]
        values = [(series[layer.upper or layer.series], layer.outliers) for layer in measured]
        whole = max((np.nanmax(one) for one, outliers in values if not outliers), default=0)
        positive = [one[one > 0] for one, outliers in values if outliers and (one > 0).any()]
        usual = [np.sort(one)[int(_USUAL_QUANTILE * (len(one) - 1))] for one in positive]
        limit = _OUTLIER_FACTOR * max([whole, *usual])
        highest = max([whole, *(one[one <= limit].max() for one in positive)])
        return _HEADROOM * float(highest) if highest > 0 else 1.0
