SELECT product, mode, verdict, message FROM scale_verdicts SEMI JOIN listed USING (product, mode) WHERE as_of = $as_of
