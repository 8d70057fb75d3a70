SELECT
    product, mode, list(month_number(month)) AS month,
    list(rough(claims)) AS claims, list(rough(claims_lower)) AS claims_lower,
    list(rough(claims_upper)) AS claims_upper,
    list(rough(cost)) AS cost, list(rough(cost_lower)) AS cost_lower, list(rough(cost_upper)) AS cost_upper,
    CASE WHEN count(claims_with_plan) > 0 THEN list(rough(claims_with_plan)) END AS claims_with_plan,
    CASE WHEN count(cost_with_plan) > 0 THEN list(rough(cost_with_plan)) END AS cost_with_plan
FROM forecasts
WHERE as_of = $as_of AND claims IS NOT NULL
GROUP BY ALL
