"""Reads users' files as they are: any supported format becomes text cells, then typed rows."""
