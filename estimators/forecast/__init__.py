"""Claims and cost still to come: rates by age, their extrapolation, and prediction limits."""
