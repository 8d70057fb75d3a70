"""Lifetime curves, reserves and early warnings from sales, warranty claims and a usage survey.

`estimate` computes a month's results from tables or files, `open` reads those that a project has published,
`fit` fits an ordinary life table, and `definitions` adds a project to a Dagster deployment.
"""

import warranty_curves._shadowing  # noqa: F401 (must come before the packages that it checks)

# isort: split
from pipelines.errors import DataWarning, InputError, RunError
from warranty_curves.deployment import definitions
from warranty_curves.life import Distribution, LifeFit, fit
from warranty_curves.results import Results, estimate, open

__all__ = [
    "DataWarning",
    "Distribution",
    "InputError",
    "LifeFit",
    "Results",
    "RunError",
    "definitions",
    "estimate",
    "fit",
    "open",
]
