"""The settings of `warranty.toml`: one module per group of sections."""
