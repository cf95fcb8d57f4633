"""From a sales history to orders: the outlook, the choice of set, the order rules and the backtest."""

from dro_newsvendor.planning.backtesting import backtest
from dro_newsvendor.planning.comparison import compare
from dro_newsvendor.planning.plan import plan_orders

__all__ = ["backtest", "compare", "plan_orders"]
