-- The claims whose id found no unit, and how many would find one but for leading zeros, or but for case.
WITH unmatched AS MATERIALIZED (
    SELECT unit_id, ltrim(unit_id, '0') AS bare
    FROM claims_rows SEMI JOIN (FROM left_out WHERE source = 'claims' AND reason = 'unknown unit') USING (file, line)
    WHERE unit IS NOT NULL AND unit NOT IN (SELECT unit FROM claimed_units)
), sold AS NOT MATERIALIZED (
    SELECT unit_id AS sold_id, ltrim(unit_id, '0') AS bare FROM sales_rows WHERE problem IS NULL
)
SELECT
    count(*) AS claims,
    count(*) FILTER (sold_id <> unit_id) AS by_zeros,
    count(*) FILTER (sold_id = unit_id) AS by_case,
    min([unit_id, sold_id]) FILTER (sold_id <> unit_id) AS pair,
    min(unit_id) AS claimed_id,
    (SELECT min(sold_id) FROM sold) AS sold_id
FROM unmatched
LEFT JOIN (SELECT bare, min(sold_id) AS sold_id FROM sold SEMI JOIN unmatched USING (bare) GROUP BY bare) USING (bare);
