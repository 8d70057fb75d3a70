"""Lifetime curves, reserves and early warnings from sales, warranty claims and a usage survey."""

from pipelines.errors import InputError, RunError
from warranty_curves._results import Results, estimate
from warranty_curves.life import Distribution, LifeFit, fit

__all__ = ["Distribution", "InputError", "LifeFit", "Results", "RunError", "estimate", "fit"]
