-- The latest claims of each signal: 200, or down to 10 where there are many signals.
WITH latest AS (
    SELECT
        *, count(*) OVER (PARTITION BY signal_id) AS listed,
        row_number() OVER (PARTITION BY signal_id ORDER BY report_date DESC, failure_date DESC, file, line) AS place
    FROM signal_claims
    WHERE as_of = $as_of
    QUALIFY place <= least(200, greatest(10, 4000 / count(DISTINCT signal_id) OVER ()))
)
SELECT
    signal_id, any_value(listed) AS listed, list(place) AS place,
    list(COLUMNS('^(claim_id|unit_id|mode|production_date|failure_date|report_date|quantity)$')),
    list(rough(life(age, 'age'))) AS age, list(finite(usage)) AS usage, list(round(finite(cost), 2)) AS cost,
    list(factors) AS factors
FROM latest
GROUP BY signal_id
