"""One fitted forecast, from which a plan, a comparison and a backtest are made."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.planning.backtesting import Backtest, replay_orders
from dro_newsvendor.planning.basis import Basis
from dro_newsvendor.planning.buying import placed
from dro_newsvendor.planning.comparison import compare_sets
from dro_newsvendor.planning.deciding import plan_lines
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.order_list import order_table


class Planner(Basis):
    """Plans, compares and backtests one history under one set of options. `backtest` needs `tested`."""

    def lines(self, model: str = "auto") -> Chunks[list[Lines]]:
        """Return each chunk's lines of the plan, with the decisions behind them."""
        return placed(plan_lines(self, model), self)

    def plan(self, model: str = "auto") -> pd.DataFrame:
        """Return the table of `plan_orders`."""
        return order_table(self.lines(model), self)

    def compare(
        self, models: str | Sequence[str] | None = None, by: str = "item", **varied: Sequence[float]
    ) -> pd.DataFrame:
        """Return the table of `compare`.

        A list given as `critical_ratio`, `fill_rate` or `service_level` sets every item's order in turn.
        """
        return compare_sets(self, models, by, varied)

    def backtest(self, models: str | Sequence[str] | None = None) -> Backtest:
        """Return the models' past orders beside those of the simple rules."""
        return replay_orders(self, models)
