-- Only the cells with an excess have a colour, and they are the fewer.
SELECT
    product, mode, list(month_number(production_month)) AS month, list(months_in_service) AS age,
    list(observed) AS observed, list(round(expected, 2)) AS expected
FROM batch_claims SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND observed > expected
GROUP BY ALL
