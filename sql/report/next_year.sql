-- What all products will claim and cost within twelve months, or until the forecast ends.
SELECT month, cumulative_claims AS claims, cumulative_cost AS cost
FROM forecasts
WHERE as_of = $as_of AND product = '(all)' AND mode = '(all)' AND month <= as_of + INTERVAL 12 MONTH
    AND claims IS NOT NULL
ORDER BY month DESC
LIMIT 1
