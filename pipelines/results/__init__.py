"""From a month's fleet to its result tables. Each stage is one Dagster asset."""
