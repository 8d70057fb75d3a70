"""Reads users' files as they are: any supported format becomes text cells, and those become values."""
