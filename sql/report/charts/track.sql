SELECT
    product, mode, months_ahead, list(month_number(month)) AS month,
    list(short(claims)) AS value, list(finite(claims_lower)) AS lower, list(finite(claims_upper)) AS upper,
    list(actual_claims) AS actual, list(claims_within::INTEGER) AS within
FROM forecast_accuracy SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND months_ahead IN (1, 6) AND claims IS NOT NULL
GROUP BY ALL
