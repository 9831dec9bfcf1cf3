"""Spatial weighting: the controls are weighted, never negatively, until they resemble the treated."""
