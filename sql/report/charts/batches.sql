-- The heat map's cells, which all modes of a product share.
SELECT
    product, any_value(batch_by) AS batch_by,
    list(month_number(production_month)) AS month, list(months_in_service) AS age
FROM batch_claims SEMI JOIN charted USING (product)
WHERE as_of = $as_of AND mode = '(all)'
GROUP BY ALL
