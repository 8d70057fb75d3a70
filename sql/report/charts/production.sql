WITH cells AS (FROM batch_claims SEMI JOIN charted USING (product, mode) WHERE as_of = $as_of)
SELECT
    product, mode, months_in_service AS age, any_value(batch_by) AS batch_by,
    list(month_number(production_month)) AS month,
    list(rough(claims_per_1000)) AS claims, list(rough(cost_per_unit)) AS cost
FROM by_production('cells', $as_of)
GROUP BY ALL
