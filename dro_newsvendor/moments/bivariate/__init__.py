"""Moment problems in two variables.

A linear program over points of the plane gives a law and a dual vector. A local search (`descent`) finds
points where the dual function lies below the objective, and they join the program. When it finds no more, a
global check (`proof`) either confirms the dual on the whole support or supplies the points that were missed.
"""
