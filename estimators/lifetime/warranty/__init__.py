"""Lifetime models on warranty data, where only the distribution of the censoring times is known."""
