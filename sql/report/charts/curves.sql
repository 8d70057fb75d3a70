WITH drawn AS (FROM curves SEMI JOIN charted USING (product, mode) WHERE as_of = $as_of)
SELECT
    product, segment, mode, scale, estimator = 'joint' AS joint,
    list(shown(t, scale)) AS t, list(short(cdf)) AS value, list(short(lower)) AS lower, list(short(upper)) AS upper,
    list(round(finite(survey_share), 3)) AS survey_share, list(reliable::INTEGER) AS reliable,
    list(round(coalesce(finite(extrapolated_share), 0), 2)) AS extrapolated
FROM best_curves('drawn', $as_of)
WHERE $modes_by_segment OR '(all)' IN (segment, mode)
GROUP BY ALL
