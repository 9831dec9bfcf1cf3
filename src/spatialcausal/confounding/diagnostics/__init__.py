"""The checks of a confounding fit."""
