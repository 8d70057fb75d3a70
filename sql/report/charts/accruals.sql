SELECT
    product, mode, any_value(batch_by) AS batch_by,
    list(month_number(production_month)) AS month, list(next_unit::INTEGER) AS next_unit, list(rough(paid_per_unit)) AS paid,
    list(short(cost_per_unit)) AS value, list(short(cost_per_unit_lower)) AS lower, list(short(cost_per_unit_upper)) AS upper
FROM accruals SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND cost_per_unit IS NOT NULL
GROUP BY ALL
