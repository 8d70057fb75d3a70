-- For each day, the rows of one file that became known on it: how many are usable, and a digest of them all.
SELECT
    coalesce(
        CASE WHEN $estimate THEN least(production_date, sale_date) END, sale_date, production_date, DATE '0001-01-01'
    ) AS day,
    count(*) FILTER (problem IS NULL AND ($estimate OR sale_date IS NOT NULL)),
    bit_xor(hash(line, unit_id, quantity, sale_date, production_date, product, segments, problem, note))
FROM ingested.rows
GROUP BY day;
