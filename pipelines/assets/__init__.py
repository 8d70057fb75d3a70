"""Dagster: the assets, and what starts and serves their runs. No other package knows of it."""
