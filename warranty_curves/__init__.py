"""Lifetime curves, reserves and early warnings from sales, warranty claims and a usage survey."""

from pipelines.errors import InputError, RunError
from warranty_curves._results import Results, estimate

__all__ = ["InputError", "Results", "RunError", "estimate"]
