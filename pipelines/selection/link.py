"""Links claims to their units and ranks the versions of each, once for all months."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pipelines.config.inputs import Source
from pipelines.config.project import Config
from pipelines.database import Connection, attach, run_sql


def expose_rows(connection: Connection, tables: Mapping[Source, Sequence[str]]) -> None:
    """Creates `sales_rows`, `claims_rows` and `survey_rows` over one table per file, earliest file first."""
    run_sql(connection, "link/no_survey")
    for source, names in tables.items():
        files = " UNION ALL BY NAME ".join(
            f"SELECT {n} AS file, * FROM {name}" for n, name in enumerate(names)
        )
        connection.execute(f"CREATE OR REPLACE TEMP VIEW {source}_rows AS {files}")


def attach_rows(connection: Connection, files: Mapping[Source, Sequence[Path]]) -> None:
    tables: dict[Source, list[str]] = {source: [] for source in files}
    for source, paths in files.items():
        for number, path in enumerate(paths):
            attach(connection, path, f"{source}_{number}")
            tables[source].append(f"{source}_{number}.rows")
    expose_rows(connection, tables)


def link(connection: Connection, config: Config, file_counts: Mapping[Source, int]) -> None:
    """Creates the linked tables in the connection's current database."""
    parameters = {
        "estimate": config.analysis.undated_units == "estimate",
        "replace_sales": config.sales.overlap == "replace",
        "replace_claims": config.claims.overlap == "replace",
        "several_sales_files": file_counts["sales"] > 1,
        "several_claims_files": file_counts["claims"] > 1,
    }
    run_sql(connection, "link/claims", parameters)
    run_sql(connection, "link/sales", parameters)
