"""Demand, flags and drivers as arrays of items by periods on one calendar, here or on Dask."""
