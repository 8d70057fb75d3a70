"""Files in, published tables out: config, reading, Dagster assets, publishing and the command line."""
