SELECT product, mode, verdict, message FROM scale_verdicts SEMI JOIN charted USING (product, mode) WHERE as_of = $as_of
