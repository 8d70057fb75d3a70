FROM alerts WHERE as_of = $as_of ORDER BY active DESC, observed - expected DESC, product, mode, production_month
