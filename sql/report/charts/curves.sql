SELECT
    product, segment, mode, scale,
    list(shown(t, scale)) AS t, list(short(cdf)) AS value, list(short(lower)) AS lower, list(short(upper)) AS upper,
    list(round(finite(survey_share), 3)) AS survey_share, list(reliable::INTEGER) AS reliable
FROM curves SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND estimator = 'moment' AND ($modes_by_segment OR '(all)' IN (segment, mode))
GROUP BY ALL
