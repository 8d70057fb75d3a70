"""The Dagster assets, and the running of them. Each is a few lines around a function of `pipelines.runs`."""
