SELECT DISTINCT product, mode FROM forecast_effects WHERE as_of = $as_of AND kind IN ('step', 'drift')
