"""The model of the business: the options and the tables, joined to the items of a history."""
