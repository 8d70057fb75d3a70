"""What `warranty run` and `warranty backfill` do: choose the months, and start Dagster runs for them."""
