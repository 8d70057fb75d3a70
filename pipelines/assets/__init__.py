"""The Dagster assets. Each is a few lines around a function of `pipelines.runs`."""
