"""Takes frames of unit rows through linking and selection without files, for studies of many fleets."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl

from pipelines.config.inputs import Source
from pipelines.config.project import Config
from pipelines.database import connect, register, run_sql
from pipelines.exposure.known import Known, select_known
from pipelines.ingest.linking import expose_rows, link
from pipelines.ingest.store import UNIT
from pipelines.labels import SEGMENT_SEPARATOR

_TEXT, _DATE, _NUMBER = pl.String, pl.Date, pl.Float64
_COLUMNS: dict[Source, dict[str, Any]] = {
    "sales": {"sale_date": _DATE, "production_date": _DATE, "segments": _TEXT},
    "claims": {
        **{"claim_id": _TEXT, "sale_date": _DATE, "failure_date": _DATE, "report_date": _DATE},
        **{"usage": _NUMBER, "mode": _TEXT, "cost": _NUMBER, "segments": _TEXT},
    },
    "survey": {"usage": _NUMBER, "age_days": _NUMBER, "reading_date": _DATE},
}


def known_from_frames(frames: Mapping[Source, pl.DataFrame], config: Config, as_of: date) -> Known:
    """The frames have the columns of the input files, already typed."""
    with connect(config.resources) as connection:
        run_sql(connection, "macros")
        for source in config.inputs():
            register(connection, "frame", _as_ingested(frames[source], source, config).with_columns(UNIT))
            connection.execute(f"CREATE SCHEMA {source}; USE {source}; CREATE TABLE rows AS FROM frame")
        estimate = config.analysis.undated_units == "estimate"
        run_sql(connection.execute("USE sales"), "ingest/counts", {"estimate": estimate}).execute("USE main")
        expose_rows(connection, {source: [source] for source in config.inputs()})
        link(connection, config, dict.fromkeys(config.inputs(), 1))
        return select_known(connection, config, as_of)


def _as_ingested(frame: pl.DataFrame, source: Source, config: Config) -> pl.DataFrame:
    segments = config.analysis.segments
    if segments and set(segments) <= set(frame.columns):
        frame = frame.with_columns(segments=pl.concat_str(segments, separator=SEGMENT_SEPARATOR))
    columns = _COLUMNS[source] | dict.fromkeys(("unit_id", "product", "problem", "note", "written"), _TEXT)
    return frame.with_columns(line=pl.int_range(2, pl.len() + 2)).select(
        "line",
        (pl.col("quantity") if "quantity" in frame.columns else pl.lit(1)).cast(pl.Int64).alias("quantity"),
        *(
            (pl.col(name) if name in frame.columns else pl.lit(None)).cast(kind).alias(name)
            for name, kind in columns.items()
        ),
    )
