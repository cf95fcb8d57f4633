"""Orders against an ambiguity set: alone, averse to risk, or under a shared limit."""
