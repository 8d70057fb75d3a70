-- Where the cells are many, those of single modes that have no claim are left out.
WITH drawn AS (
    SELECT *, count(*) OVER (PARTITION BY product, mode) AS cells
    FROM batch_claims SEMI JOIN charted USING (product, mode)
    WHERE as_of = $as_of
    QUALIFY observed > 0 OR mode = '(all)' OR count(*) OVER () <= 3 * $rows
)
SELECT
    product, mode, cells, list(month_number(production_month)) AS month, list(months_in_service) AS age,
    list(observed) AS observed, list(round(expected, 3)) AS expected
FROM drawn
GROUP BY ALL
