"""A plan with its evidence, to send or to explore."""

from __future__ import annotations

import html
import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from dro_newsvendor.business.options import takes_options
from dro_newsvendor.charts.figures import draw
from dro_newsvendor.errors import InputError
from dro_newsvendor.output import atomic_write, check_output_path
from dro_newsvendor.panel.periods import count_of
from dro_newsvendor.planning.planner import Planner
from dro_newsvendor.report import plots
from dro_newsvendor.report.content import gather_content
from dro_newsvendor.report.document import render
from dro_newsvendor.report.records import Content
from dro_newsvendor.report.verdict import verdict
from dro_newsvendor.sales import SalesReading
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
        return None if self._content.backtest is None else self._content.backtest.by_model

    @property
    def headline(self) -> str:
        """What the backtest shows, in the sentence that heads the page."""
        if (backtest := self._content.backtest) is None:
            return "This plan has not been tested on past sales."
        return verdict(backtest.by_model).headline

    def to_html(self) -> str:
        """Return the page. It needs no other file and no network."""
        return render(self._content, self._title, self._reading)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file whose name ends in .html. The file appears whole or not at all."""
        with atomic_write(check_output_path(path, HTML_SUFFIXES)) as file:
            file.write(self.to_html().encode(errors="replace"))

    def plot_history(self, item: Any, periods: int = 120) -> Figure:
        """Draw the item's last `periods` of sales with last year's, its forecast, and its orders."""
        past, ahead = count_of("periods", periods, 1), len(self._content.coming)
        return self._draw(plots.history_plot(self._content, past, ahead), item, width=10)

    def plot_stock(self, item: Any) -> Figure:
        """Draw the item's deliveries, and its stock if sales follow the forecast."""
        return self._draw(plots.stock_plot(self._content, len(self._content.coming)), item)

    def plot_sets(self, item: Any) -> Figure:
        """Draw the item's next order under each set, across critical ratios or service targets."""
        return self._draw(plots.sets_plot(self._content), item)

    def plot_cost(self, item: Any) -> Figure:
        """Draw the worst-case cost against the item's next order."""
        return self._draw(plots.cost_plot(), item)

    def plot_backtest(self) -> Figure:
        """Draw what the plan and its rivals would have cost."""
        if self.backtest is None:
            raise InputError(f"There is no backtest to draw. {self._content.untested_because}")
        return draw(*plots.backtest_plot(self.backtest))

    def plot_service(self) -> Figure:
        """Draw the stock that all items together need for each service target, under each set."""
        if self._content.service_curve is None:
            raise InputError(
                "The plan has no service target. Give build_report a fill_rate or a service_level."
            )
        return draw(*plots.service_plot(self._content.service_curve))

    def _draw(self, plot: plots.ItemPlot, item: Any, **options: Any) -> Figure:
        if item not in self._content.items:
            raise InputError(
                f"There is no item {item!r}. {nearest(str(item), list(map(str, self._content.items)))}"
            )
        return draw(plot.chart, plot.series(self._content.items[item]), item, **options)

    def __repr__(self) -> str:
        return f"<Report on {len(self._content.items):,} items. {self.headline}>"

    def _repr_html_(self) -> str:
        allowed = 'sandbox="allow-scripts allow-downloads allow-modals" allow="clipboard-write *"'
        frame = f'{allowed} style="width: 100%; height: 720px; border: 0"'
        return f'<div><iframe title="Report" {frame} srcdoc="{html.escape(self.to_html())}"></iframe></div>'


@takes_options
def build_report(
    sales: Any,
    *,
    title: str = "Order plan",
    test_periods: int | None = None,
    weeks_of_cover: float | None = None,
    **options: Any,
) -> Report:
    """Plan, compare the sets and backtest, for one HTML page or for Matplotlib figures.

    The arguments are those of `plan_orders`, with the page's `title` and the backtest's `test_periods` and
    `weeks_of_cover`. `sales` may also be the result of `inspect_sales`, whose account the page then includes.

    Examples
    --------
    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 61), "demand": [80, 120] * 30})
    >>> report = build_report(sales, critical_ratio=0.8)
    >>> report.plot_cost("bread").axes[0].get_xlabel()
    'order'
    >>> "bread" in report.to_html()
    True
    """
    reading = sales.headline if isinstance(sales, SalesReading) else ""
    return Report(
        gather_content(Planner(sales, **options)._problem, test_periods, weeks_of_cover), title, reading
    )
