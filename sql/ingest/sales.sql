-- For each day, the rows of one file that became known on it: how many are usable, and a digest of them all.
SELECT
    sale_known_on(sale_date, production_date, $estimate) AS day,
    coalesce(sum(rows) FILTER (readable AND ($estimate OR sale_date IS NOT NULL)), 0),
    bit_xor(digest)
FROM ingested.counts
GROUP BY day;
