SELECT
    product, mode, scale, distribution, bool_and(reliable) AS trusted,
    list(shown(t, scale)) AS t, list(rough(cdf)) AS value, list(rough(lower)) AS lower, list(rough(upper)) AS upper,
    list(extrapolated::INTEGER) AS extrapolated
FROM fitted_curves SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND aic_rank = 1
GROUP BY ALL
