"""Gaussian models whose surfaces and coefficients are integrated out: what borders and regressions share."""
