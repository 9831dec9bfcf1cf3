"""Gaussian models on plain arrays. Nothing here knows PyMC or GeoPandas."""
