"""Demand that depends on other items: a warehouse's on its stores, and a component's on its recipes."""
