"""How a table is laid out, and which column plays which role."""
