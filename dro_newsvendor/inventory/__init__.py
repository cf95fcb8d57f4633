"""Item terms, stock, ordering policies, rounding and budgets. Nothing here knows a forecaster."""
