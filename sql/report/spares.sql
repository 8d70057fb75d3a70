FROM spares WHERE as_of = $as_of ORDER BY product, mode, list_position(['all', 'inside', 'outside'], cover)
