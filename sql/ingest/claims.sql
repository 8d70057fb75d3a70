-- As for the sales.
SELECT
    coalesce(greatest(failure_date, report_date), DATE '0001-01-01') AS day,
    count(*) FILTER (problem IS NULL),
    bit_xor(hash(
        line, claim_id, unit_id, quantity, sale_date, failure_date, report_date, usage, product, mode, cost,
        segments, problem, note
    ))
FROM ingested.rows
GROUP BY day;
