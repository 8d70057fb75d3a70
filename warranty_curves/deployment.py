"""A project as part of a Dagster deployment."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.config.load import load_project

if TYPE_CHECKING:
    import dagster


def definitions(
    config_file: str | os.PathLike[str] = "warranty.toml",
    key_prefix: str | Sequence[str] = (),
    upstream: Mapping[str, Sequence[Any]] | None = None,
) -> "dagster.Definitions":
    """The assets, checks, jobs, schedule and sensor of one project, to merge with your own.

    Parameters
    ----------
    config_file
        The project's warranty.toml.
    key_prefix
        Goes before every asset key, as in `cars/curves`, and before the names of the groups, jobs, schedule,
        sensor and resource, as in `cars_publish_months`. Give each project its own.
    upstream
        For "sales", "claims" or "survey", the assets of yours that write its files, or their keys.

    Returns
    -------
    dagster.Definitions
        They set no executor for the deployment, and their jobs hold none of your assets.

    Examples
    --------
    >>> import dagster as dg
    >>> import warranty_curves as wc
    >>> cars = wc.definitions("demo/warranty.toml", key_prefix="cars", upstream={"sales": ["erp_sales"]})
    >>> defs = dg.Definitions.merge(cars, dg.Definitions(assets=[dg.AssetSpec("erp_sales")]))
    >>> defs.resolve_job_def("cars_publish_months").name
    'cars_publish_months'
    """
    from pipelines.assets.definitions import build_definitions

    return build_definitions(load_project(Path(config_file)), key_prefix, upstream)
