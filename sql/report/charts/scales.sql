SELECT product, mode, round(finite(COLUMNS('^beta(_lower|_upper)?$')), 2) FROM mode_scales SEMI JOIN listed USING (product, mode) WHERE as_of = $as_of
