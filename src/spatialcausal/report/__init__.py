"""A fit as files that anyone can open."""

from spatialcausal.report.writing import write

__all__ = ["write"]
