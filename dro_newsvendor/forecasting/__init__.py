"""From a panel of past demand to the distribution of future demand. Nothing here knows a cost."""
