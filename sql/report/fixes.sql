FROM fix_effects WHERE as_of = $as_of ORDER BY built_from DESC, name, product, mode
