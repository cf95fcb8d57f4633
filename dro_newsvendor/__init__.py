"""How much to order when the demand distribution is unknown."""
