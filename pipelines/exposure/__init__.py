"""From what was known to the exposure of each group, on the age and usage scales."""
