"""A plan with its evidence, to send or to explore."""

from __future__ import annotations

import html
import os
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import load_local
from dro_newsvendor.panel.periods import count_of
from dro_newsvendor.planning.options import Options
from dro_newsvendor.report import plots
from dro_newsvendor.report.content import Content, gather_content
from dro_newsvendor.report.document import render
from dro_newsvendor.report.wording import verdict
from dro_newsvendor.sales import SalesReading, atomic_write, check_output_path
from dro_newsvendor.sales.options import nearest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HTML_SUFFIXES = (".html", ".htm")


class Report:
    """The result of `build_report`. A notebook shows it as the page that `save` writes."""

    def __init__(self, content: Content, title: str, reading: str) -> None:
        self._content, self._title, self._reading = content, title, reading

    @property
    def plan(self) -> pd.DataFrame:
        """The order list, as `plan_orders` returns it."""
        return self._content.plan

    @property
    def backtest(self) -> pd.DataFrame | None:
        """What the plan and its rivals would have cost, or None if the history is too short to test."""
        return self._content.backtest

    def to_html(self) -> str:
        """Return the page. It needs no other file and no network."""
        return render(self._content, self._title, self._reading)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file whose name ends in .html. The file appears whole or not at all."""
        with atomic_write(check_output_path(path, HTML_SUFFIXES)) as file:
            file.write(self.to_html().encode(errors="replace"))

    def plot_history(self, item: Any, periods: int = 120) -> Figure:
        """Draw the item's last `periods` of sales, with the orders of the backtest and the next order."""
        return plots.history_figure(self._content, self._known(item), count_of("periods", periods, 1))

    def plot_sets(self, item: Any) -> Figure:
        """Draw the item's next order under each set, across critical ratios."""
        return plots.sets_figure(self._content, self._known(item))

    def plot_cost(self, item: Any) -> Figure:
        """Draw the worst-case cost against the item's next order."""
        return plots.cost_figure(self._content, self._known(item))

    def plot_backtest(self) -> Figure:
        """Draw what the plan and its rivals would have cost."""
        if self.backtest is None:
            raise InputError(f"There is no backtest to draw. {self._content.untested_because}")
        return plots.backtest_figure(self.backtest)

    def _known(self, item: Any) -> Any:
        if item not in self._content.items:
            raise InputError(
                f"There is no item {item!r}. {nearest(str(item), list(map(str, self._content.items)))}"
            )
        return item

    def __repr__(self) -> str:
        result = "No backtest." if self.backtest is None else verdict(self.backtest).headline
        return f"<Report on {len(self._content.items):,} items. {result}>"

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" style="width: 100%; height: 720px; border: 0"'
        return f'<div><iframe title="Report" {frame} srcdoc="{html.escape(self.to_html())}"></iframe></div>'


def build_report(
    sales: Any,
    *,
    title: str = "Order plan",
    test_periods: int | None = None,
    model: str = "auto",
    forecast: Any = "auto",
    start: Any = None,
    pack_size: Any = None,
    items: Any = None,
    keys: list[str] | None = None,
    cover: int | str = 1,
    lead_time: int | str = 0,
    periods: int = 1,
    budget: float | None = None,
    confidence: float | None = None,
    progress: bool | None = None,
    holding_cost: Any = None,
    shelf_life: Any = None,
    fixed_cost: Any = None,
    backorders: bool = False,
    order_days: Any = None,
    once: bool = False,
    fill_rate: Any = None,
    service_level: Any = None,
    criterion: str = "cost",
    level: float | None = None,
    open_orders: Any = None,
    lots: Any = None,
    drivers: Any = None,
    holidays: str | None = None,
    closed: Any = None,
    adjustments: Any = None,
    **costs: Unpack[CostArguments],
) -> Report:
    """Plan, compare the sets and backtest, for one HTML page or for Matplotlib figures.

    The arguments are those of `plan_orders`, with the page's `title` and the backtest's `test_periods`.
    `sales` may also be the result of `inspect_sales`, whose account the page then includes.

    Examples
    --------
    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 61), "demand": [80, 120] * 30})
    >>> report = build_report(sales, critical_ratio=0.8)
    >>> report.plot_cost("bread").axes[0].get_xlabel()
    'order'
    >>> "bread" in report.to_html()
    True
    """
    options = Options.from_call(locals())
    sales, reading = (sales.history, sales.headline) if isinstance(sales, SalesReading) else (sales, "")
    history = load_local(sales, keys, start, progress)
    return Report(gather_content(history, options, model, test_periods), title, reading)
