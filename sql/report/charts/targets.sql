WITH series AS (
    SELECT
        product, mode, months_in_service AS age, short(1000 * target) AS target, any_value(batch_by) AS batch_by,
        list(month_number(production_month)) AS month, list(verdict) AS verdict, list(short(1000 * claims_per_unit)) AS value,
        list(short(1000 * claims_per_unit_lower)) AS lower, list(short(1000 * claims_per_unit_upper)) AS upper
    FROM target_status
    WHERE as_of = $as_of
    GROUP BY ALL
)
SELECT * REPLACE (key_of('product', product) AS product, key_of('mode', mode) AS mode) FROM series
