FROM tie_out WHERE as_of = $as_of ORDER BY position
