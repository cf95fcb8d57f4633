"""Moment problems: the closed forms and the general solver. Nothing here knows of costs or items."""
