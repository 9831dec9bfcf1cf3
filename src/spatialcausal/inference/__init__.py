"""Priors, sampling, diagnostics and storage, shared by every question."""
