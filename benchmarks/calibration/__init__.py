"""Seeded simulation studies. Each module has `study(share) -> str`, which returns its tables in Markdown."""
