"""Parametric lifetime models: one likelihood core for life tables and for warranty data."""
