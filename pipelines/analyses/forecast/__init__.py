"""The claims and cost still to come."""
