"""The PyMC model that a user holds, in the paper's own parameters."""
