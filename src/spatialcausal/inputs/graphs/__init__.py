"""Neighbour graphs, from any of the forms that people have them in."""
