SELECT
    product, mode, list(round(age_limit_months, 1)) AS age, list(usage_limit) AS usage, list(is_current::INTEGER) AS is_current,
    list(short(claims_per_unit * 100)) AS claims,
    list(short(claims_per_unit_lower * 100)) AS claims_lower, list(short(claims_per_unit_upper * 100)) AS claims_upper,
    list(short(cost_per_unit)) AS cost,
    list(short(cost_per_unit_lower)) AS cost_lower, list(short(cost_per_unit_upper)) AS cost_upper,
    list(short(extra_cost_per_unit)) AS extra,
    list(short(extra_cost_per_unit_lower)) AS extra_lower, list(short(extra_cost_per_unit_upper)) AS extra_upper,
    list(round(finite(extrapolated_share), 2)) AS extrapolated, list(reliable::INTEGER) AS reliable
FROM term_prices SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of
GROUP BY ALL
