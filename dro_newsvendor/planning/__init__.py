"""From a sales history to orders: joins the forecast, the sets and the policies."""

from dro_newsvendor.planning.backtesting import backtest
from dro_newsvendor.planning.comparison import compare
from dro_newsvendor.planning.plan import plan_orders

__all__ = ["backtest", "compare", "plan_orders"]
