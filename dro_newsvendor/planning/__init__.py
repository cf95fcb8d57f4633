"""From a sales history to orders: joins the forecast, the sets and the policies."""

from dro_newsvendor.planning.api import backtest, compare, plan_orders

__all__ = ["backtest", "compare", "plan_orders"]
