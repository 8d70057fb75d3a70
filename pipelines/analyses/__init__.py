"""From a month's fleet to its result tables: one module or folder for each family of tables."""
