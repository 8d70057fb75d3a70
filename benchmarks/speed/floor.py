"""The least that any pipeline must do: DuckDB loads the two CSV files into a database file."""

import sys
from pathlib import Path

import duckdb


def main(folder: Path) -> None:
    (folder / "floor.duckdb").unlink(missing_ok=True)
    with duckdb.connect(folder / "floor.duckdb") as connection:
        for name in ("sales", "claims"):
            connection.execute(f"CREATE TABLE {name} AS FROM read_csv(?)", [str(folder / f"{name}.csv")])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
