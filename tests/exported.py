"""Reads an export of Parquet files as an analyst would, and the database that it must equal."""

import json

import polars as pl
import tomlkit

from pipelines.config.load import load_project
from pipelines.database import fetch
from pipelines.warehouse.publish import open_published
from pipelines.warehouse.schema import relations
from tests.small_project import assert_same_results


def export_to(config_file, *exports):
    settings = tomlkit.parse(config_file.read_text()).unwrap()
    config_file.write_text(tomlkit.dumps(settings | {"exports": list(exports)}))


def offered(config_file):
    """Every declared table and view, and whatever else `warranty query` offers."""
    with open_published(load_project(config_file)) as connection:
        beside = connection.execute("SELECT view_name FROM duckdb_views() WHERE temporary AND NOT internal")
        names = [*(each.name for each in relations()), *(name for (name,) in beside.fetchall())]
        return {name: fetch(connection, f"FROM {name}") for name in names}


def files_in(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def tables_in(files):
    """`files` holds the content of each file, by its name."""
    parts = {}
    for name, content in sorted(files.items()):
        if name.endswith("/data.parquet"):
            parts.setdefault(name.partition("/")[0], []).append(pl.read_parquet(content))
    return {table: pl.concat(frames) for table, frames in parts.items()}


def assert_exported(found, expected):
    """Unlike two computations of a month, an export also has the same run ids."""
    assert sorted(found["runs"]["run_id"]) == sorted(expected["runs"]["run_id"])

    def comparable(tables):
        """PostgreSQL lays JSON out in its own way."""
        texts = pl.col("settings", "inputs", "versions")
        same = texts.map_elements(lambda text: json.dumps(json.loads(text), sort_keys=True), pl.String)
        return tables | {"runs": tables["runs"].with_columns(same)}

    assert_same_results(comparable(found), comparable(expected))
