"""Families of ambiguity sets, one to a module, behind the interface in `base`."""
