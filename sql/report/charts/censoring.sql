-- The pooled distribution and its strata. Where those are many, about ten of each, evenly spread back from the newest.
WITH strata AS (
    SELECT
        product, segment, scale, stratum, round(any_value(units)) AS units,
        list(shown(t, scale)) AS t, list(round(finite(survival), 4)) AS value
    FROM censoring SEMI JOIN charted_products USING (product)
    WHERE as_of = $as_of AND ($modes_by_segment OR '(all)' IN (segment, stratum))
    GROUP BY ALL
)
SELECT *, count(*) OVER chart AS strata
FROM strata
WINDOW chart AS (PARTITION BY product, segment, scale)
QUALIFY stratum = '(all)' OR count(*) OVER () <= $rows / 20
    OR (row_number() OVER (chart ORDER BY stratum DESC) - 1) % ceil(count(*) OVER chart / 10) = 0
