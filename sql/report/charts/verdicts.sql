SELECT product, mode, verdict, message FROM scale_verdicts WHERE as_of = $as_of
