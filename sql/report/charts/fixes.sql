SELECT name, product, mode, built_from FROM fix_effects WHERE as_of = $as_of
