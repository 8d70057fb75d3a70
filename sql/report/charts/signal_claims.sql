-- The claims of each signal. Where there are too many for the file, the first signals keep all, and the rest their latest.
WITH latest AS (
    SELECT
        *, count(*) OVER (PARTITION BY signal_id) AS listed,
        row_number() OVER (PARTITION BY signal_id ORDER BY report_date DESC, failure_date DESC, file, line) AS place
    FROM signal_claims JOIN (SELECT signal_id, place AS rank FROM listed_signals($as_of)) USING (signal_id)
    WHERE as_of = $as_of
    QUALIFY place <= 10 OR count(*) OVER (ORDER BY rank) <= $rows
)
SELECT
    signal_id, any_value(listed) AS listed, list(place) AS place,
    list(COLUMNS('^(claim_id|unit_id|product|mode|booked_mode|text|production_date|failure_date|report_date|quantity)$')),
    list(rough(life(age, 'age'))) AS age, list(finite(usage)) AS usage, list(round(finite(cost), 2)) AS cost,
    list(factors) AS factors
FROM latest
GROUP BY signal_id
