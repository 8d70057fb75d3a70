-- Claims so far by batch, for the products and modes that have a signal.
WITH batches AS (
    SELECT product, mode, production_month, sum(observed)::BIGINT AS observed, sum(expected) AS expected
    FROM batch_claims SEMI JOIN listed_signals($as_of) USING (product, mode)
    WHERE as_of = $as_of
    GROUP BY ALL
)
SELECT
    product, mode, list(month_number(production_month)) AS month, list(observed) AS observed,
    list(rough(expected)) AS expected
FROM batches
GROUP BY ALL
