-- As for the sales.
SELECT
    claim_known_on(failure_date, report_date) AS day,
    count(*) FILTER (problem IS NULL),
    bit_xor(hash(hash(
        line, claim_id, unit, quantity, sale_date, failure_date, report_date, usage, product, mode, cost,
        segments, problem, note
    )))
FROM ingested.rows
GROUP BY day;
