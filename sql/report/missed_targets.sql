-- The targets that production of the last two years misses, with the most months first.
WITH missed AS (
    SELECT product, mode, months_in_service, count(*) AS months, max(production_month) AS latest
    FROM target_status
    WHERE as_of = $as_of AND verdict = 'off target' AND date_diff('month', production_month, as_of) < 24
    GROUP BY product, mode, months_in_service, target
)
SELECT *, key_of('product', product) AS product_key, key_of('mode', mode) AS mode_key
FROM missed
ORDER BY months DESC, product, mode, months_in_service
