SELECT
    product, mode, list(month_number(month)) AS month,
    list(short(claims)) AS claims, list(short(claims_lower)) AS claims_lower,
    list(short(claims_upper)) AS claims_upper,
    list(short(cost)) AS cost, list(short(cost_lower)) AS cost_lower, list(short(cost_upper)) AS cost_upper,
    CASE WHEN count(claims_with_plan) > 0 THEN list(short(claims_with_plan)) END AS claims_with_plan,
    CASE WHEN count(cost_with_plan) > 0 THEN list(short(cost_with_plan)) END AS cost_with_plan
FROM forecasts SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND claims IS NOT NULL
GROUP BY ALL
