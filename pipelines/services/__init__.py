"""What keeps running: Dagster's instance, its web UI and its daemon."""
