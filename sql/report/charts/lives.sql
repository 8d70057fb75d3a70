WITH drawn AS (FROM curves SEMI JOIN charted USING (product, mode) WHERE as_of = $as_of)
SELECT
    product, segment, mode, scale, list(fraction) AS fraction, list(short(life(COLUMNS('^(t|lower|upper)$'), scale))),
    list(round(coalesce(finite(extrapolated_share), 0), 2)) AS extrapolated
FROM best_lives('drawn', $as_of)
WHERE $modes_by_segment OR '(all)' IN (segment, mode)
GROUP BY product, segment, mode, scale
