"""Finds the ids that several rows have."""

import polars as pl


def repeated_values(hashes: pl.Series) -> pl.Series:
    """NumPy sorts ten million numbers in a fraction of the time that grouping them takes."""
    ordered = hashes.drop_nulls().to_numpy(writable=True)
    ordered.sort()
    return pl.Series(hashes.name, ordered[1:][ordered[1:] == ordered[:-1]]).unique()
