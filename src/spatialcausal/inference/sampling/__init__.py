"""Running NUTS on a density, and getting that density from a PyMC model."""
