"""Suppliers that are late, short or never deliver: what their record shows, and how to order from them."""
