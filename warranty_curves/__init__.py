"""Lifetime curves, reserves and early warnings from sales, warranty claims and a usage survey.

`estimate` computes a month's results from tables or files, `open` reads those that a project has published,
and `definitions` adds a project to a Dagster deployment. `fit` and `distribution` give the life of a part,
which the replacement policies, `availability` and `system` take.
"""

import warranty_curves._shadowing  # noqa: F401 (must come before the packages that it checks)

# isort: split
from pipelines.errors import DataWarning, InputError, RunError
from warranty_curves.deployment import definitions
from warranty_curves.life import (
    Distribution,
    LifeFit,
    Policy,
    System,
    age_replacement,
    availability,
    block_replacement,
    competing_risks,
    distribution,
    failure_replacement,
    fit,
    minimal_repair,
    mixture,
    standby,
    system,
)
from warranty_curves.results import Results, estimate, open

__all__ = [
    "DataWarning",
    "Distribution",
    "InputError",
    "LifeFit",
    "Policy",
    "Results",
    "RunError",
    "System",
    "age_replacement",
    "availability",
    "block_replacement",
    "competing_risks",
    "definitions",
    "distribution",
    "estimate",
    "failure_replacement",
    "fit",
    "minimal_repair",
    "mixture",
    "open",
    "standby",
    "system",
]
