"""From rows to lines of demand, with every row that is left out accounted for."""
