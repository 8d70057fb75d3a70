"""From the files as they are to a config that runs: what `warranty init` and `warranty check` do."""
