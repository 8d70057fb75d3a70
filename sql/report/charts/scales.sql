SELECT product, mode, round(finite(COLUMNS('^beta(_lower|_upper)?$')), 2) FROM mode_scales SEMI JOIN charted USING (product, mode) WHERE as_of = $as_of
