"""What a run does, as plain functions. `pipelines.assets` puts them in Dagster's hands."""
