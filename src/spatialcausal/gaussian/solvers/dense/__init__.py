"""Gaussian-process surfaces solved exactly, in time that grows as the cube of the number of locations."""
