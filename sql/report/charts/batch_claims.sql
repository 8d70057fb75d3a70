-- Most cells of a single mode hold no claim, and are left out.
SELECT
    product, mode, list(month_number(production_month)) AS month, list(months_in_service) AS age,
    list(observed) AS observed, list(round(expected, 2)) AS expected
FROM batch_claims
WHERE as_of = $as_of AND observed > 0
GROUP BY ALL
