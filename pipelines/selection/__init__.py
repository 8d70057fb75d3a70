"""From ingested rows to what was known on a date, with every row accounted for."""
