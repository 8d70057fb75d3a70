SELECT
    product, segment, mode,
    list(shown(t, scale)) AS t, list(reliable::INTEGER) AS reliable,
    list(short(claims_per_unit * 100)) AS claims,
    list(short(claims_per_unit_lower * 100)) AS claims_lower,
    list(short(claims_per_unit_upper * 100)) AS claims_upper,
    list(short(cost_per_unit)) AS cost,
    list(short(cost_per_unit_lower)) AS cost_lower,
    list(short(cost_per_unit_upper)) AS cost_upper
FROM claim_rates SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND basis = 'covered' AND scale = 'age'
    AND ($modes_by_segment OR '(all)' IN (segment, mode))
GROUP BY ALL
